"""HL7 v2.5.1 ADT and ORU messages as reports."""

import re
from contextlib import suppress
from dataclasses import dataclass, field

from app.intake.hl7 import merges, orders, visits
from app.intake.hl7.refusals import Condition, RefusalError
from app.intake.hl7.segments import Segment, broken_line, parse
from app.intake.messages.reports import Report


@dataclass(slots=True, repr=False)
class Message:
    """Its reports, or the reason why it has none."""

    number: int
    header: Segment
    reports: list[Report] = field(default_factory=list)
    refusal: RefusalError | None = None


def read(number: int, lines: list[str]) -> Message:
    message = Message(number, Segment())
    try:
        try:
            segments = parse(lines)
            message.header = segments[0]
        except ValueError as error:
            with suppress(ValueError):  # its ACK must still name it
                message.header = parse(lines[:1])[0]
            raise RefusalError(Condition.DATA_TYPE_ERROR, "MSH-2", str(error)) from None
        if line := broken_line(lines):
            detail = f"line {line} of the message is no segment; is one broken in two?"
            raise RefusalError(Condition.SEGMENT_ERROR, None, detail)
        message.reports = _reports(number, segments)
        for report in message.reports:
            report.has_unique_number = True
            report.is_trial = message.header.get(11) in ("T", "D")  # training, debugging
    except RefusalError as refusal:
        message.refusal = refusal
    return message


def _reports(number: int, segments: list[Segment]) -> list[Report]:
    header = segments[0]
    kind, event = header.components(9, 2)
    if not re.fullmatch(r"2\.[3-9](\.\d)?", header.get(12)):
        raise RefusalError(
            Condition.UNSUPPORTED_VERSION, "MSH-12", "must be 2.5.1, or from 2.3 to 2.9"
        )
    if kind not in ("ADT", "ORU"):
        raise RefusalError(
            Condition.UNSUPPORTED_TYPE, "MSH-9", "only ADT and ORU messages are read"
        )
    if kind == "ADT" and event in merges.EVENTS:
        return merges.reports(number, segments, event)
    if event not in (events := sorted(visits.STAGES) if kind == "ADT" else ["R01"]):
        detail = f"must be {kind} {', '.join(events)}{', or a merge' * (kind == 'ADT')}"
        raise RefusalError(Condition.UNSUPPORTED_EVENT, "MSH-9", detail)
    if kind == "ADT":
        return [visits.report(number, segments, event)]
    return orders.reports(number, segments)
