"""HL7 v2.5.1 ADT and ORU messages as reports."""

import re
from dataclasses import dataclass, field

from app.intake.hl7.segments import Segment, broken_line, parse
from app.intake.messages.reports import (
    CHIEF_COMPLAINT,
    Address,
    Code,
    Dated,
    Report,
    Result,
    System,
    case_id,
)
from app.intake.values import scalars

VISITS = ("A01", "A03", "A04", "A08", "A11")

# HL7 table 0357
SEGMENT_ERROR, FIELD_MISSING, DATA_TYPE_ERROR, UNSUPPORTED_TYPE = 100, 101, 102, 200
UNSUPPORTED_EVENT, UNSUPPORTED_VERSION, INTERNAL_ERROR = 201, 203, 207

_TIME = re.compile(r"(\d{4})(\d\d)(\d\d)(?:(\d\d)(\d\d)?(\d\d(?:\.\d{1,6})?)?)?([+-]\d{4})?")
_SYSTEMS: dict[System, re.Pattern[str]] = {
    "icd10": re.compile(r"I(CD)?-?10|CID-?10"),
    "icd9": re.compile(r"I(CD)?-?9"),
    "snomed": re.compile(r"SCT|SNM|SNOMED"),
    "loinc": re.compile(r"LN$|LOINC"),
    "unstated": re.compile(r"$"),
}
_QUANTITY = re.compile(r"(?:>?=?)\s*(?:1\s*:\s*)?([+-]?(?:\d+\.?\d*|\.\d+))", re.ASCII)
_NO_RESULT = ("D", "W", "X")  # deleted, wrong, could not be obtained
_NOT_HOME = ("B", "O", "BA", "BDL", "N", "F")  # offices, bad addresses, birthplaces


@dataclass(slots=True, repr=False)
class Message:
    number: int
    header: Segment
    reports: list[Report] = field(default_factory=list)
    refusal: "RefusalError | None" = None


class RefusalError(Exception):
    def __init__(self, code: int, field: str | None, detail: str) -> None:
        super().__init__(detail)
        self.code, self.field, self.detail = code, field, detail


def read(number: int, lines: list[str]) -> Message:
    message = Message(number, Segment())
    try:
        try:
            message.header = parse(lines[:1])[0]
            segments = parse(lines)
        except ValueError as error:
            raise RefusalError(DATA_TYPE_ERROR, "MSH-2", str(error)) from None
        if line := broken_line(lines):
            detail = f"line {line} of the message is no segment; is one broken in two?"
            raise RefusalError(SEGMENT_ERROR, None, detail)
        message.reports = _reports(number, segments)
    except RefusalError as refusal:
        message.refusal = refusal
    return message


def _reports(number: int, segments: list[Segment]) -> list[Report]:
    header = segments[0]
    kind, event = header.components(9, 2)
    if not re.fullmatch(r"2\.[3-9](\.\d)?", header.get(12)):
        raise RefusalError(UNSUPPORTED_VERSION, "MSH-12", "must be 2.5.1, or from 2.3 to 2.9")
    if kind not in ("ADT", "ORU"):
        raise RefusalError(UNSUPPORTED_TYPE, "MSH-9", "only ADT and ORU messages are read")
    if event not in (events := VISITS if kind == "ADT" else ("R01",)):
        raise RefusalError(UNSUPPORTED_EVENT, "MSH-9", f"must be {kind} {', '.join(events)}")
    return [_visit(number, segments, event)] if kind == "ADT" else _orders(number, segments)


def _visit(number: int, segments: list[Segment], event: str) -> Report:
    def first(name: str) -> Segment:
        return next((segment for segment in segments if segment.name == name), Segment())

    header, visit, reason = segments[0], first("PV1"), first("PV2")
    if not visit.get(19):
        raise RefusalError(FIELD_MISSING, "PV1-19", "is required, as the key of the visit")
    facility = _facility(first("EVN"), 7) or _sender(header)
    report = Report(
        number,
        "diagnosis",
        case_id("visit", facility, visit.get(19)),
        "PV1-19",
        facility,
        _dated((visit, 44), wanted="PV1-44"),
        _dated((header, 7), (first("EVN"), 2), wanted="MSH-7"),
        stage={"A04": 0, "A01": 1}.get(event, 2),
        address=_address(first("PID")),
    )
    if event == "A11":  # the visit is cancelled
        return report
    report.diagnoses = _codes(reason, 3)
    report.complaints = _texts(reason, 3)
    for segment in segments:
        if segment.name == "DG1" and segment.get(21) != "D":
            report.diagnoses += _codes(segment, 3, segment.get(2))
        elif (
            segment.name == "OBX"
            and CHIEF_COMPLAINT in (segment.get(3), segment.get(3, 4))
            and segment.get(11) not in _NO_RESULT
        ):
            report.complaints += _texts(segment, 5)
            report.diagnoses += _codes(segment, 5) if _is_coded(segment) else []
    return report


