"""E-mail against a real SMTP server, and the bodies of chat messages."""

import asyncio
import json
import ssl

import pytest
import trustme

from app.notify.mail import MailChannel
from app.notify.slack import SlackChannel
from app.notify.teams import TeamsChannel
from app.settings import Settings
from app.store.outbox import Delivery
from tests.support.mailbox import Mailbox

LINK = "https://agency.example.org/#/alarms/alm_1"
MARKUP = "São <!channel> *Paulo* [x](y) {{DATE(1)}} =?utf-8?q?a=0D=0ABcc:_b?=\r\nBcc: c@example.org"
LOGIN = "epivigia:p%40ss%2Fword@"


def delivery(url="mailto:duty@example.org", log=(), type_="alarm.opened", **data):
    alarm = {"id": "alm_1", "stream": "fever", "state": "open", "rarity_days": 800, "url": LINK}
    data = alarm | {"summary": f"20 cases in {MARKUP}."} | data
    body = json.dumps({"type": type_, "data": data}).encode()
    return Delivery(1, "msg_1", body, 1, 0, list(log), url, None, [])


def settings(server, allow="127.0.0.1/32"):
    return Settings(smtp_url=server, mail_from="Alarms <alarms@example.org>", webhook_allow=allow)


def send(server, sent=None, **options):
    return asyncio.run(MailChannel(settings(server, **options)).send(sent or delivery()))


@pytest.fixture
def tls(tmp_path, monkeypatch):
    """A server's context, whose authority the client trusts."""
    authority, context = trustme.CA(), ssl.create_default_context(ssl.Purpose.CLIENT_AUTH)
    authority.issue_cert("127.0.0.1").configure_cert(context)
    authority.cert_pem.write_to_path(tmp_path / "authority.pem")
    monkeypatch.setenv("SSL_CERT_FILE", str(tmp_path / "authority.pem"))
    return context


@pytest.mark.filterwarnings("ignore:Requiring AUTH while not requiring TLS")
@pytest.mark.filterwarnings("ignore:Session.login_data is deprecated")
@pytest.mark.parametrize("scheme", ["smtp", "smtps"])
def test_it_logs_in_over_tls(tls, scheme, monkeypatch):
    wrapped = {"ssl_context": tls, "auth_require_tls": False}
    with Mailbox(
        auth_required=True, **({"tls_context": tls} if scheme == "smtp" else wrapped)
    ) as box:
        server = f"127.0.0.1:{box.port}"
        assert send(f"{scheme}://{LOGIN}{server}").delivered
        assert box.logins == [True]
        refusal = send(f"{scheme}://epivigia:wrong@{server}")
        assert refusal[:2] == (False, "SMTP 535: the mail server refused the login")

        monkeypatch.delenv("SSL_CERT_FILE")
        box.logins.clear()
        assert "not trusted" in send(f"{scheme}://{LOGIN}{server}").text
        assert (box.logins, len(box.envelopes)) == ([], 1)


def test_a_name_stays_text_in_the_headers_and_the_body_of_an_e_mail():
    with Mailbox() as box:
        assert send(f"smtp://127.0.0.1:{box.port}").delivered
    [envelope], [message] = box.envelopes, box.messages()
    assert envelope.rcpt_tos == ["duty@example.org"]
    assert "Bcc" not in message
    assert message["Subject"].startswith("New alarm in fever: 20 cases in São <!channel> *Paulo*")
    assert message["Subject"].isprintable()
    assert message.get_content_type() == "text/plain"
    lines = message.get_content().splitlines()
    assert lines[0] == "fever: 20 cases in " + MARKUP.replace("\r\n", " ") + "."
    assert lines[-1] == LINK


def test_a_retry_goes_only_to_those_who_were_refused():
    url = "mailto:a@example.org,b@example.org"
    with Mailbox() as box:
        box.refused.add("b@example.org")
        first = send(f"smtp://127.0.0.1:{box.port}", delivery(url))
        assert first[:2] == (False, "SMTP 450 for 1 of its recipients")
        box.refused.clear()
        again = delivery(url, [{"reached": first.reached}])
        assert send(f"smtp://127.0.0.1:{box.port}", again).delivered
    assert [e.rcpt_tos for e in box.envelopes] == [["a@example.org"], ["b@example.org"]]


def test_the_mail_server_is_behind_the_address_guard():
    with Mailbox() as box:
        outcome = send(f"smtp://localhost:{box.port}", allow="")
        with pytest.raises(ValueError, match="EPIVIGIA_WEBHOOK_ALLOW"):
            MailChannel.check("mailto:a@example.org", settings(f"smtp://127.0.0.1:{box.port}", ""))
    assert (outcome.delivered, box.envelopes) == (False, [])
    assert "EPIVIGIA_WEBHOOK_ALLOW" in outcome.text


@pytest.mark.parametrize(
    "url", ["mailto:", "mailto:a@b.org?bcc=c@d.org", "mailto:a@b.org%0D%0ABcc:c@d.org", "mailto:a"]
)
def test_only_plain_addresses_are_taken(url):
    with pytest.raises(ValueError, match="addresses parted by commas"):
        MailChannel.check(url, settings("smtp://127.0.0.1"))


def test_e_mail_without_a_server_names_the_settings():
    with pytest.raises(ValueError, match="EPIVIGIA_SMTP_URL and EPIVIGIA_MAIL_FROM"):
        MailChannel.check("mailto:a@example.org", Settings())


def test_slack_formats_nothing_but_the_link():
    raw = SlackChannel(Settings()).body(delivery())
    body = json.loads(raw)
    assert b"<!channel>" not in raw
    assert body["mrkdwn"] is False
    *ours, link = body["blocks"]
    assert {block["text"]["type"] for block in ours} == {"plain_text"}
    assert "São &lt;!channel&gt; *Paulo*" in ours[1]["text"]["text"]
    assert link["elements"] == [{"type": "mrkdwn", "text": f"<{LINK}|Open in epivigia>"}]


def test_teams_gets_an_adaptive_card_of_unformatted_runs():
    [attachment] = json.loads(TeamsChannel(Settings()).body(delivery()))["attachments"]
    card = attachment["content"]
    assert attachment["contentType"] == "application/vnd.microsoft.card.adaptive"
    runs = [run for block in card["body"] for run in block["inlines"]]
    assert {run["type"] for run in runs} == {"TextRun"}
    assert "*Paulo* [x](y)" in runs[1]["text"]
    assert "{{" not in runs[1]["text"]
    assert [action["url"] for action in card["actions"]] == [LINK]


def test_the_longest_digest_is_within_the_limits_of_both_chats():
    entry = {"id": "alm_1", "stream": "fever", "attention": "new", "summary": "語" * 5000}
    figures = {"day": "2026-01-01", "streams": 50, "to_do": 40, "ended": 2, "troubles": 1}
    digest = delivery(type_="digest", outbreaks=[entry] * 15, **figures)
    known = Settings(public_url="https://agency.example.org")
    blocks = json.loads(SlackChannel(known).body(digest))["blocks"]
    assert len(blocks) <= 50
    assert max(len(block["text"]["text"]) for block in blocks if "text" in block) <= 3000
    card = TeamsChannel(known).body(digest)
    assert len(card) < 28_000
    assert b"25 further outbreaks" in card
