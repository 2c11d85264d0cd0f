"""How often a source reports, and when its silence becomes unusual. Days are ordinals."""

import math
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from datetime import UTC, datetime, timedelta
from itertools import pairwise
from statistics import median
from typing import NamedTuple

from core.streams import calendar
from core.streams.settings import StreamConfig

KEPT = 30
FEWEST_DAYS = 3
MANY_GAPS = 8
"""Among so many, the longest can be set aside as an outage."""

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)


class Heard(NamedTuple):
    """What a post shows of who is reporting."""

    days: Mapping[str, Sequence[int]]
    """For each source, the newest days of its rows."""
    sender: str | None = None
    """The source whose own file it is. That one has reported, however old its rows are."""


def days_by_source(
    config: StreamConfig, rows: Iterable[tuple[str, int | None, int | None]]
) -> dict[str, list[int]]:
    """Of rows that are each a source, a `reported_at`, and a count's period or a case's time."""
    unit = 1 if config.kind == "counts" else calendar.DAY
    stamped, dated = set(), set()
    for source, moment, when in rows:
        if moment is not None:
            stamped.add((source, moment))
        elif when is not None:
            dated.add((source, when // unit))
    days: dict[str, set[int]] = defaultdict(set)
    for source, moment in stamped:
        days[source].add(config.today(_EPOCH + timedelta(microseconds=moment)).toordinal())
    for source, number in dated:
        if config.kind == "counts":  # a period is reported when it ends
            days[source].add(calendar.first_day(number + 1, config.unit).toordinal() - 1)
        else:
            days[source].add(calendar.day_of(number * calendar.DAY).toordinal())
    return {source: sorted(its)[-KEPT:] for source, its in days.items()}


class Cadence(NamedTuple):
    """The days on which a source has lately reported."""

    days: list[int]
    """The newest days it reported for: rows' `reported_at`, else their own dates."""
    arrivals: list[list[int]]
    """The newest days on which a new day of its came, each with how old that day then was."""
    files: list[int]
    """The newest days on which it sent a file of its own."""

    def after(self, days: Iterable[int], today: int, is_sender: bool = False) -> "Cadence":
        known = sorted({*self.days, *(min(day, today) for day in days)})[-KEPT:]
        arrivals = self.arrivals
        if known[-1:] != self.days[-1:]:  # old rows that come again say nothing of its delay
            earlier = [arrival for arrival in arrivals if arrival[0] < today]
            arrivals = [*earlier, [today, max(0, today - known[-1])]][-KEPT:]
        files = sorted({*self.files, today})[-KEPT:] if is_sender else self.files
        return Cadence(known, arrivals, files)

    @property
    def last_heard(self) -> int:
        return max(self.days[-1:] + self.files[-1:])

    def _gaps(self) -> list[int]:
        """Between its files, if it sends them regularly. Else between its days; or between its
        sendings, if it sends several days at once. None until it has a rhythm."""
        if len(self.files) > MANY_GAPS and self.files[-1] == self.last_heard:
            return _between(self.files)
        if len(self.days) < FEWEST_DAYS:
            return []
        gaps, sendings = _between(self.days), _between([day for day, _ in self.arrivals])
        return sendings if sendings and median(sendings) > median(gaps) else gaps

    def usual_gap(self) -> float | None:
        return median(gaps) if (gaps := self._gaps()) else None

    def silent_from(self) -> int | None:
        """The first day on which it counts as silent, unless more arrives."""
        if not (gaps := sorted(self._gaps())):
            return None
        usual, long = median(gaps), gaps[-2 if len(gaps) >= MANY_GAPS else -1]
        delays = [delay for _, delay in self.arrivals]
        delay = median(delays) if len(delays) >= FEWEST_DAYS else 0
        latest = max(self.days[-1] + delay, self.last_heard)
        return math.floor(latest + max(2 * usual + 1, 1.5 * long)) + 1

    def had_closed_by(self, day: int) -> bool:
        """Whether its rows had fallen silent by then, and its files were only a load of them."""
        first = self._replace(files=[]).silent_from()
        return first is not None and first <= day and len(self.files) < FEWEST_DAYS


def _between(days: Sequence[int]) -> list[int]:
    return [later - day for day, later in pairwise(days)]
