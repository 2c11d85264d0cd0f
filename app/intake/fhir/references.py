"""Following references among the resources that were sent together. None is ever fetched."""

from collections.abc import Iterable, Sequence
from typing import TypeVar, cast

from app.intake.fhir import resources as r4

Target = TypeVar("Target", bound=r4.Resource)

_ABSENT: r4.Document = {}


def relative(url: str) -> str:
    """`Patient/1`, however it is written. A `urn:uuid:` or a search stays as it is."""
    return url if "?" in url else "/".join(url.partition("/_history/")[0].split("/")[-2:])


def urls(entry: r4.Entry) -> list[str]:
    """By which others may refer to it."""
    kind, id_ = entry.resource.get("resourceType"), entry.resource.get("id")
    return [
        url for url in (entry.full_url, id_ and f"{kind}/{id_}") if isinstance(url, str) and url
    ]


class Directory:
    """The resources of one bundle."""

    def __init__(self, entries: Iterable[r4.Entry]) -> None:
        self._documents = {url: entry.resource for entry in entries for url in urls(entry)}
        self._read: dict[tuple[type, int], r4.Resource] = {}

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
        document = document or self._documents.get(relative(url))
        return document if document and document.get("resourceType", kind) == kind else _ABSENT


def lasting_name(reference: r4.Reference) -> str:
    """Empty if it holds only within its bundle or its resource."""
    return "" if reference.reference.startswith(("#", "urn:")) else relative(reference.reference)


def identifiers(reference: r4.Reference, target: r4.Identified) -> list[str]:
    given = (reference.identifier, *target.identifier)
    return [f"{found.system}|{found.value}" for found in given if found.value]


def names(reference: r4.Reference, target: r4.Identified) -> set[str]:
    """Any of which shows that two references lead to the same resource."""
    if reference.reference.startswith("#"):
        return {*identifiers(reference, target)[:1]}
    url = f"{target.resource_type}/{target.id}" if target.id else relative(reference.reference)
    return {url, *identifiers(reference, target)[:1]} - {""}
