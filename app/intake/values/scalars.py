"""Single values. Each reader raises ValueError with a message that says what is wanted."""

import math
import re
import unicodedata
from bisect import bisect_right
from collections.abc import Sequence

LONGEST_TEXT = 200
LARGEST = 1e12
NOT_AVAILABLE = {"na", "n/a", "#n/a", "null", "."}
"""What R, Stata, SAS, spreadsheets and databases write for a blank."""
NEGATIVE = (
    "must not be negative; send the corrected count for the earlier period, or the running totals "
    "with cumulative=true, or accept negative counts as 0 with negatives=zero"
)

_CONTROL = re.compile(r"[\x00-\x1f\x7f]")
_CELL_ERRORS = {"#NULL!", "#DIV/0!", "#VALUE!", "#REF!", "#NAME?", "#NUM!", "#N/A"}
_ROUNDED = re.compile(r"\d([.,]\d+)?E\+\d\d", re.ASCII | re.IGNORECASE)
_FLAGS = dict.fromkeys(("true", "t", "1", "1.0", "yes", "y", "sim", "si", "sí"), True)
_FLAGS |= dict.fromkeys(("false", "f", "0", "0.0", "no", "n", "não", "nao"), False)


def text(value: object) -> str:
    if not isinstance(value, str):
        if isinstance(value, float) and value.is_integer() and abs(value) < 1e15:
            value = int(value)
        if isinstance(value, int) and not isinstance(value, bool):
            return str(value)
        raise ValueError("must be text")
    if len(value := value.strip()) > LONGEST_TEXT:
        raise ValueError(f"is longer than {LONGEST_TEXT} characters")
    if _CONTROL.search(value):
        raise ValueError("must be text" if value[0] == "\x01" else "holds a control character")
    if value in _CELL_ERRORS:
        raise ValueError(f"is a spreadsheet's error, {value}")
    return value if value.isascii() else unicodedata.normalize("NFC", value.replace("\xa0", " "))


def shown(value: object) -> str:
    """Any cell as a spreadsheet shows it, which is empty for a null or a key that is not there."""
    if value is None:
        return ""
    found = str(value).strip()
    return found[:-2] if found.endswith(".0") and found[:-2].isdigit() else found


def is_blank(value: object) -> bool:
    return not (found := shown(value)) or found.casefold() in NOT_AVAILABLE


def band_of(text: str, bands: Sequence[int]) -> str:
    """Of an age. `bands` are the ages at which they begin. Any other text is left as it is.

    >>> [band_of(text, [5, 65]) for text in ("0.5", "5", "80", "female")]
    ['0-4', '5-64', '65+', 'female']
    """
    if not re.fullmatch(r"\d{1,3}([.,]\d+)?", text, re.ASCII):
        return text
    firsts = sorted({0, *bands})
    at = bisect_right(firsts, float(text.replace(",", ".")))
    return f"{firsts[at - 1]}-{firsts[at] - 1}" if at < len(firsts) else f"{firsts[-1]}+"


def identifier(value: object) -> str:
    """Text that a spreadsheet may have taken for a number."""
    found = text(value)
    if "+" in found and _ROUNDED.fullmatch(found):
        raise ValueError("has been rounded by a spreadsheet; format its column as text")
    return found[:-2] if found.endswith(".0") and found[:-2].isdigit() else found


def number(value: object) -> float:
    """Text has been through `numerals` by now."""
    if isinstance(value, bool) or not isinstance(value, int | float):
        raise ValueError("must be a number")
    if not math.isfinite(value) or abs(value) > LARGEST:
        raise ValueError(f"must be between -{LARGEST:g} and {LARGEST:g}")
    return float(value)


def amount(value: object) -> float:
    if (found := number(value)) < 0:
        raise ValueError("must not be negative")
    if 0 < found < 1 / LARGEST:
        raise ValueError(f"must be 0, or at least {1 / LARGEST:g}")
    return found


def count(value: object) -> int:
    if not (found := number(value)).is_integer():
        raise ValueError("must be a whole number")
    if found < 0:
        raise ValueError(NEGATIVE)
    return int(found)


def _degrees(value: object) -> float:
    if abs(found := number(value)) > 360:
        raise ValueError(
            "must be in degrees; is its decimal mark missing? Projected numbers are x and y, with "
            "coordinates=planar"
        )
    return found


def latitude(value: object) -> float:
    if abs(found := _degrees(value)) > 90:
        raise ValueError("must be between -90 and 90; are latitude and longitude swapped?")
    return found


def longitude(value: object) -> float:
    if abs(found := _degrees(value)) > 180:
        raise ValueError("must be between -180 and 180")
    return found


def is_true(value: object) -> bool:
    return _FLAGS.get(str(value).strip().casefold(), False)


def flag(value: object) -> bool:
    found = _FLAGS.get(str(value).strip().casefold())
    if found is None:
        raise ValueError("must be true or false")
    return found
