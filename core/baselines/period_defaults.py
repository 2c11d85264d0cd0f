"""How much of the past a baseline uses, for each kind of period."""

from typing import NamedTuple

from core.streams.calendar import Period


class PeriodDefaults(NamedTuple):
    """A baseline's default settings, and the calendar's cycles, for one kind of period."""

    span: int
    guard: int
    warm_up: int
    cycle: int
    """Periods in which the weekdays repeat."""
    recent: int
    """Periods whose totals predict the next one."""


PERIOD_DEFAULTS: dict[Period, PeriodDefaults] = {
    "day": PeriodDefaults(span=56, guard=7, warm_up=21, cycle=7, recent=7),
    "week": PeriodDefaults(span=26, guard=2, warm_up=6, cycle=1, recent=3),
    "epiweek": PeriodDefaults(span=26, guard=2, warm_up=6, cycle=1, recent=3),
    "month": PeriodDefaults(span=24, guard=1, warm_up=6, cycle=1, recent=3),
    "year": PeriodDefaults(span=10, guard=1, warm_up=4, cycle=1, recent=3),
}
