"""`epivigia analyse`: one analysis of files, with no server."""

import sys
from datetime import date
from typing import Annotated

import typer

from app.cli import options


def analyse(
    analysis: Annotated[str, typer.Option(help="The analysis, as JSON or a file of it.")],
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
    json: options.Json = False,
) -> None:
    """Run an analysis of files, and show its result."""
    import orjson

    from app.cli import analysis_tables, files, progress, tables
    from core.analyses.protocol import Inputs
    from core.analyses.registry import AnalysisConfig

    config = files.read_config(AnalysisConfig, analysis, "--analysis").root
    paths = files.Paths(counts, events, regions, adjacency, population)
    reading = files.Reading(period, coordinates, timezone, absent, negatives, repeats)
    map_, feed = files.load(paths, reading)
    with files.naming("--analysis"), progress.Bar("Analysing") as bar:
        config = config.filled(feed.stream, map_, {})
        result = config.run(Inputs(feed.stream, map_, feed, date.max, bar.calibrator(), bar.show))
    if json:
        sys.stdout.buffer.write(orjson.dumps(result, option=orjson.OPT_APPEND_NEWLINE))
    elif config.kind == "scan":
        analysis_tables.show_scan(result, map_)
    elif config.kind == "knox_test":
        analysis_tables.show_knox_test(result)
    else:
        tables.show_evaluation(result)
    for warning in result.get("warnings", ()):
        print(f"warning: {warning}", file=sys.stderr)
