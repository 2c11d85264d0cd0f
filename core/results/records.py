"""What typed records share.

A record is a `TypedDict`. The value that a monitor builds is then the one that is stored, served
and pushed, with no conversion between them; mypy checks its keys, and OpenAPI is made from it.
"""

from typing import Annotated, Any

from pydantic import Field
from typing_extensions import TypedDict  # pydantic needs this one before Python 3.12

__all__ = ["Day", "Moment", "TypedDict", "about"]

Moment = Annotated[str, Field(json_schema_extra={"format": "date-time"})]
"""RFC 3339, in UTC."""
Day = Annotated[str, Field(json_schema_extra={"format": "date"})]


def about(description: str) -> Any:
    """A field's description, for `Annotated`."""
    return Field(description=description)
