"""Undoing imports, and storing in bulk, against a model that stores the standing ones anew."""

import json
import random
from datetime import UTC, date, datetime
from functools import partial

import polars as pl
import pytest
from sqlalchemy import func, select, text

from app.compression import pack, unpack
from app.store import removal, streams
from app.store.errors import ConflictError
from app.store.imports import plans, records, undoing
from app.store.imports.storing import About, Scope, store
from app.store.observations import frames, mirror, sources, staging
from app.store.observations.feed import StoredFeed
from app.store.sql import schema
from app.store.sql.database import Database
from app.store.sql.import_tables import imports, mirrors, traces
from core.geography.maps import Region
from core.streams import calendar
from core.streams.calendar import DAY
from core.streams.column_mapping import ColumnMapping
from core.streams.observations import Count, Event
from tests.workers.conftest import Rig
from workers import sweep

FIRST = date(2024, 1, 1)
START, PERIOD = calendar.midnight(FIRST), FIRST.toordinal()
REGIONS = [Region(id=name, x=x, y=0) for x, name in enumerate("abc")]
MONITOR = {
    "detector": {"kind": "shiryaev_roberts", "window": 3},
    "baseline": {"kind": "given", "dispersion": None},
    "zones": {"shape": "whole"},
    "threshold": {"value": 3},
}
MONITORS = {"counts": MONITOR, "events": {"detector": {"kind": "count", "cases": 2}}}


@pytest.fixture(scope="module", params=["sqlite", pytest.param("pg", marks=pytest.mark.slow)])
def database(request, tmp_path_factory):
    is_file = request.param == "sqlite"
    path = tmp_path_factory.mktemp("imports") / "test.db"
    database = Database(path if is_file else request.getfixturevalue("postgres").new_database())
    schema.migrate(database)
    database.make_way = lambda: None
    yield database
    database.close()


@pytest.fixture
def in_parts(monkeypatch):
    for name, size in (("MOST_AT_ONCE", 3), ("PART", 4), ("NEW_PART", 6)):
        monkeypatch.setattr(staging, name, size)


class Town(Rig):
    def __init__(self, database, redis, kind, **settings):
        super().__init__(database, redis, MONITORS[kind], REGIONS, kind=kind, **settings)

    def send(self, rows, **options):
        options.setdefault("about", About("Lab"))
        return store(self.database, self.fresh(), frames.of(self.stream, rows), **options)

    def undo(self, written, **options):
        return undoing.undo(self.database, self.fresh(), written.import_id, "Duty", **options)

    def ask(self, query, *arguments):
        with self.database.read() as connection:
            return query(connection, streams.by_id(connection, self.stream.id), *arguments)

    def fresh(self):
        return self.ask(lambda _, stream: stream)

    def rows(self):
        found = self.ask(frames.read).filter(frames.stands(self.stream))
        return sorted(found.drop("version").rows())

    def arrivals(self):
        return sorted(self.ask(lambda *both: [*StoredFeed(*both).arrivals(PERIOD)]))

    def count(self, table):
        return self.ask(
            lambda c, s: c.scalar(select(func.count()).where(table.c.stream_id == s.id))
        )

    def marks(self):
        query = select(traces.c.body).join(imports).where(imports.c.stream_id == self.stream.id)
        return str(self.ask(lambda connection, _: [*map(unpack, connection.scalars(query))]))


@pytest.fixture
def town(database, redis):
    return lambda kind="events", **settings: Town(database, redis, kind, **settings)


def case(number, day=0, region="a", **fields):
    return Event("", str(number), START + day * DAY, region=region, **fields)


