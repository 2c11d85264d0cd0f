"""A FHIR R4 Bundle's Conditions and Observations as reports."""

import re
from dataclasses import dataclass, field
from typing import Any, Literal, TypeVar
from urllib.parse import unquote

from pydantic import ValidationError

from app import limits
from app.intake.fhir import resources as r4
from app.intake.formats import detection, json_rows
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
from app.intake.problems import InputError, Problem, TooLargeError, of_validation

Model = TypeVar("Model", bound=r4.Element)

GEOLOCATION = "http://hl7.org/fhir/StructureDefinition/geolocation"

_SYSTEMS: dict[System, tuple[str, ...]] = {
    "icd10": ("http://hl7.org/fhir/sid/icd-10", "urn:oid:2.16.840.1.113883.6.90"),
    "icd9": ("http://hl7.org/fhir/sid/icd-9", "urn:oid:2.16.840.1.113883.6.103"),
    "snomed": ("http://snomed.info/sct", "urn:oid:2.16.840.1.113883.6.96"),
    "loinc": ("http://loinc.org", "urn:oid:2.16.840.1.113883.6.1"),
}
_WITHDRAWN = ("refuted", "entered-in-error", "cancelled")
_STAGES = {"final": 1, "confirmed": 1, "amended": 2, "corrected": 2} | dict.fromkeys(_WITHDRAWN, 3)
_DELETION = re.compile(r"(Condition|Observation)(?:/([^/?]+)|\?identifier=(?:([^|&]*)\|)?([^|&]+))")


@dataclass(slots=True)
class Contents:
    reports: list[Report] = field(default_factory=list)
    problems: list[Problem] = field(default_factory=list)
    """One for each entry that could not be read."""
    warnings: list[str] = field(default_factory=list)


def read(data: bytes) -> Contents:
    if (data := detection.plain(data)).lstrip()[:1] == b"<":
        raise InputError.single("FHIR is read as JSON, not as XML")
    document = json_rows.load(data)
    kind = document.get("resourceType") if isinstance(document, dict) else None
    if kind in ("Condition", "Observation"):
        document = {"resourceType": "Bundle", "entry": [{"resource": document}]}
    elif kind != "Bundle":
        raise InputError.single("must be Bundle, Condition or Observation", field="resourceType")
    if isinstance(entries := document.get("entry"), list) and len(entries) > limits.ENTRIES:
        raise TooLargeError.single(f"over {limits.ENTRIES:,} entries; send them in parts")
    bundle = _valid(r4.Bundle, document)
    patients = {
        reference: entry.resource
        for entry in bundle.entry
        if entry.resource.get("resourceType") == "Patient"
        for reference in (entry.full_url, f"Patient/{entry.resource.get('id')}")
        if reference
    }
    found = Contents()
    sent = _first(timestamp=bundle.timestamp, **{"meta.lastUpdated": bundle.meta.last_updated})
    for number, entry in enumerate(bundle.entry, 1):
        try:
            if report := _report(number, entry, patients, sent):
                found.reports.append(report)
        except InputError as error:
            found.problems.append(next(iter(error.problems))._replace(row=number))
    if not (found.reports or found.problems):
        found.warnings.append("the bundle holds no Condition and no Observation")
    return found


def _valid(model: type[Model], document: Any) -> Model:
    try:
        return model.model_validate(document)
    except ValidationError as error:
        raise of_validation(error.errors(), document) from None


def _first(**elements: str) -> Dated:
    given = (Dated(text, name) for name, text in elements.items() if text)
    return next(given, Dated("", next(iter(elements))))


