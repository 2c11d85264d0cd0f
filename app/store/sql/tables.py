"""The schema. A change here needs a migration, which is the only thing that builds it.

Columns named `*_at` hold microseconds since 1970, UTC, except `alarms.closed_at`.
"""

from typing import Any

from sqlalchemy import (
    JSON,
    BigInteger,
    Boolean,
    Column,
    Double,
    ForeignKey,
    Index,
    Integer,
    LargeBinary,
    MetaData,
    Table,
    Text,
    false,
)
from sqlalchemy.types import TypeEngine

metadata = MetaData(
    naming_convention={
        "pk": "pk_%(table_name)s",
        "fk": "fk_%(table_name)s_%(column_0_name)s",
        "uq": "uq_%(table_name)s_%(column_0_N_name)s",
        "ix": "ix_%(table_name)s_%(column_0_N_name)s",
    }
)

Serial = BigInteger().with_variant(Integer(), "sqlite")
Type = type[TypeEngine[Any]] | TypeEngine[Any]


def _serial() -> Column[int]:
    return Column("id", Serial, primary_key=True)


def _key(name: str, kind: Type) -> Column[Any]:
    return Column(name, kind, primary_key=True, autoincrement=False)


def _required(name: str, kind: Type, **options: Any) -> Column[Any]:
    return Column(name, kind, nullable=False, **options)


def _owner(name: str, table: str, **options: Any) -> Column[int]:
    return Column(
        name, BigInteger, ForeignKey(f"{table}.id", ondelete="CASCADE"), nullable=False, **options
    )


maps = Table(
    "maps",
    metadata,
    _serial(),
    _required("name", Text, unique=True),
    _required("etag", Text),  # random, and new with every change: the key of caches
    _required("coordinates", Text),
    _required("size", Integer),
    _required("regions", JSON),
    _required("adjacency", JSON),
    _required("census", JSON),
    Column("network", JSON),
    Column("neighbours", JSON),
    Column("meta_locations", JSON),
    sqlite_autoincrement=True,
)

streams = Table(
    "streams",
    metadata,
    _serial(),
    _required("name", Text, unique=True),
    _required("etag", Text),  # new whenever the stream's settings or its map change
    _required("config", JSON),
    Column("map_id", BigInteger, ForeignKey("maps.id"), index=True),
    _required("version", BigInteger),
    Column("first_time", BigInteger),  # bounds on its observations' times, withdrawn ones included
    Column("last_time", BigInteger),
    Column("kept_from", Integer),  # the ordinal of the day before which all has been deleted
    Column("expire_at", BigInteger),  # when to apply `retain_days` next
    _required("created_at", BigInteger),
    Column("expires_before", Integer),  # the day that `kept_from` is, or is about to become
    Column("announced_at", BigInteger),  # since when that deletion has waited for the monitors
    Column("held_since", BigInteger),  # while a load is under way, its monitors wait
    Column("held_until", BigInteger),
    Column("storing_until", BigInteger),  # after which its pending parts count as abandoned
    Column("replacements", BigInteger),  # how many files have come with `replace`
    sqlite_autoincrement=True,
)

# For each version of a stream, the earliest time it touched: how far monitors must rewind.
changes = Table(
    "changes",
    metadata,
    _owner("stream_id", "streams", primary_key=True),
    _key("version", BigInteger),
    _required("earliest", BigInteger),
    _required("received_at", BigInteger),
    sqlite_with_rowid=False,
)


def _count_columns(*, versions: bool) -> list[Column[Any]]:
    """The stream, the fields of `Count` in their order, and the version that wrote them."""
    return [
        _owner("stream_id", "streams", primary_key=True),
        _key("period", Integer),
        _key("region", Text),
        _key("source", Text),
        _key("stratum", Text),
        Column("cases", BigInteger),
        Column("expected", Double),
        Column("population", Double),
        Column("reported_at", BigInteger),
        _required("version", BigInteger, primary_key=versions, autoincrement=False),
    ]


def _event_columns(*, versions: bool) -> list[Column[Any]]:
    """The stream, the fields of `Event` in their order, and the version that wrote them."""
    return [
        _owner("stream_id", "streams", primary_key=True),
        _key("source", Text),
        _key("id", Text),
        Column("time", BigInteger),
        Column("x", Double),
        Column("y", Double),
        Column("region", Text),
        _required("stratum", Text),
        _required("retracted", Boolean),
        Column("kept", Text),  # always null in an earlier value
        Column("reported_at", BigInteger),
        _required("version", BigInteger, primary_key=versions, autoincrement=False),
    ]


counts = Table("counts", metadata, *_count_columns(versions=False), sqlite_with_rowid=False)
earlier_counts = Table(
    "earlier_counts", metadata, *_count_columns(versions=True), sqlite_with_rowid=False
)
events = Table(
    "events",
    metadata,
    *_event_columns(versions=False),
    Index(None, "stream_id", "time"),
    sqlite_with_rowid=False,
)
earlier_events = Table(
    "earlier_events", metadata, *_event_columns(versions=True), sqlite_with_rowid=False
)

