"""Dates as people write them. The order of day and month is decided for a whole file."""

import re
from contextlib import suppress
from datetime import date, datetime, timedelta

import polars as pl

from app.intake.headings import unaccented
from app.intake.problems import RemediableError
from core.streams.column_mapping import DATE_ORDERS
from core.streams.settings import EARLIEST

ORDERS = ("day_first", "month_first")

_MONTHS = {
    name: number
    for names in (
        "january february march april may june july august september october november december",
        "janeiro fevereiro marco abril maio junho julho agosto setembro outubro novembro dezembro",
        "enero febrero marzo abril mayo junio julio agosto septiembre octubre noviembre diciembre",
        "januar februar marz april mai juni juli august september oktober november dezember",
        "janvier fevrier mars avril mai juin juillet aout septembre octobre novembre decembre",
        "gennaio febbraio marzo aprile maggio giugno luglio agosto settembre ottobre novembre "
        "dicembre",
        "januari februari maart april mei juni juli augustus september oktober november december",
    )
    for number, whole in enumerate(names.split(), 1)
    for name in (whole, whole[:3], whole[:4])
    if name != "jui"
}
_ISO = re.compile(r"\d{4}-\d\d-\d\d($|[T ]\d\d(:?\d\d(:?\d\d([.,]\d+)?)?)?(Z|[+-][\d:]+)?$)", re.A)
_YEAR_LAST = r"(\d\d?)[/.-](\d\d?)[/.-](\d{4})(?!\d)"
_NUMERIC = re.compile(_YEAR_LAST, re.ASCII)
_SPELLINGS = [
    re.compile(pattern, re.ASCII)
    for pattern in (
        r"(?P<y>\d{4})[/.-](?P<m>\d\d?)[/.-](?P<d>\d\d?)(?!\d)",
        r"(?P<y>\d{4})(?P<m>\d\d)(?P<d>\d\d)(?!\d)",
        r"(?P<d>\d\d?)(?:st|nd|rd|th| de)?[ /.-]*(?P<m>[a-z]+)(?: de)?[ /.,-]*(?P<y>\d{4})(?!\d)",
        r"(?P<m>[a-z]+)[ .-]+(?P<d>\d\d?)(?:st|nd|rd|th)?[ ,-]+(?P<y>\d{4})(?!\d)",
    )
]
_CLOCK = re.compile(
    r"(?:t|,? +|:)(\d\d?):(\d\d)(?::(\d\d)([.,]\d+)?)? *(?:([ap])\.?m\.?)? *"
    r"(z|utc|gmt|[+-]\d\d(?::?\d\d)?)?",
    re.ASCII,
)
_SHORT_YEAR = re.compile(r"\d\d?[ /.-](\d\d?|[a-z]+)[ /.-]\d\d(?!\d)|[a-z]{3}-\d\d$", re.ASCII)
_SERIAL = re.compile(r"\d{5}([.,]\d+)?", re.ASCII)
_SINCE_1970 = re.compile(r"1\d{9}(\d{3})?(\.0)?", re.ASCII)
_QUARTER = re.compile(r"\d{4}[ /_-]*[qt][1-4]|([qt][1-4]|[1-4][qt])[ /_-]*\d{4}", re.ASCII)
WEEK_WORD = r"(?:w(?:eek|k)?|epi ?week|ew|[ck]w|woche|se?|sem(?:ana|aine)?|settimana|vecka)[ ._-]*"
_WEEK = [
    re.compile(rf"(?P<y>\d{{4}})[ ,/_-]*(?:{WEEK_WORD}|v)(?P<w>\d\d?)", re.ASCII),
    re.compile(
        rf"(?:year|ar|jahr|ano|vuosi) (?P<y>\d{{4}}),? (?:{WEEK_WORD}|viikko )(?P<w>\d\d?)",
        re.ASCII,
    ),
    re.compile(rf"{WEEK_WORD}(?P<w>\d\d?)(?: de | of |[ ,/_-]+)(?P<y>\d{{4}})", re.ASCII),
]
_MONTH = [
    re.compile(r"(?P<y>\d{4})[ /m-](?P<m>\d\d?|[a-z]{3,})", re.ASCII),
    re.compile(r"(?P<m>\d\d?|[a-z]{3,})(?:[ /.-]|[.,] | de )(?P<y>\d{4})", re.ASCII),
]
_SERIAL_EPOCH = datetime(1899, 12, 30)  # noqa: DTZ001 - a wall-clock reading has no zone
_WANTED = "must be a date or time such as 2026-01-31 or 2026-01-31T14:05:00-03:00"
PERIODS_OFFERED = "a stream counts by day, week, month or calendar year"


