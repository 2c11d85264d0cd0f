"""What HL7 and FHIR messages come down to: reports of visits, conditions and results."""

import hashlib
import re
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Literal, NamedTuple

import orjson

from core.streams.case_definition import CodeSystem
from core.streams.report_identity import Identity

System = CodeSystem | Literal["unstated", "unknown"]
"""`other` is known to be none of those that a definition lists."""
Kind = Literal["diagnosis", "result", "either"]
"""`either` has no findings, and may bear on both."""
KeyKind = Literal["visit", "order", "placer", "specimen", "resource", "link", "merge"]

CHIEF_COMPLAINT = "8661-1"
"""In LOINC."""

_QUANTITY = re.compile(r"([<>]?)=?\s*(?:1\s*:\s*)?([+-]?(?:\d+\.?\d*|\.\d+))", re.ASCII)


class Code(NamedTuple):
    """A coded value, and the name that its sender gave the system."""

    system: System
    value: str
    system_name: str = ""


class Amount(NamedTuple):
    """A quantity, or a titre's dilution."""

    value: float
    comparator: str = ""
    """`<` or `>`, where the value is only a bound."""

    @classmethod
    def of(cls, text: str) -> "Amount | None":
        found = _QUANTITY.fullmatch(text)
        return cls(float(found[2]), found[1]) if found else None


@dataclass(slots=True, repr=False)
class Result:
    """One test and its value."""

    test: list[Code]
    codes: list[Code] = field(default_factory=list)
    texts: list[str] = field(default_factory=list)
    amount: Amount | None = None
    flags: list[str] = field(default_factory=list)
    state: Literal["given", "withdrawn", "unsaid"] = "given"
    """`unsaid` if it is still awaited, or is confirmed without being repeated."""
    stage: int = 0
    """Within an order, whose tests may be at different stages."""


class Address(NamedTuple):
    """As much of a patient's home as is read."""

    postal_code: str = ""
    county: str = ""
    lon: float | None = None
    lat: float | None = None


class Dated(NamedTuple):
    """A date or time in ISO 8601 if it is one, and where in the message it stood."""

    text: str
    field: str


@dataclass(slots=True, repr=False)
class Report:
    """What is known now. A withdrawn one has no findings, so it is never a case."""

    number: int
    """Of its message or entry, from 1."""
    kind: Kind
    identity: Identity | None
    id_field: str
    source: str
    time: Dated
    stamp: Dated
    stage: int = 0
    address: Address = field(default_factory=Address)
    written: str = ""
    """When its content last changed. The `stamp` may be new each time that it is sent."""
    only_advances: bool = False
    """Whether its stage cannot go back."""
    unsent: tuple[str, ...] = ()
    """What it leaves as it was, as `Statement.lacks` names it."""
    has_unique_number: bool = False
    is_trial: bool = False
    """Whether its sender says that it is about no real patient."""
    diagnoses: list[Code] = field(default_factory=list)
    complaints: list[str] = field(default_factory=list)
    results: list[Result] = field(default_factory=list)
    ordered: list[Code] | None = None
    """What an order asked for. Its tests may be reported apart, so each speaks only for itself."""
    private: list[str] = field(default_factory=list)
    """The patient's names and numbers, so that no value that holds one is ever shown."""
    find: Callable[[str], object] = lambda _: None
    """Gives the value of a field that a stream keeps."""


def numbered(kind: KeyKind, issuer: str, number: str) -> str:
    """One name for a number and its issuer. It can be guessed, so it is stored only keyed."""
    return hashlib.sha256(orjson.dumps([kind, issuer, number])).hexdigest()[:32]
