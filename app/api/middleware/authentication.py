"""What a request must pass before its body is read: the key, its rate, and the body's size."""

import hmac
import math
import re
import time

from cachetools import LRUCache
from fastapi.concurrency import run_in_threadpool
from starlette.datastructures import Headers, MutableHeaders
from starlette.exceptions import HTTPException
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from app import limits
from app.api.middleware import problems
from app.settings import Settings
from app.store import keys
from app.store.keys import Key
from app.store.sql.database import UNAVAILABLE, Database

_GUARDED = re.compile(r"/v1(/|$)|/metrics")
_TAKES_FILES = re.compile(r"/v1/(maps/|streams/[^/]+/(counts|events)|hl7|fhir)")

BURST_SECONDS = 5


class Authentication:
    def __init__(self, app: ASGIApp, settings: Settings) -> None:
        assert settings.admin_key
        self._app = app
        self._admin_key = settings.admin_key.get_secret_value().encode()
        self._interval = 1 / settings.requests_per_second
        self._booked_until: LRUCache[str, float] = LRUCache(100_000)
        self._trusted: LRUCache[str, tuple[Key, float]] = LRUCache(1000)

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http" or not _GUARDED.match(scope["path"]):
            return await self._app(scope, receive, send)
        headers = Headers(scope=scope)
        most = limits.BODY_BYTES if _TAKES_FILES.match(scope["path"]) else limits.SETTINGS_BYTES
        size = 0

        def refuse_over(length: int) -> None:
            if length > most:
                raise HTTPException(413, f"the body is over the limit of {most >> 20} MB")

        async def limited() -> Message:
            nonlocal size
            message = await receive()
            refuse_over(size := size + len(message.get("body", b"")))
            return message

        try:
            key = await self._identify(headers, scope["state"]["services"].database)
            self._admit(key)
            refuse_over(int(headers.get("content-length", 0)))
        except (HTTPException, *UNAVAILABLE) as error:
            refusal = problems.response_to(error)
            if refusal.status_code == 401:
                is_data = scope["method"] == "POST" and bool(_TAKES_FILES.match(scope["path"]))
                address = (scope.get("client") or ["unknown"])[0]
                scope["state"]["services"].refusals.failed_sign_in(address, is_data)
            return await refusal(scope, receive, send)
        scope["state"]["key"] = key
        # curl's --data says that it sends a form. No route takes one.
        if headers.get("content-type") in (None, "application/x-www-form-urlencoded"):
            MutableHeaders(scope=scope)["content-type"] = "application/json"
        return await self._app(scope, limited, send)

    async def _identify(self, headers: Headers, database: Database) -> Key:
        scheme, _, secret = headers.get("authorization", "").partition(" ")
        secret, asked = secret.strip(), time.monotonic()

        def look_up() -> Key | None:
            with database.read_once() as connection:
                return keys.find(connection, secret)

        if scheme.lower() == "bearer":
            if hmac.compare_digest(secret.encode("latin-1"), self._admin_key):
                return keys.ADMIN
            key, until = self._trusted.get(secret, (None, 0.0))
            if key and asked < until:
                return key
            if key := await run_in_threadpool(look_up):
                self._trusted[secret] = key, asked + keys.TRUSTED_SECONDS
                return key
        detail = "send a valid key as `Authorization: Bearer KEY`"
        raise HTTPException(401, detail, {"www-authenticate": "Bearer"})

    def _admit(self, key: Key) -> None:
        """Each request books one interval of the key's time, up to a few seconds ahead."""
        now = time.monotonic()
        until = max(self._booked_until.get(key.id, now), now) + self._interval
        if (wait := until - now - BURST_SECONDS) > 0:
            detail = f"over {1 / self._interval:g} requests a second; send rows in batches"
            raise HTTPException(429, detail, {"retry-after": str(math.ceil(wait))})
        self._booked_until[key.id] = until
