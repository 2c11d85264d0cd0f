"""Inserting many rows quickly, and replacing rows with the same key."""

import sqlite3
from collections.abc import Sequence
from functools import cache
from itertools import chain, groupby
from operator import itemgetter
from types import NoneType
from typing import TYPE_CHECKING, Any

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
    delete,
    func,
    literal_column,
    select,
)
from sqlalchemy.dialects import postgresql, sqlite
from sqlalchemy.exc import DBAPIError

if TYPE_CHECKING:
    import polars as pl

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


def insert_frame(connection: Connection, table: Table, frame: "pl.DataFrame") -> None:
    """Its columns are the table's. A key that is taken raises `IntegrityError`."""
    if connection.dialect.name == "postgresql":
        statement = f"COPY {table.name} ({', '.join(frame.columns)}) FROM STDIN (FORMAT csv)"
        raw: Any = connection.connection.driver_connection
        fault = connection.dialect.loaded_dbapi.Error
        try:
            with raw.cursor() as cursor, cursor.copy(statement) as copy:
                copy.write(frame.write_csv(include_header=False, quote_style="non_numeric"))
        except fault as error:  # without its text, which may quote a row
            raise DBAPIError.instance(statement, None, type(error)(), fault) from None
        return
    # Most of the time goes into binding values, so one that all rows share is bound once.
    shared = [c.name for c in frame if c.eq_missing(c[0]).all()]
    first, varied = frame.select(shared).rows()[0] if shared else (), frame.drop(shared)
    for piece in varied.iter_slices(200 * TOGETHER) if varied.width else ():
        values: list[Any] = [None] * (len(piece) * piece.width)
        for place, column in enumerate(piece):
            values[place :: piece.width] = column.to_list()
        size = TOGETHER * piece.width
        groups = [(*first, *values[at : at + size]) for at in range(0, len(values), size)]
        for length, alike in groupby(groups, len):
            count = (length - len(first)) // piece.width
            statement = _sharing(table, (*shared, *piece.columns), len(shared), count)
            connection.exec_driver_sql(statement, [*alike])
    if not varied.width:
        insert_rows(connection, table, frame.rows())


def note_growth(connection: Connection, table: Table) -> None:
    """After many rows. Until PostgreSQL's own next look, it would take their stream for tiny, and
    search all of it for each key."""
    if connection.dialect.name == "postgresql":
        key = ", ".join(column.name for column in table.primary_key if column.name != "id")
        connection.exec_driver_sql(f"ANALYZE (SKIP_LOCKED) {table.name} ({key})")


@cache
def _sharing(table: Table, names: tuple[str, ...], shared: int, count: int) -> str:
    """For SQLite. The first columns have the same parameter in each row."""
    marks = [f"?{place + 1}" for place in range(shared)] + ["?"] * (len(names) - shared)
    rows = ", ".join([f"({', '.join(marks)})"] * count)
    return f"INSERT OR FAIL INTO {table.name} ({', '.join(names)}) VALUES {rows}"


def delete_rows(connection: Connection, table: Table, keys: Sequence[tuple[Any, ...]]) -> None:
    """Those whose first columns have these values."""
    if keys:
        names = [f"its_{column.name}" for column in table.c][: len(keys[0])]
        named = (column == bindparam(name) for column, name in zip(table.c, names, strict=False))
        values = [dict(zip(names, key, strict=True)) for key in keys]
        connection.execute(delete(table).where(*named), values)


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
