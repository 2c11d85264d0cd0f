"""A query parameter that a route would ignore is refused.

Else a misspelt `dry_run` would store the file, and a whole list would pass for a filtered one.
"""

from collections.abc import Callable
from typing import Any

from fastapi import Request
from fastapi.dependencies.utils import get_flat_params
from fastapi.params import Query
from pydantic import TypeAdapter

from app.intake.problems import InputError, code
from core.streams.column_mapping import ColumnMapping

_OFFERED: dict[Callable[..., Any], dict[str, bool]] = {}
"""Each route's parameters, and whether they may be given more than once."""
_ANSWERS = {*ColumnMapping.model_fields, "partial", "confirm", "replace_since", "replace_until"}
"""An answer is appended to the request that was questioned, so the last of these holds."""


async def refuse_ignored_filters(request: Request) -> None:
    if not (asked := request.query_params):
        return
    route = request.scope["route"]
    if (offered := _OFFERED.get(route.endpoint)) is None:
        offered = _OFFERED[route.endpoint] = {
            field.alias: _is_list(field.field_info.annotation)
            for field in get_flat_params(route.dependant)
            if isinstance(field.field_info, Query)
        }
    for name in asked:
        if name not in offered:
            others = ", ".join(sorted(offered)) or "none"
            raise InputError.single(f"{code(name)} is not an option here; there are {others}")
        if not (offered[name] or name in _ANSWERS) and len(set(asked.getlist(name))) > 1:
            raise InputError.single(f"`{name}` takes only one value", field=name)


def _is_list(annotation: Any) -> bool:
    schema = TypeAdapter(annotation).json_schema()
    return any(form.get("type") == "array" for form in schema.get("anyOf", [schema]))
