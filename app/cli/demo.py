"""`epivigia demo`: `serve`, fed through its API with a synthetic city."""

import os
import secrets
import tempfile
import time
from contextlib import suppress
from datetime import UTC, datetime
from typing import TYPE_CHECKING, Annotated, Any

import typer

from app.cli import environment, supervisor
from app.cli.failure import CommandError

if TYPE_CHECKING:
    import httpx

STREAM = "/v1/streams/synthetic-fever"
MONITOR = f"{STREAM}/monitors/recommended"


def demo(
    port: Annotated[
        int | None, typer.Option(min=0, max=65535, show_default="8000, or any free one")
    ] = None,
    pace: Annotated[float, typer.Option(min=0, help="Seconds between days.")] = 1.0,
    stay: Annotated[bool, typer.Option(help="Keep serving after the last day.")] = True,
) -> None:
    """Serve a synthetic city in which an outbreak unfolds. Nothing is kept afterwards."""
    import httpx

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
                _say(f"Address: {url}/docs\nKey:     {key}\n")
                _tell_story(client, pace, stopping)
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


def _is_ready(client: "httpx.Client") -> bool:
    import httpx

    with suppress(httpx.TransportError):
        return client.get("/readyz").is_success
    return False


def _tell_story(client: "httpx.Client", pace: float, stopping: supervisor.StopRequest) -> None:
    from app.cli import city

    def call(method: str, path: str, body: object = None) -> Any:
        return client.request(method, path, json=body).raise_for_status().json()

    def post(counts: list[dict[str, Any]]) -> Any:
        version = call("POST", f"{STREAM}/counts", counts)["version"]
        while (monitor := call("GET", MONITOR))["version"] < version and not stopping:
            time.sleep(0.05)
        return monitor

    town = city.City(datetime.now(UTC).date())
    call("PUT", "/v1/maps/synthetic-city", {"regions": town.regions})
    call("PUT", STREAM, {"kind": "counts", "map": "synthetic-city", "clock": "data"})
    call("PUT", MONITOR, {})
    _say(f"A synthetic city of {len(town.regions)} districts sends {city.QUIET_DAYS} quiet days.")
    _say("Calibrating to one false alarm a year (the first run also compiles the kernels)...")
    post([count for day in range(city.QUIET_DAYS) for count in town.counts(day)])
    said: dict[str, int] = {}
    for day in range(city.QUIET_DAYS, len(town.days)):
        time.sleep(pace)
        if stopping:
            return
        if day == city.OUTBREAK_BEGINS:
            _say(f"(An outbreak begins in {', '.join(town.struck)}.)")
        counts = town.counts(day)
        monitor = post(counts)
        _say(
            f"{monitor['step']}  {sum(count['count'] for count in counts):4} cases   statistic "
            f"{monitor['statistic']:6.1f}   threshold {monitor['threshold']:.1f}"
        )
        for alarm in call("GET", "/v1/alarms")["items"]:
            if said.get(alarm["id"]) != alarm["revision"]:
                news = "updated" if alarm["id"] in said else "opened"
                said[alarm["id"]] = alarm["revision"]
                news = news if alarm["state"] == "open" else alarm["state"]
                _say(f"  ALARM {news}: {alarm['summary']}")
