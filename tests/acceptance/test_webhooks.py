from contextlib import suppress
from datetime import datetime

import pytest
from standardwebhooks.webhooks import Webhook, WebhookVerificationError

from tests.support.receiver import Receiver
from tests.support.scenes import GRID, MONITOR, counts, quiet
from tests.support.service import eventually, sql


@pytest.fixture
def town(client):
    stream = client.stream(GRID)
    stream.monitor(MONITOR)
    stream.post(quiet(range(5)))
    stream.settled()
    return stream


def test_a_delivery_verifies_with_its_secret_and_no_other_body(town, client, receiver):
    webhook = town.subscribe(receiver)
    assert "secret" not in client.ok("GET", f"/webhooks/{webhook['id']}")
    town.post(counts(5, r11=20))
    assert receiver.wait_for("alarm.opened").keys() == {"type", "timestamp", "data"}
    [request] = receiver.requests
    with pytest.raises(WebhookVerificationError):
        Webhook(webhook["secret"]).verify(request.body.replace(b"r11", b"r12"), request.headers)


def test_a_failed_delivery_is_retried_and_later_news_waits_behind_it(town, receiver):
    town.subscribe(receiver)
    receiver.script.append(500)
    town.post(counts(5, r11=20))
    town.settled()
    town.post(counts(5))
    receiver.wait_for("alarm.retracted")
    assert receiver.types() == ["alarm.opened", "alarm.retracted"]
    failed, repeated, _ = receiver.requests
    assert (failed.headers["webhook-id"], failed.body) == (
        repeated.headers["webhook-id"],
        repeated.body,
    )


def test_a_redirect_is_a_failure_and_is_not_followed(town, receiver):
    town.subscribe(receiver)
    receiver.script.append((307, {"location": f"http://127.0.0.1:{receiver.port}/elsewhere"}))
    town.post(counts(5, r11=20))
    receiver.wait_for("alarm.opened")
    assert [request.path for request in receiver.requests] == ["/hook", "/hook"]


def test_410_disables_the_endpoint(town, client, receiver):
    webhook = town.subscribe(receiver)
    receiver.status = 410
    town.post(counts(5, r11=20))
    eventually(lambda: not client.ok("GET", f"/webhooks/{webhook['id']}")["enabled"])
    assert len(receiver.requests) == 1


@pytest.mark.slow
def test_replay_enables_the_endpoint_and_sends_what_failed_in_order(town, client, receiver):
    path = f"/webhooks/{town.subscribe(receiver)['id']}"
    receiver.script.append((503, {"retry-after": "3"}))
    receiver.status = 410
    for rows in (counts(5, r11=20), counts(5)):
        town.post(rows)
        town.settled()
    eventually(lambda: len(client.all(f"{path}/deliveries", status="failed")) == 2)
    opened, retracted = client.all(f"{path}/deliveries")
    assert [attempt["outcome"] for attempt in opened["log"]] == ["HTTP 503", "HTTP 410"]
    assert (retracted["type"], retracted["attempts"]) == ("alarm.retracted", 0)

    receiver.status = 200
    assert client.ok("POST", f"{path}/replay") == {"replayed": 2}
    eventually(lambda: len(client.all(f"{path}/deliveries", status="delivered")) == 2)
    assert receiver.messages() == [opened["message"], retracted["message"]]
    assert client.ok("GET", path)["enabled"]


def test_replay_leaves_out_a_message_that_later_news_has_overtaken(town, client, server, receiver):
    path = f"/webhooks/{town.subscribe(receiver)['id']}"
    for rows in (counts(5, r11=20), counts(5)):
        town.post(rows)
        town.settled()
    opened, _ = eventually(
        lambda: (d := client.all(f"{path}/deliveries", status="delivered"))[1:] and d
    )
    sql(server, "UPDATE deliveries SET status = 'failed' WHERE public_id = :id", id=opened["id"])
    assert client.ok("POST", f"{path}/replay") == {"replayed": 0}


def test_retry_after_delays_the_next_attempt(town, client, receiver):
    path = f"/webhooks/{town.subscribe(receiver)['id']}"
    receiver.script.append((429, {"retry-after": "3600"}))
    client.ok("POST", f"{path}/test")
    [delivery] = eventually(lambda: [d for d in client.all(f"{path}/deliveries") if d["log"]])
    tried, due = map(
        datetime.fromisoformat, (delivery["log"][0]["at"], delivery["next_attempt_at"])
    )
    assert (due - tried).total_seconds() == pytest.approx(3600, abs=1)
    client.ok("DELETE", path)


def test_after_a_rotation_both_secrets_verify_until_the_overlap_ends(town, client, receiver):
    first = town.subscribe(receiver)
    path = f"/webhooks/{first['id']}"

    def verifying(*webhooks):
        message = client.ok("POST", f"{path}/test")["id"]
        [request] = eventually(
            lambda: [r for r in receiver.requests if r.headers["webhook-id"] == message]
        )
        for webhook in webhooks:
            with suppress(WebhookVerificationError):
                yield Webhook(webhook["secret"]).verify(request.body, request.headers) and webhook

    second = client.ok("POST", f"{path}/rotate")
    assert list(verifying(first, second)) == [first, second]
    third = client.ok("POST", f"{path}/rotate", {"overlap_seconds": 0})
    assert list(verifying(first, second, third)) == [third]


@pytest.mark.slow
def test_endpoints_that_hang_delay_nobody_else(town, client, receiver):
    with Receiver() as hanging:
        hanging.answering.clear()
        urls = [f"{hanging.url}/{number}" for number in range(20)]
        paths = [f"/webhooks/{town.subscribe(hanging, url=url)['id']}" for url in urls]
        town.subscribe(receiver)
        town.post(counts(5, r11=20))
        receiver.wait_for("alarm.opened")
        town.post(counts(5))
        receiver.wait_for("alarm.retracted")
        # All of that happened within the first attempt on the others.
        assert client.all(f"{paths[0]}/deliveries")[0]["log"] == []
        for path in paths:
            client.ok("DELETE", path)


def test_only_the_chosen_streams_and_types_are_sent(town, receiver):
    with Receiver() as other:
        town.subscribe(other, streams=[town.client.stream(None, "planar").name])
        town.subscribe(receiver, types=["alarm.retracted"])
        town.post(counts(5, r11=20))
        town.settled()
        town.post(counts(5))
        receiver.wait_for("alarm.retracted")
        assert (receiver.types(), other.requests) == (["alarm.retracted"], [])


@pytest.mark.parametrize(
    ("url", "cause"),
    [
        ("http://127.0.0.2:{port}/", "EPIVIGIA_WEBHOOK_ALLOW"),
        ("ftp://127.0.0.1:{port}/", "http://"),
        ("http://user:word@127.0.0.1:{port}/", "password"),
        ("http://127.0.0.1:99999/", "port"),
        ("nonsense", "http://"),
    ],
)
def test_unfit_urls_are_refused(client, receiver, url, cause):
    body = {"url": url.format(port=receiver.port)}
    response = client.post("/v1/webhooks", json=body)
    assert response.status_code == 422
    [error] = response.json()["errors"]
    assert error["field"] == "url"
    assert cause in error["detail"]