# The rows of large posts that are accepted, but not yet in the tables above.
pending_parts = Table(
    "pending_parts",
    metadata,
    _serial(),
    _owner("stream_id", "streams", index=True),
    _required("is_copy", Boolean),  # of a small post, which was stored ahead of older parts
    _required("body", LargeBinary),  # its rows, as `parts.packed` gives them
    Column("action", Text),  # what its rows do; null for `put`
    Column("import_id", BigInteger),
    sqlite_autoincrement=True,
)

# The rows of files that come in several requests, and are not yet accepted.
upload_parts = Table(
    "upload_parts",
    metadata,
    _owner("stream_id", "streams", primary_key=True),
    _key("upload", Text),
    _key("part", Integer),
    _required("body", LargeBinary),  # as that of a pending part
    _required("created_at", BigInteger),
)

monitors = Table(
    "monitors",
    metadata,
    _serial(),
    _owner("stream_id", "streams"),
    _required("name", Text),
    _required("config", JSON),
    _required("revision", BigInteger),  # compared and raised by every write to a monitor's results
    _required("version", BigInteger),  # the stream's, as far as attempted
    _required("computed_version", BigInteger),  # the stream's, as far as the results hold
    Column("fingerprint", Text),  # of all that the checkpoints depend on besides the data
    _required("status", Text),
    Column("reason", Text),
    _required("details", JSON),
    Column("due_at", BigInteger),  # when it must run even with no new data
    _required("updated_at", BigInteger),
    _required("steps", BigInteger),  # taken so far, repeats included
    _required("seconds", Double),  # that they took
    Column("long_attempts", Integer),  # null unless its next pass is long work; then those begun
    Index(None, "stream_id", "name", unique=True),
    sqlite_autoincrement=True,
)

timeline = Table(
    "timeline",
    metadata,
    _owner("monitor_id", "monitors", primary_key=True),
    _key("position", BigInteger),
    _required("size", Integer),
    _required("items", LargeBinary),  # zstd of a JSON array of `size` steps
    Column("cells", LargeBinary),  # zstd of little-endian float64: see `timeline.encode`
    Column("signals", Integer),  # how many its steps hold; null for none
)

checkpoints = Table(
    "checkpoints",
    metadata,
    _owner("monitor_id", "monitors", primary_key=True),
    _key("position", BigInteger),
    _required("horizon", BigInteger),
    _required("manifest", LargeBinary),
    Column("body", LargeBinary),  # null where the pieces are in Redis alone
)

calibrations = Table(
    "calibrations",
    metadata,
    _key("key", Text),
    _required("threshold", Double),
    _required("quiet_steps", Double),
    _required("alarms", Double),
    _required("created_at", BigInteger),
)

alarms = Table(
    "alarms",
    metadata,
    _serial(),
    _required("public_id", Text, unique=True),
    _owner("monitor_id", "monitors"),
    _required("state", Text),
    _required("revision", Integer),
    _required("episode", JSON),
    Column("closed_at", BigInteger),  # the episode's position in the timeline; -1 once final
    _required("until", BigInteger),  # the episode's
    _required("summary", Text),
    _required("created_at", BigInteger),
    _required("updated_at", BigInteger),
    Column("rarity_days", Double),  # the episode's
    Column("outbreak_id", BigInteger, index=True),  # always set; an outbreak outlives its alarms
    Column("pushed", JSON(none_as_null=True)),  # as programs last heard of it
    Column("push_at", BigInteger, index=True),  # when to send them the small gains since then
    Column("in_doubt", Boolean),  # retracted, but only by a period that is still open
    Index(None, "monitor_id", "state", "closed_at"),
    sqlite_autoincrement=True,
)

alarm_regions = Table(
    "alarm_regions",
    metadata,
    _owner("alarm_id", "alarms", primary_key=True),
    _key("region", Text),
    Index(None, "region"),
)

alarm_history = Table(
    "alarm_history",
    metadata,
    _serial(),
    _owner("alarm_id", "alarms", index=True),
    _required("entry", JSON),
    sqlite_autoincrement=True,
)

analyses = Table(
    "analyses",
    metadata,
    _serial(),
    _required("public_id", Text, unique=True),
    _owner("stream_id", "streams", index=True),
    _required("config", JSON),
    _required("status", Text, index=True),
    Column("reason", Text),
    _required("progress", Double),
    _required("attempts", Integer),
    Column("version", BigInteger),  # of the stream, when it was read
    Column("result", JSON(none_as_null=True)),
    _required("created_at", BigInteger),
    Column("finished_at", BigInteger),
    sqlite_autoincrement=True,
)

keys = Table(
    "keys",
    metadata,
    _serial(),
    _required("public_id", Text, unique=True),
    _required("digest", Text, unique=True),
    _required("name", Text),
    _required("role", Text),
    Column("streams", JSON(none_as_null=True)),
    Column("source", Text),
    _required("created_at", BigInteger),
    Column("revoked_at", BigInteger),
    _required("all_sources", Boolean, server_default=false()),
    sqlite_autoincrement=True,
)

source_owners = Table(
    "source_owners",
    metadata,
    _owner("stream_id", "streams", primary_key=True),
    _key("source", Text),
    _key("owner", Text),  # the name of a key
)

audit = Table(
    "audit",
    metadata,
    _serial(),
    _required("key", Text),
    _required("key_name", Text),
    _required("action", Text),
    _required("target", Text),
    _required("detail", JSON),
    _required("created_at", BigInteger),
    sqlite_autoincrement=True,
)
