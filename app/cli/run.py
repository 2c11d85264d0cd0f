"""`epivigia run`: one monitor over files, with no server."""

import sys
from datetime import date
from typing import Annotated

import typer

from app.cli import options


def run(
    counts: options.Counts = None,
    events: options.Events = None,
    regions: options.Regions = None,
    adjacency: options.Adjacency = None,
    population: options.Population = None,
    period: options.PeriodOption = None,
    coordinates: options.CoordinatesOption = None,
    timezone: options.Timezone = "UTC",
    absent: options.Absent = "zero",
    negatives: options.Negatives = "refuse",
    repeats: options.Repeats = "refuse",
    distant: options.Distant = "refuse",
    column: options.Column = None,
    preset: options.Preset = None,
    date_format: options.DateFormat = None,
    decimal: options.Decimal = None,
    encoding: options.Encoding = None,
    sheet: options.Sheet = None,
    format: options.Format = "auto",
    monitor: Annotated[str, typer.Option(help="The monitor, as JSON or a file of it.")] = "{}",
    json: options.Json = False,
    html: options.Html = None,
) -> None:
    """Run a monitor over files in one pass, and show its timeline and alarms."""
    import orjson

    from app.cli import files, progress, report, tables
    from core.monitors import relief
    from core.monitors.config import MonitorConfig
    from core.monitors.once import run_once

    config = files.read_config(MonitorConfig, monitor, "--monitor")
    paths = files.Paths(counts, events, regions, adjacency, population)
    layout = files.Layout(column, preset, date_format, decimal, encoding, sheet, format)
    reading = files.Reading(
        period, coordinates, timezone, absent, negatives, repeats, distant, layout
    )
    map_, feed = files.load(paths, reading)
    with files.naming("--monitor"), progress.Bar("Monitoring") as bar:
        outcome = run_once(config, map_, feed, date.max, bar.calibrator(), bar.show, bool(html))
    if html:
        report.of_monitor(html, paths, map_, feed, outcome)
    if json:
        document = {
            "config": outcome.config.model_dump(mode="json"),
            "learnt": outcome.standing.learnt,
            "calibration": outcome.standing.calibration,
            "timeline": outcome.timeline,
            "alarms": outcome.alarms,
        }
        if outcome.standing.surface:
            document["surface"] = relief.grid(outcome.standing.surface, 64)
        sys.stdout.buffer.write(orjson.dumps(document, option=orjson.OPT_APPEND_NEWLINE))
    else:
        tables.show_outcome(outcome, map_)
    waiting = [f"no statistic yet: {outcome.standing.waiting}"] if outcome.standing.waiting else []
    for warning in waiting + outcome.config.warnings() + outcome.standing.warnings:
        print(f"warning: {warning}", file=sys.stderr)
