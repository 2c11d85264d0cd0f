"""FHIR's codes, results and addresses as those of a report."""

import re
from functools import lru_cache

from app.intake.fhir import resources as r4
from app.intake.messages.reports import Address, Amount, Code, Result, System
from app.intake.messages.wording import plain

GEOLOCATION = "http://hl7.org/fhir/StructureDefinition/geolocation"

_HL7_OID = r"^urn:oid:2\.16\.840\.1\.113883\.6\."
_SYSTEMS: dict[System, re.Pattern[str]] = {
    # The procedure codes of ICD-10-PCS begin as diagnoses do.
    "other": re.compile(r"cms\.gov/medicare/coding/icd|10-?pcs"),
    # Countries publish ICD under addresses of their own, and in their own languages.
    "icd10": re.compile(rf"(icd|cid|cie|cim)[_-]?10(?!\d)|{_HL7_OID}(3|90)$"),
    "icd9": re.compile(rf"(icd|cid|cie|cim)[_-]?9(?!\d)|{_HL7_OID}103$"),
    "snomed": re.compile(rf"^https?://(www\.)?snomed\.info/sct|{_HL7_OID}96$"),
    "loinc": re.compile(rf"^https?://(www\.)?loinc\.org|{_HL7_OID}1$"),
    "unstated": re.compile(r"^$"),
}


@lru_cache(256)
def _system(uri: str) -> System:
    return next((name for name, form in _SYSTEMS.items() if form.search(uri.lower())), "unknown")


def codes(concept: r4.Concept) -> list[Code]:
    return [Code(_system(c.system[:200]), c.code, c.system) for c in concept.coding if c.code]


def texts(part: r4.Component) -> list[str]:
    concept = part.value_codeable_concept
    given = (part.value_string, concept.text, *(coding.display for coding in concept.coding))
    return [text.strip() for text in given if text.strip()]


def result(part: r4.Component, awaited: bool) -> Result:
    """One that is `awaited` may well have no value."""
    flags = [coding.code for concept in part.interpretation for coding in concept.coding]
    found = Result(codes(part.code), codes(part.value_codeable_concept), texts(part), flags=flags)
    if part.value_boolean is not None:
        found.texts = ["positive" if part.value_boolean else "negative"]
    ratio, quantity = part.value_ratio, part.value_quantity
    if ratio.numerator.value == 1:  # a titre
        comparator = ratio.numerator.comparator or ratio.denominator.comparator
        quantity = r4.Quantity(value=ratio.denominator.value, comparator=comparator)
    number = part.value_integer if quantity.value is None else quantity.value
    written = Amount.of(part.value_string.strip())
    found.amount = written if number is None else Amount(number, quantity.comparator[:1])
    if awaited and not (found.codes or found.texts or found.amount or flags):
        found.state = "unsaid"
    return found


def home(patient: r4.Patient) -> Address:
    """The present one."""
    homes = [found for found in patient.address if found.use not in ("old", "work", "billing")]
    if not homes:
        return Address()
    address = min(homes, key=lambda found: (bool(found.period.end), found.use != "home"))
    place = {
        part.url: part.value_decimal
        for extension in address.extension
        if extension.url == GEOLOCATION
        for part in extension.extension
    }
    postal_code, county = address.postal_code.strip(), address.district.strip()
    return Address(postal_code, county, place.get("longitude"), place.get("latitude"))


def person(patient: r4.Patient) -> str:
    """The family name with the date of birth, if it has both."""
    name = patient.name[0] if isinstance(patient.name, list) and patient.name else None
    family = name.get("family") if isinstance(name, dict) else None
    if not (isinstance(family, str) and family and patient.birth_date):
        return ""
    return f"{plain(family)} {patient.birth_date}"


def private(patient: r4.Patient) -> list[str]:
    """Every word of its names, in whatever shape they came, and its numbers."""
    return [str(patient.name or ""), *(identifier.value for identifier in patient.identifier)]
