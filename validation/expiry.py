"""How far a monitor's alarms change once stand-ins have replaced its expired cases."""

from datetime import date
from itertools import pairwise

from core.calibration.result import remembering
from core.monitors.passes import begin
from core.plans.monitor_config import MonitorConfig
from core.results import circles
from core.streams.calendar import BEFORE_ALL, DAY
from core.streams.feed import MemoryFeed
from core.streams.settings import StreamConfig
from validation import point_accounts
from validation.report import on_all_cores, table

KINDS = "multiscale", *point_accounts.KINDS
MONTH, KEPT_MONTHS = 30 * DAY, 3
STREAMS = {
    "meningococcal disease in Germany": "points/de_meningococcal/events.csv",
    "foot-and-mouth disease in Cumbria": "points/gb_foot_and_mouth/events.csv",
    "simulated towns, 2 cases a week": 0,
    "simulated towns, 2 cases a day": 1,
}


def live_alarms(config, stream, events, expires):
    """Each month's new alarms, from a state at a cut-off that follows three months behind."""
    calibrator, floor, horizon, found = remembering(), None, BEFORE_ALL, []

    def run_until(time):
        feed = MemoryFeed(stream, events=[event for event in events if event.time < time])
        run = begin(config, stream, None, feed, date.max)
        if floor:
            run.monitor.restore(floor)
        return run, run.pages(horizon, calibrator, ())

    times = [event.time for event in events]
    for month, (_, end) in enumerate(pairwise(range(min(times), max(times) + MONTH + 1, MONTH))):
        run, pages = run_until(end)
        steps = [step for page in pages for step in page.items]
        run.finish()
        for alarm in run.monitor.episodes.all():
            if alarm.until >= end - MONTH and not any(_are_one(alarm, old) for old in found):
                found.append(alarm)
        cut_off = end - KEPT_MONTHS * MONTH
        if month >= KEPT_MONTHS and steps:
            run, pages = run_until(end)
            position = run.steps_before(cut_off, horizon)
            run, pages = run_until(cut_off if config.zones is None else end)
            while run.monitor.position < position:
                next(pages)
            if expires:
                run.monitor.forget(horizon, cut_off)
            floor, horizon = run.monitor.state(), cut_off
    return found


def _are_one(one, other):
    meet_in_time = min(one.until, other.until) >= max(one.since, other.since)
    return meet_in_time and circles.meet(one.overall, other.overall)


def _row(case):
    name, kind = case
    if isinstance(source := STREAMS[name], str):
        events, stream = point_accounts.read(source)[0], StreamConfig(kind="events", clock="data")
    else:
        events = point_accounts.simulate(point_accounts.SCENES[source], 100)[0]
        stream = point_accounts.PLANE
    stream = stream.filled(None)
    config = MonitorConfig(detector={"kind": kind}).filled(stream, None)
    whole, expired = (live_alarms(config, stream, events, expires) for expires in (False, True))
    shared = sum(any(_are_one(alarm, other) for other in expired) for alarm in whole)
    return [name, f"`{kind}`", len(whole), len(expired), shared]


def alarms():
    rows = on_all_cores(_row, [(name, kind) for name in STREAMS for kind in KINDS])
    return table(["stream", "detector", "alarms with all cases", "with stand-ins", "in both"], rows)


SECTIONS = {"expiry": alarms}
