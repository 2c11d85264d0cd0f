"""When a source counts as silent, and how many messages say so."""

import json
from datetime import UTC, datetime, timedelta
from functools import partial

import pytest

from app.api import posting
from app.api.posts.choices import Choices
from app.api.posts.storing import Destination
from app.intake.table import Reading
from app.store import keys, maps, streams, troubles
from app.store.observations import sources
from core.geography.maps import Region
from core.streams.column_mapping import ColumnMapping
from core.streams.settings import StreamConfig
from tests.support.outbox import BEHIND
from tests.support.records import checked_message
from workers import sweep

DAY = 86_400
HOSPITALS = [f"h{number:02}" for number in range(60)]
MAP = maps.StoredMap("town", "planar", [Region("r", 0, 0)])


def cases(source, last, days=20, every=1, **more):
    """One a day, until `last` days before the test began."""
    today = datetime.now(UTC).date() - timedelta(seconds=BEHIND)
    dates = (today - timedelta(last + n * every) for n in range(days))
    named = {} if source is None else {"source": source}
    tag = "".join([source or "", *more.values()])
    return [named | {"id": f"{tag}{d}", "time": str(d), "x": 1, "y": 1} | more for d in dates]


def post(office, rows, stream="fever", source=None, as_json=False, more=None, **mapping):
    lines = [rows[0].keys(), *(row.values() for row in rows)]
    body = json.dumps(rows) if as_json else "\n".join(",".join(map(str, one)) for one in lines)
    stream, reading = office.write(streams.get, stream), Reading(ColumnMapping(**mapping))
    choices = Choices(keys.ADMIN, source, more=more)
    posting._of_body(Destination(office.database, stream, choices), body.encode, reading, "")


def silent(office, stream="fever"):
    found = office.write(sources.of_stream, office.write(streams.get, stream))
    return [source["source"] for source in found if source["silent"]]


def wait(office, seconds):
    office.seconds += seconds
    sweep.announce(office.database, None)


@pytest.fixture
def told(office):
    """The sources that each message to a program has named."""
    program = office.subscribe("http://127.0.0.1/unused", ["fever"])

    def named():
        messages = [checked_message(one["message"]) for one in office.log(program)]
        return [[source["source"] for source in m["data"]["sources"]] for m in messages]

    return named


def test_sixty_hospitals_that_stop_together_give_one_message_and_one_trouble(office, told):
    post(office, [row for n, name in enumerate(HOSPITALS) for row in cases(name, n % 2, 5)])
    for _ in range(8):
        wait(office, DAY)
    assert told() == [HOSPITALS]
    found = office.write(troubles.of_streams, [office.fever])
    [summary] = (one["summary"] for one in found if one["kind"] == "source_silent")
    assert summary.startswith("60 sources (h00, h01, h02, h03, h04, …) have been silent since")


def test_silences_that_one_post_after_another_reveals_are_told_together(office, told):
    for name in HOSPITALS[:5]:
        post(office, cases(name, 9), as_json=True)
        wait(office, 2)
    wait(office, 10)
    assert told() == [HOSPITALS[:5]]


def test_the_slower_sources_of_a_stopped_feed_are_news_only_if_it_resumes_without_them(
    office, told
):
    post(office, cases("daily", 0) + cases("slow", 1, every=3) + cases("slower", 2, every=5))
    for _ in range(20):
        wait(office, DAY)
    assert told() == [["daily"]]
    post(office, cases("daily", -20) + cases("slow", -20, every=3))
    wait(office, DAY + 10)
    assert told() == [["daily"], ["slower"]]


def test_each_silence_in_a_living_stream_is_told_once(office, told):
    for day in range(22):
        lab = cases("lab", -day) if day in (0, 1, 2, 10, 11, 12) else []
        post(office, cases("clinic", -day) + lab + cases("ward", -min(day, 3)))
        wait(office, DAY)
    assert told() == [["lab"], ["ward"], ["lab"]]


def test_people_get_one_message_for_all_their_streams(office, told):
    office.subscribe("mailto:ana@example.org,bo@example.org", ["fever"])
    office.subscribe("mailto:ana@example.org")
    for stream in office.fever, office.flu, office.stream("mumps"):
        post(office, cases("a", 0) + cases("b", 0), stream.name)
    wait(office, 5 * DAY)
    assert told() == [["a", "b"]]
    office.deliver()
    assert office.read_by("ana") == ["2 sources of 3 streams are silent"]
    assert office.read_by("bo") == ["2 sources of fever are silent"]
    text = office.box.messages("ana@example.org")[0].get_content()
    assert "2 sources (a, b) have sent nothing new to 3 streams since" in text
    assert "No source has reported to fever, flu, mumps since." in text


