"""The timelines that an independent dense program calculated from the same formulas."""

import csv
import json
import math
from datetime import date

import numpy as np
import pytest
from pydantic import TypeAdapter

from core.detectors.point.knox_cusum import KnoxCusumConfig
from core.detectors.point.point_shiryaev_roberts import PointShiryaevRobertsConfig
from core.detectors.registry import DetectorConfig
from core.geography import geometry
from core.geography.maps import Map, Region
from core.geography.zones import ZonesConfig, build_zones
from core.reporting.model import Expectation
from core.streams import calendar
from tests.support.shared_data import shared

AREA_FILES = [
    *(f"alr-{rule}{form}" for rule in ("max", "mix", "weight") for form in ("", "-adaptive")),
    "bayes-factor-circle",
    "bayes-factor-circle-high",
    "bayes-factor-ellipse-adaptive",
    "posterior-uniform",
    "posterior-weibull",
    "posterior-weibull-adaptive",
    "scan-expectation",
    "shiryaev-roberts-negative-binomial",
    "shiryaev-roberts-poisson",
]


def rows(relative):
    with shared(relative).open() as file:
        return list(csv.DictReader(file))


def reference(name):
    found = json.loads(shared(f"reference/monitors/{name}.json").read_text())
    return found, TypeAdapter(DetectorConfig).validate_python(found["monitor"]["detector"])


def burkitt():
    events = rows("data/burkitt/events.csv")
    places = np.array([(event["x"], event["y"]) for event in events], dtype=float)
    times = np.array([calendar.midnight(date.fromisoformat(event["date"])) for event in events])
    return geometry.embed(places, "planar"), times


@pytest.mark.parametrize("name", AREA_FILES)
def test_new_mexico_timeline_matches(name):
    found, config = reference(f"nm-{name}")
    regions = rows("data/nm_brain/regions.csv")
    map_ = Map.of(
        [Region(row["id"], float(row["x"]), float(row["y"])) for row in regions], "planar"
    )
    cells = {(row["period"], row["region"]): row for row in rows("data/nm_brain/counts.csv")}
    zones = build_zones(ZonesConfig(**found["monitor"]["zones"]), map_)
    assert len(zones) == found["zone_count"]

    detector = config.build(zones)
    dispersion = found["monitor"]["baseline"]["dispersion"] or math.inf
    tolerance = 1e-4 if config.kind == "posterior" else 1e-6
    for item in found["timeline"]:
        observed, expected = (
            np.array([cells[item["step"], region][column] for region in map_.ids], dtype=float)
            for column in ("count", "expected")
        )
        result = detector.update(observed, Expectation(expected, dispersion), math.inf)
        assert result.statistic == pytest.approx(item["statistic"], rel=tolerance, abs=1e-6)
        (cluster,) = result.clusters
        assert sorted(map_.ids[r] for r in zones.regions(cluster.zone)) == item["regions"]
        assert int(item["step"]) - cluster.length + 1 == int(item["start"])


@pytest.mark.parametrize("score", ["prospective", "rogerson"])
def test_burkitt_timeline_matches(score):
    found, config = reference(f"burkitt-knox-cusum-{score}")
    result = config.build("planar").update(*burkitt(), math.inf)
    for values, key in ((result.scores, "z"), (result.statistics, "statistic")):
        wanted = [item[key] for item in found["timeline"]]
        assert values == pytest.approx(wanted, rel=1e-6, abs=1e-6)


def test_burkitt_first_exceeds_at_event_148():
    config = KnoxCusumConfig(radius=20, lag=180)
    result = config.build("planar").update(*burkitt(), config.published(0.1))
    assert result.clusters[0].event + 1 == 148


@pytest.mark.parametrize("score", ["prospective", "rogerson"])
def test_burkitt_surface_matches(score):
    found, config = reference(f"burkitt-surface-{score}")
    result = config.build("planar").update(*burkitt(), math.inf)
    for values, key in ((result.scores, "z"), (result.statistics, "statistic")):
        wanted = [item[key] for item in found["timeline"]]
        assert values == pytest.approx(wanted, rel=1e-6, abs=1e-9)


def test_burkitt_shiryaev_roberts_equals_stcd():
    events = rows("reference/stcd-burkitt/events.csv")
    points = geometry.embed(np.array([(e["x"], e["y"]) for e in events], dtype=float), "planar")
    times = np.array([int(event["t"]) for event in events]) * calendar.DAY
    statistics = rows("reference/stcd-burkitt/statistic.csv")
    runs = [run for run in rows("reference/stcd-burkitt/alarms.csv") if run["cusum"] == "0"]
    assert len(runs) == 20
    for run in runs:
        config = PointShiryaevRobertsConfig(radius=run["radius"], epsilon=run["epsilon"])
        result = config.build("planar").update(points, times, math.log(float(run["threshold"])))
        wanted = [float(row[run["column"]]) for row in statistics]
        assert np.exp(result.statistics) == pytest.approx(wanted, rel=1e-12)
        centre = int(run["idxCC"]) - 1
        alarm = int(run["idxFA"]), tuple(points[centre]), times[centre]
        found = [(c.event + 1, c.centre, c.start) for c in result.clusters[:1]]
        assert found == ([] if alarm[0] == -1 else [alarm])
