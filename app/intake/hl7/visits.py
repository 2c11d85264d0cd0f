"""An ADT message as the report of a visit."""

from functools import partial

from app.intake.hl7 import fields
from app.intake.hl7.refusals import Condition, RefusalError
from app.intake.hl7.segments import Segment
from app.intake.messages.reports import CHIEF_COMPLAINT, Report, numbered
from core.streams.linkage import Identity


def report(number: int, segments: list[Segment], event: str) -> Report:
    def first(name: str) -> Segment:
        return next((segment for segment in segments if segment.name == name), Segment())

    header, patient, visit, reason = segments[0], first("PID"), first("PV1"), first("PV2")
    if not visit.get(19):
        detail = "is required, as the key of the visit"
        raise RefusalError(Condition.FIELD_MISSING, "PV1-19", detail)
    facility = fields.facility(first("EVN"), 7) or fields.sender(header)
    # The patient is no trait: one who arrives unnamed gets another record number during the visit.
    identity = Identity(
        numbered("visit", facility, visit.get(19)),
        visits=fields.visit_names(patient, visit, facility),
    ).having(issuer=[visit.get(19, 4)], issuer_id=[visit.get(19, 4, 2)])
    found = Report(
        number,
        "diagnosis",
        identity,
        "PV1-19",
        facility,
        fields.dated(header, (visit, 44), wanted="PV1-44"),
        fields.dated(header, (header, 7), (first("EVN"), 2), wanted="MSH-7"),
        stage={"A04": 0, "A01": 1}.get(event, 2),
        address=fields.address(patient),
        private=fields.private(patient, visit),
        find=partial(fields.find, segments),
    )
    if event == "A11":  # the visit is cancelled
        return found
    found.diagnoses = fields.codes(reason, 3)
    found.complaints = fields.texts(reason, 3)
    for segment in segments:
        if segment.name == "DG1" and segment.get(21) != "D":
            found.diagnoses += fields.codes(segment, 3, segment.get(2))
        elif (
            segment.name == "OBX"
            and CHIEF_COMPLAINT in (segment.get(3), segment.get(3, 4))
            and segment.get(11) not in fields.NO_RESULT
        ):
            found.complaints += fields.texts(segment, 5)
            found.diagnoses += fields.codes(segment, 5) if fields.is_coded(segment) else []
    return found
