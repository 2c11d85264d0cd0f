"""What a key's values would be without the imports that have been undone. No I/O."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from app.store.observations.marks import is_within
from app.store.observations.overtaken import version_of
from app.store.observations.reports import dated_history
from core.streams import report_history
from core.streams.observations import Count, Event

Values = dict[int, Any]
"""A key's counts or events, by version. A count that has been withdrawn is None."""


class Note(NamedTuple):
    """A mark about the key, and whether the import that left it still stands."""

    what: str
    version: int
    detail: Any
    stands: bool


class Cover(NamedTuple):
    """A file that stands, and that has confirmed many values at once."""

    before: int
    after: int
    """The stream's versions."""
    versions: list[int]
    """Those whose values it has all repeated."""
    scope: list[Any] | None


@dataclass(frozen=True, slots=True)
class Undoing:
    spans: Sequence[Sequence[int]]
    """The versions of all undone imports. What was left of one may go when a later one does."""
    covers: Sequence[Cover]

    def leaves(self, key: Sequence[Any], values: Values, notes: Sequence[Note]) -> Values:
        """The notes come in the order in which they were made."""
        added = [(note.version, note.detail[0]) for note in notes if note.what == "reported"]
        left = {
            version: value
            for version, value in values.items()
            if not is_within(version, self.spans)
            or is_within(version, added)
            or self._is_confirmed(key, values, version, notes)
        }
        self._restore_stamps(left, notes)
        if added:
            _restore_reports(left, notes, added)
        return left if max(left, default=-1) >= 0 else {}

    def _is_confirmed(
        self, key: Sequence[Any], values: Values, version: int, notes: Sequence[Note]
    ) -> bool:
        """Whether a later import has said the same, and would have stored it otherwise."""
        for note in notes:
            if note.stands and note.version == version and note.what in ("repeated", "restamped"):
                return True
        if not self.covers:
            return False
        until = min((other for other in values if other > version), default=1 << 62)
        if len(key) == 4:
            source, when = key[2], key[0]
        else:  # a withdrawal has the time of what it withdrew
            times = (values[other].time for other in sorted(values)[::-1] if 0 <= other <= version)
            source, when = key[0], next((time for time in times if time is not None), None)
        for before, after, versions, scope in self.covers:
            if version <= before and after < until:
                is_dated = scope and when is not None and scope[0] <= when <= scope[1]
                if version in versions or (scope and is_dated and source in scope[2]):
                    return True
        return False

    def _restore_stamps(self, left: Values, notes: Sequence[Note]) -> None:
        """A value gets the last stamp that a standing import gave it. Undone stamps go."""
        said: dict[int, list[tuple[int | None, bool]]] = {}
        for what, version, detail, stands in notes:
            if what == "overtaken":
                said.setdefault(version, []).append((None, stands))
            elif what == "restamped":
                first = detail[0], not is_within(version, self.spans)
                said.setdefault(version, [first]).append((detail[1], stands))
        for version, stamps in said.items():
            standing = [stamp for stamp, stands in stamps if stands]
            if version < 0:
                if not standing:
                    left.pop(version, None)
                continue
            for stamp in {stamp for stamp, _ in stamps} - {None, *standing}:
                left.pop(version_of(stamp), None)
            if version in left:
                stamp = standing[-1] if standing else stamps[0][0]
                left[version] = left[version]._replace(reported_at=stamp)


def _restore_reports(left: Values, notes: Sequence[Note], added: list[tuple[int, int]]) -> None:
    """Give each report date what it had before, and sum the cell again. What was added before
    the cell was last put or withdrawn stays, since that was a correction."""
    floor = max((v for v in left if not is_within(v, added)), default=-1)
    earlier: dict[int, list[Any] | None] = {}
    closed: set[int] = set()
    for what, version, detail, stands in reversed(notes):
        if what == "reported" and version >= floor:
            for date, figures in detail[1]:
                if stands:
                    closed.add(date)
                elif date not in closed:
                    earlier[date] = figures
    stood = sorted(version for version in left if version >= 0)
    history = dated_history(left[version] for version in stood)
    reports = report_history.new_cases(history)
    for date in earlier.keys() & reports.keys():
        if figures := earlier[date]:
            reports[date] = Count._make((*reports[date][:4], *figures, date))
        else:
            del reports[date]
    summed = report_history.summed(reports)
    if summed == history:
        return
    base = dated_history(left[version] for version in stood if version <= floor)
    versions = {left[v].reported_at: v for v in stood if v > floor}
    for version in stood:
        if version > floor:
            del left[version]
    same = 0
    while same < min(len(base), len(summed)) and base[same] == summed[same]:
        same += 1
    left |= {versions[c.reported_at]: c for c in summed[same:] if c.reported_at in versions}


def standing(values: Values) -> Count | Event | None:
    """What counts, of a key with these values."""
    value: Count | Event | None = values[max(values)] if values else None
    return None if isinstance(value, Event) and value.retracted else value
