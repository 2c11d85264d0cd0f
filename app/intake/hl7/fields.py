"""The fields that visits and results share: codes, times, the sender and the patient."""

import re

from app.intake.hl7.refusals import Condition, RefusalError
from app.intake.hl7.segments import Segment
from app.intake.messages.reports import Address, Code, Dated, System, numbered
from app.intake.messages.wording import plain
from app.intake.values import scalars

NO_RESULT = ("D", "W", "X")  # deleted, wrong, could not be obtained

_TIME = re.compile(r"(\d{4})(\d\d)(\d\d)(?:(\d\d)(\d\d)?(\d\d(?:\.\d{1,6})?)?)?([+-]\d{4})?")
_FIELD = re.compile(r"([A-Z][A-Z0-9]{2})-([1-9][0-9]?)(?:\.([1-9][0-9]?))?(?:\.([1-9][0-9]?))?")
_SYSTEMS: dict[System, re.Pattern[str]] = {
    "icd10": re.compile(r"(I|ICD|CID|CIE|CIM)[ _-]?10|2\.16\.840\.1\.113883\.6\.(3|90)$"),
    "icd9": re.compile(r"(I|ICD|CID|CIE|CIM)[ _-]?9|2\.16\.840\.1\.113883\.6\.103$"),
    "snomed": re.compile(r"SCT|SNM|SNOMED|2\.16\.840\.1\.113883\.6\.96$"),
    "loinc": re.compile(r"LN$|LOINC|2\.16\.840\.1\.113883\.6\.1$"),
    "unstated": re.compile(r"$"),
}
_NOT_HOME = ("B", "O", "BA", "BDL", "N", "F")  # offices, bad addresses, birthplaces
_MOST_PATIENT_NUMBERS = 5


def is_coded(observation: Segment) -> bool:
    """By its type, or where that is wrong or missing, by its form."""
    return observation.get(2) in ("CWE", "CE", "CNE") or (
        observation.get(2) not in ("SN", "NM", "ED", "RP") and bool(observation.get(5, 3))
    )


def codes(segment: Segment, field: int, usual_system: str = "") -> list[Code]:
    """A coded field has a code with its system, and an alternative pair."""
    found = []
    for repeat in segment.repeats(field):
        for first in (1, 4):
            if value := segment.get(field, first, repeat=repeat):
                name = segment.get(field, first + 2, repeat=repeat) or usual_system
                known = (system for system, form in _SYSTEMS.items() if form.match(name.upper()))
                found.append(Code(next(known, "unknown"), value, name))
    return found


def texts(segment: Segment, field: int, components: tuple[int, ...] = (1, 2, 5, 9)) -> list[str]:
    """Free text stands in the first component, or in those of a code's texts."""
    places = ((c, repeat) for repeat in segment.repeats(field) for c in components)
    return [text for c, repeat in places if (text := segment.whole(field, c, repeat))]


def facility(segment: Segment, field: int) -> str:
    """Its universal id, such as an NPI, which outlasts its name."""
    try:
        return scalars.text(segment.get(field, 2) or segment.get(field))
    except ValueError as error:
        where = f"{segment.name}-{field}"
        raise RefusalError(Condition.DATA_TYPE_ERROR, where, str(error)) from None


def sender(header: Segment) -> str:
    if not (found := facility(header, 4) or facility(header, 3)):
        detail = "is required, to tell senders' keys apart"
        raise RefusalError(Condition.FIELD_MISSING, "MSH-4", detail)
    return found


def first(segments: list[Segment], name: str) -> Segment:
    return next((segment for segment in segments if segment.name == name), Segment())


def treating_facility(segments: list[Segment]) -> str:
    return facility(first(segments, "EVN"), 7) or sender(segments[0])


def unsent(patient: Segment) -> tuple[str, ...]:
    """A field that is left out stays as it was. Only the null value `""` clears it."""
    return ("place",) if patient.is_omitted(11) else ()


def address(patient: Segment) -> Address:
    """The first that may be a home."""
    for n in patient.repeats(11):
        found = Address(patient.get(11, 5, repeat=n), patient.get(11, 9, repeat=n))
        if any(found) and patient.get(11, 7, repeat=n) not in _NOT_HOME:
            return found
    return Address()


def typed_numbers(segment: Segment, field: int) -> dict[str, str]:
    """A patient's numbers, each with its type."""
    found = ((segment.get(field, repeat=n), n) for n in segment.repeats(field))
    given = [(number, n) for number, n in found if number][:_MOST_PATIENT_NUMBERS]
    return {number: segment.get(field, 5, repeat=n) for number, n in given}


def patient_numbers(patient: Segment) -> list[str]:
    return [*typed_numbers(patient, 3)]


def person(patient: Segment) -> tuple[str, str]:
    """The name and the date of birth."""
    return plain(f"{patient.get(5)} {patient.get(5, 2)}"), patient.get(7)[:8]


def private(patient: Segment, visit: Segment) -> list[str]:
    names = (patient.get(5, c, repeat=n) for n in patient.repeats(5) for c in (1, 2, 3))
    return [*patient_numbers(patient), *names, visit.get(19)]


def stays(visit: Segment, place: str) -> tuple[str, ...]:
    """The visit's number, under whoever may have assigned it."""
    return tuple(numbered("link", issuer, visit.get(19)) for issuer in _issuers(visit, 19, place))


def visit_names(patient: Segment, visit: Segment, place: str, field: int = 19) -> tuple[str, ...]:
    """The same with the patient's numbers, or with the name and the date of birth.

    The patient is part of it, since some senders give every visit the same number.
    """
    if not (issuers := _issuers(visit, field, place)):
        return ()
    number, patients = visit.get(field), patient_numbers(patient) or [""]
    if all(who := person(patient)):
        patients.append("\r".join(who))
    return tuple(numbered("link", i, f"{number}\r{p}") for i in issuers for p in patients)


def _issuers(visit: Segment, field: int, place: str) -> set[str]:
    if not visit.get(field):
        return set()
    return {visit.get(field, 4, 2) or visit.get(field, 4), place} - {""}


def dated(header: Segment, *places: tuple[Segment, int], wanted: str) -> Dated:
    """The first that is given. Laboratories write 0000 for a time that they do not know.

    The offset of MSH-7 holds for every time of the message that has none of its own.
    """
    sent = _TIME.fullmatch(header.get(7))
    usual_zone = (sent and sent[7]) or ""
    for segment, number in places:
        if (text := segment.get(number)).strip("0"):
            if found := _TIME.fullmatch(text):
                year, month, day, hour, minute, second, zone = found.groups("")
                # A date without an hour is that day, whatever offset follows it.
                clock = hour and f"T{hour}:{minute or '00'}:{second or '00'}{zone or usual_zone}"
                text = f"{year}-{month}-{day}{clock}"
            return Dated(text, f"{segment.name}-{number}")
    return Dated("", wanted)


def find(segments: list[Segment], name: str) -> str:
    """A field such as `PID-8` or `PV1-3.4`, of the first segment that has it. `OBX:21612-7` is
    the value of the observation with that code."""
    if name.startswith("OBX:"):
        ours = (s for s in segments if s.name == "OBX" and name[4:] in (s.get(3), s.get(3, 4)))
        values = (s.get(5, 2) or s.get(5) for s in ours)
    elif found := _FIELD.fullmatch(name):
        place = [int(number) for number in found.groups("1")[1:]]
        values = (segment.get(*place) for segment in segments if segment.name == found[1])
    else:
        return ""
    return next(filter(None, values), "")
