"""A case's key: from one column, from several, or from what its row holds."""

import hashlib
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from app.intake.packed import Packed
from app.intake.rows.fields import Fields
from app.intake.table import JOINER
from app.intake.values import dates, scalars

DERIVED = (
    "there is no id column, so each case is known by its time, place, stratum, report date and "
    "repeat number; send the whole list each time, or give ids, which also allow corrections"
)


def read_ids(fields: Fields, date_format: str | None) -> Iterable[str | None] | None:
    """None for a line list that has none."""
    names = fields.columns("id")
    if not (names or fields.table.is_json or fields.lacking("id")):
        return None
    if len(names) < 2:
        return fields.read("id", _whole, required=True, at_once=_plain)

    def part(value: object) -> str:
        """The same, however a spreadsheet has saved its dates and leading zeros."""
        if (text := _whole(value)).isdigit():
            return text.lstrip("0") or "0"
        day = dates.as_day(text, date_format)
        return f"{day:%Y%m%d}" if day else text.replace("%", "%25").replace(JOINER, "%2F")

    parts = [fields.convert(name, fields.use("id", name), part, required=True) for name in names]
    return (JOINER.join(text or "" for text in row) for row in zip(*parts, strict=True))


def _plain(part: list[Any]) -> list[str] | None:
    return part if scalars.all_match(r"(?=[^\n\d]*+\d)[\w/-]{1,100}+", part) else None


def _whole(value: object) -> str:
    if (found := scalars.identifier(value)).casefold() in scalars.NOT_AVAILABLE:
        raise ValueError("is required")
    return found


def derived_ids(retracted: list[bool], *columns: Iterable[object]) -> Iterator[str]:
    """From values as they were read, so that no id depends on how the file was saved.

    Among equal rows the withdrawals are numbered last, so that each undoes a case sent earlier.
    """
    digests = Packed(
        hashlib.blake2b(repr(row).encode(), digest_size=8).digest()
        for row in zip(*columns, strict=True)
    )
    keys = np.frombuffer(b"".join(map(b"".join, digests.parts())), dtype=np.uint64)
    order = np.lexsort((np.array(retracted, bool), keys))
    repeats = np.empty_like(order)
    repeats[order] = np.arange(len(keys)) - np.searchsorted(keys[order], keys[order])
    return (f"{digest.hex()}-{n + 1}" for digest, n in zip(digests, repeats, strict=True))
