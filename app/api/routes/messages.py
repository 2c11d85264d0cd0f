"""Posting HL7 v2 messages and FHIR bundles."""

from typing import Annotated, Any, Literal

from fastapi import APIRouter, Depends, Query, Response
from fastapi.responses import JSONResponse
from pydantic import Field

from app.api.context import Service
from app.api.files.uploads import DryRun, SourceParameter, Upload, source_of
from app.api.hospitals.message_routing import Offered, Outcome, Terms, offer, summary
from app.api.middleware.access import Caller, allow
from app.api.middleware.problems import declared
from app.api.schemas.receipts import Tally
from app.intake.formats import archives, charsets
from app.intake.problems import InputError
from core.streams.column_mapping import Encoding

router = APIRouter(tags=["observations"], responses=declared(409))

HL7 = "application/hl7-v2"
FHIR = "application/fhir+json"

HL7_EXAMPLE = (
    "MSH|^~\\&||General^1234567893^NPI|||202601051430||ADT^A04^ADT_A01|1|P|2.5.1\r"
    "PID|1||||||||||^^^^11418\r"
    f"PV1|1|E{'|' * 17}visit-1{'|' * 25}202601051415\r"
    "DG1|1||J11.1^Influenza^I10\r"
)
FHIR_EXAMPLE = {
    "resourceType": "Condition",
    "id": "condition-1",
    "code": {"coding": [{"system": "http://hl7.org/fhir/sid/icd-10", "code": "J11.1"}]},
    "onsetDateTime": "2026-01-05",
    "subject": {"reference": "#p"},
    "contained": [{"resourceType": "Patient", "id": "p", "address": [{"postalCode": "11418"}]}],
}

AnswerForm = Annotated[
    Literal["standard", "receipt"], Query(description="`receipt` is JSON, like that for rows.")
]


class MessageReceipt(Tally):
    versions: dict[str, int] = Field(description="Of each stream that the reports were offered to.")


async def _terms(
    caller: Caller,
    source: SourceParameter = None,
    distant: Literal["refuse", "keep"] = "refuse",
    dry_run: DryRun = False,
) -> Terms:
    return Terms(caller, source_of(caller, source), distant == "keep", dry_run)


def _body(kind: str, type_: str, example: object) -> dict[str, Any]:
    content = {kind: {"schema": {"type": type_}, "example": example}}
    return {"requestBody": {"required": True, "content": content}}


@router.post(
    "/hl7",
    response_model=MessageReceipt,
    responses={200: {"content": {HL7: {"schema": {"type": "string"}}}}},
    openapi_extra=_body("text/plain", "string", HL7_EXAMPLE),
)
@allow("write")
def post_hl7(
    file: Upload,
    service: Service,
    terms: Annotated[Terms, Depends(_terms)],
    answer: AnswerForm = "standard",
    encoding: Encoding | None = None,
) -> Any:
    """ADT and ORU messages, alone or in a batch. Each gets an ACK: read its MSA-1."""
    from app.api.hospitals.hl7 import Received

    text = charsets.of_message(archives.unpacked(file.data), encoding)
    offered, acks = Received.of(text).store(service, terms)
    if answer == "receipt":
        return offered.receipt()
    return Response(acks, media_type=f"{HL7}; charset=utf-8")


_OUTCOME = {FHIR: {"schema": {"type": "object"}}}


@router.post(
    "/fhir",
    response_model=MessageReceipt,
    responses={
        200: {"content": _OUTCOME},
        422: {"content": _OUTCOME | declared(422)[422]["content"]},
    },
    openapi_extra=_body(FHIR, "object", FHIR_EXAMPLE),
)
@allow("write")
def post_fhir(
    file: Upload,
    service: Service,
    terms: Annotated[Terms, Depends(_terms)],
    answer: AnswerForm = "standard",
) -> Any:
    """A Bundle with Conditions, Observations and their Patients. The answer is an OperationOutcome.

    It is 422 if any entry was refused; the other entries are kept.
    """
    from app.intake.fhir import bundles

    try:
        contents = bundles.read(file.data)
    except InputError as error:
        if answer == "receipt" or type(error) is not InputError:
            raise
        details = (": ".join(filter(None, problem[1:])) for problem in list(error.problems)[:20])
        return _operation_outcome([_issue("fatal", "structure", text) for text in details], 422)
    offered = offer(service, contents.reports, terms)
    offered.outcomes += [Outcome("rejected", [problem]) for problem in contents.problems]
    offered.warnings += contents.warnings
    return offered.receipt() if answer == "receipt" else _outcome_of(offered)


def _outcome_of(offered: Offered) -> Response:
    receipt = offered.receipt()
    errors = [
        _issue("error", "value", f"{error['field']}: {error['detail']}")
        | {"expression": [f"Bundle.entry[{error['row'] - 1}]"]}
        for error in receipt["errors"]
    ]
    warnings = [_issue("warning", "incomplete", text) for text in receipt["warnings"]]
    told = _issue("information", "informational", summary(offered.outcomes) or "nothing received")
    return _operation_outcome([*errors, *warnings, told], 422 if errors else 200)


def _issue(severity: str, code: str, text: str) -> dict[str, Any]:
    return {"severity": severity, "code": code, "diagnostics": text}


def _operation_outcome(issues: list[dict[str, Any]], status: int) -> Response:
    return JSONResponse({"resourceType": "OperationOutcome", "issue": issues}, status, None, FHIR)
