"""A FHIR R4 Bundle, a single resource, or a bulk export's lines, as reports."""

import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field, replace

import orjson

from app import limits
from app.intake.fhir import clinical, references
from app.intake.fhir import resources as r4
from app.intake.fhir.clinical import Setting
from app.intake.formats import detection, json_rows
from app.intake.messages.reports import Dated, Report
from app.intake.problems import InputError, Problem, TooLargeError

_TYPE = re.compile(r"[A-Z][a-z][A-Za-z]+")
_ALONE = ("Condition", "Observation", "DiagnosticReport")


@dataclass(slots=True)
class Contents:
    """What was read. Reports and problems carry the number of their entry, or of their line."""

    type: str = ""
    """The Bundle's."""
    entries: int = 0
    reports: list[Report] = field(default_factory=list)
    problems: list[Problem] = field(default_factory=list)
    """One for each entry that could not be read."""
    warnings: list[str] = field(default_factory=list)


def read(data: bytes) -> Contents:
    if (data := detection.plain(data)).lstrip()[:1] == b"<":
        raise InputError.single("FHIR is read as JSON, not as XML")
    found = Contents()
    bundle = _of_lines(data, found.problems) if _has_lines(data) else _of_document(data)
    found.type, found.entries = bundle.type, len(bundle.entry)
    inner = dict(_inner_bundles(bundle, found.problems))
    entries = [*bundle.entry, *(entry for its in inner.values() for entry in its.entry)]
    _refuse_many(sum(bool(entry.resource or entry.request.url) for entry in entries) - len(inner))
    alone = Setting(references.Directory(entries), _sent(bundle), r4.DiagnosticReport())
    parents = dict(_listed_results(entries, alone))
    for number, outer in enumerate(bundle.entry, 1):
        its = inner.get(number)
        for entry in its.entry if its else [outer]:
            setting = parents.get(id(entry.resource), alone)
            if its and (sent := _sent(its)).text:
                setting = replace(setting, sent=sent)
            try:
                found.reports += [*_reports(number, entry, setting)]
            except InputError as error:
                found.problems.append(_problem(number, error))
    if not (found.reports or found.problems):
        found.warnings.append("the bundle holds no Condition and no Observation")
    return found


def _problem(number: int, error: InputError) -> Problem:
    return next(iter(error.problems))._replace(row=number)


def _sent(bundle: r4.Bundle) -> Dated:
    updated = {"meta.lastUpdated": bundle.meta.last_updated}
    return clinical.first(timestamp=bundle.timestamp, **updated)


def _inner_bundles(bundle: r4.Bundle, problems: list[Problem]) -> Iterator[tuple[int, r4.Bundle]]:
    """Such as the lines of a bulk export's `deleted` files."""
    for number, entry in enumerate(bundle.entry, 1):
        if entry.resource.get("resourceType") == "Bundle":
            try:
                yield number, r4.Bundle.read(entry.resource)
            except InputError as error:
                problems.append(_problem(number, error))
                yield number, r4.Bundle()


def _refuse_many(entries: int) -> None:
    if entries > limits.ENTRIES:
        raise TooLargeError.single(f"over {limits.ENTRIES:,} entries; send them in parts")


def _of_document(data: bytes) -> r4.Bundle:
    document = json_rows.load(data)
    kind = document.get("resourceType") if isinstance(document, dict) else None
    if kind in _ALONE:
        document = {"resourceType": "Bundle", "entry": [{"resource": document}]}
    elif kind != "Bundle":
        raise InputError.single(f"must be one of Bundle, {', '.join(_ALONE)}", field="resourceType")
    if isinstance(entries := document.get("entry"), list):
        _refuse_many(len(entries))
    return r4.Bundle.read(document)


def _has_lines(data: bytes) -> bool:
    """Whether the first line is a whole resource, and more follows."""
    first, _, rest = data.strip().replace(b"\r", b"\n").partition(b"\n")
    json_rows.refuse_oversized(first if rest else b"", bounded=True)
    return bool(rest and _resource(first))


def _resource(line: bytes) -> r4.Document:
    with suppress(orjson.JSONDecodeError):
        if isinstance(document := orjson.loads(line), dict) and "resourceType" in document:
            return document
    return {}


def _of_lines(data: bytes, problems: list[Problem]) -> r4.Bundle:
    """NDJSON. Blank and bad lines become empty entries, so that each keeps its number."""
    json_rows.refuse_oversized(data, bounded=True)
    _refuse_many(max(data.count(b"\n"), data.count(b"\r")) // 2)
    lines = data.splitlines()
    _refuse_many(sum(1 for line in lines if line.strip()))
    entries = [r4.Entry(resource=_resource(line)) for line in lines]
    for number, (line, entry) in enumerate(zip(lines, entries, strict=True), 1):
        if line.strip() and not entry.resource:
            problems.append(Problem(number, "resourceType", "the line is no resource in JSON"))
    return r4.Bundle(entry=entries)


def _under(entry: r4.Entry, setting: Setting) -> Setting:
    """That of a DiagnosticReport's results."""
    parent = r4.DiagnosticReport.read(entry.resource)
    names = references.identifiers(r4.Reference(), parent) + references.urls(entry)[::-1]
    return replace(setting, parent=parent, parent_name=f"report {names[0]}" if names else "")


def _listed_results(entries: list[r4.Entry], alone: Setting) -> Iterator[tuple[int, Setting]]:
    """Each by the `id()` of its document."""
    for entry in entries:
        if entry.resource.get("resourceType") == "DiagnosticReport":
            with suppress(InputError):  # it is named when its own turn comes
                setting = _under(entry, alone)
                for result in setting.parent.result:
                    if document := alone.directory.document("Observation", result, ()):
                        yield id(document), setting


def _reports(number: int, entry: r4.Entry, setting: Setting) -> Iterator[Report]:
    kind = entry.resource.get("resourceType")
    if entry.request.method in ("DELETE", "PATCH"):
        yield from filter(None, [clinical.request(number, entry, setting.sent)])
    elif kind in ("Condition", "Observation"):
        yield clinical.report(number, entry, setting)
    elif kind == "DiagnosticReport":
        yield from _contained_results(number, replace(_under(entry, setting), is_contained=True))
    elif kind == "Bundle":
        raise InputError.single("bundles may lie only one deep", field="resourceType")
    elif entry.resource and not (isinstance(kind, str) and _TYPE.fullmatch(kind)):
        raise InputError.single(
            "must be a type of resource, such as Condition", field="resourceType"
        )


def _contained_results(number: int, setting: Setting) -> Iterator[Report]:
    """Their ids hold only within their DiagnosticReport, and they take its stamp and withdrawal."""
    parent = setting.parent
    for document in parent.contained:
        if document.get("resourceType") == "Observation":
            own = setting.parent_name and f"{setting.parent_name}#{document.get('id')}"
            taken: r4.Document = {"id": own, "meta": {"lastUpdated": parent.meta.last_updated}}
            if parent.status in ("cancelled", "entered-in-error"):
                taken["status"] = parent.status
            entry = r4.Entry(resource=document | taken)
            yield clinical.report(number, entry, setting)
