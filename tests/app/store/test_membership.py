"""A list of texts finds what `IN` would."""

from contextlib import closing

import pytest
from sqlalchemy import Column, MetaData, Table, Text, select

from app.store.sql.database import Database
from app.store.sql.inserts import insert_rows
from app.store.sql.membership import among

TEXTS = ["", "null", "007", "7", 'a "b" \\ \n\t', "São João 🦟", "%s :names ?", "{a,b}", "A", "a"]


@pytest.mark.parametrize("kind", ["sqlite", "postgresql"])
def test_each_text_finds_itself_and_no_other(kind, tmp_path, request):
    url = (
        tmp_path / "db" if kind == "sqlite" else request.getfixturevalue("postgres").new_database()
    )
    table = Table("things", MetaData(), Column("name", Text, primary_key=True))
    query = select(table.c.name).where(among(table.c.name, "names"))
    absent = [f"absent {n}" for n in range(70_000)]  # more than either takes as parameters
    with closing(Database(url)) as database, database.write() as connection:
        table.create(connection)
        insert_rows(connection, table, [(text,) for text in TEXTS])
        for names in ([], *([text] for text in TEXTS), TEXTS + absent):
            found = connection.scalars(query, {"names": names}).all()
            assert sorted(found) == sorted({*names} & {*TEXTS})
