"""The tables of subscriptions, their messages, and the sources whose silence is announced."""

from sqlalchemy import (
    JSON,
    BigInteger,
    Boolean,
    Column,
    ForeignKey,
    Index,
    Integer,
    LargeBinary,
    Table,
    Text,
)

from app.store.sql.tables import _key, _owner, _required, _serial, metadata

sources = Table(
    "sources",
    metadata,
    _owner("stream_id", "streams", primary_key=True),
    _key("source", Text),
    _required("rhythm", JSON),
    _required("received_at", BigInteger),
    Column("silent_at", BigInteger, index=True),  # when to announce its silence; null once done
)

webhooks = Table(
    "webhooks",
    metadata,
    _serial(),
    _required("public_id", Text, unique=True),
    _required("url", Text),
    _required("secret", Text),
    Column("old_secret", Text),
    Column("old_secret_expires_at", BigInteger),
    Column("streams", JSON(none_as_null=True)),
    Column("types", JSON(none_as_null=True)),
    _required("enabled", Boolean),
    Column("format", Text),  # null for the standard, signed JSON
    Column("digest", JSON(none_as_null=True)),
    Column("digest_at", BigInteger),  # when its next digest is due
    _required("created_at", BigInteger),
    sqlite_autoincrement=True,
)

# The outbox.
deliveries = Table(
    "deliveries",
    metadata,
    _serial(),
    _required("public_id", Text, unique=True),
    _owner("webhook_id", "webhooks"),
    Column("stream_id", BigInteger, ForeignKey("streams.id", ondelete="CASCADE"), index=True),
    _required("subject", Text),  # messages on one subject reach an endpoint in order
    _required("type", Text),
    _required("body", LargeBinary),
    _required("status", Text),
    _required("attempts", Integer),
    Column("due_at", BigInteger, index=True),  # null unless pending
    _required("replayed_after", Integer),  # attempts before the last replay
    _required("log", JSON),  # the time and outcome of the latest attempts
    _required("created_at", BigInteger),
    Index(None, "webhook_id", "status", "subject"),
    sqlite_autoincrement=True,
)
