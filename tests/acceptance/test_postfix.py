"""E-mail through a real Postfix."""

import subprocess

import pytest

from app.notify.smtp import sessions
from app.store.attempts import LEASE
from app.store.sql.moments import SECOND
from tests.app.notify.test_people import send
from tests.support.mailbox import LOGIN, SENDER
from tests.support.postfix import Postfix
from tests.support.scenes import GRID, MONITOR, counts, quiet
from tests.support.service import Server, eventually

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def postfix():
    with Postfix(["alarms", "duty", "ana", "bo"], LEASE // SECOND + 2) as running:
        yield running


def test_a_slow_postfix_gives_each_one_copy_and_its_unknown_address_is_named(postfix, tmp_path):
    mail = {"smtp_url": f"smtp://{LOGIN}localhost:{postfix.slow_port}", "mail_from": SENDER}
    with Server(tmp_path / "data", forked=True, **mail) as server:
        client, town = server.client, server.client.stream(GRID)
        team = {"url": "mailto:ana@example.org,gone@example.org,bo@example.org"}
        [id_] = {client.ok("POST", "/webhooks", team)["id"] for _ in range(2)}
        client.ok("POST", "/webhooks", {"url": "mailto:bo@example.org"})
        town.monitor(MONITOR)
        town.post(quiet(range(5)) + counts(5, r11=20))
        path = f"/webhooks/{id_}/deliveries"
        eventually(lambda: client.all(path, status="delivered")[1:])
        assert [(d["recipient"], d["status"], d["attempts"]) for d in client.all(path)] == [
            ("ana@example.org", "delivered", 1),
            ("gone@example.org", "failed", 1),
            ("bo@example.org", "delivered", 1),
        ]
        [trouble] = (t for t in client.all("/troubles") if t["kind"] == "webhook_failing")
        assert "SMTP 550 5.1.1" in trouble["summary"]
        assert trouble["summary"].endswith(" to gone@example.org.")
        with client.with_key("read") as reader:
            assert "SMTP 550 5.1.1" in str(reader.all("/troubles"))
            assert "gone@" not in str(reader.all("/troubles") + reader.all("/overview"))
    for name in ("ana", "bo"):
        [message] = eventually(lambda name=name: postfix.messages(name))
        assert message["Subject"].startswith(f"New alarm in {town.name}")
        assert "with ESMTPSA" in message["Received"]  # with TLS and a login: RFC 3848
    assert "Traceback" not in server.log.read_text()


def test_postfix_s_objections_to_the_set_up_lose_no_message(postfix):
    server = f"127.0.0.1:{postfix.port}"
    outcomes = [
        send(f"smtp://{server}"),
        send(f"smtp://epivigia:wrong@{server}"),
        send(f"smtp://{LOGIN}{server}", mail_from="stranger@example.org"),
    ]
    assert [outcome[:2] for outcome in outcomes] == [
        ("pending", "SMTP 554 5.7.1: the mail server does not let epivigia send"),
        ("pending", "SMTP 535 5.7.8: the mail server refused the login"),
        ("pending", "SMTP 550 5.1.0: the mail server does not let epivigia send"),
    ]


def test_from_another_machine_its_certificate_needs_the_fingerprint(postfix, monkeypatch):
    monkeypatch.setattr(sessions, "_is_local", lambda peer: False)
    url = f"smtp://{LOGIN}127.0.0.1:{postfix.port}"
    assert "not trusted" in send(url).text
    command = ["openssl", "x509", "-noout", "-fingerprint", "-sha256", "-in", postfix.certificate]
    printed = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    assert send(url, smtp_fingerprint=printed).status == "delivered"
    assert eventually(lambda: postfix.messages("duty"))
