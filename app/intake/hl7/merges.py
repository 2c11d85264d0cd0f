"""An ADT message that merges or changes numbers, as a report of each pair that is one."""

from collections.abc import Iterator

from app.intake.hl7 import fields
from app.intake.hl7.refusals import Condition, RefusalError
from app.intake.hl7.segments import Segment
from app.intake.messages.reports import Dated, Report, numbered
from core.streams.report_identity import Identity

_OF_RECORDS = ("A18", "A30", "A34", "A36", "A40", "A47")
_OF_VISITS = ("A42", "A45", "A50")
_OF_OTHER_NUMBERS = ("A35", "A39", "A41", "A43", "A44", "A46", "A48", "A49", "A51")
"""Such as those of accounts, by which no case is known."""
EVENTS = (*_OF_RECORDS, *_OF_VISITS, *_OF_OTHER_NUMBERS)


def reports(number: int, segments: list[Segment], event: str) -> list[Report]:
    header = segments[0]
    facility = fields.treating_facility(segments)
    found = list[Identity]()
    for patient, prior, visit in _groups(segments):
        if event in _OF_RECORDS:
            found += _of_records(patient, prior, facility)
        elif event in _OF_VISITS:
            found += _of_visits(patient, prior, visit, facility)
    sent = fields.dated(header, (header, 7), wanted="MSH-7")
    return [
        Report(number, "either", identity, "MRG-1", facility, Dated("", ""), sent)
        for identity in found
    ]


def _groups(segments: list[Segment]) -> list[list[Segment]]:
    """Each MRG segment, between the PID before it and the PV1 after it."""
    groups, patient = [], Segment()
    for segment in segments:
        if segment.name == "PID":
            patient = segment
        elif segment.name == "MRG":
            groups.append([patient, segment, Segment()])
        elif segment.name == "PV1" and groups:
            groups[-1][2] = segment
    if not groups:
        raise RefusalError(Condition.SEGMENT_ERROR, "MRG-1", "a merge needs an MRG segment")
    return groups


def _of_records(patient: Segment, prior: Segment, facility: str) -> Iterator[Identity]:
    """Each prior number with the present one of its type.

    Social security numbers are left out, since many patients may share a made-up one.
    """
    present, former = fields.typed_numbers(patient, 3), fields.typed_numbers(prior, 1)
    if not (present and former):
        field = "MRG-1" if present else "PID-3"
        raise RefusalError(Condition.FIELD_MISSING, field, "is required, as the record's number")
    for old, kind in former.items():
        new = min(present, key=lambda number: present[number] != kind)
        if old not in present and "SS" not in (kind, present[new]):
            merge = Identity(numbered("merge", facility, f"{old}\r{new}"), is_merge=True)
            yield merge.having(patient=[old, new])


def _of_visits(
    patient: Segment, prior: Segment, visit: Segment, facility: str
) -> Iterator[Identity]:
    old, new = prior.get(5), visit.get(19)
    if old and new and old != new:  # else it is about a visit's account, or its alternate number
        yield Identity(
            numbered("merge", facility, f"{patient.get(3)}\r{old}\r{new}"),
            tuple(numbered("visit", facility, number) for number in (old, new)),
            visits=fields.visit_names(patient, prior, facility, 5)
            + fields.visit_names(patient, visit, facility),
            is_merge=True,
        )
