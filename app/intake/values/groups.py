"""Age groups and sexes, as tables name them."""

import math
import re

from app.intake.headings import unaccented

_YEARS = r"(?: ?(?:y|yrs?|years?(?: old)?|anos?|ans|anni|jahre?|ar))?"
_UPWARDS = r"(?:e )?\+|plus|(?:and|or|e|y|ou|et|und) (?:over|older|above|mais|mas|plus|alter)"
_AGES = [
    re.compile(rf"(?:(?:age[sd]?|alder|alter)[ _-]?|a)?{form}{_YEARS}")
    for form in (
        r"(?P<first>\d{1,3}) ?(?:[ _\u2013-]|to|a|bis|\.\.) ?a?(?P<last>\d{1,3})",
        rf"(?P<first>\d{{1,3}}){_YEARS} ?(?:{_UPWARDS})",
        r"(?:>=|≥) ?(?P<first>\d{1,3})",
        r"(?:>|over) ?(?P<over>\d{1,3})",
        r"(?:<=|≤) ?(?P<last>\d{1,3})",
        r"(?:<|under|menor(?: de)?) ?(?P<under>\d{1,3})",
    )
]
_ONE_AGE = re.compile(r"age[sd]?[ _-]?(?P<first>(?P<last>\d{1,3}))")
_SEX = re.compile(r"males?|females?|men|women|masculino|fem[ei]nino|mannlich|weiblich")


def ages(text: str) -> tuple[float, float] | None:
    """The first and the last year of age in a group.

    >>> ages("05-14"), ages("Under 5 years"), ages("80 e +"), ages("unknown")
    ((5, 14), (0, 4), (80, inf), None)
    """
    plain = unaccented(text.strip()[:60])
    if not (found := next(filter(None, (p.fullmatch(plain) for p in (*_AGES, _ONE_AGE))), None)):
        return None
    given = {name: int(number) for name, number in found.groupdict().items()}
    first = given.get("first", given.get("over", -1) + 1)
    return first, given.get("last", given.get("under", math.inf) - 1)


def is_sex(text: str) -> bool:
    return bool(_SEX.fullmatch(unaccented(text.strip()[:60])))
