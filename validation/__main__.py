"""`python -m validation [section ...]` rewrites the tables of docs/validation.md."""

import argparse
import os
import re
import sys
import time
from pathlib import Path

from validation import (
    accounts,
    agency_methods,
    agency_trial,
    context_trees,
    delay,
    expiry,
    false_alarms,
    knox_tables,
    late_reports,
    lima_tables,
    live_feeds,
    nowcasts,
    point_accounts,
    probabilities,
    real_data,
    real_feeds,
    risk_maps,
    scans,
    scherrer_tables,
    surface_tables,
)

REPORT = Path(__file__).parents[1] / "docs" / "validation.md"
SECTIONS = {
    **real_feeds.SECTIONS,
    **live_feeds.SECTIONS,
    **accounts.SECTIONS,
    **probabilities.SECTIONS,
    **agency_methods.SECTIONS,
    **agency_trial.SECTIONS,
    "areas": false_alarms.areas,
    "yearly": false_alarms.yearly,
    "variants": false_alarms.variants,
    "papers": false_alarms.papers,
    "points": false_alarms.points,
    **point_accounts.SECTIONS,
    **expiry.SECTIONS,
    "delay": delay.defaults,
    "choices": delay.choices,
    **late_reports.SECTIONS,
    **nowcasts.SECTIONS,
    "lima": lima_tables.tables,
    "knox": knox_tables.tables,
    "real": real_data.tables,
    "uniform": scans.uniform,
    "scan_monitors": scans.area_monitors,
    "point_monitors": scans.point_monitors,
    "scherrer": scherrer_tables.tables,
    "surface": surface_tables.tables,
    **risk_maps.SECTIONS,
    **context_trees.SECTIONS,
}


def main():
    parser = argparse.ArgumentParser(prog="python -m validation", description=__doc__)
    parser.add_argument("sections", nargs="*", metavar="section", help=", ".join(SECTIONS))
    names = parser.parse_args().sections or list(SECTIONS)
    if unknown := set(names) - set(SECTIONS):
        parser.error(f"no such section: {', '.join(sorted(unknown))}")
    os.environ["EPIVIGIA_CACHE"] = ""  # the commands must simulate with today's code
    for name in names:
        started = time.monotonic()
        text = SECTIONS[name]()
        print(text, flush=True)
        print(f"{name}: {time.monotonic() - started:.0f} s", file=sys.stderr)
        before, opening, _, closing, after = re.split(f"(<!-- /?{name} -->)", REPORT.read_text())
        REPORT.write_text(f"{before}{opening}\n{text}\n{closing}{after}")


if __name__ == "__main__":
    main()
