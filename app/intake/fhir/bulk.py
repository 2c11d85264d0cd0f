"""Cutting a bulk export into requests, each with all the resources of its patients."""

import re
from collections import defaultdict
from collections.abc import Iterator
from contextlib import suppress
from itertools import islice
from typing import Any

import orjson

from app import limits
from app.intake.fhir import references
from app.intake.fhir import resources as r4
from app.intake.problems import InputError

LINES_AT_ONCE = 5000
BYTES_AT_ONCE = limits.BODY_BYTES // 8

_CONTEXT = ("Patient", "Encounter", "Specimen")
_REPORTS = ("Condition", "Observation", "DiagnosticReport", "Bundle")
_LINKS = {
    "subject": "Patient",
    "encounter": "Encounter",
    "specimen": "Specimen",
    "result": "Observation",
}
_TYPE = re.compile(r"[A-Z][a-z][A-Za-z]+")


def parts(utf8: bytes) -> Iterator[tuple[bytes, list[int]]]:
    """Each request's body, and the number in the file of each of its lines.

    Resources that no case is read from, such as notes and prescriptions, are left out.
    """
    lines = utf8.splitlines()
    firsts = list(islice(filter(bytes.strip, lines), 2))
    if len(firsts) < 2 or not _resource(firsts[0]):
        yield utf8, []
        return
    numbers: list[int] = []
    size = entries = 0
    for group, held in _groups(lines):
        more = sum(len(lines[number]) for number in group)
        if numbers and (entries + held > LINES_AT_ONCE or size + more > BYTES_AT_ONCE):
            yield _body(lines, numbers)
            numbers, size, entries = [], 0, 0
        numbers += group
        size, entries = size + more, entries + held
    yield _body(lines, numbers)


def _body(lines: list[bytes], numbers: list[int]) -> tuple[bytes, list[int]]:
    """It begins with resources that say nothing, so that whatever follows is read as lines."""
    body = b"\n".join([b'{"resourceType":"Basic"}'] * 2 + [lines[n] for n in sorted(numbers)])
    return body, [0, 0, *(number + 1 for number in sorted(numbers))]


def _resource(line: bytes) -> dict[str, Any]:
    with suppress(orjson.JSONDecodeError):
        if isinstance(document := orjson.loads(line), dict) and "resourceType" in document:
            return document
    return {}


def _groups(lines: list[bytes]) -> Iterator[tuple[list[int], int]]:
    """The lines that references join, and how many entries they hold.

    A bad one is sent too, for the service to name.
    """
    leaders: dict[str, str] = {}

    def leader(url: str) -> str:
        while (above := leaders.setdefault(url, url)) != url:
            leaders[url], url = leaders[above], leaders[above]
        return url

    urls, wanted, sizes = {}, [], {}
    answers, sought = defaultdict(list), set()
    for number, line in enumerate(lines):
        resource = _resource(line)
        kind = resource.get("resourceType")
        is_bad = bool(line.strip()) and not (isinstance(kind, str) and _TYPE.fullmatch(kind))
        if is_bad or kind in _REPORTS or kind in _CONTEXT:
            id_ = kind != "Bundle" and resource.get("id")  # an export's may all have the same
            urls[number] = url = f"{kind}/{id_ or f'#{number}'}"
            wanted += [url] * (kind not in _CONTEXT)
            sizes[number] = len(held) if isinstance(held := resource.get("entry"), list) else 1
            for search in references.searches(resource):
                answers[search].append(url)
            for other in _references(resource):
                leaders[leader(other)] = leader(url)
                sought.add(other)
    for search in sought & answers.keys():
        for url in answers[search]:
            leaders[leader(search)] = leader(url)
    groups = defaultdict(list)
    for number, url in urls.items():
        groups[leader(url)].append(number)
    for url in dict.fromkeys(map(leader, wanted)):
        yield groups[url], sum(sizes[number] for number in groups[url])


def _references(resource: dict[str, Any]) -> Iterator[str]:
    for name, kind in _LINKS.items():
        for link in found if isinstance(found := resource.get(name), list) else [found]:
            with suppress(InputError):
                names = references.target(kind, r4.Reference.read(link)) if link else ()
                yield from (name for name in names if not name.startswith("#"))
