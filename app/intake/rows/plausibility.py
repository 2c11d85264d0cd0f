"""Questions about a map whose coordinates are valid numbers, but unlikely to be meant."""

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from functools import cache
from importlib import resources

import numpy as np
import scipy

from app.intake.problems import counted, some
from core.geography.geometry import Coordinates, embed
from core.geography.maps import Map, Region
from core.geography.nearest import Nearest
from core.numerics.arrays import Floats

OPEN_SEA_KM = 500
"""Latitude and longitude 0, 0 lie farther than this from any land."""
CROWDED = 3
"""Regions on one spot."""
REMOTE_KM, DESERTED_KM = 800, 1600
"""From the nearest of the cities that time zones are named after."""
STRAY_KM, STRAY_SPACINGS = 500, 10
"""A stray region is this far from the map, and this many times as far as regions lie apart."""

_MISTAKES = {
    "latitude and longitude swapped": np.array([[0, 1], [1, 0]]),
    "the other sign of longitude": np.array([[-1, 0], [0, 1]]),
    "the other sign of latitude": np.array([[1, 0], [0, -1]]),
    "the other signs of latitude and longitude": np.array([[-1, 0], [0, -1]]),
}
_ZONE = re.compile(r"^\w\w\t([+-])(\d\d)(\d\d)\d*([+-])(\d{3})(\d\d)\d*\t(?!Antarctica)", re.M)


def examined(
    regions: Sequence[Region], coordinates: Coordinates, warnings: list[str], *, asked: bool
) -> list[Region]:
    """The regions, with no place for those at a false origin. It adds its doubts to `warnings`.

    `asked` is whether the sender named the kind of coordinates.
    """
    if blank := [region.id for region in regions if region.x is None]:
        warnings.append(
            f"{_have(blank)} no place, and so no neighbours: {some(blank)}; remove any that is "
            "the sum of others"
        )
    if nowhere := _at_false_origin(regions, coordinates):
        warnings.append(
            f"{_have(nowhere)} the place 0, 0, far from all others, which is read as no place and "
            f"so no neighbours: {some(nowhere)}"
        )
    placeless = {*blank, *nowhere}
    # A table's population of 0 for "unassigned" means that nobody knows it.
    regions = [
        r._replace(x=None, y=None, outline=None, population=r.population or None)
        if r.id in placeless
        else r
        for r in regions
    ]
    if placed := [region for region in regions if region.x is not None]:
        map_ = Map.of(placed, coordinates)
        warnings += _crowds(placed)
        if coordinates == "geographic":
            warnings += [*_misplaced_map(map_.places)] or _strays(map_)
        elif not asked:
            warnings += _degrees_on_a_plane(map_.places)
    return regions


def _have(ids: Sequence[str]) -> str:
    return counted(len(ids), "region has", "regions have")


def _at_false_origin(regions: Sequence[Region], coordinates: Coordinates) -> list[str]:
    """0, 0 is what tables and geocoders write for no place. It may also be a grid's corner."""
    ids = [region.id for region in regions if region[1:3] == (0, 0) and not region.outline]
    others = np.array([r[1:3] for r in regions if r.x is not None and r[1:3] != (0, 0)], float)
    if not (ids and len(others)):
        return ids if len(ids) > 1 and coordinates == "geographic" else []
    origin = embed(np.zeros((1, 2)), coordinates)
    nearest = np.linalg.norm(embed(others, coordinates) - origin, axis=1).min()
    if coordinates == "geographic":
        # Invented maps have whole degrees, and any spacing.
        is_grid = len(ids) == 1 and (others == others.round()).all() and np.abs(others).min() == 0
        return ids if nearest > OPEN_SEA_KM and not is_grid else []
    return ids if len(ids) > 1 and nearest > 3 * np.ptp(others, axis=0).max() > 0 else []


def _crowds(regions: Sequence[Region]) -> Iterator[str]:
    """A successor may well lie where its predecessor lay, so those that end are not counted."""
    lasting = [region for region in regions if not region.ends]
    spots = Counter(region[1:3] for region in lasting)
    if crowded := [region.id for region in lasting if spots[region[1:3]] >= CROWDED]:
        yield (
            f"{counted(len(crowded), 'region')} lie {CROWDED} or more to a spot, and circles "
            f"cannot tell those apart: {some(crowded)}; if the place is unknown, leave it blank"
        )


@cache
def _cities() -> Nearest:
    """About 400, in every country: enough to tell the inhabited world from the rest."""
    table = resources.files("tzdata").joinpath("zoneinfo", "zone.tab").read_text("utf-8")
    places = np.array(
        [
            [int(f"{sign}1") * (int(degrees) + int(minutes) / 60) for sign, degrees, minutes in row]
            for row in ((found[3:], found[:3]) for found in _ZONE.findall(table))
        ]
    )
    return Nearest(embed(places[places[:, 1] < 70], "geographic"))


def _remoteness(places: Floats) -> float:
    if np.abs(places[:, 1]).max() > 90:
        return np.inf
    return float(np.median(_cities().query(embed(places, "geographic"))[0]))


def _misplaced_map(places: Floats) -> Iterator[str]:
    if len(places) > 2 and (places[:, 0] == places[:, 1]).all() and np.ptp(places) > 0:
        yield "every region's latitude equals its longitude; is one column given twice?"
    elif (remote := _remoteness(places)) > REMOTE_KM:
        if _remoteness(places[:, ::-1]) < min(remote / 2, REMOTE_KM):
            yield (
                "the map lies far from where people live, but not with latitude and longitude "
                "swapped; are they? In a table, column=lat=NAME and column=lon=NAME settle it"
            )
        elif remote > DESERTED_KM:
            yield (
                "the map lies far from where people live; is a minus sign missing? For numbers "
                "that are not degrees, name the columns x and y, or use coordinates=planar"
            )


def _strays(map_: Map) -> Iterator[str]:
    """A few regions far from the others, which a common mistake would put among them."""
    if len(map_) < 4:
        return
    away = np.linalg.norm(map_.points - np.median(map_.points, axis=0), axis=1)
    main = away <= max(STRAY_KM, 3 * np.median(away))
    if main.all() or main.sum() < 3:
        return
    tree = scipy.spatial.KDTree(map_.points[main])
    spacing = float(np.quantile(np.asarray(tree.query(tree.data, 2)[0])[:, 1], 0.9))
    far = np.asarray(tree.query(map_.points)[0]) > max(STRAY_KM, STRAY_SPACINGS * spacing)
    for mistake, matrix in _MISTAKES.items():
        mended = map_.places @ matrix
        near = np.asarray(tree.query(embed(mended, "geographic"))[0]) <= max(3 * spacing, 30)
        if (strays := far & near & (np.abs(mended[:, 1]) <= 90)).any():
            far &= ~strays
            ids = [map_.ids[region] for region in np.flatnonzero(strays)]
            yield (
                f"{counted(len(ids), 'region lies', 'regions lie')} far from the map, but on it "
                f"with {mistake}: {some(ids)}"
            )


def _degrees_on_a_plane(places: Floats) -> Iterator[str]:
    fractional = (places * 100 != (places * 100).round()).any()
    is_compact = np.ptp(places, axis=0).max() < np.abs(places).mean(axis=0).max()
    in_range = (np.abs(places) <= (180, 90)).all() and np.abs(places).max() > 10
    if fractional and is_compact and in_range and _remoteness(places) < REMOTE_KM:
        yield (
            "x and y look like degrees, but are read as a plane; if they are, use column=lon=x "
            "and column=lat=y, and if not, coordinates=planar"
        )
