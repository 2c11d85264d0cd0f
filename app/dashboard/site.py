"""Serving the page. It holds no data, and asks the API for everything with the user's key."""

from typing import Any
from urllib.parse import urlsplit

from fastapi import FastAPI
from fastapi.responses import FileResponse, JSONResponse, Response
from fastapi.staticfiles import StaticFiles

from app.dashboard import STATIC
from app.settings import Settings


def _headers(settings: Settings) -> dict[str, str]:
    tiles = urlsplit(settings.map_tiles or "")
    images = f" {tiles.scheme}://{tiles.netloc.replace('{s}', '*')}" if tiles.netloc else ""
    return {
        "content-security-policy": (
            "default-src 'none'; script-src 'self'; style-src 'self'; connect-src 'self'; "
            f"img-src 'self' data:{images}; base-uri 'none'; form-action 'none'; "
            "frame-ancestors 'none'"
        ),
        "x-content-type-options": "nosniff",
        "referrer-policy": "strict-origin",
        "cache-control": "no-cache",  # or an upgrade could leave a browser with half of each
    }


def install(app: FastAPI, settings: Settings) -> None:
    headers = _headers(settings)

    class Files(StaticFiles):
        def file_response(self, *arguments: Any, **options: Any) -> Response:
            response = super().file_response(*arguments, **options)
            response.headers.update(headers)
            return response

    @app.get("/", include_in_schema=False)
    async def page() -> Response:
        return FileResponse(STATIC / "index.html", headers=headers)

    @app.get("/dashboard/tiles.json", include_in_schema=False)
    async def tiles() -> Response:
        return JSONResponse(
            {"url": settings.map_tiles, "credit": settings.map_credit}, 200, headers
        )

    app.mount("/dashboard", Files(directory=STATIC))
