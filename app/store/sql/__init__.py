"""The database itself: connections, tables, migrations and backups."""

# Whoever uses the schema must see all its tables.
from app.store.sql import message_tables, notification_tables, triage_tables  # noqa: F401
