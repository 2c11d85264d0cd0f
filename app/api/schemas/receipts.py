"""What a sender is told about each row."""

from typing import Annotated, Any

from pydantic import BaseModel, Field

from app.api.files.uploads import How
from app.api.middleware.problems import RowError
from app.api.schemas.document import as_stored
from app.intake.rows.records import CountRow, EventRow


class Tally(BaseModel):
    received: int = Field(description="The sum of the five counts that follow.")
    created: int
    updated: int
    unchanged: int
    rejected: int
    filtered: int
    errors: list[RowError]
    warnings: list[str]


class Receipt(Tally):
    version: int = Field(description="The stream's, for a monitor's `wait`.")


class Preview(Receipt):
    """What the good rows would do. Nothing is stored."""

    read_as: How
    sample: list[Annotated[Any, as_stored(CountRow | EventRow)]] = Field(
        description="The first good rows, as they would be kept."
    )
