"""What a result's codes and words say: positive, not positive, or nothing that can be relied on."""

import re

from app.intake.headings import unaccented
from app.intake.messages.reports import Result

_CODES = {
    # SNOMED CT: positive, detected, reactive, present, presumptive positive
    **dict.fromkeys(("10828004", "260373001", "11214006", "52101004", "720735008"), True),
    # negative, not detected, non-reactive, absent, equivocal, indeterminate, inconclusive,
    # invalid, unsatisfactory specimen
    **dict.fromkeys(("260385009", "260415000", "131194007", "2667000", "42425007"), False),
    **dict.fromkeys(("82334004", "419984006", "455371000124106", "125154007"), False),
}
_POSITIVE_FLAGS = {"A", "AA", "H", "HH", "POS", "DET", "RR", "WR"}
_NEGATIVE_FLAGS = {"NEG", "ND", "NR"}
_NOT_RAISED_FLAGS = {"N", "L", "LL"}

_FOUND = (
    r"pos|positi[vf][eoa]?|det|detected|detectable|detect(?:ad[oa]|avel)|reactiv[eoa]|reagente"
    r"|presente?|isolated|isolad[oa]|aislad[oa]"
)
_POSITIVE = re.compile(rf"\b(?:{_FOUND})\b|^\(?\++\)?$")
_NOT_POSITIVE = re.compile(
    rf"(?:^|(?<=[,;.:] ))no(?: (?!but )[\w/-]+){{1,7}}? (?:{_FOUND})\b"
    rf"|\b(?:(?:(?:not|non|nao|no|none|never)[ -](?:been |foi )?|not|non|un|in)(?:{_FOUND})"
    r"|neg|negati[vf][eoa]?|absent|ausente|no growth|equivocal|indeterminate|indeterminad[oa]"
    r"|inconclusiv[eoa]|invalid[oa]?|unsatisfactory)\b|^(?:nd|nr)$"
)
_HEDGED = re.compile(
    r"\?|\b(?:not|non|nao|no|none|never|without|sem|sin|cannot|unable|false|falso|controls?"
    r"|controle|if|unless|when|rule|previous(?:ly)?|prior|history|possibl[ey]|reference|expected"
    r"|pending)\b"
)
_AWAITED = re.compile(r"(?:results? )?(?:pending|pendente|pendiente|in progress|to follow)\.?")
_LONGEST = 2000


def plain(text: str) -> str:
    """For comparing: without case, accents and repeated spaces."""
    return " ".join(unaccented(text[:_LONGEST]).split())


def is_awaited(result: Result) -> bool:
    said = [plain(text) for text in result.texts]
    return result.state == "unsaid" or (bool(said) and all(map(_AWAITED.fullmatch, said)))


def meanings(result: Result) -> set[bool]:
    """True for positive. Empty if its value says neither, and both if it may mean either."""
    if coded := {_CODES[code.value] for code in result.codes if code.value in _CODES}:
        return coded
    texts = (*result.texts, *(code.value for code in result.codes))
    return {meaning for text in texts for meaning in _meanings(plain(text))}


def _meanings(text: str) -> set[bool]:
    rest, denials = _NOT_POSITIVE.subn(" ", text.replace("_", " "))
    found = {False} if denials else set()
    found |= {True} if _POSITIVE.search(rest) else set()
    return {True, False} if found and _HEDGED.search(rest) else found


def is_positive(result: Result) -> bool | None:
    """By its value, else by its flags. Laboratories flag negatives as abnormal too."""
    said, flags = meanings(result), {flag.upper() for flag in result.flags}
    if said == {False}:
        return False
    if flags & _NEGATIVE_FLAGS:
        return None if said else False
    if said == {True} or flags & _POSITIVE_FLAGS:
        return True
    return False if result.amount and flags & _NOT_RAISED_FLAGS else None
