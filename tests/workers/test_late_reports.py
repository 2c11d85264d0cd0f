"""Rules 1 and 5 where reports come late, and where strata are watched alone."""

from datetime import UTC, datetime

import numpy as np
import pytest

from core.streams.calendar import DAY, midnight
from core.streams.observations import Count, Event
from tests.workers.test_one_pass import FIRST, REGIONS, SHORT, count_reports, feed

MONITOR = {
    "detector": {"kind": "multiscale", "window": 4},
    "baseline": SHORT,
    "threshold": {"value": 2},
}
DAYS = 40


def late_cases(random, first=FIRST, chances=(0.3, 0.3, 0.2, 0.1, 0.1)):
    """In the order of their reports. One age group comes in only after a while."""
    cases = []
    for n, day in enumerate(random.integers(DAYS, size=900).tolist()):
        region = REGIONS[0 if day > 33 and n % 3 == 0 else random.integers(len(REGIONS))]
        known = day + int(random.choice(len(chances), p=chances))
        stratum = "young" if n % 4 == 0 and day > 12 else "old"
        time, stamp = (midnight(first) + at * DAY for at in (day, known))
        case = Event("ab"[n % 2], str(n), time, region.x, region.y, region.id, stratum)
        cases += [
            case._replace(reported_at=stamp + again * DAY) for again in range(1 + (n % 5 == 0))
        ]
    return sorted(
        (c for c in cases if c.reported_at < midnight(first) + DAYS * DAY),
        key=lambda c: c.reported_at,
    )


def as_counts(cases, stream):
    """Each cell's count so far, after each report."""
    cells, rows = {}, {}
    for case in cases:
        key = stream.period_at(case.time), case.region, case.source, case.stratum
        cells.setdefault(key, set()).add(case.id)
        rows[key, case.reported_at] = Count(*key, len(cells[key]), reported_at=case.reported_at)
    return [*rows.values()]


@pytest.mark.parametrize(
    ("kind", "regions", "more"),
    [
        ("counts", REGIONS, {}),
        pytest.param("counts", REGIONS, {"strata": "each"}, marks=pytest.mark.slow),
        pytest.param("events", REGIONS, {"strata": ["young", "old"]}, marks=pytest.mark.slow),
        pytest.param("events", None, {}, marks=pytest.mark.slow),
    ],
)
def test_reports_in_any_order_give_one_pass(rig, kind, regions, more):
    random, timelines = np.random.default_rng(0), []
    cases = late_cases(random)
    for disorder in 1, 400:
        stream = rig(MONITOR | more, regions, kind=kind)
        rows = cases if kind == "events" else as_counts(cases, stream.stream.config)
        order = np.argsort(np.arange(len(rows)) + random.exponential(disorder, len(rows)))
        feed(stream, [rows[n] for n in order], random)
        outcome = stream.assert_equals_one_pass()
        timelines.append(outcome.timeline)
    assert outcome.alarms
    assert timelines[0] == timelines[1]
    assert timelines[0][-1]["completeness"] == pytest.approx(0.3, abs=0.12)


@pytest.mark.slow
@pytest.mark.parametrize("detector", [{"kind": "posterior"}, {"kind": "ears"}])
def test_strata_with_corrections_and_missing_cells(rig, detector):
    random = np.random.default_rng(1)
    settings = (
        {"baseline": SHORT, "threshold": {"value": 0.1}} if detector["kind"] != "ears" else {}
    )
    stream = rig({"detector": detector, "strata": "each"} | settings, REGIONS)
    feed(stream, count_reports(random), random)
    assert any("stratum" in alarm["peak"] for alarm in stream.assert_equals_one_pass().alarms)


def test_a_newer_date_alone_moves_the_data_clock(rig):
    stream, cases = rig(MONITOR, REGIONS, kind="events"), late_cases(np.random.default_rng(0))
    stream.post(cases)
    before = stream.assert_equals_one_pass().timeline[-1]["completeness"]
    stream.post([cases[-1]._replace(reported_at=cases[-1].reported_at + DAY)])
    assert stream.assert_equals_one_pass().timeline[-1]["completeness"] > before + 0.15


@pytest.mark.parametrize(("chances", "most"), [((1,), 2), ((0.3, 0.3, 0.2, 0.1, 0.1), 16)])
def test_a_new_day_redoes_only_the_steps_that_awaited_reports(
    rig, steps, days_later, chances, most
):
    first = datetime.fromordinal(datetime.now(UTC).toordinal() - DAYS + 1).date()
    stream = rig(MONITOR, REGIONS, kind="events", clock="wall")
    cases = late_cases(np.random.default_rng(0), first, chances)
    today = next(case for case in reversed(cases) if case.time == cases[-1].reported_at)
    stream.post(cases)
    stream.catch_up()
    steps.clear()
    stream.post([today._replace(id="another")])
    stream.catch_up()
    assert len(steps) == 1
    with days_later() as clock:
        clock.days = 1
        steps.clear()
        stream.catch_up()
        assert most // 4 <= len(steps) <= most
        stream.assert_equals_one_pass(
            now=datetime.fromordinal(first.toordinal() + DAYS).replace(tzinfo=UTC)
        )