def random_request(draw, kind, way, step):
    """Rows, and how they are sent. Stamps never fall, so that no row is turned away."""
    days = sorted(draw.sample(range(4), 2))
    cells = [(day, region) for day in range(days[0], days[1] + 1) for region in "abc"]
    stamp = START + (5 + step) * DAY if way == "stamped" else None
    rows, options = [], {}
    for day, region in draw.sample(cells, draw.choice([1, 3, len(cells) - 1, len(cells)])):
        if way == "added":
            for date_ in draw.sample(range(5, 8), draw.randint(1, 2)):
                cell = Count(PERIOD + day, region, "", "", draw.randint(1, 2))
                rows.append(cell._replace(reported_at=START + date_ * DAY))
        elif kind == "counts":
            cases = draw.choice([None, 1, 1, 1, 9])
            rows.append(Count(PERIOD + day, region, "", "", cases, cases and 1.0, None, stamp))
        else:
            kept = draw.choice([None, '{"ward":"1"}', '{"ward":"1"}'])
            row = case(f"{day}{region}", day, draw.choice("aab"), kept=kept, reported_at=stamp)
            rows.append(row._replace(retracted=draw.random() < 0.1))
    if way == "added":
        options["action"] = "add"
    elif draw.random() < 0.4:
        options["scope"] = Scope(START + days[0] * DAY, START + days[1] * DAY, [""])
    return rows, options


def naively(kind, requests):
    """The rows that these requests leave."""
    held, reports, size = {}, {}, 4 if kind == "counts" else 2
    for rows, options in requests:
        if scope := options.get("scope"):
            for key, row in [*held.items()]:
                time = row.time if size == 2 else START + (row.period - PERIOD) * DAY
                if scope.first <= time <= scope.last:
                    del held[key]
        for row in rows:
            if options.get("action") == "add":
                (its := reports.setdefault(row[:4], {}))[row.reported_at] = row.cases
                held[row[:4]] = row._replace(cases=sum(its.values()), reported_at=max(its))
            else:
                held[row[:size]] = row
    return sorted(row for row in held.values() if not getattr(row, "retracted", False))


@pytest.mark.parametrize(
    ("kind", "way"),
    [(k, w) for k in ("counts", "events") for w in ("plain", "stamped")] + [("counts", "added")],
)
@pytest.mark.parametrize("seed", range(2))
def test_what_is_left_is_what_the_standing_imports_would_leave(town, in_parts, kind, way, seed):
    draw, standing = random.Random(f"{kind}{way}{seed}"), []
    town = town(kind, **({"keep": ["ward"]} if kind == "events" else {}))
    for step in range(16):
        if standing and (step > 8 or draw.random() < 0.3):
            written = standing.pop(draw.randrange(len(standing)))[0]
            assert town.undo(written, dry_run=True) == town.undo(written)
        elif step <= 8:
            rows, options = random_request(draw, kind, way, step)
            foreseen, written = town.send(rows, **options, dry_run=True), town.send(rows, **options)
            for tally in ("created", "updated", "unchanged", "withdrawn"):
                assert getattr(foreseen, tally) == getattr(written, tally)
            standing.append((written, (rows, options)))
        town.sent = naively(kind, [request for _, request in standing])
        assert town.rows() == town.sent, step
        if way == "plain" and step % 4 == 3:
            town.assert_equals_one_pass()
    for written, _ in standing:
        town.undo(written)
    assert town.ask(lambda *both: frames.read(*both, earlier=True)).is_empty()
    assert (town.rows(), town.fresh().extent, town.ask(sources.names)) == ([], None, [])


def test_report_dates_and_rhythms_are_as_before(town):
    town = town()
    town.send([case(n, n, reported_at=START + (n + 3) * DAY) for n in range(5)])

    def state():
        [source] = town.ask(sources.of_stream)
        return town.rows(), town.arrivals(), town.fresh().extent, source["last_reported"]

    before = state()
    early, renewed = case(1, 1, reported_at=START + DAY), case(2, 2, reported_at=START + 99 * DAY)
    wrong = town.send([early, renewed, case(9, 50), case(7)._replace(source="stray")])
    assert town.arrivals() != before[1]
    assert town.undo(wrong) == {"removed": 2, "restored": 1, "left": 1}
    assert state() == before
    with pytest.raises(ConflictError, match="was undone"):
        town.undo(wrong)


