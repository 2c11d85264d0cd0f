"""SaTScan's sample set-ups, and changed ones, with the figures that SaTScan 10.3.2 prints."""

import json
import re
import shutil
from datetime import date

import pytest

from app.cli.failure import CommandError
from app.cli.input import satscan
from core.analyses.protocol import Inputs
from core.analyses.registry import AnalysisConfig
from tests.support.service import epivigia
from tests.support.shared_data import shared

BRAIN = "nm_brain/satscan/NewMexicoSpaceTimePoisson.prm"
FEVER = "nyc_fever/satscan/NYCSpaceTimePermutation.prm"
ELLIPSES = {
    "CoordinatesFile": "nm_cartesian.geo",
    "CoordinatesType": 0,
    "SpatialWindowShapeType": 1,
}


@pytest.fixture
def sample(tmp_path):
    """A copy of a set-up, with some settings changed or added."""

    def copy(relative, **changes):
        original = shared(f"data/{relative}")
        for file in original.parent.iterdir():
            if not (tmp_path / file.name).exists():
                shutil.copyfile(file, tmp_path / file.name)
        text = original.read_text()
        for name, value in changes.items():
            text, found = re.subn(f"(?m)^{name}=.*", lambda _: f"{name}={value}", text)  # noqa: B023
            text += "" if found else f"\n{name}={value}"
        (tmp_path / "run.prm").write_text(text)
        return tmp_path / "run.prm"

    return copy


def clusters(path, replicates=0):
    document, map_, feed = satscan.load(path)
    config = AnalysisConfig.model_validate(document | {"replicates": replicates}).root
    inputs = Inputs(feed.stream, map_, feed, date.max, None, lambda share: None)
    return config.filled(feed.stream, map_, {}).run(inputs)["clusters"]


def figures(cluster):
    return cluster["observed"], round(cluster["expected"], 2), round(cluster["statistic"], 6)


@pytest.mark.parametrize(
    ("relative", "changes", "printed"),
    [
        (BRAIN, {}, [(236, 176.22, 10.979758), (16, 6.03, 5.684828)]),
        (BRAIN, {"AnalysisType": 1}, [(576, 512.66, 6.890841), (64, 52.26, 1.290459)]),
        (BRAIN, {"AnalysisType": 6}, [(552, 495.69, 5.485618)]),
        (BRAIN, {"ModelType": 2}, [(6, 1.44, 4.012587), (47, 30.46, 3.966169)]),
        (
            BRAIN,
            {"TimeAggregationLength": 3, "MinimumTemporalClusterSize": 4},
            [(381, 317.1, 8.487036), (40, 26.76, 2.9132)],
        ),
        (
            BRAIN,
            {
                "StartDate": "1980/1/1",
                "StudyPeriodCheckType": 1,
                "MinimumCasesInHighRateClusters": 20,
            },
            [(54, 29.19, 8.797649), (22, 11.87, 3.507709)],
        ),
        (BRAIN, ELLIPSES | {"AnalysisType": 4}, [(375, 311.39, 8.497168)]),
        (
            BRAIN,
            ELLIPSES | {"AnalysisType": 1, "NonCompactnessPenalty": 1},
            [(580, 516.95, 6.42888)],
        ),
        (FEVER, {"AdjustForWeeklyTrends": "y"}, [(7, 2.49, 2.787565), (2, 0.47, 1.370485)]),
        (FEVER, {"AnalysisType": 3}, [(5, 0.4, 8.119521), (4, 0.46, 5.113791)]),
    ],
)
def test_the_first_clusters_are_satscan_s(sample, relative, changes, printed):
    assert list(map(figures, clusters(sample(relative, **changes))))[: len(printed)] == printed


def test_the_penalty_for_ellipses_applies_to_the_replicates_too(sample):
    path = sample(BRAIN, **ELLIPSES, NonCompactnessPenalty=2, AnalysisType=1)
    assert clusters(path, 9999)[0]["p_value"] == pytest.approx(0.03670, abs=0.008)


