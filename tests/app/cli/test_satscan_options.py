"""Data sets, networks, neighbours and adjustments, with the figures that SaTScan 10.3.2 prints for
the files that are made here."""

import zlib
from datetime import date, timedelta

import pytest

from app.cli.failure import CommandError
from app.cli.input import satscan
from tests.app.cli.test_satscan import clusters
from tests.support.service import epivigia

REGIONS, DAYS = range(8), range(30)
BASE = {
    "CaseFile": "1.cas",
    "ControlFile": "1.ctl",
    "PopulationFile": "1.pop",
    "CoordinatesFile": "a.geo",
    "CoordinatesType": 0,
    "PrecisionCaseTimes": 3,
    "StartDate": "2024/1/1",
    "EndDate": "2024/1/30",
    "AnalysisType": 4,
    "ModelType": 0,
    "TimeAggregationUnits": 3,
    "MaxTemporalSizeInterpretation": 1,
    "MaxTemporalSize": 9,
}
TWO = {"CaseFile2": "2.cas", "ControlFile2": "2.ctl", "PopulationFile2": "2.pop"}
NETWORK = {"UseLocationsNetworkFile": "y", "LocationsNetworkFilename": "a.nwk"}
NEIGHBOURS = {"UseNeighborsFile": "y", "NeighborsFilename": "a.nbr", "CoordinatesFile": ""}
NEIGHBOURS |= {"UseMetaLocationsFile": "y", "MetaLocationsFilename": "a.met"}
TREND, SPACE, WEEKDAY = "TimeTrendAdjustmentType", "SpatialAdjustmentType", "AdjustForWeeklyTrends"
PURPOSE = "MultipleDataSetsPurposeType"


def some(most, *key):
    return zlib.crc32(repr(key).encode()) % 1009 % (most + 1)


