"""Checks that what the service serves and pushes is exactly what its records say."""

from functools import cache

from pydantic import TypeAdapter

from app.api.schemas.webhook_bodies import AnyMessage
from core.analyses.registry import RESULTS

_RESULT_OF = {kind.model_fields["kind"].annotation.__args__[0]: r for kind, r in RESULTS.items()}
_adapter = cache(TypeAdapter)


def as_described(record, value):
    _adapter(record).validate_python(value, strict=True, extra="forbid")
    return value


def checked_result(kind, result):
    return as_described(_RESULT_OF[kind], result)


def checked_message(message):
    return as_described(AnyMessage, message)
