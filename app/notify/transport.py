"""HTTP for webhooks: it connects only to allowed addresses, and reads little of the answer."""

import asyncio
import ssl
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import httpcore
import httpx

from app.notify.addresses import ForbiddenAddressError, allowed_addresses
from app.settings import Network

CONNECT_TIMEOUT = 4.0
MOST_BYTES = 16_384

FAILURES = (
    OSError,  # TimeoutError and TLS errors among them
    UnicodeError,
    ForbiddenAddressError,
    httpcore.NetworkError,
    httpcore.ProtocolError,
    httpcore.TimeoutException,
)


class Reply(NamedTuple):
    status: int
    retry_after: str | None
    body: bytearray
    """As much of it as was read."""


class _GuardedBackend(httpcore.AnyIOBackend):
    """Resolves the name itself and connects to the address it checked, so no look-up can differ."""

    def __init__(self, allowed: Sequence[Network]) -> None:
        self._allowed = allowed

    async def connect_tcp(
        self,
        host: str,
        port: int,
        timeout: float | None = None,  # noqa: ASYNC109 - httpcore's signature
        local_address: str | None = None,
        socket_options: Iterable[httpcore.SOCKET_OPTION] | None = None,
    ) -> httpcore.AsyncNetworkStream:
        failure: Exception | None = None
        for address in await allowed_addresses(host, port, self._allowed):
            try:
                return await super().connect_tcp(address, port, CONNECT_TIMEOUT)
            except (httpcore.ConnectError, httpcore.ConnectTimeout) as error:
                failure = error
        assert failure
        raise failure


class Transport:
    """Follows no redirect, and uses no proxy, which would hide the address connected to."""

    def __init__(self, allowed: Sequence[Network]) -> None:
        self._pool = httpcore.AsyncConnectionPool(
            ssl_context=httpx.create_ssl_context(),
            max_connections=None,
            max_keepalive_connections=50,
            keepalive_expiry=2.0,
            network_backend=_GuardedBackend(allowed),
        )

    async def post(self, url: str, headers: dict[str, str], body: bytes, seconds: float) -> Reply:
        parsed = httpx.URL(url)
        target = httpcore.URL(
            scheme=parsed.raw_scheme, host=parsed.raw_host, port=parsed.port, target=parsed.raw_path
        )
        fields = [("host", parsed.netloc.decode()), *headers.items()]
        answer = None
        try:
            async with (
                asyncio.timeout(seconds),
                self._pool.stream("POST", target, headers=fields, content=body) as response,
            ):
                retry_after = httpx.Headers(response.headers).get("retry-after")
                answer = Reply(response.status, retry_after, bytearray())
                async for chunk in response.aiter_stream():
                    answer.body.extend(chunk)
                    if len(answer.body) > MOST_BYTES:
                        break
        except FAILURES:
            if answer is None:  # else the status has said all that matters
                raise
        assert answer is not None
        return answer

    async def close(self) -> None:
        await self._pool.aclose()


def is_untrusted(error: BaseException | None) -> bool:
    """Whether a certificate's check lies behind it."""
    return error is not None and (
        isinstance(error, ssl.SSLCertVerificationError)
        or is_untrusted(error.__cause__ or error.__context__)
    )


def described(error: Exception) -> str:
    """For the delivery log: without anything that the other side said."""
    if isinstance(error, ForbiddenAddressError):
        return str(error)
    return "its certificate is not trusted" if is_untrusted(error) else type(error).__name__