def test_history_with_long_closed_sources_gives_none_however_often_it_comes(office, told):
    closed = [row for n, name in enumerate(HOSPITALS[:20]) for row in cases(name, 60 + 30 * n, 5)]
    for day in range(8):
        post(office, closed + cases("open", -day))
        wait(office, DAY)
    assert (told(), silent(office)) == ([], HOSPITALS[:20])


def test_a_closed_source_s_own_file_of_history_gives_none(office, told):
    post(office, cases(None, 400), source="closed")
    wait(office, 10 * DAY)
    assert (told(), silent(office)) == ([], ["closed"])


def test_a_batch_that_holds_one_source_is_not_that_source_s_own_file(office):
    post(office, cases("closed", 400), more=False)
    assert silent(office) == ["closed"]


def test_a_load_in_batches_is_judged_when_it_ends(office, told):
    post(office, cases("lab", 20), as_json=True, more=True)
    wait(office, 10)
    post(office, cases("lab", 0), as_json=True, more=False)
    wait(office, 10)
    assert told() == []


@pytest.mark.parametrize(
    ("column", "options"),
    [(None, {}), (None, {"source": "lab"}), ("lab", {}), (None, {"as_json": True})],
)
def test_a_source_that_has_just_sent_a_file_is_not_silent(office, told, column, options):
    for _ in range(10):
        post(office, cases(column, 102), **options)
        wait(office, 10)
        assert silent(office) == []
        wait(office, DAY)
    assert told() == []
    wait(office, 4 * DAY)
    assert len(told()) == 1


def test_json_that_comes_again_unchanged_is_a_report_of_its_one_source(office):
    for expected in ["lab"], []:
        post(office, cases("lab", 102), as_json=True)
        assert silent(office) == expected


def test_a_file_whose_rows_are_all_filtered_is_a_report(office, told):
    post(office, cases(None, 0, disease="fever"), where={"disease": "fever"})
    wait(office, 2 * DAY)
    post(office, cases(None, 50, disease="flu"), where={"disease": "fever"})
    wait(office, 2 * DAY)
    assert (told(), silent(office)) == ([], [])


def test_each_source_of_a_file_is_judged_by_its_rows_of_every_disease(office, told):
    rare = cases("a", 102, disease="fever") + cases("gone", 30, disease="fever")
    common = cases("a", 0, disease="flu") + cases("other", 0, disease="flu")
    post(office, rare + common, where={"disease": "fever"})
    wait(office, 10)
    assert (told(), silent(office)) == ([["gone"]], ["gone"])
    assert office.write(sources.names, office.fever) == ["a", "gone"]


@pytest.mark.parametrize("names", [[None], ["a", "b"]])
def test_a_split_file_is_a_report_to_a_stream_that_it_has_no_case_for(office, names):
    people = office.subscribe("mailto:ana@example.org")
    rare = [row for name in names for row in cases(name, 20, disease="measles")]
    for day in range(6):
        common = [row for name in names for row in cases(name, -day, disease="flu")]
        post(office, common + (rare if day == 0 else []), split="disease")
        wait(office, DAY)
        assert silent(office, "fever-measles") == []
    assert office.log(people) == []
    wait(office, 4 * DAY)
    [message] = (one["message"] for one in office.log(people))
    assert message["data"]["stopped"] == ["fever-flu", "fever-measles"]


def test_a_retired_source_is_not_missed_until_it_has_reported_again(office, told):
    post(office, cases("lab", 0) + cases("clinic", 0))
    office.write(sources.retire, office.fever, "lab")
    for day in range(1, 14):
        wait(office, DAY)
        post(office, cases("lab", 0 if day < 6 else -min(day, 8)) + cases("clinic", -day))
        assert (told(), silent(office)) == (([], []) if day < 12 else ([["lab"]], ["lab"]))


@pytest.mark.parametrize("cumulative", [False, True])
def test_counts_of_other_diseases_speak_for_their_source_too(office, cumulative):
    office.write(partial(maps.put, keep_adjacency=False), MAP)
    office.write(streams.put, "weekly", StreamConfig(kind="counts", map="town", period="week"))
    rows = [
        {"source": name, "period": case["time"], "region": "r", "count": 99 - n, "disease": disease}
        for name, disease, last in [("a", "fever", 102), ("b", "fever", 102), ("a", "flu", 0)]
        for n, case in enumerate(cases(name, last, every=7))
    ]
    post(office, rows, "weekly", where={"disease": "fever"}, cumulative=cumulative)
    assert silent(office, "weekly") == ["b"]
