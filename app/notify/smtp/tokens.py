"""Access tokens for the mail server, by OAuth's client credentials grant (RFC 6749, 4.4)."""

import asyncio
import re
import time
from contextlib import suppress
from urllib.parse import urlencode

from pydantic import BaseModel, Field, ValidationError

from app.notify.transport import FAILURES, Transport, described
from app.settings import Settings

SECONDS = 30
MARGIN_SECONDS = 300
"""Before its expiry, when a token is replaced."""

_CAUSE = re.compile(
    rb"\b(AADSTS[0-9]{1,9}|invalid_(?:request|client|grant|scope)|unauthorized_client)\b"
)
"""The errors of RFC 6749, section 5.2, and Microsoft's numbers for them."""


class TokenError(Exception):
    """Its text is for the delivery log."""


class _Grant(BaseModel):
    access_token: str = Field(pattern=r"^[!-~]+$")
    expires_in: float = 0


class Tokens:
    def __init__(self, settings: Settings) -> None:
        self._settings, self._transport = settings, Transport(settings.webhook_allow)
        self._token, self._good_until = "", 0.0
        self._asking = asyncio.Lock()

    async def current(self) -> str:
        async with self._asking:
            if time.time() >= self._good_until:
                grant = await self._ask()
                self._token = grant.access_token
                self._good_until = time.time() + grant.expires_in - MARGIN_SECONDS
            return self._token

    def forget(self) -> None:
        """Once the mail server has refused it."""
        self._good_until = 0

    async def _ask(self) -> _Grant:
        settings = self._settings
        assert settings.smtp_oauth_token_url
        assert settings.smtp_oauth_client_secret
        form = {
            "grant_type": "client_credentials",
            "client_id": settings.smtp_oauth_client_id,
            "client_secret": settings.smtp_oauth_client_secret.get_secret_value(),
            "scope": settings.smtp_oauth_scope,
        }
        headers = {"content-type": "application/x-www-form-urlencoded"}
        try:
            reply = await self._transport.post(
                settings.smtp_oauth_token_url, headers, urlencode(form).encode(), SECONDS
            )
        except FAILURES as error:
            raise TokenError(f"the token server was not reached: {described(error)}") from None
        with suppress(ValidationError):
            return _Grant.model_validate_json(reply.body)
        causes = dict.fromkeys(cause.decode() for cause in _CAUSE.findall(reply.body))
        said = " ".join([f"HTTP {reply.status}", *[*causes][:2]])
        raise TokenError(f"the token server gave no token: {said}")
