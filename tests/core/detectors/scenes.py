"""Seeded maps, counts and events, and every form of every detector."""

from contextlib import suppress
from itertools import pairwise, product
from typing import Literal, get_args, get_origin

import numpy as np
from pydantic import ValidationError

from core.detectors.registry import (
    AreaDetectorConfig,
    DetectorConfig,
    PointDetectorConfig,
    SeriesDetectorConfig,
)
from core.geography import geometry
from core.geography.maps import Map
from core.reporting.model import Expectation
from core.streams.calendar import DAY

NEEDED = {
    "surface": {"window": 30, "bandwidth": 0.5},
    "bernoulli": {"rate": 0.01},
    "farrington": {"b": 3},
}


def paper_only(config, chosen):
    return {name: value for name, value in config.paper_settings.items() if name in chosen}


def forms(base, **settings):
    """Each registered detector of a family, with every combination of its choices and switches."""
    for config in get_args(get_args(DetectorConfig)[0]):
        if issubclass(config, base):
            choices = {
                name: (False, True) if field.annotation is bool else get_args(field.annotation)
                for name, field in config.model_fields.items()
                if field.annotation is bool or get_origin(field.annotation) is Literal
            }
            for values in product(*choices.values()):
                chosen = dict(zip(choices, values, strict=True))
                needed = NEEDED.get(chosen.get("model", chosen["kind"]), {})
                if chosen.get("tempered") and chosen != chosen | paper_only(config, chosen):
                    continue
                with suppress(
                    *[ValidationError] * (chosen["kind"] == "scan")
                ):  # not all go together
                    yield config(**chosen, **settings, **needed)


AREA_FORMS = list(forms(AreaDetectorConfig, window=4))
POINT_FORMS = list(forms(PointDetectorConfig, radius=12, lag=6, history=90))
SERIES_FORMS = [
    form
    for form in forms(SeriesDetectorConfig)
    # Only `delta` reads the power.
    if getattr(form, "powertrans", "2/3") == "2/3" or form.threshold_method == "delta"
]


def name_of(config):
    settings = config.model_dump().items()
    return "-".join(k if v is True else v for k, v in settings if v is True or isinstance(v, str))


def map_of(places, coordinates="planar", populations=None, pairs=()):
    ids = tuple(f"r{n}" for n in range(len(places)))
    return Map(
        ids,
        np.array(places, dtype=float),
        coordinates,
        populations,
        adjacency=tuple((ids[a], ids[b]) for a, b in pairs),
    )


def scattered(regions, seed=0):
    """Each region borders on the next to its east."""
    places = np.random.default_rng(seed).uniform(0, 100, (regions, 2))
    return map_of(places, pairs=pairwise(np.argsort(places[:, 0])))


def periods(map_, count, level=3.0, seed=1):
    """Counts and their expectation, with missing cells and a late outbreak at both ends."""
    random = np.random.default_rng(seed)
    order = np.argsort(map_.places[:, 0])
    for period in range(count):
        expected = level * random.uniform(0.2, 2, len(map_)) * (random.random(len(map_)) > 0.15)
        risks = np.ones(len(map_))
        if period >= count - 4:
            risks[order[:3]], risks[order[-3:]] = 4, 3
        observed = random.poisson(expected * risks).astype(float)
        yield observed, Expectation(expected, (np.inf, 7.0, 1e13)[period % 3])


def events(count, coordinates="planar", seed=2):
    """Places, their points, and times in whole days; one in three late events is in a cluster."""
    random = np.random.default_rng(seed)
    places = random.uniform(0, 100, (count, 2)).round()
    clustered = (np.arange(count) > 0.8 * count) & (random.random(count) < 1 / 3)
    places[clustered] = random.normal(30, 3, (clustered.sum(), 2)).round()
    if coordinates == "geographic":  # across the 180th meridian
        places = places / 100 + (179.7, 55)
        places[:, 0] = (places[:, 0] + 180) % 360 - 180
    times = np.sort(random.integers(-count // 4, count // 4, count)) * DAY
    return places, geometry.embed(places, coordinates), times
