"""An ORU message as the reports of its orders."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import partial

from app.intake.hl7 import fields
from app.intake.hl7.refusals import Condition, RefusalError
from app.intake.hl7.segments import Segment
from app.intake.messages.reports import Amount, KeyKind, Report, Result, numbered
from core.streams.report_identity import Identity, stated
from core.streams.report_versions import CORRECTED, FINAL, WITHDRAWN

_NO_NUMBER = "is required, as the key of the result, where OBR-2 and SPM-2 are empty too"
_STAGES = {"F": FINAL, "U": FINAL, "C": CORRECTED} | dict.fromkeys(fields.NO_RESULT, WITHDRAWN)


@dataclass(slots=True, repr=False)
class _Order:
    """An OBR segment with those above it and under it."""

    patient: Segment
    visit: Segment
    common: Segment
    request: Segment
    observations: list[Segment] = field(default_factory=list)
    specimens: list[Segment] = field(default_factory=list)

    def segments(self) -> list[Segment]:
        own = self.patient, self.visit, self.common, self.request
        return [*own, *self.observations, *self.specimens]


def reports(number: int, segments: list[Segment]) -> list[Report]:
    """One for each OBR segment, or for several that nothing tells apart."""
    found: dict[object, Report] = {}
    for order in _orders(segments):
        new = _report(number, segments[0], order)
        assert new.identity
        key = new.identity.number, *new.identity.traits.items(), new.ordered is None
        if (report := found.setdefault(key, new)) is not new:
            report.results += new.results
            report.written = max(report.written, new.written)
    if not found:
        raise RefusalError(Condition.SEGMENT_ERROR, "OBR-1", "an ORU message needs an OBR segment")
    return list(found.values())


def _orders(segments: list[Segment]) -> list[_Order]:
    orders: list[_Order] = []
    patient = visit = common = Segment()
    order: _Order | None = None
    for segment in segments:
        if segment.name == "PID":
            patient, visit, common, order = segment, Segment(), Segment(), None
        elif segment.name == "PV1":
            visit = segment
        elif segment.name == "ORC":
            common = segment
        elif segment.name == "OBR":
            orders.append(order := _Order(patient, visit, common, segment))
            common = Segment()
        elif order and segment.name in ("OBX", "SPM"):
            (order.observations if segment.name == "OBX" else order.specimens).append(segment)
    return orders


def _report(number: int, header: Segment, order: _Order) -> Report:
    sender, request = fields.sender(header), order.request
    collected = [*((specimen, 17) for specimen in order.specimens), (request, 7)]
    observed = ((observation, 14) for observation in order.observations)
    stage = _STAGES.get(request.get(25), 0)
    report = Report(
        number,
        "result",
        _identity(sender, order),
        "OBR-3",
        sender,
        fields.dated(header, *collected, *observed, wanted="OBR-7"),
        fields.dated(header, (header, 7), (request, 22), wanted="MSH-7"),
        stage,
        fields.address(order.patient),
        written=fields.dated(header, (request, 22), wanted="OBR-22").text,
        only_advances=True,
        unsent=fields.unsent(order.patient),
        private=[*fields.private(order.patient, order.visit), request.get(2), request.get(3)],
        find=partial(fields.find, [header, *order.segments()]),
    )
    if request.get(25) != "X":  # else it is cancelled, with all its tests
        report.ordered = fields.codes(request, 4)
        report.results = [_result(observation, stage) for observation in order.observations]
    return report


def _identity(sender: str, order: _Order) -> Identity:
    """Its best number is its key. The others meet reports that were sent before it had that one."""
    filler, placer = (order.request if order.request.get(n) else order.common for n in (3, 2))
    specimens = [*_specimen_numbers(order)]
    given: list[tuple[KeyKind, str]] = [("order", filler.get(3)), ("placer", placer.get(2))]
    given += [("specimen", specimen) for specimen in specimens]
    if not (numbers := [numbered(kind, sender, value) for kind, value in given if value]):
        raise RefusalError(Condition.FIELD_MISSING, "OBR-3", _NO_NUMBER)
    ordered = fields.codes(order.request, 4)
    times = (order.request.get(7), *(specimen.get(17) for specimen in order.specimens))
    minutes = (time[:12] for time in times if time[8:12].isdigit() and time[8:12] != "0000")
    identity = Identity(
        numbers[0],
        tuple(numbers[1:]),
        visits=fields.visit_names(order.patient, order.visit, sender),
        signs=stated(person=fields.person(order.patient), minute=minutes),
        stays=fields.stays(order.visit, sender),
    ).having(
        issuer=[order.request.get(3, 2) or order.common.get(3, 2)],
        issuer_id=[order.request.get(3, 3) or order.common.get(3, 3)],
        patient=fields.patient_numbers(order.patient),
        specimen=specimens,
        panel=(code.value for code in ordered if code.system == "loinc"),
        local_panel=(code.value for code in ordered if code.system != "loinc"),
    )
    if filler.get(3):
        return identity
    issuers = (s.get(2, part, 3) or s.get(2, part, 2) for s in order.specimens for part in (1, 2))
    return identity.having(placer=[placer.get(2, 3) or placer.get(2, 2)], specimen_issuer=issuers)


def _specimen_numbers(order: _Order) -> Iterator[str]:
    """SPM-2 holds the placer's number, and then the filler's."""
    return filter(None, (specimen.get(2, part) for specimen in order.specimens for part in (2, 1)))


def _result(observation: Segment, stage_of_order: int) -> Result:
    flags = [observation.get(8, repeat=n) for n in observation.repeats(8)]
    result = Result(fields.codes(observation, 3), flags=flags)
    if fields.is_coded(observation):
        result.codes = fields.codes(observation, 5)
        result.texts = fields.texts(observation, 5, (2, 5, 9))
    elif observation.get(2) == "SN":  # a comparator, a number, a separator and another number
        result.texts = [*filter(None, ["".join(observation.components(5, 4))])]
    else:
        result.texts = fields.texts(observation, 5, (1, 2))
    if result.texts and not result.codes:
        result.amount = Amount.of(result.texts[0])
    # U makes a preliminary result final without repeating it. I, O and N have none to give.
    if (status := observation.get(11)) in fields.NO_RESULT:
        result.state = "withdrawn"
    elif status in ("U", "I", "O", "N") and not (result.codes or result.texts):
        result.state = "unsaid"
    # Some laboratories mark only the order as corrected.
    stage = _STAGES.get(status, 0) if status else stage_of_order
    result.stage = CORRECTED if (stage, stage_of_order) == (FINAL, CORRECTED) else stage
    return result
