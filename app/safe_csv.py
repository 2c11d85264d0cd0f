"""CSV that a spreadsheet opens as data: with its accents, and with no text taken for a formula."""

import codecs
import csv
import io
import re
from collections.abc import Iterable, Iterator, Sequence
from functools import lru_cache
from itertools import chain, islice

# Where lists are parted by semicolons, a spreadsheet begins a new cell after one, quoted or not.
_FORMULA = re.compile(r'(^|[;\t\r\n])(?=[ "\xa0]*[=+\-@＝＋－＠])|^(?=[\t\r\n])')
_NUMBER = re.compile(r"[+-]\d+([.,]\d+)?", re.ASCII)


def _escaped(text: str) -> str:
    return text if _NUMBER.fullmatch(text) else _FORMULA.sub(r"\1'", text)


def chunks(header: Sequence[str], rows: Iterable[Iterable[object]]) -> Iterator[bytes]:
    escaped = lru_cache(20_000)(_escaped)  # regions and periods repeat

    def cell(value: object) -> object:
        if isinstance(value, bool):
            return str(value).lower()
        return value if value is None or isinstance(value, int | float) else escaped(str(value))

    yield codecs.BOM_UTF8
    remaining = chain([header], rows)
    while part := list(islice(remaining, 1000)):
        csv.writer(text := io.StringIO()).writerows(map(cell, row) for row in part)
        yield text.getvalue().encode()
