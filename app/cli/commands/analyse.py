"""`epivigia analyse`: one analysis of files, with no server."""

import sys
from datetime import date
from pathlib import Path
from typing import Annotated, Any

import typer

from app.cli import garbage, options
from app.cli.failure import CommandError


@options.grouped
def analyse(
    given: options.Files,
    analysis: Annotated[
        str | None,
        typer.Option(help="The analysis, as JSON or a file of it. With --satscan: what to change."),
    ] = None,
    satscan: Annotated[
        Path | None,
        typer.Option(
            help="A SaTScan parameter file (.prm), run from the files that it names.",
            exists=True,
            dir_okay=False,
        ),
    ] = None,
    lattice: Annotated[
        Path | None,
        typer.Option(
            help="A text file with rows of 0 and 1, for a context tree.",
            exists=True,
            dir_okay=False,
        ),
    ] = None,
    json: options.Json = False,
    html: options.Html = None,
) -> None:
    """Run an analysis of files, and show its result."""
    garbage.collect_rarely()
    garbage.free_at_once(given.paths)
    import orjson
    from pydantic import RootModel

    from app.cli.input import files
    from app.cli.input import satscan as satscan_files
    from app.cli.output import progress
    from app.intake.formats.detection import plain
    from core.analyses.protocol import Inputs
    from core.analyses.settings import validated
    from core.geography.maps import Map
    from core.streams.feed import MemoryFeed
    from core.streams.settings import StreamConfig

    map_: Map | None
    if satscan:
        if given != options.Files(layout=options.Layout()):
            raise CommandError("--satscan names its own files and how to read them; give no others")
        document, map_, feed = satscan_files.load(satscan)
        if analysis:
            document |= files.read_config(RootModel[dict[str, Any]], analysis, "--analysis").root
        with files.naming(satscan, document):
            config = validated(document)
    elif analysis or lattice:
        document = {}
        if analysis:
            document = files.read_config(RootModel[dict[str, Any]], analysis, "--analysis").root
        if lattice:
            with files.naming(lattice):
                rows = plain(lattice.read_bytes()).decode(errors="replace")
            document = {"kind": "context_tree"} | document | {"lattice": rows}
        with files.naming(lattice or "--analysis", document):
            config = validated(document)
        if config.kind == "context_tree" and (config.lattice or config.simulate):
            map_, feed = None, MemoryFeed(StreamConfig(kind="events").filled(None))
        else:
            map_, feed = files.load(given)
    else:
        raise CommandError("give --analysis, --lattice or --satscan")
    with files.naming(satscan or "--analysis"), progress.Bar("Analysing") as bar:
        config = config.filled(feed.stream, map_, {})
        inputs = Inputs(feed.stream, map_, feed, date.max, bar.calibrator(), bar.show)
        result: dict[str, Any] = dict(config.run(inputs))
    if satscan:
        result["analysis"] = document
    if html:
        from app.cli.output import html_file

        names = [satscan] if satscan else [lattice] if lattice else given.paths
        html_file.of_analysis(html, names, map_, feed, config.model_dump(mode="json"), result)
    if json:
        sys.stdout.buffer.write(orjson.dumps(result, option=orjson.OPT_APPEND_NEWLINE))
    else:
        from app.cli.output import analysis_tables

        analysis_tables.show(config.model_dump(), result, map_)
    for warning in result.get("warnings", ()):
        print(f"warning: {warning}", file=sys.stderr)
