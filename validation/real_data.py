"""What the recommended monitors say about three real epidemics."""

import math
from collections import Counter
from datetime import UTC, date, datetime

import numpy as np

from app.intake.applying.observations import Target
from app.intake.formats.detection import read_table
from app.intake.proposing.proposal import propose
from app.intake.rows.maps import read_map
from app.intake.table import Reading
from core.geography.maps import Map
from core.monitors.one_pass import run_once
from core.plans.monitor_config import MonitorConfig
from core.streams import calendar
from core.streams.column_mapping import ColumnMapping
from core.streams.feed import MemoryFeed
from core.streams.settings import StreamConfig
from validation import data
from validation.report import on_all_cores, table

LISTED = 5


def _rows(relative, stream, map_, **mapping):
    table = read_table(data.path(relative).read_bytes(), Reading(ColumnMapping(**mapping)))
    proposal = propose(table, Target(stream, map_, datetime.now(UTC)))
    assert not proposal.questions
    return proposal.found.whole()


def counts_of(folder, file, period):
    found = read_map(data.path(f"{folder}/regions.csv").read_bytes(), None)
    map_ = Map.of(found.regions, found.coordinates)
    stream = StreamConfig(kind="counts", map="m", period=period, clock="data").filled(map_)
    return map_, MemoryFeed(
        stream, counts=_rows(f"{folder}/{file}", stream, map_, negatives="zero")
    )


def tainan_feed():
    stream = StreamConfig(kind="events", clock="data").filled(None)
    return MemoryFeed(stream, events=_rows("tainan_dengue/events.csv.gz", stream, None))


def _overview(outcome, unit):
    steps = [item for item in outcome.timeline if item["statistic"] is not None]
    alarms = outcome.alarms
    changes = Counter()
    for alarm in alarms:
        changes[alarm["first_step"], 0] += 1
        changes[alarm["last_step"], 1] -= 1
    active = most = 0
    for _, change in sorted(changes.items()):
        active += change
        most = max(most, active)
    finite = sum(math.isfinite(item["statistic"]) for item in steps)
    return (
        f"{len(steps):,} {unit} after warm-up, {finite:,} with a finite statistic, "
        f"{sum(item['exceeded'] for item in steps):,} above the threshold. "
        f"**{len(alarms)} alarm{'s' * (len(alarms) != 1)}**, at most {most} going on at once; "
        f"{sum(a['state'] == 'open' for a in alarms)} open at the end."
    )


def _listed(alarms, step=str):
    rows = [[step(a["first_step"]), step(a["last_step"]), a["state"], a["summary"]] for a in alarms]
    return table(["first", "last", "state", "summary"], rows)


def _rarest(alarms):
    return sorted(alarms, key=lambda alarm: -alarm["rarity_days"])[:LISTED]


def brazil():
    map_, feed = counts_of("br_dengue_microregions", "counts.csv.gz", "month")
    outcome = run_once(MonitorConfig(), map_, feed, keep_cells=True)
    counts = np.array([table[0] for table in outcome.cells])
    covered = np.zeros(counts.shape, dtype=bool)
    for month, item in enumerate(outcome.timeline):
        for cluster in item["clusters"] if item["exceeded"] else ():
            covered[month, [map_.index[region] for region in cluster["regions"]]] = True
    cases = counts.reshape(-1, 12, len(map_)).sum(axis=1)
    # An epidemic year's cases come from about November to August.
    alarmed = np.array([covered[max(0, 12 * y - 2) : 12 * y + 8].any(0) for y in range(len(cases))])
    rows = []
    for year in sorted(np.argsort(-cases.sum(axis=1))[:6].tolist()):
        share = cases[year, alarmed[year]].sum() / cases[year].sum()
        rows.append([2001 + year, f"{cases[year].sum():,.0f}", f"{share:.0%}"])
    largest = alarmed.ravel()[np.argsort(-cases, axis=None)[:30]].sum()
    return [
        "### Dengue in Brazil's 558 microregions, 2001 to 2019",
        f"{_overview(outcome, 'months')} Of the 30 largest yearly counts of a region, "
        f"**{largest}** lie in an exceeding cluster between the November before and August. The "
        "six worst years:",
        table(["year", "cases", "in regions that an exceeding cluster held"], rows),
        "The rarest alarms:",
        _listed(_rarest(outcome.alarms)),
    ]


def united_states():
    outcome = run_once(MonitorConfig(), *counts_of("us_counties", "covid_daily.csv.gz", "day"))
    return [
        "### COVID-19 in 3,142 US counties, January to September 2020",
        _overview(outcome, "days") + " The first:",
        _listed(outcome.alarms[:LISTED]),
    ]


def tainan():
    feed = tainan_feed()
    outcome = run_once(MonitorConfig(detector={"kind": "knox_cusum"}), None, feed)
    by_day = run_once(MonitorConfig(), None, feed)
    peak, _ = Counter(calendar.day_of(event.time) for event in feed.events(0)).most_common(1)[0]

    def day(step):
        return outcome.timeline[step - 1]["time"][:10]

    first, learnt = day(outcome.alarms[0]["first_step"]), outcome.status.learnt
    return [
        "### Dengue in Tainan, 2015",
        f"`multiscale`, with no map: {_overview(by_day, 'days')}",
        _listed(by_day.alarms[:LISTED]),
        f"`knox_cusum`: {_overview(outcome, 'cases')} It chose a radius of "
        f"{learnt['radius']:g} km and a lag of {learnt['lag']:g} days. Its first alarm is for "
        f"onsets up to {first}, "
        f"**{(peak - date.fromisoformat(first)).days} days before the peak** on {peak}. The first:",
        _listed(outcome.alarms[:LISTED], day),
    ]


def _call(section):
    return section()


def tables():
    sections = on_all_cores(_call, [united_states, brazil, tainan])
    return "\n\n".join(part for section in sections for part in section)
