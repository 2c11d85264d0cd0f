"""The requests that fill the folder of release 3ea8b54: decisions, hospitals and expired data.

`python -m tests.releases.triage_story PROGRAM FOLDER` saves it from the `epivigia` of a release.
"""

import sys
from datetime import UTC, date, datetime, timedelta
from functools import partial
from pathlib import Path

from tests.releases import hospital_story, story
from tests.support.receiver import Receiver
from tests.support.scenes import GRID, day
from tests.support.service import Stream, eventually

MULTISCALE = {"detector": {"kind": "multiscale"}}
KNOX = {"detector": {"kind": "knox_cusum"}}
EXPIRING = {
    "multiscale": MULTISCALE,
    "shiryaev_roberts": {"detector": {"kind": "shiryaev_roberts"}, "threshold": {"value": 7}},
    "stratified": MULTISCALE | {"strata": "each"},
}
MONITORS = {
    "fever": {
        "recommended": {},
        **{kind: {"detector": {"kind": kind}} for kind in ("alr", "bayes_factor", "posterior")},
        "seasonal": {"detector": {"kind": "shiryaev_roberts"}, "baseline": {"kind": "seasonal"}},
        "stratified": {"strata": "each"},
        "ears": {"detector": {"kind": "ears"}, "zones": {"shape": "whole"}},
    },
    "dengue": {"multiscale": MULTISCALE, "knox": KNOX},
    "unmapped": {"multiscale": MULTISCALE},
    "old-fever": EXPIRING,
    "old-dengue": EXPIRING | {"stratified": MULTISCALE | {"strata": ["child"]}, "knox": KNOX},
}
COUNTS, EXPIRED = ("fever", "old-fever"), ("old-fever", "old-dengue")
KEPT_FROM = date(2024, 2, 1)
HOSPITAL_CASES = "/streams/flu/counts"
MUTES = "/streams/fever/mutes"
NOTES = "Three of them ate at one canteen.", "Samples sent."


def settings(name):
    kind = "counts" if name in COUNTS else "events"
    place = {"coordinates": "planar"} if name == "unmapped" else {"map": "town"}
    return {"kind": kind, "clock": "data"} | place


def counts(days):
    """Children have the larger half of each count, and adults are reported a day later."""
    return [
        row
        | {
            "stratum": stratum,
            "count": (row["count"] + 1 - late) // 2,
            "reported_at": day(number + late),
        }
        for number in days
        for row in story.counts([number])
        for late, stratum in enumerate(("child", "adult"))
    ]


def cases(days):
    """With an outbreak that is over as well, and with reports that are up to two days late."""
    rows = []
    for number in days:
        past = [
            {"id": f"{number}-past-{n}", "time": day(number), "x": 4 + n / 20, "y": 1.0}
            for n in range(5 * (38 <= number < 42))
        ]
        rows += [
            row | {"stratum": ("child", "adult")[n % 2], "reported_at": day(number + n % 3)}
            for n, row in enumerate(story.cases([number]) + past)
        ]
    return rows


def post(client, days):
    for name in MONITORS:
        rows = counts(days) if name in COUNTS else cases(days)
        Stream(client, name, settings(name)["kind"]).post(rows)
    story.settle(client, MONITORS)


def expire(client, name):
    """Delete January. Then keep a century, so that no later date moves the cut-off."""
    path, age = f"/streams/{name}", (datetime.now(UTC).date() - KEPT_FROM).days
    client.ok("PUT", path, settings(name) | {"retain_days": age - 14})
    eventually(lambda: client.ok("GET", path)["kept_from"] == KEPT_FROM.isoformat(), 300)
    client.ok("PUT", path, settings(name) | {"retain_days": 36_500})


def decide(client):
    def alarm(stream, monitor, state):
        return (
            "/alarms/" + client.all("/alarms", stream=stream, monitor=monitor, state=state)[0]["id"]
        )

    with client.with_key("investigator") as investigator:
        for *which, verdict, owner in (
            ("fever", "recommended", "open", "confirmed", "Team A"),
            ("fever", "recommended", "resolved", "dismissed", "Team B"),
            ("fever", "alr", "open", "dismissed", "Team B"),
            ("dengue", "knox", "open", "investigating", "Team C"),
            ("old-fever", "multiscale", "resolved", "confirmed", "Team A"),
            ("old-dengue", "knox", "open", "confirmed", "Team C"),
        ):
            path = alarm(*which)
            investigator.ok("PUT", f"{path}/assessment", {"verdict": verdict, "owner": owner})
            for text in NOTES:
                investigator.ok("POST", f"{path}/notes", {"text": text})
        seen = alarm("unmapped", "multiscale", "open")
        investigator.ok("POST", f"{seen}/acknowledge", {"note": "Team sent"})
        until = (datetime.now(UTC).date() + timedelta(365)).isoformat()
        investigator.ok("POST", MUTES, {"region": "r00", "until": until, "reason": "Screening"})
        return investigator.key["key"]


def answers(client):
    regions = [f"/streams/{name}/regions" for name in MONITORS if name != "unmapped"]
    return story.answers(client, MONITORS, [*regions, "/outbreaks", MUTES, HOSPITAL_CASES])


def fill(receiver, client):
    client.ok("PUT", "/maps/town", {"regions": GRID})
    for name in MONITORS:
        client.ok("PUT", f"/streams/{name}", settings(name))
    story.put_monitors(client, MONITORS)
    hook = client.ok("POST", "/webhooks", {"url": receiver.url, "streams": [*MONITORS]})
    receiver.secret = hook["secret"]
    # In three parts, so that the subscriber hears of the first outbreaks while they last.
    for days in (story.SAVED_DAYS[:43], story.SAVED_DAYS[43:60], story.SAVED_DAYS[60:]):
        post(client, days)
    for name in EXPIRED:
        expire(client, name)
    story.settle(client, MONITORS)
    hospital_story.begin(client)
    story.analyse(client)
    keys = {"investigator_key": decide(client), "read_key": client.with_key("read").key["key"]}
    eventually(lambda: is_delivered(client))
    return keys | {"webhook_secret": hook["secret"], "saved": answers(client)}


def is_delivered(client):
    [hook] = client.all("/webhooks")
    return all(d["status"] != "pending" for d in client.all(f"/webhooks/{hook['id']}/deliveries"))


def go_on(client):
    post(client, story.LATER_DAYS)
    return answers(client)


if __name__ == "__main__":
    with Receiver() as subscriber:
        story.save(sys.argv[1], Path(sys.argv[2]), partial(fill, subscriber), go_on)
