"""What people have decided about an outbreak, each part with who decided it and when."""

from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, Literal, NamedTuple, cast

from core.results.sizes import Yardstick

Verdict = Literal["investigating", "confirmed", "dismissed"]
Part = Literal["verdict", "owner", "acknowledgement"]


class Entry(NamedTuple):
    """One part of a decision. An acknowledgement has no value."""

    value: str | None
    by: str | None
    """None where nobody set it: a dismissal lapses when the outbreak grows markedly."""
    at: int
    version: int
    """Of the decision, when this was set."""


@dataclass(frozen=True, slots=True)
class Decision:
    """The one decision that an outbreak has, whichever alarm it was made on."""

    parts: dict[Part, Entry] = field(default_factory=dict)
    version: int = 0
    yardstick: Yardstick = field(default_factory=Yardstick)
    """Of the outbreak, when somebody last attended to it."""
    has_returned: bool = False
    """Whether it has grown markedly since then."""

    def value(self, part: Part) -> str | None:
        return self.parts[part].value if part in self.parts else None

    @property
    def verdict(self) -> Verdict | None:
        return cast(Verdict | None, self.value("verdict"))

    @property
    def is_blank(self) -> bool:
        """Whether nobody has attended to the outbreak, even with a note."""
        return not self.yardstick.sizes

    @property
    def made_at(self) -> int:
        return max((entry.at for entry in self.parts.values()), default=0)

    def changed_since(self, version: int, part: Part) -> Entry | None:
        entry = self.parts.get(part)
        return entry if entry and entry.version > version else None

    def setting(self, values: dict[Part, str | None], by: str | None, at: int) -> "Decision":
        version = self.version + bool(values)
        entries = {part: Entry(value, by, at, version) for part, value in values.items()}
        return replace(self, parts=self.parts | entries, version=version)

    def returned(self, at: int) -> "Decision":
        """What was dismissed was a far smaller outbreak, so that verdict no longer holds."""
        lapsed = self.setting({"verdict": None}, None, at) if self.verdict == "dismissed" else self
        return replace(lapsed, has_returned=True)

    def joined(self, other: "Decision") -> "Decision":
        """Of two outbreaks that prove to be one. Each part is the later of the two, except that a
        dismissal never outweighs another decision, nor a blank any value."""
        if other.is_blank:
            return self

        def weight(decision: Decision, part: Part) -> tuple[bool, bool, int]:
            entry = decision.parts[part]
            return entry.value is not None, decision.verdict != "dismissed", entry.at

        # No version that was read from either may pass for one of the joint decision.
        version, parts = max(self.version, other.version) + 1, {}
        for part in self.parts | other.parts:
            having = [decision for decision in (self, other) if part in decision.parts]
            chosen = max(having, key=partial(weight, part=part))
            parts[part] = chosen.parts[part]._replace(version=version)
        latest = max(self, other, key=lambda decision: (decision.made_at, decision.yardstick.sizes))
        return replace(latest, parts=parts, version=version)

    def to_json(self) -> dict[str, Any]:
        return {
            "parts": {part: [*entry] for part, entry in self.parts.items()},
            "version": self.version,
            "yardstick": self.yardstick.to_json(),
            "has_returned": self.has_returned,
        }

    @classmethod
    def from_json(cls, stored: dict[str, Any]) -> "Decision":
        parts = {part: Entry(*entry) for part, entry in stored["parts"].items()}
        yardstick = Yardstick.from_json(stored["yardstick"])
        return cls(parts, stored["version"], yardstick, stored["has_returned"])
