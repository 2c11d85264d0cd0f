"""Many rows at once are stored as they would be one by one."""

from contextlib import closing

import pytest
from sqlalchemy import BigInteger, Boolean, Column, Double, MetaData, Table, Text, select

from app.store.sql.database import Database
from app.store.sql.inserts import MANY_ROWS, TOGETHER, insert_rows

TEXTS = ["", "null", 'a "b" \\ \n\t', "São João 🦟", "%s :rows ?", None]
NUMBERS = [0.1 + 0.2, 5e-324, 1.7976931348623157e308, -43.12345678901234, 3, None]
WHOLE = [0, -(2**62), 2**63 - 1, 3.0, 7, None]


@pytest.mark.parametrize("size", [1, MANY_ROWS, TOGETHER, 2 * TOGETHER + 3])
@pytest.mark.parametrize("kind", ["sqlite", "postgresql"])
def test_values_come_back_exactly_and_the_last_row_of_a_key_stands(kind, size, tmp_path, request):
    url = (
        tmp_path / "db" if kind == "sqlite" else request.getfixturevalue("postgres").new_database()
    )
    columns = map(Column, ["text", "number", "whole", "flag"], [Text, Double, BigInteger, Boolean])
    table = Table("things", MetaData(), *columns, Column("key", Text, primary_key=True))
    rows = [
        (TEXTS[n % 6], NUMBERS[n % 6], WHOLE[n % 6], (True, False, None)[n % 3], f"k{n % 7}")
        for n in range(2 * TOGETHER + 3)
    ]
    with closing(Database(url)) as database, database.write() as connection:
        table.create(connection)
        for first in range(0, len(rows), size):
            insert_rows(connection, table, rows[first : first + size], replace=True)
        assert set(map(tuple, connection.execute(select(table)))) == set(rows[-7:])
