"""An ADT message as the report of a visit."""

from functools import partial

from app.intake.hl7 import fields
from app.intake.hl7.refusals import Condition, RefusalError
from app.intake.hl7.segments import Segment
from app.intake.messages.reports import CHIEF_COMPLAINT, Report, numbered
from core.streams.report_identity import Identity, stated
from core.streams.report_versions import CORRECTED, FINAL, WITHDRAWN

STAGES = {"A04": 0, "A01": FINAL, "A08": CORRECTED, "A03": CORRECTED}
STAGES |= {"A11": WITHDRAWN, "A23": WITHDRAWN}  # the visit is cancelled, or deleted


def report(number: int, segments: list[Segment], event: str) -> Report:
    first = partial(fields.first, segments)
    header, patient, visit, reason = segments[0], first("PID"), first("PV1"), first("PV2")
    if not visit.get(19):
        detail = "is required, as the key of the visit"
        raise RefusalError(Condition.FIELD_MISSING, "PV1-19", detail)
    facility = fields.treating_facility(segments)
    admitted = fields.dated(header, (visit, 44), wanted="PV1-44")
    identity = Identity(
        numbered("visit", facility, visit.get(19)),
        visits=fields.visit_names(patient, visit, facility),
        # One who arrives unnamed gets another name and record number, but the same admission.
        signs=stated(person=fields.person(patient), admission=[admitted.text[:16]]),
        stays=fields.stays(visit, facility),
    ).having(
        issuer=[visit.get(19, 4)],
        issuer_id=[visit.get(19, 4, 2)],
        patient=fields.patient_numbers(patient),
    )
    found = Report(
        number,
        "diagnosis",
        identity,
        "PV1-19",
        facility,
        admitted,
        fields.dated(header, (header, 7), (first("EVN"), 2), wanted="MSH-7"),
        STAGES[event],
        fields.address(patient),
        written=fields.dated(header, (first("EVN"), 2), wanted="EVN-2").text,
        unsent=fields.unsent(patient),
        private=fields.private(patient, visit),
        find=partial(fields.find, segments),
    )
    if found.stage == WITHDRAWN:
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
