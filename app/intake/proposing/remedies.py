"""The questions about rows that cannot be read as the plan stands."""

import re
from collections.abc import Callable, Collection

import polars as pl

from app.intake.applying import counts
from app.intake.applying.observations import Observations
from app.intake.problems import InputError, column_name, column_names, counted
from app.intake.proposing.columns import FEW, can_be_named, dated, holds_dates, values_of
from app.intake.proposing.draft import Draft
from app.intake.questions import Answer, Question, answer
from app.intake.rows.fields import Fields, shown
from app.intake.values import dates, marks, scalars

_FIXED: dict[str, list[tuple[str, ...]]] = {
    "date_order": [
        ("The day is first", "date_format=day_first"),
        ("The month is first", "date_format=month_first"),
    ],
    "day_numbers": [("They are a spreadsheet's days", "date_format=spreadsheet")],
    "decimal": [
        ("A point marks decimals", "decimal=point"),
        ("A comma marks decimals", "decimal=comma"),
    ],
    "dash": [("It is 0", "dash=zero"), ("It is missing", "dash=missing")],
    "suppressed": [("It is missing", "suppressed=missing"), ("It is 0", "suppressed=zero")],
    "negatives": [("Take them as 0", "negatives=zero")],
    "week_53": [
        ("Add it to the next week", "week_53=next", "repeats=sum"),
        ("Add it to week 52", "week_53=previous", "repeats=sum"),
    ],
    "distant": [("Leave those rows out", "partial=true"), ("The dates are right", "distant=keep")],
    "after_report": [
        ("Leave those rows out", "partial=true"),
        ("The column is no report date", "column=reported_at="),
    ],
    "not_running_totals": [
        ("They are new cases", "cumulative=false"),
        ("They are running totals", "falls=revise"),
    ],
    "totals_restart": [
        ("They start again from 0", "falls=restart"),
        ("They were revised", "falls=revise"),
    ],
}


def check(code: str) -> Callable[[Draft, Observations], None]:
    """Asks once about the bad rows that have this remedy."""

    def of_one(draft: Draft, found: Observations) -> None:
        if code in found.remedies and not (draft.is_partial or draft.has_asked(code)):
            ask(draft, code, found.remedies[code])

    return of_one


def of_cells(others: Collection[str]) -> Callable[[Draft, Observations], None]:
    """The same for all remedies but these."""

    def of_all(draft: Draft, found: Observations) -> None:
        for code in found.remedies:
            if code not in others:
                check(code)(draft, found)

    return of_all


def ask(draft: Draft, code: str, detail: str) -> None:
    finder = _FOUND.get(code)
    if answers := finder(draft) if finder else [answer(*one) for one in _FIXED[code]]:
        draft.offer(Question(code, detail.partition("; ")[0], answers))


def ask_of_bad_rows(draft: Draft, found: Observations) -> None:
    """Those that no option mends."""
    offered = (answer.query for question in draft.questions for answer in question.answers)
    can_go_on = found.problems and found.rows and not (draft.is_partial or found.replaces)
    if (
        can_go_on
        and not (draft.has_own_names and draft.table.is_json)
        and [("partial", "true")] not in offered
    ):
        detail = str(InputError.of_rows(found.problems)).replace(", so nothing was stored", "")
        leave = answer(f"Leave out {counted(found.rejected, 'row')}", "partial=true")
        draft.questions.append(Question("bad_rows", detail, [leave]))


def _other_regions(draft: Draft) -> list[Answer]:
    skip = answer("Leave out the rows of other regions", "other_regions=skip")
    unplaced = answer("Count those cases with no place", "other_regions=unplaced")
    return [skip, unplaced] if draft.target.stream.kind == "events" else [skip]


def _short_year(draft: Draft) -> list[Answer]:
    field = "time" if draft.target.stream.kind == "events" else "period"
    fields = draft.chosen()
    texts = [
        t for t in shown(fields.table.columns[fields.columns(field)[0]].unique().head(500)) if t
    ]
    found = re.match(r"\d\d?([ /.-])(\d\d?|[A-Za-z]+)[ /.-]\d\d( \d\d?:\d\d(:\d\d)?)?", texts[0])
    if not found:
        return []
    month, clock = (
        "%m" if found[2].isdigit() else "%b",
        " %H:%M" * bool(found[3]) + ":%S" * bool(found[4]),
    )
    orders = {"day": ("%d", month, "%y"), "month": (month, "%d", "%y"), "year": ("%y", month, "%d")}
    patterns = {first: found[1].join(parts) + clock for first, parts in orders.items()}
    read = {first: sum(bool(dates.as_day(t, p)) for t in texts) for first, p in patterns.items()}
    return [
        answer(f"The {first} is first", f"date_format={pattern}")
        for first, pattern in patterns.items()
        if read[first] == max(read.values()) > 0
    ]


