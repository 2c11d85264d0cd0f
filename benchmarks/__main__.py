"""`python -m benchmarks [--satscan PATH] [--pointpats PYTHON] [--release PATH] [names...]`"""

import argparse
import importlib
import os
from pathlib import Path

from benchmarks.report import Options, hardware

BENCHMARKS = {
    "multiscale": "the recommended monitor's step against SaTScan, and a first pass over a country",
    "areas": "one step on a national map, against NumPy and SaTScan",
    "calibration": "a new monitor's first calibration",
    "points": "knox_cusum's events per second",
    "scans": "the scan analysis with 999 replicates, against SaTScan",
    "sample": "`epivigia run` on the sample files",
    "point_peers": "point_shiryaev_roberts against R, and knox_test against pointpats",
    "farrington": "farrington against R's farringtonFlexible",
    "risk_map": "the risk map's samplers, against plain NumPy",
    "footprint": "a national monitor's memory, and the start of `serve`",
    "writes": "posting counts, against a bare FastAPI route",
    "intake": "a million rows as CSV, JSON, counts and xlsx",
    "latency": "from a POST to its webhook",
    "contention": "the same, with the worker full of replays and a million rows under way",
    "growth": "ten times the history, and a soak",
    "outbreaks": "single cases during a wide alarm, and ten times the open alarms",
    "workers": "catch-ups a second, and two workers against one",
    "country": "5,570 municipalities and 100 weekly diseases on PostgreSQL",
    "dashboard": "the map of a stream with 5,570 regions",
}
"""Each is a module here with `run(options) -> Iterator[Table]`."""


def main() -> None:
    listing = "\n".join(f"  {name:14}{purpose}" for name, purpose in BENCHMARKS.items())
    parser = argparse.ArgumentParser(
        prog="python -m benchmarks",
        epilog=f"benchmarks:\n{listing}",
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument("names", nargs="*", help="the benchmarks to run")
    parser.add_argument("--satscan", type=Path, metavar="PATH", help="SaTScan's batch program")
    parser.add_argument(
        "--pointpats", type=Path, metavar="PYTHON", help="an interpreter that has pointpats"
    )
    parser.add_argument(
        "--release", type=Path, metavar="PATH", help="the `epivigia` command of an earlier release"
    )
    arguments = parser.parse_args()
    if unknown := [name for name in arguments.names if name not in BENCHMARKS]:
        parser.error(f"no benchmark named {unknown[0]}; choose from {', '.join(BENCHMARKS)}")
    satscan, release = (path and path.resolve() for path in (arguments.satscan, arguments.release))
    for program in filter(None, (satscan, release)):
        if not (program.is_file() and os.access(program, os.X_OK)):
            parser.error(f"{program} is not a program")

    # Read when NumPy is first imported, which is why the modules are imported only below.
    os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1", NUMBA_NUM_THREADS="1")
    os.environ["EPIVIGIA_CACHE"] = ""  # a command's time includes its simulations
    print(hardware())
    for name in arguments.names or BENCHMARKS:
        for table in importlib.import_module(f"benchmarks.{name}").run(
            Options(satscan, arguments.pointpats, release)
        ):
            print(f"\n{table}", flush=True)


if __name__ == "__main__":
    main()
