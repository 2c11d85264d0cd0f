"""Whether a report meets a case definition."""

import re
from collections import defaultdict

from app.intake.headings import unaccented
from app.intake.messages.reports import Code, Report, Result, System
from core.streams.case_definition import CaseDefinition, LabTest

POSITIVE = {
    *("10828004", "260373001", "11214006", "52101004"),  # SNOMED CT, for these four words
    *("positive", "detected", "reactive", "present"),
}
NOT_POSITIVE = {
    *("260385009", "260415000", "131194007", "2667000", "42425007", "82334004", "419984006"),
    *("negative", "not detected", "non-reactive", "absent", "equivocal", "indeterminate"),
    *("inconclusive", "nonreactive", "invalid"),
}
"""Laboratories flag these as abnormal too, as when antibodies are lacking."""
POSITIVE_FLAGS = {"A", "AA", "H", "HH", "POS", "DET", "RR"}

_DENIED = re.compile(
    r"\b(no|not|non|denies|denied|denying|without|negative for|sem|nega|sin|niega)[ -]+"
    r"(any +)?(\w+(, *\w+)*,? +(or|nor|nem|ni) +)?$"
)
_LOOK_BACK = 80


def _undotted(code: str) -> str:
    return code.replace(".", "").upper()


def _values(codes: list[Code], system: System) -> list[str]:
    return [code.value for code in codes if code.system in (system, "unstated")]


class Criteria:
    def __init__(self, definition: CaseDefinition) -> None:
        self._prefixes: dict[System, tuple[str, ...]] = {
            "icd10": tuple(map(_undotted, definition.icd10)),
            "icd9": tuple(map(_undotted, definition.icd9)),
        }
        self._snomed = set(definition.snomed)
        self._tests: dict[str, list[LabTest]] = defaultdict(list)
        for test in definition.loinc:
            self._tests[test.code].append(test)
        phrases = (
            r"\s+".join(map(re.escape, unaccented(phrase).removesuffix("*").split()))
            + ("" if phrase.endswith("*") else r"\b")
            for phrase in definition.words
        )
        self._words = re.compile(rf"\b(?:{'|'.join(phrases)})") if definition.words else None

    def could_meet(self, report: Report) -> bool:
        """Whether any report of this kind can be a case."""
        if report.kind == "result":
            return bool(self._tests or self._snomed)
        return bool(any(self._prefixes.values()) or self._snomed or self._words)

    def met_by(self, report: Report) -> bool:
        return (
            any(
                _undotted(value).startswith(prefixes)
                for system, prefixes in self._prefixes.items()
                for value in _values(report.diagnoses, system)
            )
            or not self._snomed.isdisjoint(_values(report.diagnoses, "snomed"))
            or any(map(self._complains, report.complaints))
            or any(map(self._found, report.results))
        )

    def _complains(self, complaint: str) -> bool:
        text = unaccented(complaint[:10_000])
        starts = (found.start() for found in self._words.finditer(text)) if self._words else ()
        return any(not _DENIED.search(text, max(0, start - _LOOK_BACK), start) for start in starts)

    def _found(self, result: Result) -> bool:
        if not self._snomed.isdisjoint(_values(result.codes, "snomed")):
            return True
        answers = {code.value.casefold() for code in result.codes} | {result.text.casefold()}
        tests = (t for code in _values(result.test, "loinc") for t in self._tests.get(code, ()))
        return any(_is_positive(test, result, answers) for test in tests)


def _is_positive(test: LabTest, result: Result, answers: set[str]) -> bool:
    if test.at_least is None and not test.results:
        flagged = POSITIVE_FLAGS.intersection(result.flags) and not answers & NOT_POSITIVE
        return bool(answers & POSITIVE or flagged)
    if test.at_least is not None and result.quantity is not None:
        return result.quantity >= test.at_least
    return any(wanted.casefold() in answers for wanted in test.results)
