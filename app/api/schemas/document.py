"""The parts of the OpenAPI document that FastAPI cannot see in the routes."""

from typing import Any

from fastapi import FastAPI
from pydantic import TypeAdapter

REFERENCE = "#/components/schemas/{model}"

_DEFINITIONS: dict[str, Any] = {}


def schema_of(record: Any) -> dict[str, Any]:
    """For a body that a route reads itself. The records in it join the document's components."""
    schemas, shared = TypeAdapter.json_schemas(
        [("", "validation", TypeAdapter(record))], ref_template=REFERENCE
    )
    _DEFINITIONS.update(shared.get("$defs", {}))
    return schemas["", "validation"]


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
        return found

    app.openapi = document  # type: ignore[method-assign]