def test_the_command_prints_a_table_or_the_result_with_its_analysis():
    path = shared("data/nyc_fever/satscan/NYCfever_v10.1.1_run.prm")
    shown = epivigia("analyse", "--satscan", path)
    assert (shown.returncode, shown.stderr) == (0, "") and "3.845418" in shown.stdout
    changed = epivigia("analyse", "--satscan", path, "--analysis", '{"replicates": 9}', "--json")
    result = json.loads(changed.stdout)
    assert (result["analysis"]["window"], result["analysis"]["replicates"]) == (7, 9)


def test_cases_and_controls_without_dates_and_a_limit_on_regions(tmp_path):
    files = {
        "a.cas": "a 8\nb 7\nc 6\nd 1\nelsewhere 9\n",
        "a.ctl": "a 2\nb 3\nc 4\nd 19\ne 30\n",
        "a.geo": "a 0 0\nb 1 0\nc 3 0\nd 7 0\ne 15 0\n",
        "a.max": "a 1\nb 1\nc 1\nd 1\ne 1\n",
        "a.prm": "[Input]\nCaseFile=C:\\epi\\A.CAS\nControlFile=a.ctl\nCoordinatesFile=a.geo\n"
        "CoordinatesType=0\nPrecisionCaseTimes=0\nStartDate=2000/1/1\nEndDate=2000/12/31\n"
        "AnalysisType=1\nModelType=1\nGeographicalCoordinatesCheckType=1\n"
        "UseMaxCirclePopulationFileOption=y\nMaxCirclePopulationFile=a.max\n",
    }
    for name, text in files.items():
        (tmp_path / name).write_text(text)
    best = clusters(tmp_path / "a.prm")[0]
    assert (best["regions"], best["observed"], best["expected"]) == (["a", "b"], 15, 5.5)
    (tmp_path / "a.max").write_text("a 1\nb 2\nc 1\nd 1\ne 1\n")
    with pytest.raises(CommandError, match="every location the same figure"):
        satscan.load(tmp_path / "a.prm")


def test_every_setting_that_would_change_the_result_is_named(sample):
    changes = {"ScanAreas": 3, "IterativeScan": "y", "TimeTrendAdjustmentType": 9, "ModelType": 5}
    changes |= {"UseGridFile": "y", "CaseFile-SourceType": 1, "MonteCarloReps": "many"}
    with pytest.raises(CommandError) as refusal:
        satscan.load(sample(BRAIN, **changes))
    assert set(re.findall(r"row \d+, ([\w-]+):", str(refusal.value))) == set(changes)


def test_further_results_and_unknown_settings_are_warnings(sample, capsys):
    assert clusters(sample(BRAIN, ReportGiniClusters="y", Novelty=3, AdjustForEarlierAnalyses="y"))
    gini, unknown = capsys.readouterr().err.splitlines()
    assert "Gini clusters are left out" in gini and unknown.endswith("ignored: Novelty")


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"CaseFile": "gone.cas"}, "CaseFile: there is no gone.cas"),
        ({"PopulationFile": ""}, "PopulationFile: is missing"),
        ({"StartDate": "1975/1/1"}, "outside the study period"),
        ({"StartDate": "1973/3/1"}, "whole calendar years"),
        ({"StartDate": "1/3/1973"}, "StartDate: must be a date as YYYY/MM/DD"),
        ({"StartDate": "1993/1/1"}, "EndDate: is before StartDate"),
        ({"MaxTemporalSize": 2}, "shorter than one step"),
        ({"PrecisionCaseTimes": 4}, "generic times are not supported"),
    ],
)
def test_a_faulty_set_up_is_explained(sample, changes, message):
    with pytest.raises(CommandError, match=message):
        satscan.load(sample(BRAIN, **changes))


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252", "gbk"])
def test_a_parameter_file_as_windows_saves_it(sample, encoding):
    path = sample(FEVER, ResultsTitle="发热监测" if encoding == "gbk" else "São Paulo")
    wanted = satscan.load(path)[0]
    path.write_bytes(path.read_text().replace("\n", " \r\n").replace("=", " = ").encode(encoding))
    assert satscan.load(path)[0] == wanted
