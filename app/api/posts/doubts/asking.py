"""All the doubts about one stream's rows, and what is said of them once they are stored."""

from app.api.posts.doubts import cases, copies, counts, withdrawals
from app.api.posts.doubts.arrival import Arrival
from app.intake.problems import counted
from app.intake.questions import Question
from app.store.imports.storing import Written
from app.store.observations.feed import StoredFeed
from app.store.sql.database import Database
from app.store.streams import Stream
from core.reporting.beginning import after_strays

LEAST_ROWS = 100
"""Smaller posts of JSON are a live feed's, which is looked at only when its source is new."""

_OF_ONE_FILE = {
    "equal_rows",
    "later_reports",
    "left_out",
    "lost_latest",
    "odd_date",
    "other_strata",
    "part_of_period",
    "renumbered",
    "sent_before",
    "withdraws_most",
}


def lasting(accepted: list[str]) -> list[str]:
    """Without the codes whose doubt is about one file, and is raised again by the next."""
    return [code for code in accepted if code not in _OF_ONE_FILE]


def questions(arrival: Arrival) -> list[Question]:
    """Rows that were written for this service only get a warning, unless they withdraw or repeat
    another source's."""
    found, is_file = arrival.found, arrival.origin.to_pin is not None
    if not arrival.comparison.stream.extent:
        return []
    asked, others = [*withdrawals.ask(arrival), *copies.ask(arrival)], []
    if len(found.rows) >= (1 if is_file else LEAST_ROWS):
        others = [*(counts if arrival.is_counts else cases).ask(arrival)]
    for question in others:
        if is_file:
            asked.append(question)
        elif question.code not in arrival.origin.plan.accept:
            found.warn(question.in_words())
    later = vanished.later if (vanished := arrival.comparison.vanished) else 0
    if later and not asked and "lost_latest" not in arrival.origin.plan.accept:
        found.warn(
            f"{counted(later, 'stored row stays', 'stored rows stay')} because of a date later "
            "than the file's last day; to withdraw what it lacks there too, give replace_until"
        )
    return [question for question in asked if question.code not in arrival.origin.plan.accept]


def warnings(database: Database, stream: Stream, written: Written, is_stored: bool) -> list[str]:
    said = []
    if written.stale:
        said.append(f"{written.stale:,} rows are older than what is stored, and changed nothing")
    if written.filtered:
        rows = counted(written.filtered, "row is", "rows are")
        said.append(f"{rows} older than the stream keeps, and counted as filtered")
    if written.reaches_back and is_stored:
        with database.read() as connection:
            if gap := after_strays(StoredFeed(connection, stream), stream.config, stream.map):
                said.append(f"{gap.described(stream.config)}; is a year mistyped?")
    return said