def test_restated_reports_come_back_and_a_later_count_stays(town):
    town = town("counts")

    def report(region, cases, day):
        return Count(PERIOD, region, "", "", cases, reported_at=START + day * DAY)

    town.send([report(r, n, n) for r in "ab" for n in (1, 2)], action="add")
    before = town.arrivals()
    wrong = town.send([report("a", 50, 3), report("b", 50, 3)], action="restate")
    corrected = town.send([report("b", 70, 4)])
    town.undo(wrong)
    assert [row[4] for row in town.rows()] == [3, 70]
    town.undo(corrected)
    assert town.arrivals() == before


def test_a_worker_finishes_an_undoing_whose_process_has_died(town, in_parts, monkeypatch):
    town = town()
    town.send([case(n) for n in range(10)])
    before, wrong = town.rows(), town.send([case(n, 1) for n in range(20)])
    with monkeypatch.context() as patch, pytest.raises(ZeroDivisionError):
        patch.setattr(town.database, "make_way", lambda: 1 / 0)
        town.undo(wrong)
    assert town.fresh().is_held
    town.send([case(9, 5)])
    with town.database.write() as connection:
        connection.execute(text("UPDATE streams SET storing_until = 0"))
    staging.finish(town.database, town.stream.id)
    assert town.rows() == [*before[:9], case(9, 5)]
    assert not town.fresh().is_held


def test_parts_that_a_release_has_set_aside_are_finished(town):
    town = town()
    with town.database.write() as connection:
        add = "INSERT INTO pending_parts (stream_id, is_copy, body) VALUES (:id, false, :body)"
        connection.execute(text(add), {"id": town.stream.id, "body": pack([case(1)])})
    staging.finish(town.database, town.stream.id)
    assert town.rows() == [case(1)]


def test_a_key_that_is_taken_after_the_comparison_is_replaced(town, in_parts):
    town, rows = town(), [case(n, 1) for n in range(9)]

    def meanwhile(comparison):
        assert comparison.tallies.created == 9
        town.send([case(5, 2)])

    written = town.send(rows, check=meanwhile)
    assert (written.created, written.updated, town.rows()) == (8, 1, rows)
    listed = town.ask(
        lambda connection, _: records.view(records.get(connection, written.import_id))
    )
    assert (listed["created"], listed["updated"]) == (8, 1)


def test_a_file_is_compared_again_if_another_gets_in_between(town, in_parts):
    town, rows = town(), [case(n) for n in range(9)]
    town.send(rows)
    others = [[case(n, 1) for n in range(9)]]

    def meanwhile(comparison):
        assert comparison.tallies.rows == 9
        if others:
            town.send(others.pop())

    assert town.send(rows, check=meanwhile).updated == 9
    assert town.rows() == rows


def test_awkward_values_survive_bulk_storing_and_are_told_apart(town, in_parts):
    town = town()
    ids = ["", '"', "a,b", "\\.", "\\N", "x\ny", "é", "NULL"]
    rows = sorted(case(name, x=0.1 + 0.2, y=-1e-300, stratum=name) for name in ids)
    rows[0] = rows[0]._replace(x=None, y=None, region=None)
    assert town.send(rows).created == 8
    assert town.rows() == rows
    rows[0] = rows[0]._replace(x=0.0, y=0.0)
    rows[1] = rows[1]._replace(x=rows[1].y, y=rows[1].x)
    written = town.send([*rows, rows[2]._replace(region="b"), rows[2]])
    assert (written.updated, written.unchanged, town.rows()) == (4, 6, rows)


def test_the_mirror_follows_later_changes(town, in_parts):
    town, rows = town("counts"), [Count(PERIOD + n, "a", "", "", 1) for n in range(40)]
    town.send(rows)
    assert town.count(mirrors) == 7
    town.send([rows[0]._replace(cases=2)], scope=Scope(START, START + DAY, [""]))
    copied, is_outdated = town.ask(mirror.read)
    assert sorted(copied.rows()) == sorted(town.ask(frames.read).rows())
    assert (len(copied), is_outdated) == (39, False)


