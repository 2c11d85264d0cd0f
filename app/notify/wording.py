"""Messages in sentences, for people. All of it is plain text, which each channel must keep so."""

import re
from collections.abc import Callable
from typing import Any, NamedTuple

import orjson

from app.store.observations import sources
from core.results.news import News
from core.results.sentences import counted, how_rare

LONGEST = 600

_UNPRINTABLE = re.compile(r"[\x00-\x1f\x7f-\x9f\u2028\u2029\u202a-\u202e\u2066-\u2069]+")
_HEADINGS: dict[News, str] = {
    "opened": "New alarm",
    "revealed": "New alarm",
    "resumed": "Alarm is open again",
    "grown": "Alarm has grown",
    "spread": "Alarm has spread",
    "over": "Alarm is over",
    "new_level": "Alarm has become the new level",
    "withdrawn": "Alarm withdrawn",
}
_STATES = {"returned": "has grown", "seen": "seen", "investigating": "being investigated"}


class Paragraph(NamedTuple):
    text: str
    link: str | None = None


class Letter(NamedTuple):
    subject: str
    paragraphs: list[Paragraph]
    thread: str | None = None
    """The outbreak's id, which its later messages share."""


Page = Callable[[str], str | None]
"""Gives the address of a page of the dashboard, if that is known."""


def letter(body: bytes, public_url: str | None) -> Letter:
    """Each text is one line of bounded length."""
    message = orjson.loads(body)
    write = _WRITERS.get(message["type"], _alarm)

    def page(path: str) -> str | None:
        return public_url and f"{public_url.rstrip('/')}/#{path}"

    subject, paragraphs, thread = write(message["data"], page)
    return Letter(_line(subject), [Paragraph(_line(t), link) for t, link in paragraphs], thread)


def _line(text: str) -> str:
    text = _UNPRINTABLE.sub(" ", text)
    return text if len(text) <= LONGEST else f"{text[: LONGEST - 1]}…"


def _sentence(text: str) -> str:
    return f"{text[:1].upper()}{text[1:].replace('`', '')}."


def _alarm(alarm: dict[str, Any], page: Page) -> Letter:
    said = [f"{alarm['stream']}: {alarm['summary']}"]
    if reason := alarm.get("reason"):
        said.append(_sentence(reason))
    is_rated = "case_limit" not in alarm.get("cluster", ())  # a rule holds however often it is met
    if alarm["rarity_days"] and alarm["state"] == "open" and is_rated:
        said.append(f"This stream gives a cluster this strong {how_rare(alarm['rarity_days'])}.")
    link = alarm["url"] or page(f"/alarms/{alarm['id']}")
    if "was deleted" in (reason or ""):
        link = page("/")
    heading = _HEADINGS[alarm["news"]]
    subject = f"{heading} in {alarm['stream']}: {alarm['summary'].removesuffix('.')}"
    paragraphs = [*map(Paragraph, said[:-1]), Paragraph(said[-1], link)]
    return Letter(subject, paragraphs, alarm["outbreak"])


def _silence(silence: dict[str, Any], page: Page) -> Letter:
    silent = silence["sources"]
    names, streams = ([*dict.fromkeys(one[key] for one in silent)] for key in ("source", "stream"))
    where = counted(len(streams), "stream") if streams[1:] else streams[0]
    verb, since = "have" if names[1:] else "has", max(one["last_heard"] for one in silent)
    said = [
        f"{sources.named(silent)} {verb} sent nothing new to {where} since {since}, so an outbreak "
        "could be missed."
    ]
    if streams[1:]:
        said.append(f"The streams are {sources.first_few(streams)}.")
    if stopped := silence["stopped"]:
        said.append(f"No source has reported to {sources.first_few(stopped)} since.")
    link = page("/" if streams[1:] else f"/streams/{streams[0]}")
    who = f"{len(names):,} sources of {where} are" if names[1:] else f"A source of {where} is"
    return Letter(f"{who} silent", [*map(Paragraph, said[:-1]), Paragraph(said[-1], link)])


def _failure(failure: dict[str, Any], page: Page) -> Letter:
    stream = failure["stream"]
    text = f"The monitor {failure['monitor']} of {stream} has stopped, and raises no alarms."
    reason = Paragraph(_sentence(failure["reason"]), page(f"/streams/{stream}"))
    return Letter(f"A monitor of {stream} has failed", [Paragraph(text), reason])


def _test(tested: dict[str, Any], page: Page) -> Letter:
    return Letter("A test from epivigia", [Paragraph("Alarms will reach you here.", page("/"))])


def _digest(digest: dict[str, Any], page: Page) -> Letter:
    to_do = counted(digest["to_do"], "outbreak") if digest["to_do"] else "no outbreak"
    said = [Paragraph(f"There {'are' if digest['to_do'] > 1 else 'is'} {to_do} on the to-do list.")]
    for entry in digest["outbreaks"]:
        state = _STATES.get(entry["attention"], entry["attention"])
        text = f"{entry['stream']} ({state}): {entry['summary']}"
        said.append(Paragraph(text, page(f"/alarms/{entry['id']}")))
    rest = [f"The overview has {counted(digest['streams'], 'stream')}."]
    if more := digest["to_do"] - len(digest["outbreaks"]):
        rest.append(f"It lists {counted(more, 'further outbreak')}.")
    if digest["ended"]:
        rest.append(f"{counted(digest['ended'], 'outbreak')} ended in the last day.")
    if digest["troubles"]:
        rest.append(f"{counted(digest['troubles'], 'problem')} could be hiding an outbreak.")
    said.append(Paragraph(" ".join(rest), page("/")))
    return Letter(f"Daily digest for {digest['day']}: {to_do} to attend to", said)


_WRITERS = {
    "source.silent": _silence,
    "monitor.failed": _failure,
    "webhook.test": _test,
    "digest": _digest,
}
