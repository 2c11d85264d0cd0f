"""A Condition, an Observation, or the deletion of one, as a report."""

import re
from dataclasses import dataclass, replace
from functools import partial
from urllib.parse import unquote

from app.intake.fhir import references, values
from app.intake.fhir import resources as r4
from app.intake.fhir.references import ANY_SYSTEM, Directory
from app.intake.messages.reports import CHIEF_COMPLAINT, Dated, Kind, Report, numbered
from app.intake.problems import InputError
from core.streams.report_identity import Identity, stated
from core.streams.report_versions import CORRECTED, FINAL, WITHDRAWN

_WITHDRAWN = ("refuted", "entered-in-error", "cancelled")
_STAGES = {"final": FINAL, "confirmed": FINAL, "amended": CORRECTED, "corrected": CORRECTED}
_STAGES |= dict.fromkeys(_WITHDRAWN, WITHDRAWN)
_REQUEST = re.compile(
    r"(?:https?://[^?]*?/|/)?(Condition|Observation|DiagnosticReport)(?![A-Za-z])(.*)", re.S
)
_TARGET = re.compile(
    r"(?:/|\?_id=)([^/?&,]+)(?:/_history/[^/?]+)?|\?identifier=(?:([^|&]*)\|)?([^|&]+)"
)


@dataclass(frozen=True, slots=True, repr=False)
class Setting:
    """What surrounds a resource."""

    directory: Directory
    sent: Dated
    parent: r4.DiagnosticReport
    """The one that lists it as a result, or an empty one."""
    parent_name: str = ""
    is_contained: bool = False
    """In the parent, so that it is deleted with it."""


def first(**elements: str) -> Dated:
    given = (Dated(text, name) for name, text in elements.items() if text)
    return next(given, Dated("", next(iter(elements))))


def _number(kind: str, system: str, value: str) -> str:
    return numbered("resource", system, f"{kind}/{value}")


def request(number: int, entry: r4.Entry, sent: Dated) -> Report | None:
    """Of an entry that deletes or patches a resource, rather than holding it."""
    if not (found := _REQUEST.fullmatch(unquote(entry.request.url))):
        return None
    if entry.request.method == "PATCH":
        raise InputError.single(
            "PATCH is not read; send the whole resource", field="request.method"
        )
    if not (target := _TARGET.fullmatch(found[2])):
        raise InputError.single("must name an id or one identifier", field="request.url")
    kind, (id_, system, value) = found[1], target.groups()
    identity = Identity(_number(kind, system or "", id_ or value))
    if value and system is None:
        identity = Identity(_number(kind, ANY_SYSTEM, value), (identity.number,))
    modified = entry.response.last_modified  # which a server's history gives
    stamp = Dated(modified, "response.lastModified") if modified else sent
    about: Kind = "diagnosis" if kind == "Condition" else "either"  # a complaint is an Observation
    return Report(
        number,
        about,
        identity,
        "request.url",
        "",
        Dated("", ""),
        stamp,
        WITHDRAWN,
        written=modified,
    )


def report(number: int, entry: r4.Entry, setting: Setting) -> Report:
    is_condition = entry.resource["resourceType"] == "Condition"
    resource = (r4.Condition if is_condition else r4.Observation).read(entry.resource)
    directory, parent = setting.directory, setting.parent
    contained = [*resource.contained, *parent.contained]
    visit = _given(resource.encounter, parent.encounter)
    encounter = directory.find(r4.Encounter, visit, contained)
    subject = _given(resource.subject, parent.subject, encounter.subject)
    patient = directory.find(r4.Patient, subject, contained)
    traits = {
        "patient": references.identifiers(subject, patient),
        "subject": [references.lasting_name(subject)],
    }
    if isinstance(resource, r4.Condition):
        states = {coding.code for coding in resource.verification_status.coding}
        time, issued, unsent = _onset(resource, encounter), "", []
    else:
        sample = _given(resource.specimen, *parent.specimen[:1])
        specimen = directory.find(r4.Specimen, sample, contained)
        traits["specimen"] = [references.lasting_name(sample)]
        traits["specimen"] += references.identifiers(sample, specimen)
        states, issued = {resource.status}, resource.issued or parent.issued
        time = _effective(resource, parent, specimen, encounter)
        unsent = [] if parent.resource_type else ["visits"]
        unsent += ["time"] if unsent and time.field in ("issued", "Encounter.period") else []
    identity = _identity(resource, entry, traits)
    if identity:
        visits = references.names(visit, encounter) | {setting.parent_name} - {""}
        patients = references.names(subject, patient) or {""}
        names = tuple(numbered("link", name, p) for name in visits for p in patients)
        signs = stated(person=[values.person(patient)], subject=patients)
        aliases = (*identity.aliases, *(_names_of(parent) if setting.is_contained else ()))
        identity = replace(identity, aliases=aliases, visits=names, signs=signs)
    updated = {
        "meta.lastUpdated": resource.meta.last_updated,
        f"{setting.sent.field} of the bundle": setting.sent.text,
    }
    around = {
        resource.resource_type: entry.resource,
        "Patient": directory.document("Patient", subject, contained),
        "Encounter": directory.document("Encounter", visit, contained),
    }
    unsent += [name for name in ("Patient", "Encounter") if not around[name]]
    unsent += [] if around["Patient"] else ["place"]
    found = Report(
        number,
        "diagnosis" if is_condition else "result",
        identity,
        "identifier",
        "",
        time,
        first(**updated, issued=issued),
        max((_STAGES.get(state, 0) for state in states), default=0),
        values.home(patient),
        written=resource.meta.last_updated or issued,
        unsent=tuple(unsent),
        private=values.private(patient),
        find=partial(_element, around),
    )
    _add_findings(found, resource)
    if not states.isdisjoint(_WITHDRAWN):
        found.diagnoses, found.complaints, found.results = [], [], []
    return found


