"""The database itself: connections, tables, migrations and backups."""

# Whoever uses the schema must see all its tables.
from app.store.sql import (  # noqa: F401
    import_tables,
    message_tables,
    notification_tables,
    triage_tables,
)
