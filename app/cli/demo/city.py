"""The demo's synthetic city: its districts, and the counts and cases of two outbreaks."""

import json
import math
from datetime import date, timedelta
from typing import Any

import numpy as np
import shapely

from core.geography.geometry import EARTH_RADIUS_KM
from core.numerics.arrays import Floats
from core.numerics.random_counts import draw_counts

DISTRICTS = 49
QUIET_DAYS = 84
LIVE_DAYS = 12
OUTBREAK_BEGINS = QUIET_DAYS + 2
WEEKDAYS = (1.25, 1.1, 1.0, 1.0, 0.95, 0.8, 0.9)
SOURCES = {"hospital": 0.65, "clinics": 0.35}

_AT = np.array([-40.0, -30.0])
"""In the open Atlantic, so that it is taken for no real place."""
_TREES = ("Alder", "Birch", "Cedar", "Elm", "Hazel", "Maple", "Willow")
_GROUNDS = ("Bridge", "Field", "Gate", "Hill", "Park", "Quay", "Wood")


def _degrees(kilometres: Floats) -> Floats:
    stretch = math.radians(EARTH_RADIUS_KM) * np.array([math.cos(math.radians(_AT[1])), 1])
    return np.asarray(_AT + kilometres / stretch).round(5)


def _land() -> shapely.Geometry:
    """A city on a bay, with a river through it."""
    turns = np.linspace(0, 2 * np.pi, 160, endpoint=False)
    reach = 8 + np.sin(3 * turns + 1) + 0.45 * np.sin(5 * turns) + 0.2 * np.sin(13 * turns)
    land = shapely.Polygon(np.column_stack([1.3 * reach * np.cos(turns), reach * np.sin(turns)]))
    east = np.linspace(-14, 9, 90)
    river = shapely.LineString(np.column_stack([east, 0.9 * np.sin(east / 1.6) - 0.4 * east - 1]))
    return land - river.buffer(0.12) - shapely.Point(9, -5.5).buffer(4.2)


def _districts(random: np.random.Generator) -> list[shapely.Geometry]:
    """Smaller toward the centre."""
    land = _land()
    homes = random.normal(0, (6.5, 5), (6000, 2))
    homes = homes[shapely.contains_xy(land, *homes.T)]
    seats = homes[:DISTRICTS]
    for _ in range(5):
        nearest = np.linalg.norm(homes[:, None] - seats, axis=2).argmin(axis=1)
        seats = np.array([homes[nearest == n].mean(axis=0) for n in range(DISTRICTS)])
    cells = shapely.voronoi_polygons(shapely.MultiPoint(seats), extend_to=land, ordered=True)
    return [cell & land for cell in cells.geoms]


class City:
    """Everything is drawn by position and not by date, so the story is the same on any day."""

    def __init__(self, today: date) -> None:
        random = np.random.default_rng(7)
        self._shapes = _districts(random)
        self._people = np.round(random.lognormal(np.log(20_000), 0.35, DISTRICTS), -2)
        self.ids = [f"d{n + 1:02}" for n in range(DISTRICTS)]
        names = [f"{tree} {ground}" for tree in _TREES for ground in _GROUNDS]
        self.names: list[str] = random.permutation(names).tolist()
        length = QUIET_DAYS + LIVE_DAYS
        self.days = [(today - timedelta(length - n)).isoformat() for n in range(length)]

        self._centres = shapely.get_coordinates(shapely.centroid(np.array(self._shapes)))
        self.struck: list[int] = np.argsort(np.hypot(*(self._centres - (2.5, 3)).T))[:4].tolist()
        means = np.outer([WEEKDAYS[n % 7] for n in range(length)], self._people / 6000)
        growth = np.minimum(1 + 0.6 * np.arange(1, length - OUTBREAK_BEGINS + 1), 4)
        means[OUTBREAK_BEGINS:, self.struck] *= growth[:, None]
        totals = draw_counts(random, means, 0.05).astype(np.int64)
        self._counts = random.multinomial(totals, list(SOURCES.values()))
        self._cases = [self._draw_cases(random, day) for day in range(length)]

    def _draw_cases(self, random: np.random.Generator, day: int) -> Floats:
        homes = random.choice(DISTRICTS, random.poisson(7), p=self._people / self._people.sum())
        more = random.poisson(min(0.9 * max(0, day - OUTBREAK_BEGINS - 1), 6))
        usual = random.normal(self._centres[homes], 0.6)
        return _degrees(np.vstack([usual, random.normal((-4.5, -2.5), 0.45, (more, 2))]))

    def regions(self) -> list[dict[str, Any]]:
        places = _degrees(self._centres).tolist()
        rows = zip(self.ids, self.names, places, self._people.tolist(), strict=True)
        return [
            {"id": region, "name": name, "lat": lat, "lon": lon, "population": round(people)}
            for region, name, (lon, lat), people in rows
        ]

    def outlines(self) -> dict[str, Any]:
        rows = zip(self.ids, self.names, self._people.tolist(), self._shapes, strict=True)
        features = [
            {
                "type": "Feature",
                "properties": {"id": region, "name": name, "population": people},
                "geometry": json.loads(shapely.to_geojson(shapely.transform(shape, _degrees))),
            }
            for region, name, people, shape in rows
        ]
        return {"type": "FeatureCollection", "features": features}

    def counts(self, day: int, source: str) -> list[dict[str, Any]]:
        counts = self._counts[day, :, list(SOURCES).index(source)].tolist()
        return [
            {"region": region, "period": self.days[day], "count": count, "source": source}
            for region, count in zip(self.ids, counts, strict=True)
        ]

    def cases(self, day: int) -> list[dict[str, Any]]:
        return [
            {"id": f"{day}-{n}", "time": self.days[day], "lon": lon, "lat": lat}
            for n, (lon, lat) in enumerate(self._cases[day].tolist())
        ]