def _report(number: int, entry: r4.Entry, patients: dict[str, Any], sent: Dated) -> Report | None:
    if entry.request.method == "DELETE":
        return _deletion(number, entry.request.url, sent)
    resource: r4.Condition | r4.Observation
    if (name := entry.resource.get("resourceType")) == "Condition":
        resource = _valid(r4.Condition, entry.resource)
        states, issued = {coding.code for coding in resource.verification_status.coding}, ""
        # An onset of a year or a month alone has no day to count on.
        onsets = {
            "onsetDateTime": resource.onset_date_time,
            "onsetPeriod": resource.onset_period.start,
        }
        time = _first(
            **{element: text for element, text in onsets.items() if len(text) >= 10},
            recordedDate=resource.recorded_date,
        )
        time = time if time.text else _first(**onsets)
    elif name == "Observation":
        resource = _valid(r4.Observation, entry.resource)
        states, issued = {resource.status}, resource.issued
        time = _first(
            effectiveDateTime=resource.effective_date_time,
            effectiveInstant=resource.effective_instant,
            effectivePeriod=resource.effective_period.start,
            issued=issued,
        )
    elif name == "Bundle":
        raise InputError.single("send each inner bundle by itself", field="resourceType")
    else:
        return None
    updated = {
        "meta.lastUpdated": resource.meta.last_updated,
        sent.field + " of the bundle": sent.text,
    }
    report = Report(
        number,
        _kind(resource.resource_type),
        _key(resource, entry.full_url),
        "identifier",
        "",
        time,
        _first(**updated, issued=issued),
        max((_STAGES.get(state, 0) for state in states), default=0),
        _address(resource, patients),
    )
    if isinstance(resource, r4.Condition):
        report.diagnoses = _codes(resource.code)
    elif any(code.value == CHIEF_COMPLAINT for code in _codes(resource.code)):
        report.kind, report.diagnoses = "diagnosis", _codes(resource.value_codeable_concept)
        report.complaints = [resource.value_string, resource.value_codeable_concept.text]
    else:
        report.results = [_result(part) for part in (resource, *resource.component)]
    if not states.isdisjoint(_WITHDRAWN):
        report.diagnoses, report.complaints, report.results = [], [], []
    return report


def _kind(resource_type: str) -> Literal["diagnosis", "result"]:
    return "diagnosis" if resource_type == "Condition" else "result"


def _key(resource: r4.Clinical, full_url: str) -> str | None:
    """An official identifier, else the first, else the id, else the entry's URL."""
    given = [identifier for identifier in resource.identifier if identifier.value]
    if given:
        chosen = max(given, key=lambda identifier: identifier.use == "official")
        return _case_id(resource.resource_type, chosen.system, chosen.value)
    local = resource.id or full_url.removeprefix("urn:uuid:")
    return _case_id(resource.resource_type, "", local) if local else None


def _case_id(resource_type: str, system: str, value: str) -> str:
    return case_id("resource", system, f"{resource_type}/{value}")


def _deletion(number: int, url: str, sent: Dated) -> Report | None:
    if not (found := _DELETION.fullmatch(unquote(url))):
        if url.startswith(("Condition", "Observation")):
            raise InputError.single("must name an id or one identifier", field="request.url")
        return None
    key = _case_id(found[1], found[3] or "", found[2] or found[4])
    return Report(number, _kind(found[1]), key, "request.url", "", Dated("", ""), sent, stage=3)


def _codes(concept: r4.Concept) -> list[Code]:
    def system(uri: str) -> System:
        known = (
            name for name, uris in _SYSTEMS.items() if uri.startswith(uris[0]) or uri == uris[1]
        )
        return next(known, "other") if uri else "unstated"

    return [Code(system(coding.system), coding.code) for coding in concept.coding if coding.code]


def _result(part: r4.Component) -> Result:
    codes = _codes(part.value_codeable_concept)
    text = part.value_string or ("" if codes else part.value_codeable_concept.text)
    ratio, quantity = part.value_ratio, part.value_quantity
    if ratio.numerator.value == 1:  # a titre
        quantity = r4.Quantity(value=ratio.denominator.value, comparator=ratio.numerator.comparator)
    amount = part.value_integer if quantity.value is None else quantity.value
    return Result(
        _codes(part.code),
        codes,
        "positive" if part.value_boolean else text.strip(),
        None if quantity.comparator.startswith("<") else amount,
        [coding.code for concept in part.interpretation for coding in concept.coding],
    )


def _address(resource: r4.Clinical, patients: dict[str, Any]) -> Address:
    """The patient's present home."""
    reference = resource.subject.reference.partition("/_history/")[0]
    inside = (found for found in resource.contained if f"#{found.get('id')}" == reference)
    relative = "/".join(reference.split("/")[-2:])
    patient = next(inside, None) or patients.get(reference) or patients.get(relative)
    addresses = _valid(r4.Patient, patient).address if patient else []
    homes = [address for address in addresses if address.use not in ("old", "work", "billing")]
    if not homes:
        return Address()
    home = min(homes, key=lambda address: (bool(address.period.end), address.use != "home"))
    place = {
        part.url: part.value_decimal
        for extension in home.extension
        if extension.url == GEOLOCATION
        for part in extension.extension
    }
    postal_code, county = home.postal_code.strip(), home.district.strip()
    return Address(postal_code, county, place.get("longitude"), place.get("latitude"))
