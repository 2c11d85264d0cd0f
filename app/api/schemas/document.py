"""The parts of the OpenAPI document that FastAPI cannot see in the routes."""

from typing import Any

from fastapi import FastAPI
from pydantic import PlainValidator, TypeAdapter

REFERENCE = "#/components/schemas/{model}"

_BYTES = {"type": "string", "format": "binary"}
_DEFINITIONS: dict[str, Any] = {}


def schema_of(record: Any) -> dict[str, Any]:
    """For a body that a route reads itself. The records in it join the document's components."""
    schemas, shared = TypeAdapter.json_schemas(
        [("", "validation", TypeAdapter(record))], ref_template=REFERENCE
    )
    _DEFINITIONS.update(shared.get("$defs", {}))
    return schemas["", "validation"]


def as_stored(record: Any) -> PlainValidator:
    """For `Annotated[Any, ...]`: described as this record, and served without a second look.

    Validating a union would choose its member by the fields, and drop those that it lacks.
    """
    return PlainValidator(lambda value: value, json_schema_input_type=record)


def complete(app: FastAPI) -> None:
    """Add those records, and the key that the middleware asks for."""
    generate = app.openapi

    def document() -> dict[str, Any]:
        found = generate()
        components = found["components"]
        components["schemas"] = _DEFINITIONS | components["schemas"]
        components["securitySchemes"] = {"key": {"type": "http", "scheme": "bearer"}}
        for operations in found["paths"].values():
            for operation in operations.values():
                operation["security"] = [{"key": []}] if "401" in operation["responses"] else []
                # Files are told by their bytes, and not every generated client can send text.
                content = operation.get("requestBody", {}).get("content", {})
                if texts := [body for kind, body in content.items() if kind.startswith("text/")]:
                    content["application/octet-stream"] = texts[0] | {"schema": _BYTES}
        return found

    app.openapi = document  # type: ignore[method-assign]
