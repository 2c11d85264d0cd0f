"""The webhooks of Microsoft Teams' workflows, which take an Adaptive Card."""

import orjson

from app.notify import wording
from app.notify.webhook import WebhookChannel
from app.store.outbox import Delivery

MOST_BYTES = 20_000
"""Teams refuses a message of over 28 KB, its own additions included."""


class TeamsChannel(WebhookChannel):
    """Our sentences go in a `TextRun`, since a `TextBlock` would read them as Markdown."""

    format = "teams"

    def body(self, delivery: Delivery) -> bytes:
        letter = wording.letter(delivery.body, self._settings.public_url)
        heading = letter.subject.partition(": ")[0] if letter.thread else letter.subject
        blocks = [_block(heading, weight="Bolder", size="Medium")]
        for text, link in letter.paragraphs:
            # The last one's link is the card's button.
            is_listed = link and (text, link) != letter.paragraphs[-1]
            blocks.append(_block(text, selectAction=_open(link)) if is_listed else _block(text))
        while len(orjson.dumps(blocks)) > MOST_BYTES:
            del blocks[-2]
        last = letter.paragraphs[-1].link
        card = {
            "$schema": "http://adaptivecards.io/schemas/adaptive-card.json",
            "type": "AdaptiveCard",
            "version": "1.2",
            "body": blocks,
            "actions": [_open(last)] if last else [],
        }
        kind = "application/vnd.microsoft.card.adaptive"
        attachment = {"contentType": kind, "contentUrl": None, "content": card}
        return orjson.dumps({"type": "message", "attachments": [attachment]})


def _block(text: str, **style: object) -> dict[str, object]:
    # Even a run fills in {{DATE(...)}}, unless something parts its braces.
    run = {"type": "TextRun", "text": text.replace("{", "{\u200b"), **style}
    return {"type": "RichTextBlock", "inlines": [run]}


def _open(link: str | None) -> dict[str, object]:
    return {"type": "Action.OpenUrl", "title": "Open in epivigia", "url": link}
