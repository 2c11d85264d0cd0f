"""Following references among the resources that were sent together. None is ever fetched."""

import re
from collections.abc import Iterable, Iterator, Sequence
from functools import cached_property
from typing import TypeVar, cast
from urllib.parse import unquote

from app.intake.fhir import resources as r4

Target = TypeVar("Target", bound=r4.Resource)

_ABSENT: r4.Document = {}
_SEARCH = re.compile(r"(?:[^?]*/)?(\w+)\?(?:_id=([^&,]+)|identifier=(?:([^|&]*)\|)?([^|&]+))")
_MOST_LINKS = 5

ANY_SYSTEM = "*"


def relative(url: str) -> str:
    """`Patient/1`, however it is written. A `urn:uuid:` or a search stays as it is."""
    return url if "?" in url else "/".join(url.partition("/_history/")[0].split("/")[-2:])


def urls(entry: r4.Entry) -> list[str]:
    """By which others may refer to it."""
    kind, id_ = entry.resource.get("resourceType"), entry.resource.get("id")
    return [
        url for url in (entry.full_url, id_ and f"{kind}/{id_}") if isinstance(url, str) and url
    ]


def searches(document: r4.Document) -> Iterator[str]:
    """By which others may find it without knowing its id."""
    given, kind = document.get("identifier"), document.get("resourceType")
    for found in given if isinstance(given, list) else ():
        if isinstance(found, dict) and found.get("value"):
            for system in (found.get("system", ""), ANY_SYSTEM):
                yield f"{kind}?{system}|{found['value']}"


def target(kind: str, reference: r4.Reference) -> list[str]:
    """The URL and the search that it stands for, whether it is literal, conditional or logical."""
    url, (system, value) = relative(reference.reference), _identifier(reference)
    if "?" in url and (found := _SEARCH.fullmatch(unquote(url))) and found[2]:
        url = f"{found[1]}/{found[2]}"
    return [name for name in (url, value and f"{kind}?{system}|{value}") if name]


def _identifier(reference: r4.Reference) -> tuple[str, str]:
    """Its system and value."""
    url = reference.reference
    if "?" in url and (found := _SEARCH.fullmatch(unquote(url))) and found[4]:
        return ANY_SYSTEM if found[3] is None else found[3], found[4]
    return reference.identifier.system or ANY_SYSTEM, reference.identifier.value


class Directory:
    """The resources of one bundle."""

    def __init__(self, entries: Iterable[r4.Entry]) -> None:
        self._entries = [entry for entry in entries if entry.resource]
        self._documents = {
            relative(entry.request.url): entry.resource
            for entry in self._entries
            if entry.request.method == "PUT"
        } | {url: entry.resource for entry in self._entries for url in urls(entry)}
        self._read: dict[tuple[type, int], r4.Resource] = {}

    @cached_property
    def _searched(self) -> dict[str, r4.Document]:
        """A search that resources with different ids answer finds neither."""
        found: dict[str, r4.Document] = {}
        for document in (entry.resource for entry in self._entries):
            for search in searches(document):
                other = found.setdefault(search, document)
                is_same = other is not _ABSENT and other.get("id") == document.get("id")
                found[search] = document if is_same else _ABSENT
        return found

    def find(
        self, kind: type[Target], reference: r4.Reference, contained: Sequence[r4.Document]
    ) -> Target:
        """An empty resource if it was not sent."""
        document = self.document(kind.__name__, reference, contained)
        if document is not _ABSENT and reference.reference.startswith("#"):
            return kind.read(document)
        if (key := (kind, id(document))) not in self._read:
            self._read[key] = kind.read(document)
        return cast(Target, self._read[key])

    def document(
        self, kind: str, reference: r4.Reference, contained: Sequence[r4.Document]
    ) -> r4.Document:
        url = reference.reference.partition("/_history/")[0]
        inside = (found for found in contained if f"#{found.get('id')}" == url)
        document = next(inside, None) or self._documents.get(url)
        for name in () if document else target(kind, reference):
            document = document or self._documents.get(name)
            document = document or (self._searched.get(name) if "?" in name else None)
        return document if document and document.get("resourceType", kind) == kind else _ABSENT


def lasting_name(reference: r4.Reference) -> str:
    """Empty if it holds only within its bundle or its resource."""
    return "" if reference.reference.startswith(("#", "urn:")) else relative(reference.reference)


def identifiers(reference: r4.Reference, found: r4.Identified) -> list[str]:
    given = (reference.identifier, *found.identifier)
    return [f"{own.system}|{own.value}" for own in given if own.value]


def names(reference: r4.Reference, found: r4.Identified) -> set[str]:
    """Any of which shows that two references lead to the same resource."""
    given = {*identifiers(reference, found)[:1], *identifiers(r4.Reference(), found)[:1]}
    if reference.reference.startswith("#"):
        return given
    system, value = _identifier(reference)
    if value and system != ANY_SYSTEM:
        given.add(f"{system}|{value}")
    if found.id:
        given.add(f"{found.resource_type}/{found.id}")
    if not found.id or "?" in reference.reference:
        given.add(relative(reference.reference))
    if isinstance(found, r4.Patient):  # its other records, such as one that was merged into it
        given.update(lasting_name(link.other) for link in found.link[:_MOST_LINKS])
    return given - {""}
