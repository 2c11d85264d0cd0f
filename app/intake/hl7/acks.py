"""HL7 acknowledgements, in original mode and always with the usual delimiters."""

import re
import secrets
from collections.abc import Iterable
from contextlib import suppress
from datetime import datetime
from typing import NamedTuple

from app.intake.hl7 import segments
from app.intake.hl7.refusals import Condition
from app.intake.hl7.segments import Segment

_CONDITIONS = {
    0: "Message accepted",
    Condition.SEGMENT_ERROR: "Segment sequence error",
    Condition.FIELD_MISSING: "Required field missing",
    Condition.DATA_TYPE_ERROR: "Data type error",
    Condition.UNSUPPORTED_TYPE: "Unsupported message type",
    Condition.UNSUPPORTED_EVENT: "Unsupported event code",
    Condition.UNSUPPORTED_PROCESSING: "Unsupported processing id",
    Condition.UNSUPPORTED_VERSION: "Unsupported version id",
    Condition.INTERNAL_ERROR: "Application internal error",
}
_ESCAPES = {ord(mark): f"\\{name}\\" for mark, name in zip("|^~\\&", "FSRET", strict=True)}
_ESCAPES |= dict.fromkeys(range(32), " ")


class Remark(NamedTuple):
    """What an ERR segment says."""

    code: int
    """0 for a warning."""
    field: str | None
    detail: str


def _text(*components: str) -> str:
    return "^".join(text[:240].translate(_ESCAPES) for text in components).rstrip("^")


def _reply(name: str, header: Segment, now: datetime) -> list[str]:
    """A header's first seven fields, with sender and receiver changing places."""
    parties = [_text(*header.components(field, 3)) for field in (5, 6, 3, 4)]
    return [name, "^~\\&", parties[0] or "epivigia", *parties[1:], f"{now:%Y%m%d%H%M%S%z}"]


def ack(header: Segment, remarks: Iterable[Remark], now: datetime, summary: str = "") -> str:
    """AR refuses a kind of message, or asks for it again later; AE finds fault with its content."""
    remarks = list(dict.fromkeys(remarks))
    worst = max((remark.code for remark in remarks), default=0)
    verdict = "AR" if worst >= 200 or not header.name else "AE" if worst else "AA"
    version = header.get(12) if re.fullmatch(r"2\.[3-9](\.\d)?", header.get(12)) else "2.5.1"
    kind = _text("ACK", header.get(9, 2), "ACK")
    own = ["", kind, secrets.token_hex(10), _text(header.get(11)) or "P", version]
    segments = [
        _reply("MSH", header, now) + own,
        ["MSA", verdict, _text(header.get(10)), _text(summary)],
        *map(_error, sorted(remarks, reverse=True, key=lambda remark: remark.code)[:10]),
    ]
    if not all(field.isascii() for segment in segments for field in segment):
        segments[0] += [*[""] * 5, "UNICODE UTF-8"]
    return "".join("|".join(segment).rstrip("|") + "\r" for segment in segments)


def _error(remark: Remark) -> list[str]:
    found = re.fullmatch(r"(\w{3})-(\d+)", remark.field or "")
    return [
        *("ERR", "", _text(found[1], "1", found[2]) if found else ""),
        _text(str(remark.code), _CONDITIONS[remark.code], "HL70357"),
        *("E" if remark.code else "W", "", "", ""),
        _text(f"{remark.field}: {remark.detail}" if remark.field else remark.detail),
    ]


def enveloped(acks: list[str], headers: dict[str, str], now: datetime) -> str:
    """A batch is answered with a batch, which refers to its control id."""
    text = "".join(acks)
    for name, trailer in (("BHS", f"BTS|{len(acks)}"), ("FHS", "FTS|1")):
        if name in headers:
            header = Segment()
            with suppress(ValueError):
                header = segments.parse([headers[name]])[0]
            ids = ["", "", "", secrets.token_hex(10), _text(header.get(11))]
            text = f"{'|'.join(_reply(name, header, now) + ids)}\r{text}{trailer}\r"
    return text
