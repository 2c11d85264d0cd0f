"""`epivigia run`: one monitor over files, with no server."""

import sys
from datetime import date
from pathlib import Path
from typing import Annotated

import typer

from app.cli import garbage, options
from app.cli.failure import CommandError


@options.grouped
def run(
    given: options.Files,
    monitor: Annotated[str, typer.Option(help="The monitor, as JSON or a file of it.")] = "{}",
    json: options.Json = False,
    html: options.Html = None,
    bounds: Annotated[
        Path | None,
        typer.Option(
            help="For farrington and ears: also write each zone's bound in each period, as CSV.",
            dir_okay=False,
        ),
    ] = None,
) -> None:
    """Run a monitor over files in one pass, and show its timeline and alarms."""
    garbage.collect_rarely()
    garbage.free_at_once(given.paths)
    import orjson

    from app.cli.input import files
    from app.cli.output import bounds_file, progress, tables
    from core.detectors.config import SeriesDetectorConfig
    from core.monitors.one_pass import run_once
    from core.plans.monitor_config import MonitorConfig
    from core.results import surface_grid

    config = files.read_config(MonitorConfig, monitor, "--monitor")
    if bounds and not isinstance(config.detector, SeriesDetectorConfig):
        raise CommandError("--bounds: needs the detector `farrington`, `ears` or `count`")
    map_, feed = files.load(given)
    with files.naming("--monitor"), progress.Bar("Monitoring") as bar:
        keep_cells = bool(html or bounds)
        outcome = run_once(config, map_, feed, date.max, bar.calibrator(), bar.show, keep_cells)
    if bounds:
        bounds_file.write(bounds, outcome, feed.stream, map_)
    if html:
        from app.cli.output import html_file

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
