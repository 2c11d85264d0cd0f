"""One day's prospective analysis of the national map by SaTScan."""

import resource
import subprocess
import tempfile
from datetime import date, timedelta
from pathlib import Path

import numpy as np

from benchmarks import national

FIRST_DAY = date(2024, 1, 1)


def cpu_seconds(program: Path, data: national.National, model: str = "poisson") -> float:
    """Stops the benchmark unless the top cluster is the reference's."""
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        settings = set_up(folder, data, model)
        command = [str(program), *(f"--{key}={value}" for key, value in settings.items())]
        before = children_seconds()
        run = subprocess.run(command, cwd=folder, capture_output=True, text=True, check=False)
        seconds = children_seconds() - before
        if run.returncode or not (folder / "result.col.txt").exists():
            raise SystemExit(f"SaTScan failed:\n{run.stdout[-2000:]}{run.stderr[-2000:]}")
        _check_top_cluster(folder, model)
    return seconds


def set_up(folder: Path, data: national.National, model: str) -> dict[str, object]:
    """Write its input files, and return its settings."""
    _write_input(folder, data)
    permutation = {"ModelType": 2, "PopulationFile": ""} if model == "permutation" else {}
    return {
        name: value
        for name, value in (_settings(folder, data) | permutation).items()
        if value != ""
    }


def children_seconds() -> float:
    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    return usage.ru_utime + usage.ru_stime


def _day(number: int) -> str:
    return f"{FIRST_DAY + timedelta(days=int(number)):%Y/%m/%d}"


def _write_input(folder: Path, data: national.National) -> None:
    ids, populations = data.map.ids, data.map.populations
    assert populations is not None
    files = {
        "cases": (
            f"{ids[region]} {data.counts[day, region]:.0f} {_day(day)}"
            for day, region in np.argwhere(data.counts)
        ),
        "places": (f"{id_} {x} {y}" for id_, (x, y) in zip(ids, data.map.places, strict=True)),
        "people": (f"{id_} {_day(0)} {n:.0f}" for id_, n in zip(ids, populations, strict=True)),
        "ones": (f"{id_} 1" for id_ in ids),
    }
    for name, lines in files.items():
        (folder / f"{name}.txt").write_text("\n".join(lines) + "\n")


def _settings(folder: Path, data: national.National) -> dict[str, object]:
    days = 3  # SaTScan's code for that unit of time
    return {
        "CaseFile": folder / "cases.txt",
        "CoordinatesFile": folder / "places.txt",
        "PopulationFile": folder / "people.txt",
        "ResultsFile": folder / "result.txt",
        "CoordinatesType": 0,  # Cartesian
        "PrecisionCaseTimes": days,
        "StartDate": _day(0),
        "EndDate": _day(len(data.counts) - 1),
        "AnalysisType": 4,  # prospective space-time
        "ModelType": 0,  # Poisson
        "ScanAreas": 1,  # high rates
        "TimeAggregationUnits": days,
        "TimeAggregationLength": 1,
        # It limits circles by a share of some population, so each region is given one of 1.
        "UseMaxCirclePopulationFileOption": "y",
        "MaxCirclePopulationFile": folder / "ones.txt",
        "MaxSpatialSizeInMaxCirclePopulationFile": 100 * (national.NEAREST + 0.5) / len(data.map),
        "MinimumTemporalClusterSize": 1,
        "MaxTemporalSizeInterpretation": 1,  # in units of time
        "MaxTemporalSize": national.WINDOW,
        "MinimumCasesInHighRateClusters": 2,
        "PValueReportType": 1,  # Monte Carlo, with no early stop
        "MonteCarloReps": 999,
        "ReportHierarchicalClusters": "y",
        "CriteriaForReportingSecondaryClusters": 0,  # no overlap
        "ReportGiniClusters": "n",
        "MostLikelyClusterEachCentroidASCII": "y",
        "CensusAreasReportedClustersASCII": "y",
        "PrintAsciiColumnHeaders": "y",
        "NumberParallelProcesses": 1,
        "LogRunToHistoryFile": "n",
        "EmailAlwaysSummary": "n",
        "EmailCutoffSummary": "n",
    }


def _check_top_cluster(folder: Path, model: str) -> None:
    def rows(name: str) -> list[dict[str, str]]:
        header, *lines = (line.split() for line in (folder / name).read_text().splitlines())
        return [dict(zip(header, line, strict=False)) for line in lines]

    wanted, top = national.read(f"clusters_satscan_{model}.csv")[0], rows("result.col.txt")[0]
    regions = {row["LOC_ID"] for row in rows("result.gis.txt") if row["CLUSTER"] == "1"}
    start = date(*map(int, top["START_DATE"].split("/"))).isoformat()
    same_cylinder = regions == set(wanted["locations"].split()) and start == wanted["start"]
    if (
        not same_cylinder
        or abs(float(top.get("LLR") or top["TEST_STAT"]) - float(wanted["llr"])) > 1e-5
    ):
        raise SystemExit(f"SaTScan's top cluster is not the reference's: {top}")
