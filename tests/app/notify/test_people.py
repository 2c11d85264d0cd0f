"""What people are sent: the text of an e-mail, and chat messages with their answers."""

import asyncio
import json

import pytest

from app.notify.mail import MailChannel
from app.notify.slack import SlackChannel
from app.notify.teams import TeamsChannel
from app.notify.webhook import WebhookChannel
from app.settings import Settings
from app.store.attempts import Delivery
from tests.support.mailbox import Mailbox

LINK = "https://agency.example.org/#/alarms/alm_1"
MARKUP = "São <!channel> *Paulo* [x](y) {{DATE(1)}} =?utf-8?q?a=0D=0ABcc:_b?=\r\nBcc: c@example.org"


def delivery(url="mailto:duty@example.org", type_="alarm.opened", **data):
    alarm = {"id": "alm_1", "stream": "fever", "state": "open", "rarity_days": 800, "url": LINK}
    alarm |= {"news": "opened", "outbreak": "out_1"}
    data = alarm | {"summary": f"20 cases in {MARKUP}."} | data
    body = json.dumps({"type": type_, "data": data}).encode()
    return Delivery(1, "msg_1", "msg_0", url.removeprefix("mailto:"), body, 1, url, "", [])


def settings(server, allow="127.0.0.1/32", **more):
    given = {"smtp_url": server, "mail_from": "Alarms <alarms@example.org>"} | more
    return Settings(**given, webhook_allow=allow)


def send(server, **options):
    [outcome] = asyncio.run(MailChannel(settings(server, **options)).send([delivery()]))
    return outcome


def test_a_name_stays_text_in_the_headers_and_the_body_of_an_e_mail():
    with Mailbox() as box:
        assert send(f"smtp://127.0.0.1:{box.port}").status == "delivered"
    [envelope], [message] = box.envelopes, box.messages()
    assert envelope.rcpt_tos == ["duty@example.org"]
    assert "Bcc" not in message
    assert message["Subject"].startswith("New alarm in fever: 20 cases in São <!channel> *Paulo*")
    assert message["Subject"].isprintable()
    assert message.get_content_type() == "text/plain"
    lines = message.get_content().splitlines()
    assert lines[0] == "fever: 20 cases in " + MARKUP.replace("\r\n", " ") + "."
    assert lines[-1] == LINK


@pytest.mark.parametrize("sender", ["Vigilância <alarms@example.org>", "vigilância@example.org"])
def test_the_sender_may_have_accents(sender):
    with Mailbox() as box:
        assert send(f"smtp://127.0.0.1:{box.port}", mail_from=sender).status == "delivered"
    assert box.envelopes[0].mail_from == sender.rpartition("<")[2].rstrip(">")


def test_the_mail_server_is_behind_the_address_guard():
    with Mailbox() as box:
        outcome = send(f"smtp://localhost:{box.port}", allow="")
        with pytest.raises(ValueError, match="EPIVIGIA_WEBHOOK_ALLOW"):
            MailChannel.check("mailto:a@example.org", settings(f"smtp://127.0.0.1:{box.port}", ""))
    assert (outcome.status, box.envelopes) == ("pending", [])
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


@pytest.mark.parametrize(
    ("channel", "status", "body", "outcome"),
    [
        (TeamsChannel, 202, b"", ("accepted", "HTTP 202")),
        (TeamsChannel, 200, b"1", ("delivered", "HTTP 200")),
        (TeamsChannel, 200, b"Teams endpoint returned HTTP error 429", ("pending", "HTTP 429")),
        (TeamsChannel, 400, b"WorkflowTriggerIsNotEnabled", ("pending", "HTTP 400")),
        (TeamsChannel, 413, b"", ("failed", "HTTP 413")),
        (SlackChannel, 200, b"ok", ("delivered", "HTTP 200")),
        (SlackChannel, 400, b"invalid_blocks", ("failed", "HTTP 400")),
        (SlackChannel, 403, b"action_prohibited", ("pending", "HTTP 403")),
        (WebhookChannel, 202, b"", ("delivered", "HTTP 202")),
        (WebhookChannel, 400, b"", ("pending", "HTTP 400")),
    ],
)
def test_each_service_s_answer_is_taken_as_it_is_meant(receiver, channel, status, body, outcome):
    receiver.status, receiver.body = status, body
    sending = channel(Settings(webhook_allow="127.0.0.1/32")).send([delivery(receiver.url)])
    assert [found[:2] for found in asyncio.run(sending)] == [outcome]
