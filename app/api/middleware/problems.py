"""Every error as an RFC 9457 problem."""

from collections.abc import Iterable, Mapping, Sequence
from http import HTTPStatus
from itertools import islice
from typing import Annotated, Any

import structlog
from fastapi import FastAPI, Request
from fastapi.exceptions import RequestValidationError
from fastapi.responses import JSONResponse
from pydantic import BaseModel, Field
from starlette.exceptions import HTTPException
from starlette.requests import ClientDisconnect

from app.api.schemas.document import schema_of
from app.intake.problems import (
    ForeignSourceError,
    InputError,
    Problem,
    Problems,
    TooLargeError,
    of_validation,
)
from app.intake.questions import QuestionsError
from app.store.errors import ConflictError, NotFoundError
from app.store.sql.database import UNAVAILABLE
from core.config import ConfigError

log = structlog.get_logger(__name__)

MEDIA_TYPE = "application/problem+json"
MOST_ERRORS = 10_000


class RowError(BaseModel):
    row: int | None = Field(description="A file's line, or the place in a JSON array, from 1.")
    field: str | None
    detail: str


ErrorCount = Annotated[
    int, Field(description=f"How many errors there are. `errors` lists the first {MOST_ERRORS:,}.")
]


class OfferedAnswer(BaseModel):
    label: str
    query: str = Field(description="To append to the request.")
    cases: int | None = Field(
        description="That the file would then hold, if each other question got its first answer."
    )


class OpenQuestion(BaseModel):
    code: str
    detail: str
    answers: list[OfferedAnswer] = Field(description="The likeliest first.")


class ProblemDetails(BaseModel):
    type: str
    title: str
    status: int
    detail: str
    errors: list[RowError]
    error_count: ErrorCount
    questions: list[OpenQuestion] = Field([], description="Of a file that waits for answers.")


_PROBLEM = schema_of(ProblemDetails)


def declared(*statuses: int) -> dict[int | str, dict[str, Any]]:
    """For a route's `responses`."""
    content = {MEDIA_TYPE: {"schema": _PROBLEM}}
    return {
        status: {"description": HTTPStatus(status).phrase, "content": content}
        for status in statuses
    }


def listed(problems: Iterable[Problem]) -> list[dict[str, Any]]:
    return [problem._asdict() for problem in islice(problems, MOST_ERRORS)]


def problem(
    status: int,
    detail: str,
    problems: Sequence[Problem] | Problems = (),
    headers: Mapping[str, str] | None = None,
    **members: object,
) -> JSONResponse:
    body = {
        "type": "about:blank",
        "title": HTTPStatus(status).phrase,
        "status": status,
        "detail": detail,
        "errors": listed(problems),
        "error_count": len(problems),
    }
    return JSONResponse(body | members, status, headers, MEDIA_TYPE)


def response_to(error: Exception) -> JSONResponse:
    match error:
        case QuestionsError():
            questions = [question.view() for question in error.questions]
            return problem(422, str(error), error.problems, questions=questions)
        case InputError():
            return problem(
                413 if isinstance(error, TooLargeError) else 422, str(error), error.problems
            )
        case ConfigError():
            return problem(422, str(error), [Problem(None, error.field, error.detail)])
        case RequestValidationError():
            in_body = all(entry["loc"][0] == "body" for entry in error.errors())
            found = of_validation(error.errors(), error.body if in_body else None, skip=1)
            return problem(422, str(found), found.problems)
        case ForeignSourceError():
            return problem(403, str(error))
        case NotFoundError():
            return problem(404, str(error))
        case ConflictError():
            return problem(409, str(error))
        case HTTPException() if isinstance(error.__cause__, RecursionError | UnicodeError):
            detail = "the body is not JSON in UTF-8, or is nested too deep"
            return problem(422, detail, [Problem(None, None, detail)])
        case HTTPException():
            return problem(error.status_code, error.detail, headers=error.headers)
        case ClientDisconnect():
            return problem(400, "the connection closed before the body was complete")
    if isinstance(error, UNAVAILABLE):
        log.error("database unavailable", cause=str(getattr(error, "orig", error)))
        detail = "the database is unavailable or full; sending again is safe"
        return problem(503, detail, headers={"retry-after": "2"})
    return problem(500, "an internal error; the server's log has the details")


def install(app: FastAPI) -> None:
    async def answer(request: Request, error: Exception) -> JSONResponse:
        return response_to(error)

    for kind in (
        InputError,
        ConfigError,
        RequestValidationError,
        ForeignSourceError,
        NotFoundError,
        ConflictError,
        HTTPException,
        ClientDisconnect,
        *UNAVAILABLE,
        Exception,
    ):
        app.add_exception_handler(kind, answer)
