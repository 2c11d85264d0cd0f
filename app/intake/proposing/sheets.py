"""Which sheet of a workbook has the observations."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace

from app.intake.applying.observations import Target
from app.intake.options import table_answered
from app.intake.problems import InputError
from app.intake.proposing.proposal import propose
from app.intake.table import Table
from core.streams.column_mapping import ColumnMapping

MOST = 20


def likeliest(table: Table, target: Target, pinned: Sequence[ColumnMapping] = ()) -> Table:
    """Its `sheets` are those that hold cases, for the proposal to ask about. There are none if only
    the one with the most known headings does."""
    if not table.sheets or any(plan.sheet == table.how["sheet"] for plan in pinned):
        return replace(table, sheets={})
    with_cases = {}
    for name in [*table.sheets][:MOST]:
        with suppress(InputError):
            its = table_answered(table, [("sheet", name)])
            if propose(its, target, pinned, totals=False).cases:
                with_cases[name] = table.sheets[name]
    if not with_cases or (table.is_likeliest and [*with_cases] == [table.how["sheet"]]):
        return replace(table, sheets={})
    first = next(iter(with_cases.values()))(table.reading)
    return replace(first, sheets=with_cases, is_likeliest=False)
