"""Taking FHIR resources, and answering with an OperationOutcome or a response Bundle."""

from dataclasses import replace
from typing import NotRequired, TypedDict

from fastapi.responses import JSONResponse

from app.api.context import Services
from app.api.hospitals.feed_metrics import count_turned_away
from app.api.hospitals.message_routing import NoStreamsError, Terms, offer
from app.api.hospitals.outcomes import Offered, Outcome, summary
from app.api.middleware.problems import MOST_ERRORS
from app.intake.fhir.bundles import Contents
from app.intake.problems import InputError, Problem
from app.store.messages.digests import WrongKeyError

MEDIA_TYPE = "application/fhir+json"


class Issue(TypedDict):
    """Of an OperationOutcome."""

    severity: str
    code: str
    diagnostics: str
    expression: NotRequired[list[str]]


def store(service: Services, contents: Contents, terms: Terms) -> Offered:
    """Raises WrongKeyError."""
    problems = contents.problems
    if terms.atomic and problems:
        terms = replace(terms, dry_run=True)  # only to name the other faults too
    try:
        offered = offer(service, contents.reports, terms)
    except (NoStreamsError, WrongKeyError) as error:
        count_turned_away(len(contents.reports), str(error))
        if isinstance(error, WrongKeyError):
            raise
        problems = problems + [Problem(r.number, None, str(error)) for r in contents.reports]
        offered = Offered([], {})
    offered.outcomes += map(Outcome.refused, problems)
    offered.warnings += contents.warnings
    return offered


def unreadable(error: InputError) -> JSONResponse:
    details = map(_detail, list(error.problems)[:20])
    return _answer(_outcome([_issue("fatal", "structure", text) for text in details]), 422)


def unavailable(error: WrongKeyError) -> JSONResponse:
    return _answer(_outcome([_issue("fatal", "transient", str(error))]), 503)


def operation_outcome(offered: Offered) -> JSONResponse:
    return _answer(_outcome(_issues(offered)), 422 if offered.problems() else 200)


def response_bundle(contents: Contents, offered: Offered) -> JSONResponse:
    """One entry for each of the request's, in their order. A transaction fails as a whole."""
    if contents.type == "transaction" and (problems := offered.problems()):
        told = _issue("information", "informational", "the transaction failed; nothing was stored")
        return _answer(_outcome([*map(_error, problems[:MOST_ERRORS]), told]), 422)
    outcomes = offered.by_number()
    entries = [_entry(outcomes.get(number, [])) for number in range(1, contents.entries + 1)]
    bundle = {"resourceType": "Bundle", "type": f"{contents.type}-response"}
    return _answer(bundle | {"entry": entries} if entries else {**bundle}, 200)


def _entry(outcomes: list[Outcome]) -> dict[str, object]:
    """It has no `location`, since no resource can be read back."""
    if not outcomes:
        return {"response": {"status": "200 OK"}}
    verdicts = {outcome.verdict for outcome in outcomes}
    status = "201 Created" if "created" in verdicts else "200 OK"
    status = "422 Unprocessable Entity" if "rejected" in verdicts else status
    return {"response": {"status": status, "outcome": _outcome(_issues(Offered(outcomes, {})))}}


def _issues(offered: Offered) -> list[Issue]:
    return [
        *map(_error, offered.problems()[:MOST_ERRORS]),
        *(_issue("warning", "incomplete", text) for text in offered.all_warnings()),
        _issue("information", "informational", summary(offered.outcomes) or "nothing received"),
    ]


def _detail(problem: Problem) -> str:
    return ": ".join(filter(None, problem[1:]))


def _error(problem: Problem) -> Issue:
    issue = _issue("error", "value", _detail(problem))
    issue["expression"] = [f"Bundle.entry[{(problem.row or 1) - 1}]"]
    return issue


def _issue(severity: str, code: str, text: str) -> Issue:
    return {"severity": severity, "code": code, "diagnostics": text}


def _outcome(issues: list[Issue]) -> dict[str, object]:
    return {"resourceType": "OperationOutcome", "issue": issues}


def _answer(resource: object, status: int) -> JSONResponse:
    return JSONResponse(resource, status, None, MEDIA_TYPE)
