from dataclasses import replace

import numpy as np
import orjson
import pytest
from scipy import stats

from core.config import ConfigError
from core.geography.maps import Map, Region
from core.numerics import replicates
from core.streams.observations import Count
from tests.core.methods.scan.running import FIRST, analyse, counts_of, grid

TOWN = grid(5, [1000] * 25)
RAISED = [0, 1, 5, 6]
TABLE = np.random.default_rng(0).poisson(5, (20, 25)).astype(float)
TABLE[15:, RAISED] *= 3
LATE = "2024-01-16"


def risk_map(map_=TOWN, counts=None, progress=None, **settings):
    question = {"kind": "risk_map", "chains": 2, "sweeps": 500, "warm_up": 100} | settings
    result = analyse(question, map_, counts or counts_of(TABLE, map_), progress=progress)
    assert orjson.loads(orjson.dumps(result)) == result  # so nothing is NaN or infinite
    return result


def column(result, name):
    return np.array([region[name] for region in result["regions"]])


def test_a_raised_corner_is_found_in_its_own_periods_only():
    result = risk_map(start=LATE, threshold=1.3, sweeps=2000)
    assert np.flatnonzero(column(result, "exceedance") > 0.95).tolist() == RAISED
    assert column(result, "expected") == pytest.approx(TABLE[15:].sum() / 25)
    assert (result["diagnostics"]["converged"], result["warnings"]) == (True, [])
    assert column(risk_map(end="2024-01-15", threshold=1.3), "exceedance").max() < 0.2


def test_a_baseline_stands_in_for_populations():
    result = risk_map(grid(5), start=LATE, baseline={"kind": "share", "span": 14, "guard": 5})
    assert result["study"]["against"] == "baseline"
    assert sorted(np.argsort(column(result, "relative_risk"))[-4:]) == RAISED


def test_strata_explain_what_only_looks_like_risk():
    old = np.linspace(1000, 9000, 25)
    counts = [
        Count(FIRST, region, "", stratum, round(people * rate), None, people)
        for region, many in zip(TOWN.ids, old.tolist(), strict=True)
        for stratum, people, rate in [("old", many, 0.05), ("young", 10_000 - many, 0.005)]
    ]
    assert column(risk_map(counts=counts), "relative_risk") == pytest.approx(1, abs=0.03)
    assert column(risk_map(counts=counts, strata=False), "relative_risk")[-1] > 1.5


def test_with_huge_counts_the_dic_is_that_of_a_parameter_for_each_region():
    observed = np.random.default_rng(0).integers(1000, 90_000, (1, 25))
    dic = risk_map(counts=counts_of(observed, TOWN), sweeps=2000)["dic"]
    assert dic["effective_parameters"] == pytest.approx(25, abs=0.7)
    assert dic["value"] == pytest.approx(
        50 - 2 * stats.poisson.logpmf(observed, observed).sum(), abs=1.5
    )


@pytest.mark.parametrize("graph", ["adjacency", "spanning_tree", "pruned"])
def test_an_island_and_a_silent_region_get_risks_too(graph):
    map_ = replace(TOWN, adjacency=tuple(pair for pair in TOWN.adjacency if "r24" not in pair))
    table = np.where(np.arange(25) == 12, np.nan, TABLE)
    result = risk_map(map_, counts_of(table, map_), graph=graph, start=LATE)
    widths = column(result, "upper") / column(result, "lower")
    assert result["islands"] == ["r24"]
    assert widths.argmax() == 12
    assert "nothing is expected in r12" in result["warnings"][-1]
    assert 0.5 < column(result, "relative_risk")[24] < 1.2
    if graph == "spanning_tree":
        assert [len(edges) for edges in result["medoids"].values()] == [23, 23]


def test_a_regular_graph_gives_every_region_as_many_neighbours():
    result = risk_map(graph={"kind": "regular", "degree": 4}, sweeps=50, warm_up=20)
    for edges in result["medoids"].values():
        assert np.unique(edges, return_counts=True)[1].tolist() == [4] * 25


@pytest.mark.parametrize(
    ("graph", "words"),
    [
        ({"kind": "adjacency", "decay": {"half": 0.5}}, "`half` must be above `full`, which is 1"),
        ({"kind": "hubs", "radius": 200}, "only with the link `within`"),
    ],
)
def test_settings_that_contradict_each_other_are_refused(graph, words):
    with pytest.raises(ValueError, match=words):
        risk_map(graph=graph)


def test_one_case_gives_a_silent_region_no_absurd_risk():
    map_ = grid(2, [100] * 4)
    result = risk_map(map_, counts_of(np.array([[1, 0, 0, np.nan]]), map_))
    assert column(result, "relative_risk")[3] < 3


def test_short_chains_are_warned_of():
    result = risk_map(sweeps=20, warm_up=0, graph="pruned")
    assert not result["diagnostics"]["converged"]
    assert "Give more `sweeps`" in result["warnings"][0]


def test_results_follow_the_seed_and_not_the_threads(monkeypatch):
    results = []
    for threads, seed in (1, 1), (3, 1), (1, 2):
        monkeypatch.setattr(replicates, "threads", lambda threads=threads: threads)
        results.append(risk_map(graph=["pruned", "hubs"], sweeps=30, warm_up=10, seed=seed))
    assert results[0] == results[1] != results[2]


def test_a_long_run_reports_progress_and_stops_when_told():
    def progress(share):
        if share > 0:
            raise KeyboardInterrupt(share)

    with pytest.raises(KeyboardInterrupt) as stopped:
        risk_map(graph="pruned", sweeps=1_000_000, progress=progress)
    assert stopped.value.args[0] < 0.1


LARGE = Map.of([Region(str(n), n, 0) for n in range(601)], "planar")
ONE_UNKNOWN = replace(TOWN, populations=np.append(TOWN.populations[1:], np.nan))


@pytest.mark.parametrize(
    ("map_", "settings", "words"),
    [
        (replace(TOWN, adjacency=()), {}, "needs the map's adjacency"),
        (grid(5), {}, "needs populations"),
        (ONE_UNKNOWN, {}, "r24 has cases but no population"),
        (
            grid(5),
            {"graph": "hubs", "baseline": {"span": 7, "guard": 0}},
            "every region's population",
        ),
        (TOWN, {"baseline": {"kind": "given"}}, "carry no `expected`"),
        (TOWN, {"graph": "covariate"}, "figures that differ"),
        (TOWN, {"graph": {"kind": "covariate", "values": {"r0": 1}}}, "'r1' has no value"),
        (TOWN, {"graph": {"kind": "hubs", "count": 26}}, "above the map's 25"),
        (TOWN, {"start": "2024-03-01", "end": "2024-03-02"}, "no cases"),
        (TOWN, {"graph": "pruned", "sweeps": 10**6, "chains": 16}, "over the limit"),
        (LARGE, {"graph": "nearest"}, "takes 600 regions"),
        (grid(18), {"graph": "extended"}, "takes 300 regions"),
        (grid(18), {"graph": "regular"}, "takes 300 regions"),
        (TOWN, {"graph": {"kind": "regular", "degree": 3}}, "`degree` must be even"),
        (TOWN, {"graph": {"kind": "regular", "degree": 26}}, "below the map's 25"),
        (grid(1), {}, "needs 3 regions"),
    ],
)
def test_what_is_lacking_is_named(map_, settings, words):
    with pytest.raises(ConfigError, match=words):
        risk_map(map_, counts_of(TABLE[:, : len(map_)], map_), **settings)
