"""Messages read, screened and linked as the service does it, with no database."""

from itertools import permutations

from app.intake.fhir import bundles
from app.intake.hl7 import reader, segments
from app.intake.messages.screening import screen
from app.intake.rows.export import row_of
from app.store.messages.digests import Secret
from core.streams.feed import MemoryFeed
from core.streams.settings import StreamConfig
from core.streams.statement_ledger import Ledger
from tests.support.readers import NOW, map_of


def map_with(*ids):
    rows = "".join(f"{region},42.{n},-71\n" for n, region in enumerate(ids))
    return map_of(f"id,lat,lon\n{rows}")


ZIPS = map_with("02130", "60601", "74852", "32765", "32766", "94582", "77437", "92037")
FLU = {"icd10": ["J09", "J10", "J11"], "loinc": [{"code": "34487-9"}]}
SECRET = Secret(b"for tests")


def messages(text):
    return [reader.read(n, lines) for n, lines in enumerate(segments.split(text).messages, 1)]


def reports(text):
    if text.startswith("{"):
        contents = bundles.read(text.encode())
        assert not contents.problems
        return contents.reports
    assert not any(message.refusal for message in messages(text))
    return [report for message in messages(text) for report in message.reports]


def screened(texts, definition=FLU, map_=ZIPS, **settings):
    stream = StreamConfig(
        kind="events",
        map=map_ and "m",
        timezone="America/Chicago",
        case_definition=definition,
        **{"clock": "data"} | settings,
    ).filled(map_)
    found = [report for text in texts for report in reports(text)]
    return stream, screen(found, stream, map_, NOW, None)


def cases(*texts, **options):
    """Those that stand after these messages, as rows."""
    stream, found = screened(texts, **options)
    assert not found.problems
    ledger = Ledger([], 0)
    for stated in found.statements.values():
        ledger.enter([statement.digested(SECRET.digest) for statement in stated])
    feed = MemoryFeed(stream, events=ledger.events.values())
    return [row_of(event, stream) for event in feed.events(0)]


def in_any_order(story, **options):
    """The cases, which must be the same for every order of arrival and after a repeat."""
    endings = [
        sorted(cases(*order, order[0], **options), key=lambda row: row["id"])
        for order in permutations(story)
    ]
    assert all(ending == endings[0] for ending in endings)
    return endings[0]


def regions_in_any_order(story, **options):
    return sorted(row.get("region", "") for row in in_any_order(story, **options))


def unknown(*texts, **options):
    """The values that could not be interpreted."""
    _, found = screened(texts, **options)
    return [tuple(value) for values in found.unknown.values() for value in values]


def outline(rows):
    return [(row["time"][:16], row.get("region")) for row in rows]
