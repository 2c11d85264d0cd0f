"""The synthetic national map: 3,000 regions over 60 days, with an outbreak in the last five."""

import csv
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from core.geography.maps import Map, Region
from core.numerics.arrays import Floats

FOLDER = Path(__file__).resolve().parents[2] / "shared" / "reference" / "synthetic-3000"
NEAREST = 50
WINDOW = 14


@dataclass(frozen=True)
class National:
    map: Map
    counts: Floats
    """By day, then region."""
    expected: Floats
    """The generator's means without the outbreak."""


def read(name: str) -> list[dict[str, str]]:
    if not FOLDER.exists():
        raise SystemExit(f"this benchmark needs the data in {FOLDER}")
    with (FOLDER / name).open() as file:
        return list(csv.DictReader(file))


def load() -> National:
    regions = [
        Region(row["region"], float(row["x"]), float(row["y"]), None, float(row["population"]))
        for row in read("regions.csv")
    ]
    by_region = {row.pop("region"): list(row.values()) for row in read("counts.csv")}
    counts = np.array([by_region[region.id] for region in regions], dtype=np.float64)
    populations = np.array([region.population for region in regions], dtype=np.float64)
    expected = 0.5 * populations / populations.mean()
    return National(Map.of(regions, "planar"), counts.T.copy(), expected)
