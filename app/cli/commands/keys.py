"""`epivigia keys`: straight on the database, so that it works when every key is lost."""

from typing import TYPE_CHECKING, Annotated, Any, Literal

import typer

from app.cli import environment, options
from app.cli.failure import CommandError

if TYPE_CHECKING:
    from app.store.sql.database import Connection

app = typer.Typer(help="Create, list and revoke API keys.", no_args_is_help=True)


def _audit(connection: "Connection", action: str, target: str, detail: dict[str, Any]) -> None:
    from app.store import audit, keys

    audit.record(connection, keys.Key("cli", "the command line", "admin"), action, target, detail)


@app.command()
def create(
    name: Annotated[str, typer.Argument(help="Whose it is.")],
    role: Annotated[Literal["admin", "investigator", "read", "write"], typer.Option()],
    stream: Annotated[list[str] | None, typer.Option(help="Limit it; may be repeated.")] = None,
    source: Annotated[str | None, typer.Option(help="The only source it may send as.")] = None,
    all_sources: Annotated[
        bool, typer.Option("--all-sources", help="Let it send as any source.")
    ] = False,
    data: options.Data = None,
) -> None:
    """Print a new key. It is not shown again."""
    from pydantic import ValidationError

    from app.intake.problems import of_validation
    from app.store import keys
    from core.config import ConfigError

    try:
        grant = keys.Grant(
            name=name, role=role, streams=stream or None, source=source, all_sources=all_sources
        )
    except ValidationError as error:
        raise CommandError(str(of_validation(error.errors(), None))) from None
    with (
        environment.database(environment.load_settings(data)) as database,
        database.write(alone=True) as connection,
    ):
        try:
            added = keys.add(connection, grant)
        except ConfigError as error:
            raise CommandError(str(error)) from None
        _audit(connection, "add_key", "/v1/keys", grant.model_dump() | {"id": added["id"]})
    print(added["key"])


@app.command("list")
def list_(data: options.Data = None) -> None:
    """Show all keys, revoked ones too."""
    from rich.text import Text

    from app.cli.output import tables
    from app.store import keys

    with (
        environment.database(environment.load_settings(data)) as database,
        database.read() as connection,
    ):
        found = [key for _, key in keys.page(connection, 0, 1_000_000)]
    table = tables.table("Keys", "id", "role", "streams", "source", "revoked", "name")
    table.columns[2].no_wrap, table.columns[-1].no_wrap = False, True  # streams can be many
    for key in found:
        streams = "all" if key["streams"] is None else ", ".join(key["streams"]) or "none"
        source = "any" if key["all_sources"] else key["source"]
        cells = key["id"], key["role"], streams, source, (key["revoked_at"] or "")[:10]
        table.add_row(*(Text(cell or "") for cell in (*cells, key["name"])))
    tables.console().print(table)


@app.command()
def revoke(
    id: Annotated[str, typer.Argument(help="As `list` shows it.")], data: options.Data = None
) -> None:
    """Stop a key at once."""
    from app.store import keys

    with (
        environment.database(environment.load_settings(data)) as database,
        database.write() as connection,
    ):
        keys.revoke(connection, id)
        _audit(connection, "revoke_key", f"/v1/keys/{id}", {})
    keys.outwait_trust()
    print(f"Revoked {id}.")


@app.command("forget-digest")
def forget_digest(
    yes: Annotated[bool, typer.Option("--yes", help="Accept what follows from it.")] = False,
    data: options.Data = None,
) -> None:
    """Take hospital messages again after their digest key is lost for good."""
    from app.store.messages import digests

    if not yes:
        raise CommandError(
            "stored cases will stay, but no message will update or withdraw them, and one that is "
            "sent again will count twice; add --yes if the digest key cannot be found"
        )
    with (
        environment.database(environment.load_settings(data)) as database,
        database.write(alone=True) as connection,
    ):
        digests.forget(connection)
        _audit(connection, "forget_digest_key", "/v1/keys", {})
    print("Hospital messages are taken again, under the service's present digest key.")
