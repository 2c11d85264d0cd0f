import pytest
from standardwebhooks.webhooks import Webhook, WebhookVerificationError

from tests.receiver import Receiver
from tests.scenes import GRID, MONITOR, counts, quiet
from tests.service import eventually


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


def test_only_the_chosen_streams_and_types_are_sent(town, receiver):
    with Receiver() as other:
        town.subscribe(other, streams=["another-stream"])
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
    body = {"url": url.format(port=receiver.port), "streams": ["unused"]}
    response = client.post("/v1/webhooks", json=body)
    assert response.status_code == 422
    [error] = response.json()["errors"]
    assert error["field"] == "url"
    assert cause in error["detail"]
