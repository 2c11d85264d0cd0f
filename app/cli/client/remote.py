"""Calling a running service, and trying again where that can help."""

import sys
from typing import Any, Self

import httpx
from tenacity import RetryCallState, Retrying, retry_if_exception_type, stop_after_attempt
from tenacity.wait import wait_exponential_jitter

from app.cli.failure import CommandError, printable
from app.intake.problems import InputError, Problem
from app.intake.questions import Question, QuestionsError

_PASSING = (429, 502, 503, 504)
_BACK_OFF = wait_exponential_jitter(0.5, 30, jitter=0.5)
_LONGEST_WAIT = 120


class _PassingError(Exception):
    def __init__(self, cause: str, retry_after: str = "") -> None:
        super().__init__(cause)
        self.wait = min(int(retry_after), _LONGEST_WAIT) if retry_after.isdecimal() else 0


def _pause(state: RetryCallState) -> float:
    error = state.outcome and state.outcome.exception()
    return max(_BACK_OFF(state), error.wait if isinstance(error, _PassingError) else 0)


def _announce(state: RetryCallState) -> None:
    cause = state.outcome and state.outcome.exception()
    print(f"{cause}; trying again in {state.upcoming_sleep:.0f} s", file=sys.stderr)


class Remote:
    """Every write that goes through here is safe to repeat."""

    def __init__(self, url: str, key: str, retries: int) -> None:
        try:
            address = httpx.URL(url)
        except httpx.InvalidURL:
            address = httpx.URL()
        if address.scheme not in ("http", "https") or not address.host:
            raise CommandError("--url must begin with http:// or https://")
        if not (key.isascii() and key.isprintable()):
            raise CommandError("the key holds a character that no key has")
        self._client = httpx.Client(
            base_url=address,
            headers={"authorization": f"Bearer {key}", "content-type": "application/octet-stream"},
            trust_env=address.host not in ("localhost", "127.0.0.1", "::1"),  # no proxy for these
        )
        self._retrying = Retrying(
            retry=retry_if_exception_type(_PassingError),
            stop=stop_after_attempt(retries + 1),
            wait=_pause,
            before_sleep=_announce,
            reraise=True,
        )

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._client.close()

    def call(
        self,
        method: str,
        path: str,
        body: bytes | None = None,
        *,
        is_json: bool = False,
        is_long: bool = False,
        **query: Any,
    ) -> Any:
        """Raises InputError for what the service finds wrong with the body."""
        request = self._client.build_request(
            method,
            f"/v1{path}",
            content=body,
            params={name: value for name, value in query.items() if value},
            headers={"content-type": "application/json"} if is_json else None,
            timeout=httpx.Timeout(3600 if is_long else 120, connect=10),
        )
        try:
            return self._retrying(self._once, request)
        except _PassingError as error:
            raise CommandError(str(error)) from None

    def _once(self, request: httpx.Request) -> Any:
        try:
            response = self._client.send(request)
        except httpx.RequestError as error:
            cause = str(error) or type(error).__name__
            raise _PassingError(f"no answer from {self._client.base_url.host}: {cause}") from None
        try:
            answer = response.json()
        except ValueError:
            answer = None
        if response.is_success and isinstance(answer, dict):
            return answer
        problem = answer if isinstance(answer, dict) else {}
        detail = printable(str(problem.get("detail", "is this epivigia's address?")))
        said = f"the service answered {response.status_code}: {detail}"
        if response.status_code in _PASSING or detail.endswith("send again"):
            raise _PassingError(said, response.headers.get("retry-after", ""))
        if response.status_code == 422 and problem.get("questions"):
            raise QuestionsError([*map(Question.of_view, problem["questions"])])
        if response.status_code == 422 and problem.get("errors"):
            raise InputError(detail, [Problem(**error) for error in problem["errors"]])
        raise CommandError(said)
