"""The `epivigia` command. Each command imports what it needs when it runs, so all start quickly."""

import gc
import sys
from typing import Annotated

import typer

from app.cli.commands import analyse, backup, demo, keys, parts, run, sample, send, serve
from app.cli.failure import CommandError
from app.intake.packed import raise_gc_threshold

app = typer.Typer(
    help="Tells a health agency where and since when a disease is clustering.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
)
for command in (serve.serve, demo.demo, sample.sample, send.send, run.run, analyse.analyse):
    app.command()(command)
for operation in (parts.api, parts.worker, parts.migrate, backup.backup, backup.restore):
    app.command(rich_help_panel="Operating")(operation)
app.command("compile", rich_help_panel="Operating")(parts.compile_kernels)
app.add_typer(keys.app, name="keys", rich_help_panel="Operating")


def _print_version(asked: bool) -> None:
    if asked:
        from importlib.metadata import version

        print(f"epivigia {version('epivigia')}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, help="Show the version and exit.")
    ] = False,
) -> None:
    pass


def main() -> None:
    raise_gc_threshold()
    try:
        app(prog_name="epivigia")
    except CommandError as error:
        sys.exit(f"epivigia: {error}")
    finally:
        gc.freeze()  # else Python walks every module's objects once more before it ends
