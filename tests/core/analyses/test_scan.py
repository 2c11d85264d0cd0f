import threading
from dataclasses import replace
from datetime import date

import numpy as np
import pytest
import scipy
from pydantic import ValidationError

from core.config import ConfigError
from core.geography.maps import Census
from core.methods.scan.significance import Null
from core.numerics import replicates
from core.streams.calendar import DAY, midnight
from core.streams.observations import Count, Event
from tests.core.methods.scan.running import FIRST, analyse, counts_of, grid, scan

MAP = grid(4, [1000] * 16)
MODELS = ["poisson", "bernoulli", "permutation", "expectation", "score"]
MEANS = np.full((28, 16), 3.0)


def table(seed=0):
    return np.random.default_rng(seed).poisson(MEANS).astype(float)


def outbreak(days=slice(25, 28), regions=(5, 6)):
    counts = table()
    counts[days, regions] += 12
    return counts


@pytest.mark.parametrize("shape", ["circle", "ellipse"])
@pytest.mark.parametrize("model", MODELS)
def test_every_model_finds_a_plain_outbreak(model, shape):
    counts = counts_of(outbreak(), MAP, MEANS)
    best = scan(MAP, counts, model=model, zones={"shape": shape}, replicates=99)["clusters"][0]
    assert (best["regions"], best["end"], best["p_value"]) == (["r5", "r6"], "2024-01-28", 0.01)
    assert best["start"] == ("2024-01-25" if model == "score" else "2024-01-26")
    assert 0 < best["gumbel_p_value"] < 1e-4 and best["recurrence_days"] == 100


@pytest.mark.slow
@pytest.mark.parametrize("model", MODELS)
def test_p_values_are_uniform_with_no_outbreak(model):
    small, means = grid(3, [40] * 9), np.full((6, 9), 8.0)
    settings = {"baseline": {"kind": "given", "dispersion": None}} if model == "score" else {}
    found = []
    for seed in range(120):
        random = np.random.default_rng(seed)
        cases = random.binomial(40, means / 40) if model == "bernoulli" else random.poisson(means)
        counts = counts_of(cases, small, means)
        result = scan(small, counts, model=model, replicates=63, seed=seed, **settings)
        found.append(result["clusters"][0]["p_value"] if result["clusters"] else 1)
    assert scipy.stats.kstest(np.array(found) - 1 / 128, "uniform").pvalue > 0.01


def test_an_ellipse_follows_a_road():
    counts = counts_of(outbreak(regions=(4, 5, 6, 7)), MAP)
    best = scan(MAP, counts, zones={"shape": "ellipse"}, replicates=0)["clusters"][0]
    assert best["regions"] == ["r4", "r5", "r6", "r7"]
    assert best["ellipse"]["semi_major"] >= 2 * best["ellipse"]["semi_minor"]
    assert abs(best["ellipse"]["angle"] % 180 - 90) > 60


def test_only_a_retrospective_scan_sees_the_past():
    counts = counts_of(outbreak(slice(3, 6)), MAP)
    assert scan(MAP, counts, replicates=99)["clusters"][0]["p_value"] > 0.05
    best = scan(MAP, counts, prospective=False, replicates=99)["clusters"][0]
    assert (best["start"], best["end"], best["p_value"]) == ("2024-01-04", "2024-01-06", 0.01)
    assert "recurrence_days" not in best
    then = scan(MAP, counts, end="2024-01-06", replicates=99)
    assert (then["clusters"][0]["start"], then["study"]["steps"]) == ("2024-01-04", 6)


def test_two_outbreaks_of_one_place_are_two_clusters():
    counts = outbreak(slice(3, 6))
    counts[20:22, (5, 6)] += 12
    found = scan(MAP, counts_of(counts, MAP), prospective=False, window=5, replicates=99)[
        "clusters"
    ]
    assert [(c["regions"], c["start"], c["end"]) for c in found if c["p_value"] < 0.05] == [
        (["r5", "r6"], "2024-01-04", "2024-01-06"),
        (["r5", "r6"], "2024-01-21", "2024-01-22"),
    ]


