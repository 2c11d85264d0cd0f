"""The chain ladder against a naive version, and the nowcast on feeds whose delays are known."""

from datetime import date

import numpy as np
import pytest
import scipy

from core.analyses.nowcast import Nowcast
from core.analyses.protocol import Inputs
from core.config import ConfigError
from core.delays import nowcast, triangle
from core.delays.triangle import Triangle
from core.geography.maps import Map, Region
from core.streams.calendar import DAY, midnight
from core.streams.feed import MemoryFeed
from core.streams.observations import Count
from core.streams.settings import StreamConfig

MAP = Map.of([Region("a", 0, 0), Region("b", 1, 0)], "planar")
STREAM = StreamConfig(kind="counts", map="m", period="week", clock="data").filled(MAP)
FIRST, WEEKS = date(2024, 1, 1), 40
CHANCES = np.array([0.3, 0.4, 0.2, 0.1])


def feed(seed, mean=60):
    """The rows that are known on the last week's Thursday, and each cell's final count."""
    random, first = np.random.default_rng(seed), STREAM.period_at(midnight(FIRST))
    level = mean * np.exp(np.cumsum(random.normal(0, 0.1, WEEKS)))
    new = random.poisson(level[:, None, None] * np.array([[1], [0.2]]) * CHANCES)
    rows = [
        Count(first + week, MAP.ids[region], "", "", int(cases), reported_at=stamp)
        for (week, region, delay), cases in np.ndenumerate(new.cumsum(axis=2))
        if week + delay < WEEKS
        for stamp in [midnight(FIRST) + (7 * (week + delay) + 3) * DAY]
    ]
    return rows, new.sum(axis=2)


def ask(rows, **settings):
    analysis = Nowcast(kind="nowcast", **settings).filled(STREAM, MAP, {})
    return analysis.run(Inputs(STREAM, MAP, MemoryFeed(STREAM, rows), date.max, None, float))


def test_completeness_is_that_of_the_chain_ladder():
    random = np.random.default_rng(0)
    ages, weights = np.arange(9)[::-1], random.uniform(0.5, 1, 9)
    cases = random.poisson(8, (9, 5)) * (np.arange(5) <= ages[:, None]) * 1.0
    found = triangle.hazards(Triangle(cases, ages, weights, np.zeros(9, int)))

    def development(delay):
        rows = [row for row in range(9) if ages[row] >= delay]
        after, before = (
            sum(weights[r] * cases[r, :d].sum() for r in rows) for d in (delay + 1, delay)
        )
        return after / before

    naive = [1 / np.prod([development(d) for d in range(age + 1, 5)]) for age in range(5)]
    assert np.exp(triangle.log_completeness(found)[0]) == pytest.approx(naive)


@pytest.mark.parametrize("mean", [0.3, 12, 5e6])
def test_quantiles_are_the_negative_binomial_s(mean):
    levels, chances = np.array([0.001, 0.05, 0.5, 0.95, 0.999]), np.eye(len(nowcast.SIZES))
    for number in 0, 20, 40:
        size = nowcast.SIZES[number]
        rest = nowcast.Remainder(np.array([mean]), np.ones(1), chances[[number]])
        expected = scipy.stats.nbinom.ppf(levels, size, size / (size + mean))
        assert rest.quantiles(0, levels).tolist() == expected.tolist()


def test_intervals_cover_and_medians_beat_the_counts_so_far():
    covered, errors = [], []
    for seed in range(25):
        rows, final = feed(seed)
        for row, truth in zip(ask(rows, periods=3)["periods"], final[-3:].sum(1), strict=True):
            covered.append(row["low"] <= truth <= row["high"])
            errors.append([abs(row["median"] - truth), truth - row["reported"]])
    assert np.mean(covered) > 0.8
    assert np.divide(*np.mean(errors, axis=0)) < 0.3


def test_each_region_and_the_whole():
    rows, final = feed(0)
    result = ask(rows, by_region=True, quantiles=[0.05])
    assert result["as_of"] == "2024-10-03"
    periods = result["periods"]
    assert [row["completeness"] for row in periods[-5:]] == pytest.approx(
        [1, 1, 0.9, 0.7, 0.3], abs=0.03
    )
    assert {periods[0][name] for name in ("reported", "low", "median", "high")} == {final[-8].sum()}
    assert all(row["quantiles"] == [row["low"]] for row in periods)
    newest = [part["periods"][-1] for part in result["regions"]]
    assert sum(row["reported"] for row in newest) == periods[-1]["reported"]
    assert sum(row["mean"] for row in newest) == pytest.approx(periods[-1]["mean"], rel=0.15)
    assert ask(rows, region="b", quantiles=[0.05])["periods"] == result["regions"][1]["periods"]
    assert {row["median"] for row in ask(rows, stratum="unheard of")["periods"]} == {0}


@pytest.mark.parametrize(
    ("stamp", "cause"),
    [
        (None, "no recent case has a report date"),
        (midnight(FIRST) + 276 * DAY, "at least 3 periods"),
    ],
)
def test_a_stream_that_shows_no_delays_says_so(stamp, cause):
    final = {row[:4]: row._replace(reported_at=stamp) for row in feed(0)[0]}
    with pytest.raises(ConfigError, match=cause):
        ask(final.values())
    with pytest.raises(ConfigError, match="no recent case"):
        ask([])


def test_one_backlog_does_not_make_later_periods_look_incomplete():
    rows, _ = feed(0)
    first, late = rows[0].period, midnight(FIRST) + (7 * 25 + 3) * DAY
    held = {
        row[:4]: row._replace(reported_at=late) for row in rows if 15 <= row.period - first < 20
    }
    periods = ask([row for row in rows if row[:4] not in held] + [*held.values()])["periods"]
    assert [row["completeness"] for row in periods[-4:]] == pytest.approx(
        [1, 0.9, 0.7, 0.3], abs=0.03
    )
