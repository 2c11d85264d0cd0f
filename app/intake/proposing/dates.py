"""Which columns date the rows, and how their dates are written."""

import re
from datetime import date

import polars as pl

from app.intake.applying import moments, periods
from app.intake.headings import LAST_RESORTS, bare, part_of_period
from app.intake.problems import UndecidedError, column_name, column_names
from app.intake.proposing import remedies
from app.intake.proposing.columns import dated, is_onset
from app.intake.proposing.draft import Draft
from app.intake.questions import answer
from app.intake.rows.date_order import shown_order
from app.intake.rows.fields import Fields, shown
from app.intake.values import dates, scalars
from app.intake.values.periods import WEEKLY, of_heading
from core.streams.calendar import Period

_OF_WEEKS = re.compile(r"week|seman|woche|semaine|inise")
_OF_STARTS, _OF_ENDS = re.compile(r"start|begin|commenc|ini"), re.compile(r"end")
_SUNDAY = 6
_UTC_HOUR = r"^\d{4}-\d\d-\d\d[T ](\d\d:[03]0)(?::00(?:\.0+)?)?(?:Z|\+00:?00)$"
_SHOWN = 6


def time(draft: Draft) -> None:
    if draft.is_settled("time"):
        return None
    name = draft.usual("time")
    if name == "time" and (day := draft.table.named("date")):
        clocks = draft.sample(name)
        if ":" in next(iter(clocks.filter(clocks != "")), ":")[:3]:
            draft.assign("time", day)
            return draft.assign("time_of_day", name)
    if name and (name == "time" or is_onset(name)):
        return draft.assign("time", name)
    candidates = dated(draft, draft.free() + draft.plan.names("reported_at"))
    if name and not any(map(is_onset, candidates)):
        return draft.assign("time", name)
    _choose(draft, "time", [[one] for one in candidates or filter(None, [name])], "dates")
    return None


def named_period(draft: Draft) -> str | None:
    """The column that its heading makes the period."""
    name, unit = draft.column("period") or draft.usual("period"), draft.target.stream.unit
    if draft.is_settled("period") or (
        name and (name != draft.table.named("year") or unit == "year")
    ):
        return name
    free = draft.free()
    usual = (draft.table.named(usual) for usual in LAST_RESORTS["period"])
    parts = {"month": ("month", "year"), "year": ("year",)}.get(unit, periods.FINEST_FIRST)
    numbered = (other for part in parts for other in free if part_of_period(other) == part)
    return next((other for other in (*usual, *numbered) if other in free), name)


def period(draft: Draft, otherwise: str | None = None) -> None:
    plan, table = draft.plan, draft.table
    if plan.across == "period" or draft.is_settled("period"):
        if len(names := Fields(table, plan).columns("period")) < 2:
            draft.assign("period", *_with_year(draft, *names))
    elif (name := named_period(draft)) and not (
        part_of_period(name) == "year" and draft.target.stream.unit != "year" and _numbered(draft)
    ):
        draft.assign("period", *_with_year(draft, name))
    elif candidates := [
        [one] for one in dated(draft, draft.free()) or dated(draft, plan.names("reported_at"))
    ] or _numbered(draft):
        _choose(draft, "period", candidates, "dates")
    elif otherwise:
        draft.assign("period", *_with_year(draft, otherwise))
    if draft.plan.year is None and table.year:
        draft.settle(year=table.year)


def _with_year(draft: Draft, name: str | None = None) -> list[str]:
    """With the columns that complete it. Around new year, `iso_week` goes with `iso_year`."""
    if name is None and draft.plan.across != "period":
        return draft.plan.names("period")
    if name and not periods.lacks_year(draft.table.columns[name]):
        return [name]
    found, own = [name] if name else [], name or ""
    for part in ("month", "year") if part_of_period(own) == "day" else ("year",):
        others = [other for other in draft.free() if part_of_period(other) == part and other != own]
        found += sorted(others, key=lambda o: (bare(o)[:3] != bare(own)[:3], o != part))[:1]
    return found


def _numbered(draft: Draft) -> list[list[str]]:
    """By their values alone: labels of periods, or a year with each column of weeks or months."""
    unit, free = draft.target.stream.unit, draft.free()
    values = {name: draft.sample(name).unique().to_list() for name in free}
    labelled = [
        [name]
        for name, texts in values.items()
        if 2 * sum(bool(not t.isdigit() and len(t) > 5 and of_heading(t)) for t in texts)
        > len(texts)
    ]

    def between(least: int, most: int) -> list[str]:
        return [
            name
            for name, texts in values.items()
            if texts and all(t.isdecimal() and least <= int(t[:9]) <= most for t in texts)
        ]

    years = between(1900, draft.target.now.year)
    if labelled or unit == "year":
        return labelled or [[year] for year in years]
    parts = between(1, 53 if unit in WEEKLY else 12) if unit != "day" else []
    parts.sort(key=lambda name: not re.search("sem|epi|week|wk|woche|mes|mon", name))
    return [[year, part] for part in parts for year in years]