@pytest.mark.parametrize("search", ["cylinder", "dmst"])
def test_results_do_not_depend_on_the_number_of_threads(monkeypatch, search):
    results = []
    for threads in (1, 3):
        monkeypatch.setattr(replicates, "threads", lambda threads=threads: threads)
        results.append(scan(MAP, counts_of(table(), MAP), search=search, window=3, replicates=400))
    assert results[0] == results[1]
    other = scan(MAP, counts_of(table(), MAP), search=search, window=3, replicates=400, seed=2)
    assert other["critical_values"] != results[0]["critical_values"]


def test_cancelling_stops_every_thread():
    def progress(share):
        if share:
            raise InterruptedError

    question = {"kind": "scan", "prospective": False, "replicates": 99_999}
    with pytest.raises(InterruptedError):
        analyse(question, MAP, counts_of(table(), MAP), progress=progress)
    assert not [thread for thread in threading.enumerate() if "replicates" in thread.name]


def test_a_moving_outbreak_and_the_cells_that_all_searches_share():
    counts = MEANS.copy()
    path = [(24, 0), (24, 1), (25, 1), (25, 2), (26, 2), (26, 3), (27, 3)]
    for cell in path:
        counts[cell] = 20
    result = scan(MAP, counts_of(counts, MAP), search="dmst", agreement=True, replicates=19)
    assert result["clusters"][0]["cells"] == {
        "2024-01-25": ["r0", "r1"],
        "2024-01-26": ["r1", "r2"],
        "2024-01-27": ["r2", "r3"],
        "2024-01-28": ["r3"],
    }

    def cells(cluster):
        return {(day, region) for day, regions in cluster["cells"].items() for region in regions}

    searches = result["agreement"]["searches"]
    assert cells(result["agreement"]) == set.intersection(*map(cells, searches.values())) != set()
    assert searches["dmst"]["statistic"] > searches["cylinder"]["statistic"]


def test_a_clinic_that_is_busy_on_sundays_is_no_cluster_by_weekday():
    counts = table()
    counts[6::7, 5] += 30
    counts = counts_of(counts, MAP)
    plain, adjusted = (
        scan(MAP, counts, model="permutation", weekday=weekday, replicates=99)["clusters"][0]
        for weekday in (False, True)
    )
    assert (plain["regions"], plain["p_value"]) == (["r5"], 0.01)
    assert adjusted["p_value"] > 0.1


def test_strata_explain_a_rise_among_the_old():
    old = np.zeros((28, 16))
    old[:, 5], old[:, 10] = 5, 1
    old[25:] *= 6
    counts = counts_of(table(), MAP) + [c._replace(stratum="old") for c in counts_of(old, MAP)]
    crude, adjusted = (
        scan(MAP, counts, model="permutation", strata=strata, replicates=99)["clusters"][0]
        for strata in (False, True)
    )
    assert crude["p_value"] == 0.01 and adjusted["p_value"] > 0.1


@pytest.mark.parametrize("model", ["poisson", "bernoulli", "permutation"])
def test_a_missing_past_or_present_is_no_cluster(model):
    counts = table()
    counts[:20, 3] = counts[26:, 8:] = np.nan
    result = scan(MAP, counts_of(counts, MAP), model=model, replicates=99)
    assert result["clusters"][0]["p_value"] > 0.1
    assert bool(result["warnings"]) == (model == "permutation")


def test_an_open_period_is_left_out():
    counts = counts_of(outbreak(slice(27, 28)), MAP)
    result = scan(MAP, counts, {"clock": "wall", "today": date(2024, 1, 28)}, replicates=99)
    assert result["study"]["end"] == "2024-01-27" and result["clusters"][0]["p_value"] > 0.05


