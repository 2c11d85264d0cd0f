"""The `epivigia` command. Each command imports what it needs when it runs, so all start quickly."""

import gc
import sys
from collections.abc import Iterable
from pkgutil import resolve_name
from typing import Annotated

import typer

from app.cli import garbage
from app.cli.failure import CommandError

_OPERATING = "Operating"
COMMANDS = {
    "serve": ("serve:serve", None),
    "demo": ("demo:demo", None),
    "sample": ("sample:sample", None),
    "send": ("send:send", None),
    "run": ("run:run", None),
    "analyse": ("analyse:analyse", None),
    "api": ("parts:api", _OPERATING),
    "worker": ("parts:worker", _OPERATING),
    "migrate": ("parts:migrate", _OPERATING),
    "backup": ("backup:backup", _OPERATING),
    "restore": ("backup:restore", _OPERATING),
    "compile": ("parts:compile_kernels", _OPERATING),
    "keys": ("keys:app", _OPERATING),
}
"""Where in `app.cli.commands` each one is, and its panel in the help."""


def application(names: Iterable[str] = COMMANDS) -> typer.Typer:
    """With these commands. The others' modules are not imported."""
    app = typer.Typer(
        help="Tells a health agency where and since when a disease is clustering.",
        callback=_options,
        no_args_is_help=True,
        add_completion=False,
        pretty_exceptions_enable=False,
    )
    for name in names:
        place, panel = COMMANDS[name]
        command = resolve_name(f"app.cli.commands.{place}")
        if isinstance(command, typer.Typer):
            app.add_typer(command, name=name, rich_help_panel=panel)
        else:
            app.command(name, rich_help_panel=panel)(command)
    return app


def _print_version(asked: bool) -> None:
    if asked:
        from importlib.metadata import version

        print(f"epivigia {version('epivigia')}")
        raise typer.Exit


def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, help="Show the version and exit.")
    ] = False,
) -> None:
    pass


def main() -> None:
    gc.set_threshold(garbage.USUAL)
    asked = [name for name in sys.argv[1:2] if name in COMMANDS]
    try:
        application(asked or COMMANDS)(prog_name="epivigia")
    except CommandError as error:
        sys.exit(f"epivigia: {error}")
    finally:
        gc.freeze()  # else Python walks every module's objects once more before it ends
