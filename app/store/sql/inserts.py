"""Inserting many rows quickly, and replacing rows with the same key."""

import sqlite3
from collections.abc import Sequence
from functools import cache
from itertools import chain
from operator import itemgetter
from types import NoneType
from typing import Any

import orjson
from sqlalchemy import (
    Boolean,
    Connection,
    Double,
    Insert,
    Integer,
    Numeric,
    Table,
    Text,
    bindparam,
    cast,
    func,
    literal_column,
    select,
)
from sqlalchemy.dialects import postgresql, sqlite

MANY_ROWS = 10
"""From so many, PostgreSQL is sent one JSON array, and not one statement for each row."""

TOGETHER = 50
"""Rows in one statement for SQLite, which then takes a third less time."""

_DIALECTS = {"sqlite": sqlite, "postgresql": postgresql}

# Without these, sqlite3 searches in vain for an adapter each time that it meets such a value.
sqlite3.register_adapter(NoneType, dict[None, None]().get)
sqlite3.register_adapter(bool, int)


def upsert(connection: Connection, table: Table) -> Insert:
    """An insert that replaces the row with the same primary key."""
    return _insert(connection.dialect.name, table, True)


def insert_rows(
    connection: Connection, table: Table, rows: Sequence[tuple[Any, ...]], *, replace: bool = False
) -> None:
    """Insert tuples of plain values in the table's column order, with no work for each value."""
    dialect = connection.dialect.name
    statement = dialect == "postgresql" and len(rows) >= MANY_ROWS and _of_array(table, replace)
    if isinstance(statement, Insert):
        if replace:  # one statement may not replace a row that it has inserted itself
            key = itemgetter(*(n for n, column in enumerate(table.c) if column.primary_key))
            rows = list(dict(zip(map(key, rows), rows, strict=True)).values())
        connection.execute(statement, {"rows": orjson.dumps(rows, default=tuple).decode()})
        return
    whole = len(rows) // TOGETHER * TOGETHER if dialect == "sqlite" else 0
    if groups := [tuple(chain(*rows[at : at + TOGETHER])) for at in range(0, whole, TOGETHER)]:
        connection.exec_driver_sql(_of_rows(dialect, table, replace, TOGETHER), groups)
    if rest := list(rows[whole:]):
        connection.exec_driver_sql(_of_rows(dialect, table, replace, 1), rest)


@cache
def _insert(dialect: str, table: Table, replace: bool) -> Insert:
    statement: sqlite.Insert | postgresql.Insert = _DIALECTS[dialect].insert(table)
    if not replace:
        return statement
    others = {c.name: statement.excluded[c.name] for c in table.columns if not c.primary_key}
    if not others:
        return statement.on_conflict_do_nothing()
    return statement.on_conflict_do_update(index_elements=table.primary_key.columns, set_=others)


@cache
def _of_rows(dialect: str, table: Table, replace: bool, count: int) -> str:
    compiler = _DIALECTS[dialect].dialect(paramstyle="qmark" if dialect == "sqlite" else "format")
    rows = [dict.fromkeys(table.c.keys(), 0)] * count
    return str(_insert(dialect, table, replace).values(rows).compile(dialect=compiler))


@cache
def _of_array(table: Table, replace: bool) -> Insert | None:
    """None for a table with a column that JSON cannot carry."""
    if not all(isinstance(column.type, Integer | Double | Text | Boolean) for column in table.c):
        return None
    array = cast(bindparam("rows", type_=Text), postgresql.JSONB)
    row = func.jsonb_array_elements(array).column_valued("fields")
    values = []
    for place, column in enumerate(table.c):
        value = row.op("->>")(literal_column(str(place)))
        is_whole = isinstance(column.type, Integer)  # and may be written as 3.0
        values.append(cast(cast(value, Numeric) if is_whole else value, column.type))
    return _insert("postgresql", table, replace).from_select(list(table.c), select(*values))