def files():
    found = {
        "a.geo": [(f"r{r}", some(999, "x", r), some(999, "y", r)) for r in REGIONS],
        "a.nwk": [(f"r{r}", f"r{(r + 3) % 8}", 90 + r * r)[: 2 + r % 2] for r in REGIONS]
        + [("junction", "r1", 5), ("junction", "r6", 7)],
        "a.nbr": [(f"r{r}", f"r{(r + 5) % 8}", f"r{(r + 2) % 8}") for r in REGIONS]
        + [("r0", "pair", "r7")],
        "a.met": [("pair", "r1", "r2")],
    }
    cells = [(r, t, f"{date(2024, 1, 1) + timedelta(t):%Y/%m/%d}") for r in REGIONS for t in DAYS]
    for n in (1, 2):
        found[f"{n}.cas"] = [
            (
                f"r{r}",
                some(2 + t // 9 + t % 7 // 5 + 5 * (r < 4 - n and t > 24), n, r, t, age),
                d,
                age,
            )
            for r, t, d in cells
            for age in ("young", "old")
        ]
        found[f"{n}.ctl"] = [(f"r{r}", 1 + some(9, n, r, t), d) for r, t, d in cells]
        found[f"{n}.pop"] = [
            (f"r{r}", when, 500 + some(400, n, r, when, age), age)
            for r in REGIONS
            for when in ("2023/12", "2024/2")
            for age in ("young", "old")
        ]
        found[f"{n}.all"] = [row[:3] for row in found[f"{n}.cas"]]
    return {
        name: "".join(" ".join(map(str, r)) + "\n" for r in rows) for name, rows in found.items()
    }


BERNOULLI = {"ModelType": 1, "CaseFile": "1.all"}
RUNS = {
    "multivariate": TWO,
    "adjustment": TWO | {PURPOSE: 1},
    "two of Bernoulli": TWO | BERNOULLI | {"CaseFile2": "2.all"},
    "one of them low": BERNOULLI | {"CaseFile2": "2.ctl", "ControlFile2": "2.all", PURPOSE: 1},
    "two of permutation, by weekday": TWO | {"ModelType": 2, WEEKDAY: "y"},
    "two trends": TWO | {TREND: 3},
    "two, nonparametric": TWO | {TREND: 4},
    "network": NETWORK,
    "neighbours": NEIGHBOURS,
    "rescaled": {TREND: 1},
    "given trend": {TREND: 2, "TimeTrendPercentage": 900, "TimeAggregationLength": 4},
    "log-linear, in the past": {TREND: 3, "AnalysisType": 3},
    "log-quadratic": {TREND: 5},
    "nonparametric": {TREND: 4},
    "nonparametric Bernoulli": BERNOULLI | {TREND: 4},
    "spatial": {SPACE: 1},
    "time, then space": {TREND: 4, SPACE: 1},
    "space, then time": {TREND: 4, SPACE: 2},
    "weekday": {WEEKDAY: "y"},
    "all three": {TREND: 3, SPACE: 1, WEEKDAY: "y"},
}
PRINTED = {
    "multivariate": ("r0 r1 r2", 26, [156, 115], [58.65, 54.31], 89.269956),
    "adjustment": ("r0 r1 r2", 26, [156, 115], [58.65, 54.31], 89.269956),
    "two of Bernoulli": ("r0 r1 r2", 26, [156, 115], [101.3, 81.5], 40.065968),
    "one of them low": ("r0 r1 r2", 23, [201, 145], [138.06, 174.71], 21.035863),
    "two of permutation, by weekday": ("r0 r1 r2", 24, [187, 135], [147.7, 114.89], 7.83956),
    "two trends": ("r0 r1 r2", 26, [156, 115], [95.89, 79.27], 26.082125),
    "two, nonparametric": ("r0 r1 r2", 25, [172, 129], [119.39, 97.9], 26.846023),
    "network": ("r0 r2 r5", 26, [121], [55.91], 30.969564),
    "neighbours": ("r0 r1 r2", 26, [156], [58.65], 61.271753),
    "rescaled": ("r0 r1 r2", 24, [187], [131.09], 12.661779),
    "given trend": ("r0 r1 r2", 23, [201], [100.54], 45.565147),
    "log-linear, in the past": ("r0 r1 r2", 26, [109], [55.0], 22.365446),
    "log-quadratic": ("r0 r1 r2", 26, [156], [97.39], 17.138451),
    "nonparametric": ("r0 r1 r2", 24, [187], [131.09], 19.437383),
    "nonparametric Bernoulli": ("r0 r1 r2", 23, [201], [170.46], 13.288236),
    "spatial": ("r0 r1 r2", 26, [156], [64.76], 51.230566),
    "time, then space": ("r0 r1 r2", 24, [187], [145.17], 10.739511),
    "space, then time": ("r0 r1 r2", 24, [187], [144.79], 10.979779),
    "weekday": ("r0 r1 r2", 24, [187], [81.78], 56.712975),
    "all three": ("r0 r1 r2", 26, [156], [107.45], 11.17073),
}
"""Each run's first cluster: its regions, first day, cases, expected cases and statistic."""


@pytest.fixture
def set_up(tmp_path):
    def write(changes):
        settings = "".join(f"{name}={value}\n" for name, value in (BASE | changes).items())
        for name, text in (files() | {"a.prm": settings}).items():
            (tmp_path / name).write_text(text)
        return tmp_path / "a.prm"

    return write


@pytest.mark.parametrize("name", RUNS)
def test_the_first_cluster_is_satscan_s(set_up, name):
    best = clusters(set_up(RUNS[name]))[0]
    regions, day, observed, expected, statistic = PRINTED[name]
    parts = best.get("data_sets", [best])
    assert (" ".join(best["regions"]), int(best["start"][-2:])) == (regions, day)
    assert [part["observed"] for part in parts] == observed
    assert [round(part["expected"], 2) for part in parts] == expected
    assert best["statistic"] == pytest.approx(statistic, abs=1e-6)


def test_the_command_shows_data_sets_by_name_and_says_where_it_follows_satscan(set_up):
    names = {"DataSet1-Name": "Fever", "DataSet2-Name": "Rash", "MonteCarloReps": 9}
    shown = epivigia("analyse", "--satscan", set_up(TWO | names | {TREND: 3, WEEKDAY: "y"}))
    assert "Adjusted for a trend of Rash of +" in shown.stdout and "By data set" in shown.stdout
    assert "unless `like_satscan` is set to false" in shown.stderr


def test_an_adjustment_that_satscan_passes_over_is_a_warning(set_up, capsys):
    assert "weekday" not in satscan.load(set_up(BERNOULLI | {WEEKDAY: "y"}))[0]
    assert "AdjustForWeeklyTrends has no effect" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"CaseFile2": "2.cas"}, "PopulationFile2: is missing"),
        (NETWORK | {"CoordinatesFile": ""}, r"a.nwk, row 1, distance: is required, since `r0` has"),
        (NETWORK | NEIGHBOURS, "UseLocationsNetworkFile: does not go with UseNeighborsFile"),
        (NETWORK | {"SpatialWindowShapeType": 1}, "must be 0 with UseLocationsNetworkFile"),
        (NEIGHBOURS | {"UseMetaLocationsFile": "n", "NeighborsFilename": "a.met"}, "`r0` is not"),
        (BERNOULLI | {TREND: 3}, "must be 0 or 4 for the Bernoulli model"),
        ({TREND: 4, "AnalysisType": 6}, "nothing to find"),
    ],
)
def test_a_faulty_set_up_is_explained(set_up, changes, message):
    with pytest.raises(CommandError, match=message):
        satscan.load(set_up(changes))
