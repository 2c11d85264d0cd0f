"""Monitors that watch strata together and each alone."""

from datetime import date

import numpy as np
import pytest

from core.calibration.result import Calibration
from core.charts import alarm as alarm_charts
from core.charts.results import MemoryResults
from core.config import ConfigError
from core.geography.maps import Map, Region
from core.monitors.one_pass import run_once
from core.plans.monitor_config import MOST_STRATA, MonitorConfig
from core.streams.calendar import midnight
from core.streams.feed import MemoryFeed
from core.streams.observations import Count, Event
from core.streams.settings import StreamConfig

MAP = Map.of([Region(f"r{n}", n % 4 + n / 100, n // 4, None, 1000) for n in range(16)], "planar")
STREAM = StreamConfig(kind="counts", map="m", clock="data").filled(MAP)
FIRST, DAYS = date(2024, 1, 1), 60
MEANS = {"0-4": 2, "5-64": 40, "65+": 15}
LOUD = {"threshold": {"value": 8}}


def counts(risk=lambda day, region, stratum: 1, means=MEANS):
    random = np.random.default_rng(0)
    return [
        Count(FIRST.toordinal() + day, region, "", stratum, cases)
        for day in range(DAYS)
        for region in MAP.ids
        for stratum, mean in means.items()
        if (cases := int(random.poisson(mean * risk(day, region, stratum))))
    ]


def rise(times, regions=("r5",), strata=("0-4",), days=3):
    return lambda d, r, s: times if d >= DAYS - days and r in regions and s in strata else 1


def monitor(rows, calibrator=None, **config):
    feed = MemoryFeed(STREAM, rows)
    return run_once(
        MonitorConfig(**LOUD | config), MAP, feed, calibrator=calibrator, keep_cells=True
    )


@pytest.mark.parametrize("kind", ["multiscale", "shiryaev_roberts"])
def test_a_rise_in_one_age_group_is_found_and_named(kind):
    rows, detector = counts(rise(6)), {"kind": kind}
    assert monitor(rows, detector=detector).alarms == []
    outcome = monitor(rows, detector=detector, strata="each")
    [alarm] = outcome.alarms
    cluster = alarm["cluster"]
    assert (cluster["stratum"], cluster["regions"]) == ("0-4", ["r5"])
    assert "cases of the stratum 0-4 in r5 since" in alarm["summary"]
    statistics = {name: its["statistic"] for name, its in outcome.timeline[-1]["strata"].items()}
    assert max(statistics, key=statistics.get) == "0-4"

    results = MemoryResults(outcome.timeline, outcome.tables)
    curve = alarm_charts.charts(alarm, results, STREAM, MAP, None)["curve"]
    for name in "observed", "expected":
        drawn = np.array(curve[name])[curve["in_cluster"]].sum()
        assert drawn == pytest.approx(alarm["overall"][name], abs=0.01)


def test_a_rise_in_all_ages_is_one_alarm_that_names_none():
    [alarm] = monitor(counts(rise(3, strata=MEANS)), strata="each").alarms
    assert alarm["regions"] == ["r5"]
    assert not {"stratum", "strata"} & alarm["cluster"].keys()


def test_rises_of_two_age_groups_in_two_places_are_two_alarms():
    young, old = rise(8, ["r0"]), rise(3, ["r15"], ["65+"])
    alarms = monitor(counts(lambda *cell: young(*cell) * old(*cell)), strata="each").alarms
    assert {(a["cluster"]["stratum"], *a["regions"]) for a in alarms} == {
        ("0-4", "r0"),
        ("65+", "r15"),
    }


def test_a_list_leaves_the_other_strata_out():
    rows = counts(rise(4, strata=["5-64"]))
    outcome = monitor(rows, strata=["0-4", "65+", "old"])
    assert outcome.alarms == []
    assert outcome.status.warnings == ["no row has had these of its `strata`: old"]
    assert outcome.timeline[-1]["clusters"][0].keys() & {"stratum", "strata"}

    alone = monitor(rows, strata=["5-64"]).timeline
    filtered = monitor([row for row in rows if row.stratum == "5-64"]).timeline
    assert [item["statistic"] for item in alone] == [item["statistic"] for item in filtered]


def test_listed_strata_that_rise_together_are_named_together():
    means = {"0-4": 10, "5-14": 10, "15+": 50}
    rows = counts(rise(3, strata=["0-4", "5-14"]), means)
    # By chance, one earlier cell of this draw has 30 cases, and an alarm of its own.
    [alarm] = (a for a in monitor(rows, strata=["0-4", "5-14"]).alarms if a["state"] == "open")
    assert "cases of the strata 0-4 and 5-14 in r5" in alarm["summary"]


def test_the_parts_share_the_promise_and_meet_one_budget():
    promises = set()

    def calibrator(key, simulate):
        promises.add(promise := simulate.args[0].promise)
        return Calibration(np.log(promise), 1000, 10)

    threshold = {"false_alarm_every": 100, "alarms_per_year": 4}
    simulated = {"detector": {"kind": "shiryaev_roberts"}, "threshold": threshold}
    outcome = monitor(counts(rise(9)), calibrator, strata="each", **simulated)
    assert promises == {200, 800}
    assert outcome.timeline[-1]["threshold"] >= np.log(200) - 1e-9
    assert outcome.timeline[-1]["clusters"][0]["stratum"] == "0-4"
    assert outcome.status.record["alarms"] == len(outcome.alarms)


def test_a_stratum_that_appears_later_warms_up_alone():
    rows = counts(lambda day, region, stratum: stratum != "0-4" or day >= DAYS - 5)
    outcome = monitor(rows, strata="each")
    assert [[*item["strata"]] for item in outcome.timeline[-6:-4]] == [
        ["5-64", "65+"],
        ["5-64", "65+", "0-4"],
    ]
    [warning] = outcome.status.warnings
    assert warning.startswith(
        "in the stratum 0-4, the baseline needs 21 periods of history and has 5"
    )


def test_too_many_strata_or_none_are_warned_of():
    rows = [Count(FIRST.toordinal(), "r0", "", str(age), 1) for age in range(MOST_STRATA + 1)]
    assert "more than 32 strata" in monitor(rows, strata="each").status.warnings[0]
    plain = [rows[0]._replace(stratum="")]
    assert "no row has had a `stratum`" in monitor(plain, strata="each").status.warnings[0]


def test_a_stratum_that_is_marked_missing_leaves_the_others_whole():
    rows = [*counts(), Count(FIRST.toordinal() + DAYS - 1, "r0", "", "0-4", None)]
    _, young, adults, _ = (part.cells[:, 0] for part in monitor(rows, strata="each").tables[-1])
    assert np.isnan(young).all()
    assert (adults > 20).all()


def test_detectors_of_series_take_strata_too():
    [alarm] = monitor(
        counts(rise(15, days=1)),
        detector={"kind": "ears", "alpha": 1e-9, "min_sigma": 3},
        threshold={},
        strata=["0-4"],
    ).alarms
    assert (alarm["cluster"]["stratum"], alarm["regions"]) == ("0-4", ["r5"])

    stream = StreamConfig(kind="events", clock="data").filled(None)
    cases = [Event("", str(n), midnight(FIRST), stratum=s) for n, s in enumerate("aab")]
    config = MonitorConfig(detector={"kind": "count"}, strata=["b"])
    [alarm] = run_once(config, None, MemoryFeed(stream, events=cases)).alarms
    assert alarm["summary"].startswith("1 case of the stratum b since")


@pytest.mark.parametrize(
    ("config", "map_", "cause"),
    [
        ({"detector": {"kind": "knox_cusum"}}, MAP, "strata: `knox_cusum` works on points"),
        ({}, None, "strata: with `multiscale` they need a stream with a `map`"),
        ({"baseline": {"kind": "population", "rate": 0.1}}, MAP, "a rate for each stratum"),
    ],
)
def test_what_cannot_take_strata_says_why(config, map_, cause):
    stream = StreamConfig(kind="events", map=map_ and "m").filled(map_)
    with pytest.raises(ConfigError, match=cause):
        MonitorConfig(**config, strata="each").filled(stream, map_)