def _names_of(parent: r4.DiagnosticReport) -> list[str]:
    """By which a deletion may call it."""
    given = [(system, i.value) for i in parent.identifier for system in (i.system, ANY_SYSTEM)]
    return [_number(parent.resource_type, *name) for name in [("", parent.id), *given] if name[1]]


def _element(node: object, path: str) -> object:
    """At a path such as `Patient.address.city`. Of a list, the first item counts."""
    for name in path.split("."):
        node = node.get(name) if isinstance(node, dict) else None
        node = next(iter(node), None) if isinstance(node, list) else node
    return node


def _add_findings(found: Report, resource: r4.Condition | r4.Observation) -> None:
    if isinstance(resource, r4.Condition):
        found.diagnoses = values.codes(resource.code)
    elif any(code.value == CHIEF_COMPLAINT for code in values.codes(resource.code)):
        found.kind, found.diagnoses = "diagnosis", values.codes(resource.value_codeable_concept)
        found.complaints = values.texts(resource)
    else:
        awaited = resource.status in ("registered", "preliminary")
        found.results = [values.result(part, awaited) for part in (resource, *resource.component)]


def _given(*candidates: r4.Reference) -> r4.Reference:
    return next((c for c in candidates if c.reference or c.identifier.value), candidates[0])


def _onset(condition: r4.Condition, encounter: r4.Encounter) -> Dated:
    """An onset of a year or a month alone has no day to count on."""
    onsets = {
        "onsetDateTime": condition.onset_date_time,
        "onsetPeriod": condition.onset_period.start,
    }
    time = first(
        **{element: text for element, text in onsets.items() if len(text) >= 10},
        **{"recordedDate": condition.recorded_date, "Encounter.period": encounter.period.start},
    )
    return time if time.text else first(**onsets)


def _effective(
    observation: r4.Observation,
    parent: r4.DiagnosticReport,
    specimen: r4.Specimen,
    encounter: r4.Encounter,
) -> Dated:
    def of(finding: r4.Finding, prefix: str) -> dict[str, str]:
        return {
            f"{prefix}effectiveDateTime": finding.effective_date_time,
            f"{prefix}effectiveInstant": finding.effective_instant,
            f"{prefix}effectivePeriod": finding.effective_period.start,
        }

    taken = specimen.collection
    others = {
        "Specimen.collection": taken.collected_date_time or taken.collected_period.start,
        "issued": observation.issued,
        "DiagnosticReport.issued": parent.issued,
        "Encounter.period": encounter.period.start,
    }
    return first(**of(observation, ""), **of(parent, "DiagnosticReport."), **others)


def _identity(
    resource: r4.Condition | r4.Observation, entry: r4.Entry, traits: dict[str, list[str]]
) -> Identity | None:
    """Its key is an official identifier, else the first, else the id, else the entry's URL.

    An id is one resource's alone, but an identifier may be that of a whole panel or visit.
    """
    kind, url = resource.resource_type, entry.request.url
    put = entry.request.method == "PUT" and references.relative(url).startswith(f"{kind}/")
    put_id = references.relative(url).removeprefix(f"{kind}/") if put else ""
    local = resource.id or entry.full_url.removeprefix("urn:uuid:") or put_id
    ids = [_number(kind, "", name) for name in dict.fromkeys((local, put_id)) if name]
    if not (given := [identifier for identifier in resource.identifier if identifier.value]):
        return Identity(ids[0], tuple(ids[1:])) if ids else None
    chosen = max(given, key=lambda identifier: identifier.use == "official")
    number = _number(kind, chosen.system, chosen.value)
    others = {_number(kind, system, i.value) for i in given for system in (i.system, ANY_SYSTEM)}
    identity = Identity(number, tuple({*ids, *others} - {number}))
    if url.startswith(f"{kind}?identifier="):  # the sender says that the identifier is enough
        return identity
    if ids or kind == "Observation":
        codes = values.codes(resource.code)
        traits["test"] = [c.value for c in codes if c.system != "unknown"] or [c[1] for c in codes]
    return replace(identity, resource=next(iter(ids), "")).having(**traits)
