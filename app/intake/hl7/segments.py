"""HL7 v2 text as messages of segments. python-hl7 parses each; this adds what it leaves out."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import hl7

from app import limits
from app.intake.problems import InputError, TooLargeError

_HEADER = re.compile(r"(?:MSH|BHS|FHS)([!-/:-@\[-`{-~])((?:(?!\1)[!-/:-@\[-`{-~]){4,5})(?:\1|$)")
_NAME = re.compile(r"[A-Z][A-Z0-9]{2}(\W|$)")
_LINE = re.compile(r"[^\r\n\x0b\x1c]+")
_READ = ("MSH", "EVN", "PID", "MRG", "PV1", "PV2", "DG1", "ORC", "OBR", "OBX", "SPM")


class Segment:
    """Fields, components and subcomponents count from 1. What is absent or null is empty."""

    def __init__(self, parsed: Any = (), marks: str = "|^~\\&") -> None:
        self._parsed, self._marks = parsed, marks
        self.name = str(parsed[0]) if parsed else ""

    def repeats(self, field: int) -> range:
        return range(len(self._parsed[field]) if field < len(self._parsed) else 0)

    def get(self, field: int, component: int = 1, sub: int = 1, repeat: int = 0) -> str:
        node = self._parsed
        for index in (field, repeat, component - 1, sub - 1):
            if isinstance(node, str):  # the parser stops at the deepest level that is used
                node = "" if index else node
            elif index < len(node):
                node = list.__getitem__(node, index)  # the library's own takes twice as long
            else:
                return ""
        return "" if node == '""' else self._unescaped(node).strip()

    def is_omitted(self, field: int) -> bool:
        """Unlike one that holds the null value."""
        return field >= len(self._parsed) or not str(self._parsed[field]).strip(f"{self._marks} ")

    def whole(self, field: int, component: int, repeat: int) -> str:
        """Free text, in which senders seldom escape an ampersand."""
        return " ".join(self.get(field, component, sub, repeat) for sub in range(1, 10)).strip()

    def components(self, field: int, count: int) -> list[str]:
        return [self.get(field, component) for component in range(1, count + 1)]

    def _unescaped(self, text: str) -> str:
        """The library's own logs the text of any field in which an escape is wrong."""
        if (escape := self._marks[3]) not in text:
            return text
        known = dict(zip("FSRET", self._marks, strict=False))
        return re.sub(
            "{0}([^{0} ]{{1,20}}){0}".format(re.escape(escape)),
            lambda found: known.get(found[1]) or _hexadecimal(found[1]),
            text,
        )


def _hexadecimal(sequence: str) -> str:
    """Any other escape is formatting, and parts words."""
    if re.fullmatch(r"X([0-9A-Fa-f]{2})+", sequence):
        return bytes.fromhex(sequence[1:]).decode("latin-1")
    return " "


def parse(lines: list[str]) -> list[Segment]:
    """The segments that are read, of lines that begin with a header. Raises ValueError."""
    header = _HEADER.match(lines[0])
    if not header or len(set(header[2])) < len(header[2]):
        raise ValueError("MSH-1 and MSH-2 must hold five or six different signs, such as |^~\\&")
    marks = header[1] + header[2]
    wanted = tuple(name + marks[0] for name in _READ)
    text = "\r".join([lines[0] + marks[0], *(s for s in lines[1:] if s.startswith(wanted))])
    if sum(map(text.count, marks)) > limits.MESSAGE_VALUES:
        raise ValueError(f"the message has more than {limits.MESSAGE_VALUES:,} values")
    return [Segment(segment, marks) for segment in hl7.parse(text)]


def broken_line(lines: list[str]) -> int | None:
    """The first that is no segment. A line break inside one would drop the fields after it."""
    whole = [bool(_NAME.match(line)) and line[3:4] in ("", lines[0][3:4]) for line in lines]
    return None if all(whole) else whole.index(False) + 1


@dataclass(slots=True)
class Envelope:
    messages: list[list[str]]
    headers: dict[str, str]
    """The first FHS and BHS, if any."""


def split(text: str, bounded: bool = True) -> Envelope:
    """Refuses a batch that is cut short, since half a message may read as a withdrawal."""
    found = Envelope([], {})
    batch_start: int | None = None
    inside = False
    for number, line in enumerate(_lines(text), 1):
        name = line[:3]
        if name in ("FHS", "BHS"):
            found.headers.setdefault(name, line)
            batch_start, inside = len(found.messages) if name == "BHS" else batch_start, False
        elif name in ("BTS", "FTS"):
            stated = line[4:].split(line[3:4] or "|")[0]
            if name == "BTS" and batch_start is not None:
                held, batch_start = len(found.messages) - batch_start, None
                if stated.isdigit() and stated.lstrip("0") != str(held).lstrip("0"):
                    raise InputError.single(f"the batch holds {held} messages", None, "BTS-1")
            inside = False
        elif name == "MSH":
            found.messages.append([line])
            inside = True
        elif inside:
            found.messages[-1].append(line)
        else:
            raise InputError.single(f"not HL7 v2: segment {number} is not in a message (MSH)")
        if bounded and (len(found.messages) > limits.MESSAGES or number > limits.ROWS):
            raise TooLargeError.single(f"over {limits.MESSAGES:,} messages; send them in parts")
    if batch_start is not None:
        raise InputError.single("the batch has no trailer, so it may be cut short", None, "BTS")
    if not (found.messages or found.headers):
        raise InputError.single("not HL7 v2: there is no MSH segment")
    return found


def _lines(text: str) -> Iterator[str]:
    return filter(None, (line[0].strip(" \t\x1a\ufeff") for line in _LINE.finditer(text)))