def _orders(number: int, segments: list[Segment]) -> list[Report]:
    """One report for each filler's order number, however many OBR segments share it."""
    header, reports = segments[0], dict[str, Report]()
    sender = _sender(header)
    for patient, order, rest in _groups(segments):
        if not order.get(3):
            raise RefusalError(FIELD_MISSING, "OBR-3", "is required, as the key of the result")
        specimens = ((segment, 17) for segment in rest if segment.name == "SPM")
        key = case_id("order", sender, order.get(3))
        time = _dated(*specimens, (order, 7), wanted="OBR-7")
        stamp = _dated((header, 7), (order, 22), wanted="MSH-7")
        new = Report(number, "result", key, "OBR-3", sender, time, stamp, 0, _address(patient))
        report = reports.setdefault(key, new)
        observations = [segment for segment in rest if segment.name == "OBX"]
        states = {order.get(25), *(segment.get(11) for segment in observations)}
        stage = 3 if states & {*_NO_RESULT} else 2 if "C" in states else int(order.get(25) == "F")
        report.stage = max(report.stage, stage)
        if order.get(25) != "X":  # cancelled
            report.partial |= any(map(_is_not_resent, observations))
            report.results += [_result(s) for s in observations if s.get(11) not in _NO_RESULT]
    if not reports:
        raise RefusalError(SEGMENT_ERROR, "OBR-1", "an ORU message needs an OBR segment")
    return list(reports.values())


def _groups(segments: list[Segment]) -> list[tuple[Segment, Segment, list[Segment]]]:
    """Each order with its patient and the segments under it."""
    groups: list[tuple[Segment, Segment, list[Segment]]] = []
    patient, rest = Segment(), list[Segment]()
    for segment in segments:
        if segment.name == "PID":
            patient, rest = segment, []
        elif segment.name == "OBR":
            groups.append((patient, segment, rest := []))
        else:
            rest.append(segment)
    return groups


def _result(observation: Segment) -> Result:
    flags = [observation.get(8, repeat=n) for n in observation.repeats(8)]
    result = Result(_codes(observation, 3), flags=flags)
    if _is_coded(observation):
        result.codes = _codes(observation, 5)
        result.text = "" if result.codes else next(iter(_texts(observation, 5)), "")
    else:
        # A structured number is a comparator, a number, a separator and another number.
        result.text = "".join(observation.components(5, 4 if observation.get(2) == "SN" else 1))
        if found := _QUANTITY.fullmatch(result.text):
            result.quantity = float(found[1])
    return result


def _is_not_resent(observation: Segment) -> bool:
    """The status U makes a preliminary result final without repeating it."""
    return observation.get(11) == "U" and not _texts(observation, 5)


def _is_coded(observation: Segment) -> bool:
    return observation.get(2) in ("CWE", "CE", "CNE")


def _codes(segment: Segment, field: int, usual_system: str = "") -> list[Code]:
    """A coded field has a code with its system, and an alternative pair."""
    codes = []
    for repeat in segment.repeats(field):
        for first in (1, 4):
            name = (segment.get(field, first + 2, repeat=repeat) or usual_system).upper()
            system: System = next(
                (s for s, pattern in _SYSTEMS.items() if pattern.match(name)), "other"
            )
            if value := segment.get(field, first, repeat=repeat):
                codes.append(Code(system, value))
    return codes


def _texts(segment: Segment, field: int) -> list[str]:
    """Free text stands in the first component, or in those of a code's texts."""
    places = ((c, repeat) for repeat in segment.repeats(field) for c in (1, 2, 5, 9))
    return [text for c, repeat in places if (text := segment.whole(field, c, repeat))]


def _facility(segment: Segment, field: int) -> str:
    """Its universal id, such as an NPI, which outlasts its name."""
    try:
        return scalars.text(segment.get(field, 2) or segment.get(field))
    except ValueError as error:
        raise RefusalError(DATA_TYPE_ERROR, f"{segment.name}-{field}", str(error)) from None


def _sender(header: Segment) -> str:
    if not (sender := _facility(header, 4) or _facility(header, 3)):
        raise RefusalError(FIELD_MISSING, "MSH-4", "is required, to tell senders' keys apart")
    return sender


def _address(patient: Segment) -> Address:
    """The first that may be a home."""
    for n in patient.repeats(11):
        found = Address(patient.get(11, 5, repeat=n), patient.get(11, 9, repeat=n))
        if any(found) and patient.get(11, 7, repeat=n) not in _NOT_HOME:
            return found
    return Address()


def _dated(*places: tuple[Segment, int], wanted: str) -> Dated:
    """The first that is given. Laboratories write 0000 for a time that they do not know."""
    for segment, number in places:
        if (text := segment.get(number)).strip("0"):
            if found := _TIME.fullmatch(text):
                year, month, day, hour, minute, second, zone = found.groups("")
                # A date without an hour is that day, whatever offset follows it.
                clock = hour and f"T{hour}:{minute or '00'}:{second or '00'}{zone}"
                text = f"{year}-{month}-{day}{clock}"
            return Dated(text, f"{segment.name}-{number}")
    return Dated("", wanted)
