"""What the demo sends, day by day, through the public API."""

import time
from collections.abc import Callable
from datetime import UTC, datetime
from typing import Any

import httpx

from app.cli.demo import city

FEVER, DENGUE = "/v1/streams/synthetic-fever", "/v1/streams/synthetic-dengue"
MONITORS: dict[str, dict[str, Any]] = {
    f"{FEVER}/monitors/recommended": {},
    f"{FEVER}/monitors/alr": {"detector": {"kind": "alr"}},
    f"{FEVER}/monitors/bayes-factor": {"detector": {"kind": "bayes_factor"}},
    f"{FEVER}/monitors/posterior": {"detector": {"kind": "posterior"}},
    f"{DENGUE}/monitors/recommended": {},
    f"{DENGUE}/monitors/knox": {"detector": {"kind": "knox_cusum"}},
    f"{DENGUE}/monitors/surface": {"detector": {"kind": "surface", "bandwidth": 0.8}},
}
LATE_DAY = city.OUTBREAK_BEGINS + 4
MISTYPED_DAY = city.OUTBREAK_BEGINS + 6


class Story:
    def __init__(
        self, client: httpx.Client, say: Callable[[str], None], stopping: Callable[[], bool]
    ) -> None:
        self._client, self._say, self._stopping = client, say, stopping
        self._city = city.City(datetime.now(UTC).date())
        self._said: dict[str, tuple[str, str]] = {}

    def prepare(self) -> None:
        town, quiet = self._city, range(city.QUIET_DAYS)
        self._say(f"A synthetic city of {city.DISTRICTS} districts sends {len(quiet)} quiet days.")
        self._call("PUT", "/v1/maps/synthetic-city", town.outlines())
        settings = {"map": "synthetic-city", "clock": "data"}
        self._call("PUT", FEVER, {"kind": "counts"} | settings)
        self._call("PUT", DENGUE, {"kind": "events"} | settings)
        counts = [row for day in quiet for name in city.SOURCES for row in town.counts(day, name)]
        self._call("POST", f"{FEVER}/counts", counts)
        self._call("POST", f"{DENGUE}/events", [row for day in quiet for row in town.cases(day)])
        for path, config in MONITORS.items():
            self._call("PUT", path, config)
        self._say(
            f"{len(MONITORS)} monitors learn from those days (a first run also compiles them)..."
        )
        self._wait()
        self._said = {a["id"]: (a["state"], a["summary"]) for a in self._alarms()}

    def tell(self, pace: float) -> None:
        town = self._city
        for day in range(city.QUIET_DAYS, len(town.days)):
            if not self._pause(pace):
                return
            if day == city.OUTBREAK_BEGINS:
                struck = ", ".join(sorted(town.names[n] for n in town.struck))
                self._say(f"(An outbreak begins in {struck}.)")
            hospital, clinics = (town.counts(day, source) for source in city.SOURCES)
            right = hospital[town.struck[0]]
            if day == MISTYPED_DAY:
                hospital[town.struck[0]] = right | {"count": 10 * right["count"]}
            counts = hospital if day == LATE_DAY else hospital + clinics
            if cases := town.cases(day):
                self._call("POST", f"{DENGUE}/events", cases)
            self._send(f"{town.days[day]}  {sum(r['count'] for r in counts):4} with fever", counts)
            if day == LATE_DAY and self._pause(pace):
                self._send("(The clinics' report for that day comes late.)", clinics)
            if day == MISTYPED_DAY and self._pause(pace):
                count = right["count"]
                self._send(f"(The hospital corrects a {10 * count} to {count}.)", [right])

    def _send(self, line: str, counts: list[dict[str, Any]]) -> None:
        """Every alarm's opening and end is told, and each change of the recommended monitor's."""
        self._call("POST", f"{FEVER}/counts", counts)
        self._wait()
        self._say(line)
        for alarm in self._alarms():
            before, now = self._said.get(alarm["id"]), (alarm["state"], alarm["summary"])
            self._said[alarm["id"]] = now
            if before is None or before[0] != now[0]:
                news = "opened" if now[0] == "open" else now[0]
            elif before != now and alarm["monitor"] == "recommended":
                news = "updated"
            else:
                continue
            self._say(f"  ALARM {news} ({alarm['stream']}, {alarm['monitor']}): {now[1]}")

    def _alarms(self) -> Any:
        return self._call("GET", "/v1/alarms")["items"]

    def _wait(self) -> None:
        while not self._stopping() and any(
            monitor["version"] < stream["version"]
            for stream in self._call("GET", "/v1/overview")["items"]
            for monitor in stream["monitors"]
        ):
            time.sleep(0.2)

    def _pause(self, seconds: float) -> bool:
        """Whether to go on afterwards."""
        until = time.monotonic() + seconds
        while not self._stopping() and time.monotonic() < until:
            time.sleep(0.05)
        return not self._stopping()

    def _call(self, method: str, path: str, body: object = None) -> Any:
        return self._client.request(method, path, json=body).raise_for_status().json()
