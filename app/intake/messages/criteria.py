"""Whether a report meets a case definition, fails it, or cannot be told."""

import re
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field

from app.intake.headings import unaccented
from app.intake.messages import wording
from app.intake.messages.disclosure import Disclosure
from app.intake.messages.reports import Code, Report, Result, System
from core.streams.case_definition import CaseDefinition, LabTest
from core.streams.uninterpreted import Uninterpreted

_DENIED = re.compile(
    r"\b(no|not|non|denies|denied|denying|without|negative for|sem|nega|sin|niega)[ -]+"
    r"(any +)?(\w+(, *\w+)*,? +(or|nor|nem|ni) +)?$"
)
_LOOK_BACK = 80
_DIAGNOSES: tuple[System, ...] = ("icd10", "icd9", "snomed")


@dataclass(slots=True)
class Judgement:
    """Of a report, or of one test of an order."""

    is_case: bool | None
    """None if it cannot be told, so that it neither makes a case nor withdraws one."""
    unknown: list[Uninterpreted] = field(default_factory=list)
    test: tuple[str, ...] = ()
    of_another_test: bool = False
    """Then it can withdraw only an earlier version of the same resource."""
    stage: int | None = None
    """Of the test, in place of the report's."""


def _undotted(code: str) -> str:
    return code.replace(".", "").upper()


def _any_of(judgements: list[Judgement]) -> Judgement:
    if any(judgement.is_case for judgement in judgements):
        return Judgement(True)
    told = all(judgement.is_case is False for judgement in judgements)
    return Judgement(False if told else None, [u for j in judgements for u in j.unknown])


class Criteria:
    """A case definition, made ready to judge many reports."""

    def __init__(self, definition: CaseDefinition) -> None:
        self._prefixes: dict[System, tuple[str, ...]] = {
            "icd10": tuple(map(_undotted, definition.icd10)),
            "icd9": tuple(map(_undotted, definition.icd9)),
        }
        self._snomed = set(definition.snomed)
        self._tests: dict[str, list[LabTest]] = defaultdict(list)
        for test in definition.loinc:
            self._tests[test.code].append(test)
        self._systems = {name.casefold(): system for name, system in definition.systems.items()}
        phrases = (
            r"\s+".join(map(re.escape, unaccented(phrase).removesuffix("*").split()))
            + ("" if phrase.endswith("*") else r"\b")
            for phrase in definition.words
        )
        self._words = re.compile(rf"\b(?:{'|'.join(phrases)})") if definition.words else None

    def looks_at(self, report: Report) -> bool:
        """Whether any report of this kind can be a case."""
        if report.kind == "either":
            return True
        if report.kind == "result":
            return bool(self._tests or self._snomed)
        return bool(any(self._prefixes.values()) or self._snomed or self._words)

    def judge(self, report: Report) -> list[Judgement]:
        if not self.looks_at(report):
            return []
        if report.kind == "diagnosis":
            return [self._diagnosis(report)]
        if report.ordered is None:
            judgement = _any_of([self._result(result, report) for result in report.results])
            if report.results and not self._snomed:
                listed = (self._listed(result.test, "loinc") for result in report.results)
                judgement.of_another_test = not any(listed)
            return [judgement]
        return [*self._order(report, report.ordered)]

    def _system(self, code: Code) -> System:
        return self._systems.get(code.system_name.casefold(), code.system)

    def _entry(self, value: str, system: System) -> str | None:
        """The definition's entry that the value matches in this system."""
        if system in self._prefixes:
            text, prefixes = _undotted(value), self._prefixes[system]
            return next(filter(text.startswith, prefixes)) if text.startswith(prefixes) else None
        return value if value in (self._tests if system == "loinc" else self._snomed) else None

    def _listed(self, codes: list[Code], system: System) -> list[str]:
        ours = (code.value for code in codes if self._system(code) in (system, "unstated"))
        return [entry for value in ours if (entry := self._entry(value, system))]

    def _in_unknown_system(self, codes: list[Code], report: Report, *systems: System) -> Judgement:
        found = [
            Uninterpreted("system", entry, Disclosure(report.private).system(code))
            for code in codes
            if self._system(code) == "unknown"
            for system in systems
            if (entry := self._entry(code.value, system))
        ]
        return Judgement(None if found else False, found)

    def _diagnosis(self, report: Report) -> Judgement:
        coded = any(self._listed(report.diagnoses, system) for system in _DIAGNOSES)
        if coded or any(map(self._complains, report.complaints)):
            return Judgement(True)
        return self._in_unknown_system(report.diagnoses, report, *_DIAGNOSES)

    def _complains(self, complaint: str) -> bool:
        text = unaccented(complaint[:10_000])
        starts = (found.start() for found in self._words.finditer(text)) if self._words else ()
        return any(not _DENIED.search(text, max(0, start - _LOOK_BACK), start) for start in starts)

    def _order(self, report: Report, ordered: list[Code]) -> Iterator[Judgement]:
        """Each test that the definition looks at, or could name an organism."""
        tests: dict[tuple[str, ...], list[Result]] = defaultdict(list)
        for result in report.results:
            standard = {code.value for code in result.test if self._system(code) == "loinc"}
            tests[tuple(sorted(standard or {code.value for code in result.test}))].append(result)
        answered = False
        for test, results in tests.items():
            judgement = _any_of([self._result(result, report) for result in results])
            listed = bool(self._listed(results[0].test, "loinc"))
            answered |= listed or bool(judgement.is_case or judgement.unknown)
            if listed or judgement.unknown or (self._snomed and not all(r.amount for r in results)):
                stage = min(result.stage for result in results)
                yield Judgement(judgement.is_case, judgement.unknown, test, stage=stage)
        if report.results and not answered and (wanted := self._listed(ordered, "loinc")):
            shown = Disclosure(report.private)
            test_code = next(map(shown.code, report.results[0].test), "no code")
            yield Judgement(None, [Uninterpreted("test", wanted[0], test_code)])

    def _result(self, result: Result, report: Report) -> Judgement:
        if result.state == "withdrawn":
            return Judgement(False)
        if self._listed(result.codes, "snomed"):
            return Judgement(True)
        if wording.is_awaited(result):
            return Judgement(None)
        judgements = [self._in_unknown_system(result.codes, report, "snomed")]
        if not (listed := self._listed(result.test, "loinc")):
            judgements.append(self._in_unknown_system(result.test, report, "loinc"))
        for test in (test for code in listed for test in self._tests[code]):
            judgements.append(judgement := Judgement(self._meets(test, result)))
            if judgement.is_case is None:
                value = Disclosure(report.private).result(result)
                judgement.unknown.append(Uninterpreted("result", test.code, value))
        return _any_of(judgements)

    def _meets(self, test: LabTest, result: Result) -> bool | None:
        if test.at_least is not None and (amount := result.amount):
            if amount.comparator == "<":
                return False if amount.value <= test.at_least else None
            return amount.value >= test.at_least or (None if amount.comparator else False)
        answers = {*map(wording.plain, [*result.texts, *(code.value for code in result.codes)])}
        for listed, is_case in ((test.results, True), (test.negative_results, False)):
            if not answers.isdisjoint(map(wording.plain, listed)):
                return is_case
        positive = wording.is_positive(result)
        if positive is False or (positive and test.at_least is None and not test.results):
            return positive
        # Where organisms are listed by their codes, the code of another is no case.
        by_code = self._snomed or any(map(str.isdigit, test.results))
        is_coded = any(self._system(code) == "snomed" for code in result.codes)
        return False if by_code and is_coded and not wording.meanings(result) else None
