from itertools import permutations

import numpy as np
import pytest
from scipy.spatial.distance import cdist

from core.config import ConfigError
from core.geography import geometry
from core.numerics import replicates
from core.streams.calendar import DAY
from core.streams.observations import Event
from tests.core.detectors.scenes import events
from tests.core.methods.scan.running import analyse, grid, rows


def knox(found, coordinates="planar", **settings):
    return analyse({"kind": "knox_test"} | settings, None, events=found, coordinates=coordinates)


def as_events(places, times):
    pairs = zip(np.asarray(times).tolist(), np.asarray(places).tolist(), strict=True)
    return [Event("", str(n), time, *place) for n, (time, place) in enumerate(pairs)]


def burkitt():
    return [
        Event("", row["event"], int(row["t"]) * DAY, float(row["x"]), float(row["y"]))
        for row in rows("reference/knox-burkitt/events.csv")
    ]


def test_burkitt_equals_r_but_for_the_tail_s_first_term():
    for row in rows("reference/knox-burkitt/surveillance_knox.csv"):
        result = knox(burkitt(), radius=row["eps_s"], lag=row["eps_t"], replicates=0)
        names = ("close_both", "close_space_only", "close_time_only", "close_neither")
        assert list(result["pairs"].values()) == [int(row[name]) for name in names]
        assert result["expected"] == pytest.approx(float(row["expected"]), rel=1e-12)
        assert result["poisson_p_value"] == pytest.approx(
            float(row["p_poisson_at_least"]), rel=1e-9
        )
        assert result["poisson_p_value"] > float(row["p_poisson_peer"])


def test_burkitt_s_local_test_equals_pointpats():
    result = knox(burkitt(), radius=10, lag=180, local=True, replicates=9999)
    wanted = rows("reference/knox-burkitt/pointpats_local_s10_t180.csv")
    for ours, theirs in zip(result["local"], wanted, strict=True):
        assert (ours["id"], ours["observed"]) == (theirs["event"], int(theirs["close_both"]))
        assert ours["hypergeometric_p_value"] == pytest.approx(
            float(theirs["p_hypergeom"]), rel=1e-9
        )
        assert ours["p_value"] == pytest.approx(float(theirs["p_hypergeom"]), abs=0.02)


@pytest.mark.parametrize("coordinates", ["planar", "geographic"])
def test_counts_equal_those_of_all_pairs(coordinates):
    places, points, times = events(4500, coordinates)
    near = geometry.arc(cdist(points, points), coordinates) <= 5 + 1e-9
    recent = np.abs(times[:, None] - times) <= 9 * DAY
    result = knox(as_events(places, times), coordinates, radius=5, lag=9, local=True, replicates=9)
    for name, close in (("near", near), ("recent", recent), ("observed", near & recent)):
        assert [event[name] for event in result["local"]] == (close.sum(axis=1) - 1).tolist()
    assert result["p_value"] == 0.1 and result["poisson_p_value"] < 1e-9


@pytest.mark.parametrize("local", [False, True])
def test_p_values_approach_those_of_all_permutations(local, monkeypatch):
    places = np.array([(0, 0), (1, 0), (0, 1), (5, 5), (6, 5), (9, 0), (1, 1)])
    days = np.array([0, 1, 2, 4, 7, 8, 9])
    near = np.triu(cdist(places, places) <= 1.5, 1)
    counts = [
        (near & (np.abs(t[:, None] - t) <= 2)).sum() for t in np.array(list(permutations(days)))
    ]
    results = []
    for threads in (1, 3):
        monkeypatch.setattr(replicates, "threads", lambda threads=threads: threads)
        found = as_events(places, days * DAY)
        results.append(knox(found, radius=1.5, lag=2, replicates=20_000, local=local))
    assert results[0] == results[1]
    assert results[0]["expected"] == pytest.approx(np.mean(counts))
    assert results[0]["p_value"] == pytest.approx(np.mean(np.array(counts) >= counts[0]), abs=0.01)


def test_events_on_one_spot_and_day_or_with_no_place():
    found = [*as_events(np.zeros((50, 2)), [0] * 50), Event("", "lost", 0)]
    result = knox(found, radius=1, lag=0, local=True, replicates=9)
    assert (result["events"], result["unlocated"], result["p_value"]) == (50, 1, 1)
    assert {event["hypergeometric_p_value"] for event in result["local"]} == {1}


def test_the_study_can_be_limited_and_what_it_lacks_is_named():
    found = as_events(np.zeros((10, 2)), np.arange(10) * DAY)
    assert knox(found, radius=1, lag=1, start="1970-01-03", end="1970-01-06")["events"] == 4
    with pytest.raises(ConfigError, match="3 events with a place are needed, not 2"):
        knox(found, radius=1, lag=1, end="1970-01-02")
    with pytest.raises(ConfigError, match="needs a stream of events"):
        analyse({"kind": "knox_test", "radius": 1, "lag": 1}, grid(2))