def signs_of_order(column: pl.Series) -> dict[str, int]:
    """The first place at which a column shows `day_first`, `month_first`, or `either`."""
    if column.dtype != pl.String:
        return {}
    parts = column.str.extract_groups(r"^\s*([0-9]{1,2})[/.-]([0-9]{1,2})[/.-][0-9]{4}(?:[^0-9]|$)")
    a, b = (part.cast(pl.Int64) for part in parts.struct.unnest())
    signs = {
        "day_first": (a > 12) & (b <= 12),
        "month_first": (b > 12) & (a <= 12),
        "either": (a <= 12) & (b <= 12) & (a != b),
    }
    return {sign: int(shows.arg_true()[0]) for sign, shows in signs.items() if shows.any()}


def label(text: str) -> str:
    """A week or a month in the calendar's own spelling. Anything else is left as it is."""
    plain = unaccented(text)
    for pattern in _WEEK:
        if found := pattern.fullmatch(plain):
            return f"{found['y']}-W{found['w']}"
    for pattern in _MONTH:
        if (found := pattern.fullmatch(plain)) and (month := _MONTHS.get(found["m"], found["m"])):
            return f"{found['y']}-{month}"
    return text.removesuffix(".0")


def is_month(name: str) -> bool:
    return name in _MONTHS


def moment(value: object, date_format: str | None = None) -> datetime:
    """With a zone only if the value has one. ISO dates are read under any `date_format`."""
    if isinstance(value, bool) or not isinstance(value, str | int | float):
        raise ValueError(_WANTED)
    found = _parsed(str(value).strip()[:100], date_format)
    if not EARLIEST.year <= found.year < 9000:
        raise ValueError(f"has the year {found.year}")
    return found


def _parsed(text: str, date_format: str | None) -> datetime:
    patterned = date_format and date_format not in DATE_ORDERS
    if date_format and patterned:
        with suppress(ValueError):
            return datetime.strptime(text, date_format)  # noqa: DTZ007
    if not _ISO.match(text):
        if patterned:
            raise ValueError(f"is not a date in the date_format {date_format}")
        if date_format == "spreadsheet" and _SERIAL.fullmatch(text):
            return _SERIAL_EPOCH + timedelta(seconds=round(float(text.replace(",", ".")) * 86_400))
        text = _as_iso(unaccented(text), date_format)
    try:
        return datetime.fromisoformat(text)
    except ValueError:
        raise ValueError("is not a date or time that exists") from None


def _as_iso(text: str, order: str | None) -> str:
    if found := _NUMERIC.match(text):
        day, month, year = map(int, found.groups())
        if order not in ORDERS and day != month and min(day, month) <= 12:
            raise RemediableError(
                "is ambiguous; give date_format=day_first or date_format=month_first", "date_order"
            )
        day, month = (month, day) if order == "month_first" else (day, month)
        if month > 12 >= day:
            raise ValueError(f"is not a date when read as date_format={order}")
    elif found := next(filter(None, (spelling.match(text) for spelling in _SPELLINGS)), None):
        year, day = int(found["y"]), int(found["d"])
        month = int(found["m"]) if found["m"].isdigit() else _MONTHS.get(found["m"], 0)
    elif _SHORT_YEAR.match(text):
        raise RemediableError(
            "has a year of two digits; give a date_format such as %d/%m/%y", "short_year"
        )
    elif _SERIAL.fullmatch(text):
        raise RemediableError(
            f"{_WANTED}; for a spreadsheet's day numbers, use date_format=spreadsheet",
            "day_numbers",
        )
    elif _SINCE_1970.fullmatch(text):
        raise ValueError(f"counts seconds or milliseconds since 1970, but {_WANTED}")
    elif _QUARTER.fullmatch(text):
        raise ValueError(f"is a quarter, and {PERIODS_OFFERED}")
    else:
        raise RemediableError(_WANTED, "undated")
    return f"{year:04}-{month:02}-{day:02}{_clock(text[found.end() :])}"


def _clock(text: str) -> str:
    if not text:
        return ""
    if not (found := _CLOCK.fullmatch(text)):
        raise ValueError("must have a time of day such as 14:05, and any zone as an offset: -03:00")
    hour, minute, second, fraction, half, zone = found.groups("")
    hours = int(hour) % 12 + 12 * (half == "p") if half and int(hour) <= 12 else int(hour)
    return f"T{hours:02}:{minute}:{second or '00'}{fraction}{'Z' if zone.isalpha() else zone}"


def as_day(text: str, date_format: str | None) -> date | None:
    """The day, if the text is one."""
    with suppress(ValueError):
        return moment(text, date_format).date()
    return None
