"""What HL7 and FHIR messages come down to: reports of visits, conditions and results."""

import hashlib
from dataclasses import dataclass, field
from typing import Literal, NamedTuple

import orjson

System = Literal["icd10", "icd9", "snomed", "loinc", "unstated", "other"]
KeyKind = Literal["visit", "order", "resource"]

CHIEF_COMPLAINT = "8661-1"
"""In LOINC."""


class Code(NamedTuple):
    system: System
    value: str


@dataclass(slots=True)
class Result:
    test: list[Code]
    codes: list[Code] = field(default_factory=list)
    text: str = ""
    quantity: float | None = None
    """The least that the result can be."""
    flags: list[str] = field(default_factory=list)


class Address(NamedTuple):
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
    """The whole of what is known now. A withdrawn one has no findings, so it is never a case."""

    number: int
    """Of its message or entry, from 1."""
    kind: Literal["diagnosis", "result"]
    id: str | None
    id_field: str
    source: str
    time: Dated
    stamp: Dated
    stage: int = 0
    """Orders the reports of one key that have the same stamp."""
    address: Address = field(default_factory=Address)
    diagnoses: list[Code] = field(default_factory=list)
    complaints: list[str] = field(default_factory=list)
    results: list[Result] = field(default_factory=list)
    partial: bool = False
    """It leaves out a result that still stands, so it can make a case but not withdraw one."""


def case_id(kind: KeyKind, issuer: str, number: str) -> str:
    """A digest, because a visit's number often holds the patient's record number."""
    return hashlib.sha256(orjson.dumps([kind, issuer, number])).hexdigest()[:32]
