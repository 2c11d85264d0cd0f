"""The webhooks of Microsoft Teams' workflows, which take an Adaptive Card."""

import re

import orjson

from app.notify import wording
from app.notify.channel import Outcome
from app.notify.transport import Reply
from app.notify.webhook import ChatChannel
from app.store.attempts import Delivery

MOST_BYTES = 20_000
"""Teams refuses a message of over 28 KB, its own additions included."""

_HIDDEN_STATUS = re.compile(rb"endpoint returned HTTP error ([45][0-9]{2})")


class TeamsChannel(ChatChannel):
    """Our sentences go in a `TextRun`, since a `TextBlock` would read them as Markdown."""

    format = "teams"
    refusals = (413,)  # a workflow that is turned off answers 400

    def outcome(self, reply: Reply) -> Outcome:
        """A workflow answers 202 before it runs. A connector reports its faults under a 200."""
        if reply.status == 202:
            return Outcome("accepted", "HTTP 202")
        if reply.status == 200 and (found := _HIDDEN_STATUS.search(reply.body)):
            reply = reply._replace(status=int(found[1]))
        return super().outcome(reply)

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
