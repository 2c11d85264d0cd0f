"""`epivigia demo`: `serve`, fed through its API with a synthetic city."""

import os
import secrets
import sys
import tempfile
import threading
import time
import webbrowser
from contextlib import suppress
from typing import TYPE_CHECKING, Annotated

import typer

from app.cli import environment, supervisor
from app.cli.failure import CommandError

if TYPE_CHECKING:
    import httpx


def demo(
    port: Annotated[
        int | None, typer.Option(min=0, max=65535, show_default="8000, or any free one")
    ] = None,
    pace: Annotated[float, typer.Option(min=0, help="Seconds between days.")] = 3.0,
    browser: Annotated[bool, typer.Option(help="Open the dashboard, from a terminal.")] = True,
    stay: Annotated[bool, typer.Option(help="Keep serving after the last day.")] = True,
) -> None:
    """Serve a synthetic city in which an outbreak unfolds. Nothing is kept afterwards."""
    import httpx

    from app.cli.demo.story import Story

    try:
        listener = environment.listen("127.0.0.1", 8000 if port is None else port)
    except CommandError:
        if port is not None:
            raise
        listener = environment.listen("127.0.0.1", 0)
    with listener:
        url, port = environment.address(listener), listener.getsockname()[1]
    key = f"demo_{secrets.token_urlsafe(12)}"
    # Never the user's own database or Redis, whatever the environment names.
    variables = {name: v for name, v in os.environ.items() if not name.startswith("EPIVIGIA_")}
    variables |= {"EPIVIGIA_ADMIN_KEY": key, "EPIVIGIA_LOG_LEVEL": "warning"}
    stopping = supervisor.StopRequest()
    with tempfile.TemporaryDirectory(prefix="epivigia-demo-") as folder:
        command = supervisor.command("serve", "--data", folder, "--port", str(port))
        server = supervisor.Child("serve", command, variables, quiet=True)
        server.start()
        headers = {"authorization": f"Bearer {key}"}
        try:
            with httpx.Client(base_url=url, headers=headers, timeout=60, trust_env=False) as client:
                while not _is_ready(client):
                    if not server.alive:
                        raise CommandError("the server did not start")
                    time.sleep(0.1)
                page = f"{url}/#key={key}"
                _say(f"Dashboard: {page}\nAPI pages: {url}/docs\nKey:       {key}\n")
                story = Story(client, _say, lambda: bool(stopping))
                story.prepare()
                if browser and sys.stdout.isatty() and _has_screen():
                    threading.Thread(target=webbrowser.open, args=[page], daemon=True).start()
                story.tell(pace)
            if stay and not stopping:
                _say(
                    "\nStill serving; Ctrl-C stops it. Try:\n"
                    f"  curl -H 'Authorization: Bearer {key}' {url}/v1/alarms"
                )
                while server.alive and not stopping:
                    time.sleep(0.2)
        finally:
            supervisor.stop([server])


def _say(text: str) -> None:
    print(text, flush=True)


def _has_screen() -> bool:
    """Without one, `webbrowser` would start a text browser in this terminal."""
    return sys.platform == "darwin" or bool({"DISPLAY", "WAYLAND_DISPLAY"} & os.environ.keys())


def _is_ready(client: "httpx.Client") -> bool:
    import httpx

    with suppress(httpx.TransportError):
        return client.get("/readyz").is_success
    return False