def test_steps_are_counted_back_from_the_end():
    result = scan(MAP, counts_of(outbreak(), MAP), aggregate=5, replicates=9)
    best = result["clusters"][0]
    assert (result["study"]["steps"], best["start"]) == (5, "2024-01-24")
    assert best["recurrence_days"] == 50


def test_events_are_counted_in_their_regions():
    cases = outbreak()
    events = [
        Event("", f"{day}-{n}-{k}", midnight(date(2024, 1, 1)) + day * DAY, 0, 0, MAP.ids[n])
        for (day, n), count in np.ndenumerate(cases)
        for k in range(int(count))
    ]
    from_events = analyse({"kind": "scan", "replicates": 9}, MAP, events=events, kind="events")
    assert from_events == scan(MAP, counts_of(cases, MAP), replicates=9)


def test_expectations_are_learnt_where_the_rows_have_none():
    best = scan(MAP, counts_of(outbreak(), MAP), model="expectation", replicates=99)["clusters"][0]
    assert (best["regions"], best["start"], best["p_value"]) == (["r5", "r6"], "2024-01-26", 0.01)


def test_an_even_map_has_no_cluster():
    assert scan(MAP, counts_of(MEANS, MAP), replicates=9)["clusters"] == []


def test_p_values_count_ties_and_agree_with_the_critical_values():
    null = Null(np.array([1.0, 2, 2, 3, 5, 5, 6, 7, 8]))
    assert [null.p_value(x) for x in (0, 5 + 1e-13, 5.1, 9)] == [1, 0.6, 0.4, 0.1]
    assert null.critical(0.05) is None
    for alpha in (0.1, 0.25, 0.5):
        assert (
            null.p_value(null.critical(alpha)) <= alpha < null.p_value(null.critical(alpha) - 1e-6)
        )


COUNTS = counts_of(table(), MAP)
ONE_STRATUM = replace(MAP, census=tuple(Census(id_, "young", FIRST, 9) for id_ in MAP.ids))


@pytest.mark.parametrize(
    ("map_", "counts", "settings", "message"),
    [
        (grid(4), COUNTS, {}, "needs populations"),
        (grid(4, [0] + [9] * 15), COUNTS, {}, "region r0 has cases but no population"),
        (grid(4, [2] * 16), COUNTS, {"model": "bernoulli"}, "more cases than people in 2024-01-01"),
        (ONE_STRATUM, [c._replace(stratum="old") for c in COUNTS], {}, "'old' has cases but no"),
        (replace(MAP, adjacency=()), COUNTS, {"search": "doubly"}, "need the map's adjacency"),
        (MAP, [], {}, "no observations"),
        (MAP, [Count(FIRST, "r0", "", "", 0)], {}, "no cases"),
        (MAP, COUNTS[:16], {"model": "permutation"}, "too few for two steps"),
        (MAP, COUNTS[:160], {"model": "expectation"}, "still warming up"),
        (MAP, COUNTS, {"baseline": {"kind": "given"}}, "carry no `expected`"),
        (MAP, COUNTS, {"start": "01/02/2024"}, "start: is neither a date"),
        (MAP, COUNTS, {"start": "2024-02-01", "end": "2024-01-01"}, "before `start`"),
        (MAP, COUNTS, {"start": "2025-02-01"}, "no closed period lies from 2025-02-01"),
        (MAP, COUNTS, {"end": "8000-01-01"}, "over the limit"),
        (MAP, COUNTS, {"min_window": 20}, "above the window"),
        (
            MAP,
            COUNTS,
            {"model": "bernoulli", "weekday": True},
            "only with `permutation` and `poisson`",
        ),
        (MAP, COUNTS, {"model": "permutation", "spatial": True}, "cannot be `spatial`"),
        (MAP, COUNTS, {"model": "score", "search": "dmst"}, "use `cylinder`"),
    ],
)
def test_what_a_scan_lacks_is_named(map_, counts, settings, message):
    with pytest.raises((ConfigError, ValidationError), match=message):
        scan(map_, counts, **settings)
