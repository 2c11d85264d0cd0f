"""Cutting a bulk export into requests, each with all the resources of its patients."""

import re
from collections import defaultdict
from collections.abc import Iterator
from contextlib import suppress
from itertools import islice
from typing import Any

import orjson

from app import limits
from app.intake.fhir.references import relative

LINES_AT_ONCE = 5000
BYTES_AT_ONCE = limits.BODY_BYTES // 8

_CONTEXT = ("Patient", "Encounter", "Specimen")
_REPORTS = ("Condition", "Observation", "DiagnosticReport", "Bundle")
_LINKS = ("subject", "encounter", "specimen", "result")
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
    size = 0
    for group in _groups(lines):
        more = sum(len(lines[number]) for number in group)
        if numbers and (len(numbers) + len(group) > LINES_AT_ONCE or size + more > BYTES_AT_ONCE):
            yield _body(lines, numbers)
            numbers, size = [], 0
        numbers += group
        size += more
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


def _groups(lines: list[bytes]) -> Iterator[list[int]]:
    """The lines that references join. A bad one is sent too, for the service to name."""
    leaders: dict[str, str] = {}

    def leader(url: str) -> str:
        while (above := leaders.setdefault(url, url)) != url:
            leaders[url], url = leaders[above], leaders[above]
        return url

    urls, wanted = {}, []
    for number, line in enumerate(lines):
        resource = _resource(line)
        kind = resource.get("resourceType")
        is_bad = bool(line.strip()) and not (isinstance(kind, str) and _TYPE.fullmatch(kind))
        if is_bad or kind in _REPORTS or kind in _CONTEXT:
            urls[number] = url = f"{kind}/{resource.get('id') or f'#{number}'}"
            wanted += [url] * (kind not in _CONTEXT)
            for other in _references(resource):
                leaders[leader(other)] = leader(url)
    groups = defaultdict(list)
    for number, url in urls.items():
        groups[leader(url)].append(number)
    return (groups[url] for url in dict.fromkeys(map(leader, wanted)))


def _references(resource: dict[str, Any]) -> Iterator[str]:
    for name in _LINKS:
        for link in found if isinstance(found := resource.get(name), list) else [found]:
            url = link.get("reference") if isinstance(link, dict) else None
            if isinstance(url, str) and not url.startswith("#"):
                yield relative(url)
