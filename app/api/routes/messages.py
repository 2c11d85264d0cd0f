"""Posting HL7 v2 messages and FHIR bundles."""

from dataclasses import replace
from typing import Annotated, Any, Literal

from fastapi import APIRouter, Depends, Query, Response
from pydantic import Field

from app.api.context import Service
from app.api.files.uploads import DryRun, More, SourceParameter, Upload, source_of
from app.api.hospitals.message_routing import Terms
from app.api.middleware.access import Caller, allow
from app.api.middleware.problems import declared
from app.api.schemas.receipts import Tally
from app.intake.formats import archives, charsets
from app.intake.problems import InputError, TooLargeError
from app.store.messages.digests import WrongKeyError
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


FhirAnswerForm = Annotated[
    Literal["standard", "receipt", "bundle"],
    Query(
        description="`receipt` is JSON, like that for rows. `bundle` answers a batch or a "
        "transaction as R4 prescribes, and stores a transaction whole or not at all."
    ),
]


class MessageReceipt(Tally):
    """What became of the reports in a request."""

    uninterpreted: int = Field(description="Those with a value that a definition did not settle.")
    versions: dict[str, int] = Field(description="Of each stream that the reports were offered to.")


async def _terms(
    caller: Caller,
    source: SourceParameter = None,
    distant: Literal["refuse", "keep"] = "refuse",
    dry_run: DryRun = False,
    more: More = None,
) -> Terms:
    return Terms(caller, source_of(caller, source), distant == "keep", dry_run, more)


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
        503: {"content": _OUTCOME | declared(503)[503]["content"]},
    },
    openapi_extra=_body(FHIR, "object", FHIR_EXAMPLE),
)
@allow("write")
def post_fhir(
    file: Upload,
    service: Service,
    terms: Annotated[Terms, Depends(_terms)],
    answer: FhirAnswerForm = "standard",
) -> Any:
    """A Bundle or NDJSON with Conditions, Observations and their Patients.

    The answer is an OperationOutcome. It is 422 if any entry was refused; the others are kept.
    """
    from app.api.hospitals import fhir
    from app.intake.fhir import bundles

    try:
        contents = bundles.read(file.data)
        as_bundle = answer == "bundle" and contents.type in ("batch", "transaction")
        terms = replace(terms, atomic=as_bundle and contents.type == "transaction")
        offered = fhir.store(service, contents, terms)
    except (InputError, WrongKeyError) as error:
        if answer == "receipt" or isinstance(error, TooLargeError):
            raise
        return fhir.unreadable(error) if isinstance(error, InputError) else fhir.unavailable(error)
    if answer == "receipt":
        return offered.receipt()
    return fhir.response_bundle(contents, offered) if as_bundle else fhir.operation_outcome(offered)
