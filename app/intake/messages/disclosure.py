"""How much of a value that was not understood may be stored and shown.

Any field may hold a patient's name by mistake. So a code is shown only if it has the form of one
and holds none of the patient's names and numbers, and of free text only the words of a fixed list.
"""

import re
from collections.abc import Iterable

from app.intake.messages.reports import Code, Result
from app.intake.messages.wording import plain

HIDDEN = "…"

_CODE = re.compile(r"(?!.*\d{5})[A-Za-z0-9][A-Za-z0-9_.+/-]{0,19}")
_STANDARD_CODE = re.compile(r"\d{6,18}|(LA)?\d{1,7}-\d")
_SYSTEM = re.compile(r"[\w.-]{1,20}|urn:oid:[\d.]{1,64}|https?://[\w./-]{1,120}", re.ASCII)
_WORD = re.compile(r"[^\W_]+")
_MOST_WORDS = 8
_VOCABULARY = """
    a abnormal above absent acute and antibodies antibody antigen assay attached b below borderline
    cancelled canceled cannot colonies comment comments confirmation confirmed contaminated control
    culture detected detectable dna doubtful error evidence failed false few final flora follow for
    found gray grey growth hemolyzed high identified if igg igm immune indeterminate infection
    influenza inhibited insufficient interference invalid isolated lab laboratory likely limit low
    many mixed moderate n nd neg negative no non none normal not note notes nr observed of or other
    p past pcr pending performed pos positive possible preliminary present presumptive previous
    previously probable qns quantity rare reactive recent recollect reference reflex rejected repeat
    report result results retest rna sample scant see seen sent specimen strong strongly sufficient
    suspected suspicious test tested tnp to trace unable unclear unconfirmed undetermined unknown
    unsatisfactory virus weak weakly y yes zone
    amostra duvidoso fraco nao resultado ver debil dudoso muestra
"""
_KNOWN_WORDS = frozenset(_VOCABULARY.split())


class Disclosure:
    """Of the values in one report."""

    def __init__(self, private: Iterable[str]) -> None:
        self._private = {word for text in private for word in _words(text) if len(word) > 1}

    def result(self, result: Result) -> str:
        """Such as `WK (weak …)`."""
        if result.amount:
            return "a number"
        code = next((code for code in map(self.code, result.codes) if code != HIDDEN), "")
        text = next((text for text in map(self._text, result.texts) if text != HIDDEN), "")
        if code and text and plain(code) != text:
            return f"{code} ({text})"
        return code or text or (HIDDEN if result.codes or result.texts else "no value")

    def code(self, code: Code) -> str:
        """Without a system, it may be free text in the wrong kind of field."""
        form = _STANDARD_CODE if code.system in ("snomed", "loinc") else _CODE
        if code.system_name and form.fullmatch(code.value) and self._is_public(code.value):
            return code.value
        return self._text(code.value)

    def system(self, code: Code) -> str:
        name = code.system_name
        return name if _SYSTEM.fullmatch(name) and self._is_public(name) else HIDDEN

    def _is_public(self, value: str) -> bool:
        text = plain(value)
        inside = (word in text for word in self._private if len(word) > 4)
        return self._private.isdisjoint(_words(value)) and not any(inside)

    def _text(self, text: str) -> str:
        shown: list[str] = []
        for word in _words(text):
            word = word if word in _KNOWN_WORDS and word not in self._private else HIDDEN
            shown += [] if word == HIDDEN and shown[-1:] == [HIDDEN] else [word]
        return " ".join(shown[:_MOST_WORDS]) or HIDDEN


def _words(text: str) -> list[str]:
    return _WORD.findall(plain(text))
