"""A post that meets a change of its stream's settings."""

import json

from app.api import posting
from app.api.files.uploads import File, Options
from app.api.posts.choices import Choices
from app.intake.table import Reading
from app.settings import Settings
from app.store import streams
from app.store.keys import Key
from app.store.sql import schema
from app.store.sql.database import Database
from core.streams.column_mapping import ColumnMapping
from core.streams.settings import StreamConfig


def test_it_is_read_again_under_the_new_settings(tmp_path):
    database = Database(tmp_path / "test.db")
    schema.migrate(database)
    with database.write() as connection:
        before, _ = streams.put(connection, "s", StreamConfig(kind="events"))
        streams.put(connection, "s", StreamConfig(kind="events", keep=["age"]))
    file = File(b"id,time,lat,lon,age\na,2024-01-05,1,1,40\n", "")
    options, choices = Options(Reading(ColumnMapping())), Choices(Key("k", "k", "admin"), None)
    answer = posting.accept(Settings(), database, before, file, options, choices)
    assert (answer.status_code, json.loads(answer.body)["created"]) == (202, 1)
    with database.read() as connection:
        assert connection.exec_driver_sql("SELECT kept FROM events").scalar_one() == '{"age":"40"}'
    database.close()
