"""Which column holds the cases, and what its blanks mean."""

import re

from app.intake.applying import melting
from app.intake.headings import LAST_RESORTS, RUNNING_TOTALS, bare, part_of_period
from app.intake.problems import column_name
from app.intake.proposing.columns import holds_dates
from app.intake.proposing.draft import Draft
from app.intake.questions import Question, answer
from app.intake.rows.fields import shown
from app.intake.values import marks

_NEW = ("new_cases", "casos_novos")
_MAY_BE_COUNTS = ("n", "freq", "frequency", "total", "anzahl", "aantal", "cantidad", "quantidade")
_OF_CASES = re.compile(
    r"cas[eoi]|fall|faelle|confirm|positi|count|cantidad|antal|aantal|anzahl|val|week"
)
_OF_OTHERS = re.compile(r"^id|id$|cod|^la[t]|^lon|pop|einwohner|rate|inzidenz|incid|age|edad")


def column(draft: Draft) -> None:
    table = draft.table
    if draft.plan.across or draft.is_settled("count"):
        return None
    name, running = draft.usual("count"), next(filter(None, map(table.named, RUNNING_TOTALS)), None)
    if draft.plan.cumulative and name in map(table.named, _NEW):
        running = running or table.named("cases") or table.named("casos")
    if draft.plan.cumulative and running:
        return draft.assign("count", running)
    if name := name or draft.usual("count", *LAST_RESORTS["count"]):
        return draft.assign("count", name)
    if table.is_json and draft.has_own_names:
        return None
    other_parts = {"year", "month", "week", "day"} - {
        *map(part_of_period, draft.plan.names("period"))
    }
    whole = [
        name
        for name in draft.free()
        if melting.holds_figures(table.columns[name])
        and not (part_of_period(name) in other_parts or holds_dates(draft, draft.sample(name)))
        and draft.sample(name).str.contains(r"^\d[\d ]*$|^\d{1,3}([.,]\d{3})+$").any()
        and name not in (draft.usual("lat"), draft.usual("lon"))
    ]
    whole.sort(
        key=lambda n: (
            n != running,
            bool(_OF_OTHERS.search(bare(n))),
            not _OF_CASES.search(bare(n)),
        )
    )
    answers = [answer(f"In {column_name(name)}", f"column=count={name}") for name in whole[:8]]
    if running in whole:
        answers[0] = answer(
            f"{column_name(running or '')} is a running total",
            f"column=count={running}",
            "cumulative=true",
        )
    answers.append(answer("Each row is one case", "column=count=", "repeats=sum"))
    if len(table):
        detail = (
            "no column has a usual name for the cases; if each group has one, give across=stratum"
        )
        draft.ask("count_column", detail, *answers)
    return None


def blanks(draft: Draft) -> None:
    """A wide table that never prints a zero leaves its zeros blank. A long one may give the reason
    for each blank in another column."""
    if draft.plan.blank or len((fields := draft.chosen()).columns("count")) != 1:
        return None
    cells = shown(fields.table.columns[name := fields.columns("count")[0]])
    if not (blank := cells == "").any():
        return None
    if draft.plan.across:
        has_zeros = any(c == "0" or (len(c) == 1 and marks.is_dash(c)) for c in cells.unique())
        draft.settle(blank="missing" if has_zeros or draft.plan.cumulative else "zero")
        return None
    for other in draft.free():
        flags = shown(fields.table.columns[other])
        given = [flag for flag in flags.filter(blank).unique().head(20) if flag]
        if any(map(marks.is_dash, given)) and (flags.filter(~blank) == "").all():
            both = f"column=count={name}", f"column=count={other}"
            return draft.ask(
                "flag_column",
                f"where the count is blank, {column_name(other)} has a mark",
                answer(
                    "A dash is 0, and other marks are missing",
                    *both,
                    "dash=zero",
                    "suppressed=missing",
                ),
                answer("Every blank is missing", "blank=missing"),
                answer("Every blank is 0", "blank=zero"),
            )
    return None


def among_cases(draft: Draft) -> None:
    """In a line list. Beside ids, a column of counts that are all 1 does no harm."""
    if draft.is_settled("count"):
        return None
    usual = draft.usual("count", *LAST_RESORTS["count"])
    for name in filter(None, (usual, *(name for name in draft.free() if name in _MAY_BE_COUNTS))):
        cells = shown(draft.table.columns[name])
        numbers = cells.filter(cells.str.contains(r"^-?[0-9]{1,6}$")).cast(int)
        is_numbering = name != usual and (len(numbers) < len(cells) or (numbers.diff() == 1).all())
        if (numbers != 1).any() and not is_numbering:
            detail = (
                f"{column_name(name)} seems to hold counts, so these are not single cases; counts "
                "belong in a stream of counts"
            )
            answers = [
                answer("Each row stands for that many cases", f"column=count={name}"),
                answer("Each row is one case", "column=count="),
            ]
            return draft.offer(Question("counts_among_cases", detail, answers))
    return None