def test_a_case_that_the_plan_now_passes_over_is_withdrawn(town):
    town = town()
    town.send([case(n) for n in range(4)])
    passed = [("", "0", START + 14 * DAY), ("", "1", START + 15 * DAY), ("", "2", START)]
    frame = pl.DataFrame(passed, ["source", "id", "time"], orient="row")
    written = town.send([case(2)], passed_over=frame)
    assert (written.withdrawn, town.rows()) == (1, [case(1), case(2), case(3)])
    assert town.undo(written)["restored"] == 1


def test_replaced_fields_are_erased_with_keep_and_expire_with_their_case(town, in_parts):
    town = town(keep=["name", "ward"])
    today = (datetime.now(UTC).date() - FIRST).days
    kept = '{"name":"Ada","ward":"%s"}'
    town.send([case(n, today * (n > 0), kept=kept % ("new" if n else "old")) for n in range(5)])
    wrong = town.send([case(0), case(1, today)])
    assert "Ada" in town.marks()
    town.change(keep=["ward"])
    assert ("Ada" in town.marks(), "old" in town.marks(), town.count(mirrors)) == (False, True, 0)
    town.change(retain_days=90)
    town.expire()
    assert "old" not in town.marks()
    town.undo(wrong)
    left = [(row[1], json.loads(row[8])) for row in town.rows()]
    assert left == [(name, {"ward": "new"}) for name in "1234"]


def test_old_imports_are_pruned_and_all_go_with_their_stream(town, days_later):
    town = town(keep=["ward"])
    town.send([case(1, kept='{"ward":"7"}')])
    file = town.send([case(1)], about=About("Lab", file="a.csv", refused=[(2, "time", "blank")]))
    cache = town.advancer._cache
    with days_later() as clock:
        for clock.days, listed, refused in ((29, 2, 1), (31, 1, 0)):
            sweep._tidy(town.database, cache)
            assert town.count(imports) == listed
            assert town.ask(lambda c, _: len([*records.refused(c, file.import_id)])) == refused
        assert town.marks() == "[]"
        with pytest.raises(ConflictError, match="30 days"):
            town.undo(file)
    removal.remove_stream(town.database, town.stream)
    with town.database.read() as connection, pytest.raises(LookupError):
        records.get(connection, file.import_id)


def test_a_plan_replaces_the_one_that_reads_the_same_columns(town):
    town = town()
    made = [ColumnMapping(columns={"time": f"day {n}"}) for n in range(12)]
    again = ColumnMapping(columns={"time": "day 5"}, date_format="day_first")
    with town.database.write() as connection:
        for plan in (*made, again):
            plans.pin(connection, town.stream, "lab", plan)
        plans.pin(connection, town.stream, None, made[0])
        assert plans.of(connection, town.stream, "lab") == [again, *made[:5:-1], *made[4:1:-1]]
        plans.forget(connection, town.stream, "lab")
        assert [plans.of(connection, town.stream, s) for s in ("lab", None)] == [[], made[:1]]


def test_undoing_a_file_takes_back_its_plan(town):
    town, sent = town(), []
    made = [ColumnMapping(columns={"time": "day"}, where={"status": [s]}) for s in ("sure", "any")]
    for plan in made:
        about = About("Lab", plan=plan.model_dump(mode="json", exclude_defaults=True))
        pin = partial(plans.pin, stream=town.stream, source=None, plan=plan)
        sent.append(town.send([case(1)], about=about, also=pin))
    for left in (made[:1], []):
        town.undo(sent.pop())
        assert town.ask(plans.of, None) == left


def test_a_large_file_is_looked_up_in_a_far_larger_stream(town, in_parts):
    town = town()
    first = town.send([case(n) for n in range(40)])
    rows = [case(0), case(1), case(2, 1), case("new")]
    written = town.send(rows)
    assert (written.created, written.updated, written.unchanged) == (1, 1, 2)
    assert town.undo(first) == {"removed": 37, "restored": 0, "left": 3}
    assert town.rows() == rows
