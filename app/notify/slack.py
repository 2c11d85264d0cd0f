"""Slack's incoming webhooks, which take Block Kit."""

import html

import orjson

from app.notify import wording
from app.notify.webhook import ChatChannel
from app.store.attempts import Delivery


class SlackChannel(ChatChannel):
    """Our sentences go in `plain_text`, which Slack does not format. Only the links are markup."""

    format = "slack"
    refusals = (400, 413)

    def body(self, delivery: Delivery) -> bytes:
        letter = wording.letter(delivery.body, self._settings.public_url)
        heading = letter.subject.partition(": ")[0] if letter.thread else letter.subject
        blocks: list[object] = [{"type": "header", "text": _plain(heading[:150])}]
        for text, link in letter.paragraphs:
            blocks.append({"type": "section", "text": _plain(text)})
            if link:
                markup = {"type": "mrkdwn", "text": f"<{_escaped(link)}|Open in epivigia>"}
                blocks.append({"type": "context", "elements": [markup]})
        return orjson.dumps({"text": _escaped(letter.subject), "mrkdwn": False, "blocks": blocks})


def _escaped(text: str) -> str:
    """Of Slack's three control characters, with which text could link, or call everybody."""
    return html.escape(text, quote=False)


def _plain(text: str) -> dict[str, object]:
    return {"type": "plain_text", "text": _escaped(text), "emoji": False}
