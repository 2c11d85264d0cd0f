"""Weeks, months and ranges of days, as agencies write them."""

import re

from app.intake.headings import COUNTED, unaccented
from app.intake.values import dates
from core.streams.calendar import Period

WEEKLY = ("week", "epiweek")
NO_YEAR = (
    "has no year; give it, as in year=2026, or name its column too, as in "
    "column=period=YEAR and column=period=WEEK"
)
WEEK_OR_MONTH = "may name a month; if such values are weeks, give date_format=year_week"

_YEAR = r"(?:18|19|20)\d\d"
_SUNDAY_WEEK = re.compile(r"(\d{4})SunW(\d\d?)", re.ASCII | re.IGNORECASE)
_TWO_YEARS = re.compile(rf"({_YEAR})[/-]((?!0[1-9]|1[0-2])\d\d|{_YEAR})", re.ASCII)
_YEAR_AND_NUMBER = [
    re.compile(rf"(?P<y>{_YEAR})(?:[ /_-](?=\d)|\.?(?=\d\d$))(?P<n>\d\d?)", re.ASCII),
    re.compile(rf"(?P<n>\d\d?)[ /.-](?P<y>{_YEAR})", re.ASCII),
]
_WEEK = re.compile(rf"{dates.WEEK_WORD}(\d\d?)", re.ASCII)
_DAY_AND_MONTH = re.compile(r"\d\d?([/.-])(?:\d\d?|[a-z]{3})\.?", re.ASCII)
_BETWEEN = re.compile(
    r"\s+(?:-|to|a|al|bis|au)\s+|\s*(?:--|\u2013|\u2014)\s*|(?<=-\d\d)/(?=\d{4}-)"
)
_SHORT_DATE = re.compile(r"(\d\d?[/.-](?:\d\d?|[a-z]{3})[/.-]|[a-z]{3}[ /-])(\d\d)", re.ASCII)
_SHORT_MONTH = re.compile(r"[A-Za-z]{3}[ /-]\d\d", re.ASCII)
_FOOTNOTE = re.compile(
    r" *([*†‡¹²³]+|[(\[](pr[eo][lv]\w*|vorl\w*|par[ct]ial|[a-z\d]|\*+)\.?[)\]])$", re.IGNORECASE
)
_WEEK_OF = re.compile(
    r"^(w/[bce]|week (of|(end|beginn|start|commenc)ing))[ :]+(?=.{6})", re.IGNORECASE
)
_MEASURE = "|".join(name.replace("_", "[ _-]") for name in COUNTED)
_BESIDE_MEASURE = re.compile(
    rf"(?:{_MEASURE})[ _.:-]+(\d.*)|(.*\d)[ _.:-]+\(?(?:{_MEASURE})\)?", re.IGNORECASE
)


def label(text: str, unit: Period) -> str:
    """A week or a month in the calendar's own spelling. Anything else is left as it is."""
    if found := _SUNDAY_WEEK.fullmatch(text):
        if unit == "week":
            raise ValueError(
                "names a week from Sunday, which needs a stream that counts by epiweek"
            )
        return f"{found[1]}-W{found[2]}"
    if unit in WEEKLY and year_and_number(text):
        return text.replace("-", "/")  # which the calendar cannot take for a month
    if (found := _TWO_YEARS.fullmatch(text)) and str(int(found[1]) + 1).endswith(found[2]):
        raise ValueError(f"is a season that spans two years, and {dates.PERIODS_OFFERED}")
    return dates.label(text)


def year_and_number(text: str) -> tuple[str, int] | None:
    """Of `202505`, `2025-05` or `05/2025`, which may be a week or a month."""
    found = next(filter(None, (pattern.fullmatch(text) for pattern in _YEAR_AND_NUMBER)), None)
    return (found["y"], int(found["n"])) if found else None


def lacks_year(text: str) -> bool:
    """Whether it is a week, a month or a day of a year that it does not name."""
    plain = unaccented(text)
    if plain.isascii() and plain.isdigit():
        return len(plain) <= 2
    if found := _DAY_AND_MONTH.fullmatch(plain):
        return found[1] != "." or plain.endswith(".")  # 1.5 is a number
    return bool(_WEEK.fullmatch(plain)) or dates.is_month(plain)


def in_year(text: str, year: str, are_weeks: bool) -> str:
    """A period that lacks its year, with it. `are_weeks` says what a bare number is."""
    plain = unaccented(text)
    if found := _WEEK.fullmatch(plain):
        return f"{year}-W{found[1]}"
    if found := _DAY_AND_MONTH.fullmatch(plain):
        return f"{plain.removesuffix('.')}{found[1]}{year}"
    return f"{year}-W{text}" if are_weeks and text.isdigit() else f"{year}-{text}"


def number_in_year(text: str) -> int | None:
    """Of a week or a month that lacks its year."""
    if not lacks_year(text):
        return None
    found = re.fullmatch(r"2000-W?(\d\d?)", dates.label(in_year(text, "2000", are_weeks=True)))
    return int(found[1]) if found else None


def day_of_week(text: str) -> str:
    """The date in `Week ending 2 Feb 2025`. Anything else is left as it is."""
    return _WEEK_OF.sub("", text)


def ends(text: str) -> list[str] | None:
    """The first and the last day of a range."""
    found = _BETWEEN.split(text)
    return found if len(found) == 2 else None


def with_century(text: str, this_year: int) -> str:
    """`1/13/26` or `Jan-26` in the latest century that does not put it far in the future."""
    if not (found := _SHORT_DATE.fullmatch(unaccented(text))):
        return text
    return f"{found[1]}{this_year + 1 - (this_year + 1 - int(found[2])) % 100}"


def month_with_century(text: str, this_year: int) -> str:
    """`Jan-26`, as a spreadsheet shows a month. Anything else is left as it is."""
    return with_century(text, this_year) if _SHORT_MONTH.fullmatch(text) else text


def of_heading(heading: str) -> str | None:
    """The period that a column's heading names, if it names one. R puts an X before it.

    >>> of_heading("2026*"), of_heading("cases_2026_01_05"), of_heading("2026 (rate)")
    ('2026', '2026-01-05', None)
    """
    text = re.sub(r"^[Xx](?=\d)", "", heading.strip()[:100])
    if found := _BESIDE_MEASURE.fullmatch(text):
        text = (found[1] or found[2]).replace("_", "-")
    text = day_of_week(_FOOTNOTE.sub("", text))
    if lacks_year(text) and not text.isdigit():  # by itself, a small number could be anything
        return None if re.fullmatch(r"\d+-\d+", text) else text  # and these are ages
    whole = with_century(text, 2000)
    if (
        re.fullmatch(rf"{_YEAR}(-W?\d\d?)?", dates.label(whole))
        or year_and_number(text)
        or _SUNDAY_WEEK.fullmatch(text)
        or any(dates.as_day((ends(whole) or [whole])[0], order) for order in dates.ORDERS)
    ):
        return text
    return None