def _choose(draft: Draft, field: str, candidates: list[list[str]], what: str) -> None:
    """A lone column of dates leaves no doubt."""
    if len(candidates) == 1 and len(candidates[0]) == 1:
        draft.assign(field, *candidates[0])
        if draft.plan.names("reported_at") == candidates[0]:
            draft.assign("reported_at")
        name = column_name(candidates[0][0])
        draft.warnings.append(f"the {field}s were read from {name}, the only column of {what}")
    elif candidates:
        answers = [
            answer(f"By {column_names(names)}", *(f"column={field}={name}" for name in names))
            if field == "period"
            else remedies.dated_by(draft, names[0])
            for names in candidates[:_SHOWN]
        ]
        draft.ask(f"{field}_column", f"it is not clear which column gives the {field}", *answers)


def spelling(draft: Draft) -> None:
    """The order of day and month, and times that stand for plain dates."""
    fields = draft.chosen() if draft.plan.across == "period" else Fields(draft.table, draft.plan)
    own = "time" if draft.target.stream.kind == "events" else "period"
    if draft.given.date_format is None and draft.plan.date_format in (None, *dates.ORDERS):
        try:
            order = shown_order(fields, own, "reported_at")
            draft.settle(date_format=order or draft.plan.date_format)
        except UndecidedError as error:
            if draft.plan.date_format is None:
                remedies.ask(draft, error.remedy, str(error))
    if draft.plan.midnight_utc is None and (name := fields.column(own)):
        _midnight(draft, own, fields.table.columns[name])


def _midnight(draft: Draft, field: str, column: pl.Series) -> None:
    """A lone case may really have begun at that instant."""
    if (
        column.dtype != pl.String
        or not column.head(100).str.contains(r":\d\d.*(Z|C|T|[+-]\d\d:?\d*)\s*$").any()
    ):
        return
    timed, zone = column.filter(column.str.contains(":")), draft.target.stream.zone
    texts, pattern = timed.unique(), draft.plan.date_format
    if all(map(moments.MIDNIGHT.fullmatch, texts)):
        read = (dates.moment(text, pattern) for text in texts if dates.as_day(text, pattern))
        if any(moment.astimezone(zone).date() != moment.date() for moment in read):
            _as_dates(
                draft, field, is_lone=len(timed) == 1 and field == "time" and draft.table.is_json
            )
        return
    hours = texts.str.extract(_UTC_HOUR)
    if hours.has_nulls() or hours.n_unique() > 2 or len(texts) < 2 or str(hours.min()) < "12":
        return
    local = (dates.moment(text).astimezone(zone) for text in texts if dates.as_day(text, None))
    if any(moment.hour >= 12 for moment in local):
        draft.ask(
            "shifted_midnight",
            f"every {field} is at {' or '.join(hours.unique().sort())} UTC, as midnight is in a "
            f"zone east of the stream's ({zone.key})",
            answer("They are the dates of the next day", "midnight_utc=nearest"),
            answer("They are exact times", "midnight_utc=instant"),
        )


def _as_dates(draft: Draft, field: str, is_lone: bool) -> None:
    """A lone case may really have begun at that instant."""
    zone = draft.target.stream.timezone
    if is_lone:
        said = f"the {field} is midnight in its own zone, which is the day before in {zone}"
        draft.warnings.append(f"{said}; if it stands for a date, give midnight_utc=date")
        return
    draft.settle(midnight_utc="date")
    draft.warnings.append(
        f"every {field} is midnight in its own zone, and was read as a plain date; "
        f"midnight_utc=instant would move each to the day before in {zone}"
    )


def spacing(draft: Draft) -> None:
    """Dates that stand for other periods than the stream's, such as weeks in a stream of days."""
    fields, unit = draft.chosen(), draft.target.stream.unit
    names = fields.columns("period")
    if unit == "week" and (sunday := [n for n in names if bare(n).startswith(("mmwr", "cdc"))]):
        finding = f"{column_name(sunday[0])} suggests weeks from Sunday", "epiweek"
    elif len(names) == 1 and unit not in ("month", "year") and not fields.table.is_json:
        texts = shown(fields.table.columns[names[0]].unique().head(20_000))
        days = {dates.as_day(scalars.shown(text), draft.plan.date_format) for text in texts}
        if not (spaced := _spaced({day for day in days if day}, bare(names[0]), unit)):
            return
        finding = spaced
    else:
        return
    draft.ask(
        "other_period",
        f"{finding[0]}, but the stream counts by {unit}; such counts need a stream whose period "
        f"is {finding[1]}",
        answer(f"Count each in the {unit} that it names", "accept=other_period"),
    )


def _spaced(days: set[date], heading: str, unit: Period) -> tuple[str, str] | None:
    weekdays, of_weeks = {day.weekday() for day in days}, _OF_WEEKS.search(heading)
    if len(days) > 2 and {day.day for day in days} == {1}:
        return "every date is the first of a month", "month"
    if unit == "day" and len(weekdays) == 1 and len(days) > (1 if of_weeks else 3):
        return "the dates are whole weeks apart", "week or epiweek"
    if weekdays == {_SUNDAY} and of_weeks and unit == "week" and _OF_STARTS.search(heading):
        return "the weeks begin on Sundays", "epiweek"
    if weekdays == {_SUNDAY} and of_weeks and unit == "epiweek" and _OF_ENDS.search(heading):
        return "the weeks end on Sundays", "week"
    return None
