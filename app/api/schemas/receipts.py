"""What a sender is told about each row."""

from typing import Annotated, Any

from pydantic import BaseModel, Field

from app.api.files.uploads import How
from app.api.middleware.problems import ErrorCount, OpenQuestion, RowError
from app.api.schemas.document import as_stored
from app.intake.rows.records import CountRow, EventRow
from core.streams.column_mapping import ColumnMapping

Import = Annotated[
    int | None, Field(alias="import", description="The id of what was stored, to undo it by.")
]


class Tally(BaseModel):
    received: int = Field(description="The sum of the five counts that follow.")
    created: int
    updated: int
    unchanged: int
    rejected: int
    filtered: int
    errors: list[RowError]
    error_count: ErrorCount
    warnings: list[str]


class Share(BaseModel):
    """What one stream of a split has got."""

    name: str
    value: str
    is_new: bool
    version: int
    received: int
    created: int
    updated: int
    unchanged: int
    rejected: int
    filtered: int
    withdrawn: int = 0
    import_: Import = None
    cases: int | None = Field(None, description="In a dry run.")


class Receipt(Tally):
    version: int = Field(description="The stream's, for a monitor's `wait`.")
    withdrawn: int = Field(0, description="Stored rows that the file lacks, or now filters.")
    import_: Import = None
    streams: list[Share] = Field([], description="Only with `split`.")


class Preview(Receipt):
    """What the good rows would do. Nothing is stored."""

    cases: int = Field(description="In all the good rows.")
    questions: list[OpenQuestion] = Field(
        description="That would refuse it. All else is as under the first answer to each."
    )
    read_as: How
    mapping: ColumnMapping = Field(description="The choices, as a stream would store them.")
    sample: list[Annotated[Any, as_stored(CountRow | EventRow)]] = Field(
        description="The first good rows, as they would be kept."
    )
