"""The elements of FHIR R4 resources that are read, under the specification's names."""

from typing import Self

from pydantic import BaseModel, ConfigDict, ValidationError
from pydantic.alias_generators import to_camel

from app.intake.problems import of_validation

Document = dict[str, object]
"""A resource that has not been read yet."""


class Element(BaseModel):
    """Elements that it does not name are dropped."""

    model_config = ConfigDict(
        alias_generator=to_camel, strict=True, frozen=True, hide_input_in_errors=True
    )

    def __deepcopy__(self, memo: object = None) -> Self:
        """Or pydantic would copy every absent element's default, which takes most of the time."""
        return self

    @classmethod
    def read(cls, document: object) -> Self:
        """Raises InputError, which names the element but not its value."""
        try:
            return cls.model_validate(document)
        except ValidationError as error:
            raise of_validation(error.errors(), document) from None


class Coding(Element):
    system: str = ""
    code: str = ""
    display: str = ""


class Concept(Element):
    coding: list[Coding] = []
    text: str = ""


class Identifier(Element):
    use: str = ""
    system: str = ""
    value: str = ""


class Reference(Element):
    reference: str = ""
    identifier: Identifier = Identifier()


class Period(Element):
    start: str = ""
    end: str = ""


class Quantity(Element):
    value: float | None = None
    comparator: str = ""


class Ratio(Element):
    numerator: Quantity = Quantity()
    denominator: Quantity = Quantity()


class Extension(Element):
    url: str = ""
    value_decimal: float | None = None
    extension: list["Extension"] = []


class Address(Element):
    use: str = ""
    postal_code: str = ""
    district: str = ""
    period: Period = Period()
    extension: list[Extension] = []


class Meta(Element):
    last_updated: str = ""


class Resource(Element):
    resource_type: str = ""
    id: str = ""
    meta: Meta = Meta()


class Identified(Resource):
    identifier: list[Identifier] = []


class Link(Element):
    other: Reference = Reference()


class Patient(Identified):
    birth_date: str = ""
    link: list[Link] = []
    address: list[Address] = []
    name: object = None


class Encounter(Identified):
    subject: Reference = Reference()
    period: Period = Period()


class Collection(Element):
    collected_date_time: str = ""
    collected_period: Period = Period()


class Specimen(Identified):
    collection: Collection = Collection()


class Clinical(Identified):
    code: Concept = Concept()
    subject: Reference = Reference()
    encounter: Reference = Reference()
    contained: list[Document] = []


class Condition(Clinical):
    verification_status: Concept = Concept()
    onset_date_time: str = ""
    onset_period: Period = Period()
    recorded_date: str = ""


class Component(Element):
    code: Concept = Concept()
    value_codeable_concept: Concept = Concept()
    value_string: str = ""
    value_boolean: bool | None = None
    value_integer: int | None = None
    value_quantity: Quantity = Quantity()
    value_ratio: Ratio = Ratio()
    interpretation: list[Concept] = []


class Finding(Clinical):
    """What an Observation and a DiagnosticReport share."""

    status: str = ""
    effective_date_time: str = ""
    effective_instant: str = ""
    effective_period: Period = Period()
    issued: str = ""


class Observation(Finding, Component):
    specimen: Reference = Reference()
    component: list[Component] = []


class DiagnosticReport(Finding):
    result: list[Reference] = []
    specimen: list[Reference] = []


class Request(Element):
    method: str = ""
    url: str = ""


class Response(Element):
    last_modified: str = ""


class Entry(Element):
    full_url: str = ""
    resource: Document = {}
    request: Request = Request()
    response: Response = Response()


class Bundle(Resource):
    type: str = ""
    timestamp: str = ""
    entry: list[Entry] = []
