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
    Column("silent_at", BigInteger, index=True),  # when to announce its silence, if at all
    Column("announced_at", BigInteger),  # when its present silence was announced
    Column("retired_at", BigInteger),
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
    _required("format", Text),
    Column("digest", JSON(none_as_null=True)),
    Column("digest_at", BigInteger),  # when its next digest is due
    _required("created_at", BigInteger),
    sqlite_autoincrement=True,
)

# The outbox: a row for each message and recipient.
deliveries = Table(
    "deliveries",
    metadata,
    _serial(),
    _required("public_id", Text, unique=True),
    _required("message_id", Text),
    _required("recipient", Text),  # an e-mail address, or an endpoint's URL
    _owner("webhook_id", "webhooks"),
    Column("also_for", JSON(none_as_null=True)),  # other webhooks that want it for this recipient
    Column("stream_id", BigInteger, ForeignKey("streams.id", ondelete="CASCADE"), index=True),
    _required("subject", Text),  # messages on one subject reach a recipient in order
    _required("type", Text),
    _required("body", LargeBinary),
    _required("status", Text),
    _required("attempts", Integer),
    Column("due_at", BigInteger, index=True),  # null unless pending
    Column("leased_until", BigInteger),  # while an attempt is under way
    _required("replayed_after", Integer),  # attempts before the last replay
    _required("log", JSON),  # the time and outcome of the latest attempts
    _required("created_at", BigInteger),
    Index(None, "webhook_id", "status"),
    Index(None, "subject", "status"),
    sqlite_autoincrement=True,
)
