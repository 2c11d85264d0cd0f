"""What a column holds, going by its values."""

import re
from collections.abc import Iterable
from itertools import islice

import polars as pl

from app.intake.headings import bare
from app.intake.proposing.draft import Draft
from app.intake.rows.fields import shown
from app.intake.values import dates, scalars

_ONSET = re.compile(r"onset|sint|sympt|sinpri|erkrank|inicio|debut|episode|illness|發病|発症")
_NO_CASE_DATE = re.compile(
    r"birth|dob|nasc|nacim|updat|atualiz|actualiz|stand|extract|publi|asof|death|obito|muerte"
    r"|defun|recover|recuper|discharg|encerr"
)
_SHORT_DATE = re.compile(r"\d\d?[/.-]\d\d?[/.-]\d\d( .*)?")
_LOOKED_AT = 40
FEW = 30
"""The most values of a column that names a kind, and the most that a question offers."""


def is_onset(name: str) -> bool:
    return bool(_ONSET.search(bare(name)))


def holds_dates(draft: Draft, column: pl.Series) -> bool:
    """Digits alone may be a code."""
    texts = [*islice((text for text in column if not scalars.is_blank(text)), _LOOKED_AT)]
    orders = (draft.plan.date_format,) if draft.plan.date_pattern else dates.ORDERS
    found = [
        text
        for text in texts
        if not text.isdigit()
        and (_SHORT_DATE.fullmatch(text) or any(dates.as_day(text, order) for order in orders))
    ]
    return 2 * len(found) > len(texts)


def dated(draft: Draft, names: Iterable[str]) -> list[str]:
    """Of these columns, those that could date a case: onsets first, then the earliest dates."""
    found = [
        name
        for name in filter(None, map(draft.table.named, names))
        if not _NO_CASE_DATE.search(bare(name)) and holds_dates(draft, draft.sample(name))
    ]
    return sorted(found, key=lambda name: (not is_onset(name), name == draft.column("reported_at")))


def values_of(column: pl.Series) -> list[str]:
    """The commonest first. Past `FEW`, only one more is given."""
    counts = (
        shown(column)
        .rename("value")
        .value_counts()
        .sort(["count", "value"], descending=[True, False])
    )
    return counts["value"].head(FEW + 1).to_list()


def can_be_named(value: str) -> bool:
    """Whether it is a label that an answer may hold, and no free text."""
    return len(value) <= 80 and value.isprintable()