def _is_dateless(cell: str) -> bool:
    """A blank, or a word such as `asymptomatic`."""
    return not re.search(r"\d.*\d.*\d", cell)


def dated_by(draft: Draft, name: str) -> Answer:
    """By this column, and where that has no date by the next that has."""
    names = [name]
    if draft.sample(name).map_elements(_is_dateless, pl.Boolean).any():
        others = dated(draft, draft.free() + draft.plan.names("reported_at"))
        names += [other for other in others if other != name][:3]
    return _first_of(draft, names)


def _words(draft: Draft, name: str) -> list[str]:
    texts = shown(draft.table.columns[name]).unique().sort()
    return [text for text in texts if _is_dateless(text) and can_be_named(text)][:FEW]


def _first_of(draft: Draft, names: list[str]) -> Answer:
    words = [
        f"recode={name}={word}="
        for name in names[:-1]
        for word in _words(draft, name)
        if not scalars.is_blank(word) and "=" not in word
    ]
    label = "By " + ", else by ".join(map(column_name, names))
    return answer(label, *(f"column=time={name}" for name in names), *words)


def _undated(draft: Draft) -> list[Answer]:
    field = "time" if draft.target.stream.kind == "events" else "period"
    names = [name for name in map(draft.table.named, draft.plan.names(field)) if name]
    if not names or draft.table.is_json:
        return []
    others = dated(draft, draft.free() + draft.plan.names("reported_at")) if field == "time" else []
    answers = [_first_of(draft, [*names, other]) for other in others[:4] if other not in names]
    if len(others) > 1:
        answers.insert(0, _first_of(draft, list(dict.fromkeys([*names, *others[:4]]))))
    if len(names) == 1 and (words := _words(draft, names[0])):
        options = (f"where={names[0]}!={word}" for word in words)
        answers.append(answer("Leave out the rows with no date", *options))
    return answers


def _repeats(draft: Draft) -> list[Answer]:
    """By the unused columns in which the rows of one cell differ."""
    fields = draft.chosen()
    rows = counts.cells(fields, draft.target)
    rows = rows.filter(rows.select(counts.REPORT).is_duplicated())
    differing = {}
    for name in (name for name in draft.free()[:50] if name in fields.table.columns):
        cells = shown(fields.table.columns[name]).gather(rows["place"])
        if rows.with_columns(cell=cells).n_unique([*counts.REPORT, "cell"]) > rows.n_unique(
            counts.REPORT
        ):
            differing[name] = cells
    add = answer("Add them up", "repeats=sum")
    if not differing:
        is_copies = rows.drop("place").n_unique() == rows.n_unique(counts.REPORT)
        if is_copies and _are_one_date(fields, rows):
            return [answer("They are copies, to be counted once", "repeats=drop"), add]
        return [add, answer("The last one holds", "repeats=last")]
    versions = [name for name, cells in differing.items() if holds_dates(draft, cells.head(100))]
    answers = [
        answer(
            f"The latest {column_name(name)} holds", f"column=reported_at={name}", "reports=replace"
        )
        for name in versions[:2]
    ]
    kinds = [
        name
        for name, cells in differing.items()
        if name not in versions
        and (not all(map(marks.is_figure, cells.unique().head(50))) or "age" in name)
        and cells.n_unique() <= 4 * FEW
    ]
    answers.append(add)
    if 0 < len(kinds) <= 3:
        strata = (f"column=stratum={name}" for name in (*draft.plan.names("stratum"), *kinds))
        answers.append(answer(f"Keep them apart by {column_names(kinds)}", *strata, "repeats=sum"))
    for name in kinds[:1] if len(kinds) == 1 else ():
        values = [value for value in values_of(differing[name])[:8] if can_be_named(value)]
        answers += [answer(f"Only {value}", f"where={name}={value}") for value in values]
    return answers


def _are_one_date(fields: Fields, rows: pl.DataFrame) -> bool:
    """Days of one week may have the same count, and are no copies."""
    raw = pl.DataFrame({name: fields.table.columns[name] for name in fields.columns("period")})
    cells = raw[rows["place"]].hash_rows()
    return rows.with_columns(cell=cells).n_unique([*counts.REPORT, "cell"]) == rows.n_unique(
        counts.REPORT
    )


_FOUND: dict[str, Callable[[Draft], list[Answer]]] = {
    "other_regions": _other_regions,
    "short_year": _short_year,
    "undated": _undated,
    "repeats": _repeats,
}
