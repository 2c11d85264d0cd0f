"""`epivigia run`: one monitor over files, with no server."""

import sys
from datetime import date
from typing import Annotated

import typer

from app.cli import options


@options.grouped
def run(
    given: options.Files,
    monitor: Annotated[str, typer.Option(help="The monitor, as JSON or a file of it.")] = "{}",
    json: options.Json = False,
    html: options.Html = None,
) -> None:
    """Run a monitor over files in one pass, and show its timeline and alarms."""
    import orjson

    from app.cli.input import files
    from app.cli.output import html_file, progress, tables
    from core.monitors.one_pass import run_once
    from core.plans.monitor_config import MonitorConfig
    from core.results import surface_grid

    config = files.read_config(MonitorConfig, monitor, "--monitor")
    map_, feed = files.load(given)
    with files.naming("--monitor"), progress.Bar("Monitoring") as bar:
        outcome = run_once(config, map_, feed, date.max, bar.calibrator(), bar.show, bool(html))
    if html:
        html_file.of_monitor(html, given.paths, map_, feed, outcome)
    if json:
        document: dict[str, object] = {
            "config": outcome.config.model_dump(mode="json"),
            "learnt": outcome.status.learnt,
            "calibration": outcome.status.calibration,
            "record": outcome.status.record,
            "timeline": outcome.timeline,
            "alarms": outcome.alarms,
        }
        if outcome.status.surface:
            document["surface"] = surface_grid.grid(outcome.status.surface, 64)
        sys.stdout.buffer.write(orjson.dumps(document, option=orjson.OPT_APPEND_NEWLINE))
    else:
        tables.show_outcome(outcome, map_)
    waiting = [f"no statistic yet: {outcome.status.waiting}"] if outcome.status.waiting else []
    for warning in waiting + outcome.config.warnings() + outcome.status.warnings:
        print(f"warning: {warning}", file=sys.stderr)
