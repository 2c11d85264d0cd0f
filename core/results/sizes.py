"""How large and how wide an outbreak is, and when that has changed enough to matter."""

from collections.abc import Sequence
from typing import Any, NamedTuple, Self

from core.results.clusters import Excess
from core.results.overall import Overall

MARKED_GROWTH, LEAST_GAIN = 2.0, 5
SPREAD_SHARE = 1 / 3
"""Of its excess, that new places must hold."""


class Size(NamedTuple):
    """An outbreak's cases, and how many of them were not expected."""

    cases: int
    excess: float
    limit: int = 0
    """The cases that raise an alarm, where their number alone does."""

    @classmethod
    def of(cls, found: Excess) -> Self:
        cases = found["observed"]
        return cls(cases, cases - found["expected"], found.get("case_limit", 0))

    def has_outgrown(self, before: "Size", is_first_step: bool = False) -> bool:
        """By its excess, so that a wider zone alone is no growth. Under a limit, by as many
        cases again as raise an alarm. In its first step it must grow as much twice over, since
        the first reports are only a part of that period's."""
        if self.limit:
            return self.cases >= before.cases + self.limit
        is_multiplied = self.excess >= MARKED_GROWTH ** (1 + is_first_step) * before.excess
        return is_multiplied and self.cases >= before.cases + LEAST_GAIN


class Yardstick(NamedTuple):
    """The sizes that people know an outbreak by: its account's, and any under a limit on cases."""

    sizes: tuple[Size, ...] = ()
    corrected: Size | None = None
    """What withdrawn cases have since reduced it to, if that is far less."""

    def is_outgrown(self, now: Sequence[Size], is_first_step: bool = False) -> bool:
        """One mistyped count does not hide all later growth. Cases that are withdrawn and sent
        again are no growth."""
        if not self.sizes:
            return False
        if self.corrected and self.sizes[0].has_outgrown(now[0]):
            return now[0].has_outgrown(self.corrected, is_first_step)
        alike = {size.limit: size for size in self.sizes}
        return any(s.has_outgrown(alike.get(s.limit, self.sizes[0]), is_first_step) for s in now)

    def after_a_fall(self, now: Size) -> "Yardstick":
        is_far_less = bool(self.sizes) and self.sizes[0].has_outgrown(now)
        return Yardstick(self.sizes, now if is_far_less else None)

    def to_json(self) -> list[Any]:
        return [[[*size] for size in self.sizes], self.corrected and [*self.corrected]]

    @classmethod
    def from_json(cls, stored: list[Any]) -> Self:
        sizes, corrected = stored
        return cls(tuple(Size(*size) for size in sizes), corrected and Size(*corrected))


def has_spread(overall: Overall, before: Size, regions: Sequence[str], radius: float) -> bool:
    """Whether much of its excess is new, and lies beyond these regions or this radius.

    Where its places have no figures of their own, it must have become twice as wide.
    """
    excess = Size.of(overall).excess
    much = max(LEAST_GAIN, SPREAD_SHARE * excess)
    if excess - before.excess < much:
        return False
    known = set(regions)
    if known and overall["places"]:
        beyond = (place for place in overall["places"] if place["region"] not in known)
        return sum(place["observed"] - place["expected"] for place in beyond) >= much
    if known:
        return len(set(overall.get("regions", ())) - known) >= len(known)
    return 0 < MARKED_GROWTH * radius <= overall.get("radius", 0)
