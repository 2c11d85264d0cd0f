"""Bringing a database to the schema that this release expects."""

from importlib.resources import files

from alembic import command
from alembic.config import Config
from alembic.runtime.migration import MigrationContext
from alembic.script import ScriptDirectory

from app.store.messages import digests
from app.store.sql.database import Connection, Database


class SchemaError(RuntimeError):
    pass


def _config() -> Config:
    config = Config()
    config.set_main_option("script_location", str(files("migrations")).replace("%", "%%"))
    return config


def _is_current(connection: Connection) -> bool:
    scripts = ScriptDirectory.from_config(_config())
    found = MigrationContext.configure(connection).get_current_revision()
    if found is not None and found not in {script.revision for script in scripts.walk_revisions()}:
        raise SchemaError(
            f"the database has format {found}, written by a newer release; upgrade epivigia"
        )
    return found == scripts.get_current_head()


def migrate(
    database: Database, digest_key: str | None = None, former_key: str | None = None
) -> None:
    """The digest key takes the place of a former one. Nothing changes if it is needed and wrong."""

    def digest(connection: Connection) -> digests.Digest:
        digests.hand_over(connection, former_key, digest_key)
        return digests.establish(connection, digest_key).digest

    with database.write(alone=True) as connection:
        if is_behind := not _is_current(connection):
            config = _config()
            config.attributes.update(connection=connection, digest=digest)
            command.upgrade(config, "head")
        digests.hand_over(connection, former_key, digest_key)
    if is_behind:
        database.scrub()


def require_current(database: Database) -> None:
    with database.read() as connection:
        if not _is_current(connection):
            raise SchemaError(
                "the database is not at this release's format; run `epivigia migrate`"
            )
