"""Whatever keeps alarms from people is on the overview and in the metrics."""

import json

import pytest
from playwright.sync_api import expect

from tests.acceptance.test_dashboard import enter
from tests.support.scenes import GRID, MONITOR, counts, quiet
from tests.support.service import Client, eventually


def troubles(client, stream):
    [health] = [found for found in client.all("/overview") if found["name"] == stream.name]
    assert all(
        trouble in client.all("/troubles") for trouble in health["troubles"] if trouble["stream"]
    )
    return {t["kind"]: t["summary"] for t in health["troubles"] if t["stream"]}


def test_a_stream_says_when_nothing_watches_it_or_its_monitor_cannot_alarm_yet(client):
    town = client.stream(GRID)
    assert "unmonitored" in troubles(client, town)
    town.monitor(MONITOR | {"baseline": {"kind": "share"}})
    town.post(quiet(range(5)))
    town.settled()
    assert "needs 21 periods" in troubles(client, town)["monitor_warming_up"]
    line = f'epivigia_troubles{{kind="monitor_warming_up",stream="{town.name}"}} 1.0'
    assert line in client.get("/metrics").text
    town.post(quiet(range(5, 25)))
    town.settled()
    assert "monitor_warming_up" not in troubles(client, town)


@pytest.mark.slow
def test_an_endpoint_that_refuses_alarms_is_shown_until_they_get_through(client, receiver):
    town, other = client.stream(GRID), client.stream(GRID)
    path = f"/webhooks/{(webhook := town.subscribe(receiver)['id'])}"
    receiver.status = 400
    town.monitor(MONITOR)
    town.post(quiet(range(5)) + counts(5, r11=20))
    assert "HTTP 400" in eventually(lambda: client.ok("GET", path)["trouble"])
    assert "not getting through" in troubles(client, town)["webhook_failing"]
    assert f'kind="webhook_failing",stream="{town.name}"' in client.get("/metrics").text
    with client.with_key("read", streams=[other.name]) as limited:
        assert webhook not in limited.get("/metrics").text
        assert town.name not in limited.get("/metrics").text + limited.get("/v1/troubles").text
    with client.with_key("read", streams=[town.name]) as limited:
        assert "webhook_failing" in troubles(limited, town)
    receiver.status = 204
    eventually(lambda: client.ok("GET", path)["trouble"] is None)
    receiver.status = 410
    town.post(counts(6, r11=20))
    eventually(lambda: "webhook_disabled" in troubles(client, town))
    client.ok("DELETE", path)


@pytest.mark.slow
def test_a_failed_sign_in_is_logged_and_counted_and_a_refused_sender_is_shown(client, server):
    def failures():
        lines = sender.get("/metrics", headers=client.headers).text.splitlines()
        return float(
            next(
                line for line in lines if line.startswith("epivigia_failed_sign_ins_total")
            ).split()[1]
        )

    with Client(server.url, "a-key-that-was-revoked") as sender:
        before = failures()
        assert sender.post("/v1/streams/any/counts", json={}).status_code == 401
        assert failures() == before + 1
    [refused] = eventually(
        lambda: [t for t in client.all("/troubles") if "no valid key" in t["summary"]]
    )
    assert (refused["kind"], refused["stream"]) == ("refused", None)
    log = server.log.read_text()
    entry = next(json.loads(line) for line in log.splitlines() if "failed sign-in" in line)
    assert entry["address"] == "127.0.0.1"
    assert "a-key-that-was-revoked" not in log


@pytest.mark.slow
def test_the_dashboard_says_that_alarms_are_not_getting_through(page, embedded, receiver):
    town = embedded.client.stream(GRID)
    webhook = town.subscribe(receiver)["id"]
    receiver.status = 400
    town.monitor(MONITOR)
    town.post(quiet(range(5)) + counts(5, r11=20))
    enter(page, embedded)
    expect(page.locator(".troubles")).to_contain_text(
        f"not getting through (webhook {webhook}): HTTP 400"
    )
    page.goto(f"{embedded.url}/#/setup")
    expect(page.get_by_role("row").filter(has_text=receiver.url)).to_contain_text(
        "not getting through"
    )
    embedded.client.ok("DELETE", f"/webhooks/{webhook}")
