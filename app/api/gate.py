"""What a request must pass before its body is read: the key, and the body's size."""

import hmac

from starlette.datastructures import Headers, MutableHeaders
from starlette.exceptions import HTTPException
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from app.api.problems import problem

MOST_BYTES = 256 << 20


class Gate:
    def __init__(self, app: ASGIApp, admin_key: str) -> None:
        self._app = app
        self._admin_key = admin_key.encode()

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http" or not scope["path"].startswith("/v1"):
            return await self._app(scope, receive, send)
        headers = Headers(scope=scope)
        scheme, _, key = headers.get("authorization", "").partition(" ")
        if scheme.lower() != "bearer" or not hmac.compare_digest(
            key.strip().encode("latin-1"), self._admin_key
        ):
            detail = "send a valid key as `Authorization: Bearer KEY`"
            refusal = problem(401, detail, headers={"www-authenticate": "Bearer"})
            return await refusal(scope, receive, send)
        # curl's --data says that it sends a form. No route takes one.
        if headers.get("content-type") in (None, "application/x-www-form-urlencoded"):
            MutableHeaders(scope=scope)["content-type"] = "application/json"
        size = 0

        async def limited() -> Message:
            nonlocal size
            message = await receive()
            if (size := size + len(message.get("body", b""))) > MOST_BYTES:
                raise HTTPException(
                    413, f"the body is over {MOST_BYTES >> 20} MB; send it in parts"
                )
            return message

        return await self._app(scope, limited, send)
