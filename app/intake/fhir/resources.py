"""The elements of FHIR R4 resources that are read. All others, names among them, are dropped."""

from pydantic import BaseModel, ConfigDict
from pydantic.alias_generators import to_camel


class Element(BaseModel):
    model_config = ConfigDict(alias_generator=to_camel, strict=True, hide_input_in_errors=True)


class Coding(Element):
    system: str = ""
    code: str = ""


class Concept(Element):
    coding: list[Coding] = []
    text: str = ""


class Identifier(Element):
    use: str = ""
    system: str = ""
    value: str = ""


class Reference(Element):
    reference: str = ""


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
    resource_type: str
    id: str = ""
    meta: Meta = Meta()


class Patient(Resource):
    address: list[Address] = []


class Clinical(Resource):
    identifier: list[Identifier] = []
    code: Concept = Concept()
    subject: Reference = Reference()
    contained: list[dict[str, object]] = []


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


class Observation(Clinical, Component):
    status: str = ""
    effective_date_time: str = ""
    effective_instant: str = ""
    effective_period: Period = Period()
    issued: str = ""
    component: list[Component] = []


class Request(Element):
    method: str = ""
    url: str = ""


class Entry(Element):
    full_url: str = ""
    resource: dict[str, object] = {}
    request: Request = Request()


class Bundle(Resource):
    timestamp: str = ""
    entry: list[Entry] = []
