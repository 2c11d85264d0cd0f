"""`farrington` and `ears` against R's surveillance, on real and simulated series."""

import csv
from datetime import date
from typing import NamedTuple

import numpy as np

from core.streams import calendar
from validation import data, r_surveillance
from validation.r_surveillance import Case
from validation.report import table

MONDAY = date(2004, 1, 5)
"""For series that come without dates. The next years have two of 53 weeks."""
TOLERANCE = 1e-4
"""Of a bound, relatively. R stops its iterations at about a tenth of that."""
FARRINGTON = {"kind": "farrington"}
OF_1996 = FARRINGTON | {
    "no_periods": 1,
    "past_weeks_not_included": 3,
    "weights_threshold": 1,
    "p_threshold_trend": 0.05,
    "threshold_method": "delta",
    "alpha": 0.05,
}
VARIANTS = {
    "the method of 1996": OF_1996,
    "the same, `reweight` false, `powertrans` 1/2": OF_1996
    | {"reweight": False, "powertrans": "1/2"},
    "`muan`, `b` 4, `limit54` 0": FARRINGTON
    | {"threshold_method": "muan", "b": 4, "limit54": [0, 4]},
    "`epoch_as_date` false, no trend": FARRINGTON | {"epoch_as_date": False, "trend": False},
}
EARS = [{"kind": "ears", "method": method} for method in ("C1", "C2", "C3")]
FEEDS = {
    "de_salmonella_newport": "week",
    "de_campylobacter": "week",
    "de_hepatitis_a": "week",
    "de_salmonella": "week",
    "jp_ehec": "week",
    "lk_dengue": "week",
    "us_legionellosis": "week",
    "kr_asthma_daily": "day",
    "cl_deaths_daily": "day",
}


class Agreement(NamedTuple):
    """Counts of a series and period."""

    compared: int
    alarms_in_r: int
    other_alarms: int
    """Raised by only one of the two."""
    bounds_in_r: int
    other_bounds: int

    @classmethod
    def of(cls, ours, theirs):
        """R gives no bound where `limit54` rules an alarm out."""
        given = ~np.isnan(theirs.upper_bounds)
        same = np.isclose(ours.upper_bounds, theirs.upper_bounds, rtol=TOLERANCE, atol=TOLERANCE)
        found = theirs.alarms, ours.alarms != theirs.alarms, given, given & ~same
        return cls(given.size, *(int(flags.sum()) for flags in found))


def compare(cases):
    theirs = r_surveillance.in_r(cases)
    return [*map(Agreement.of, map(r_surveillance.in_epivigia, cases), theirs)]


def feed(folder, period, regions=None):
    """Its counts, and its first day. So many `regions` are taken evenly by their size."""
    with (folder / "counts.csv").open(encoding="utf-8") as file:
        rows = list(csv.DictReader(file))
    days = {text: date.fromisoformat(text) for text in {row["period"] for row in rows}}
    numbers = {text: calendar.period_of(day, period) for text, day in days.items()}
    columns = {region: n for n, region in enumerate(sorted({row["region"] for row in rows}))}
    origin = min(numbers.values())
    counts = np.zeros((max(numbers.values()) - origin + 1, len(columns)))
    for row in rows:
        counts[numbers[row["period"]] - origin, columns[row["region"]]] += float(
            row["count"] or "nan"
        )
    ranks = np.linspace(len(columns) - 1, 0, regions or len(columns)).round().astype(int)
    by_size = np.argsort(np.nansum(counts, axis=0), kind="stable")
    return counts[:, by_size[ranks]], min(days.values())


def simulated(periods, a_year, means, seed, missing=0.0):
    """A series for each mean, with a season, a trend, overdispersion and outbreaks."""
    random = np.random.default_rng(seed)
    years, size = np.arange(periods)[:, None] / a_year, (periods, len(means))
    seasons = 0.5 * np.sin(2 * np.pi * (years + random.random(len(means))))
    levels = np.array(means) * np.exp(seasons + random.normal(0, 0.1, len(means)) * years)
    levels *= random.gamma(8, 1 / 8, size) * np.where(random.random(size) < 0.05, 4, 1)
    return np.where(random.random(size) < missing, np.nan, random.poisson(levels))


def _farrington_cases():
    for name, period in FEEDS.items():
        regions, last = (6, 52) if period == "week" else (3, 30)
        counts, first = feed(data.path(f"feeds/{name}"), period, regions)
        yield f"`{name}`", Case(counts, first, period, FARRINGTON, last)
    names = "salmonella.agona", "hepatitisA", "salmHospitalized", "rotaBB"
    for name, counts in zip(names, r_surveillance.data_sets(*names), strict=True):
        period, years = ("month" if name == "rotaBB" else "week"), min(len(counts) // 52 - 1, 5)
        detector = FARRINGTON | ({"b": years} if period == "week" else {})
        yield f"R's `{name}`", Case(counts, MONDAY, period, detector, 60)
    means = [0, 0.02, 0.3, 2, 10, 300, 50_000]
    for label, missing in ("simulated", 0), ("simulated, 5% missing", 0.05):
        yield label, Case(simulated(316, 52.18, means, 1, missing), MONDAY, "week", FARRINGTON)
    for label, detector in VARIANTS.items():
        yield (
            f"simulated, {label}",
            Case(simulated(330, 52.18, means, 2), MONDAY, "week", detector, 26),
        )


def _ears_cases():
    series = [(*feed(data.path(f"feeds/{n}"), period, 8), period) for n, period in FEEDS.items()]
    sets = r_surveillance.data_sets("salmonella.agona", "hepatitisA", "measlesDE")
    made_up = simulated(1000, 365, [0, 0.02, 0.3, 2, 10, 300, 50_000], 3, 0.02)
    for detector in EARS:
        name = detector["method"]
        yield from ((f"{name}, real feeds", Case(*one, detector)) for one in series)
        yield from ((f"{name}, R's data", Case(one, MONDAY, "week", detector)) for one in sets)
        for more in {}, {"baseline": 28, "min_sigma": 0.5, "alpha": 0.01}:
            yield f"{name}, simulated", Case(made_up, MONDAY, "day", detector | more)


def _tabled(labelled):
    if not r_surveillance.is_installed():
        raise SystemExit("this section needs R with its package surveillance")
    labels, cases = zip(*labelled(), strict=True)
    sums = {}
    for label, found in zip(labels, compare(cases), strict=True):
        sums[label] = sums.get(label, 0) + np.array(found)
    sums["all"] = sum(sums.values())
    headings = ["series", "counts judged", "R's alarms", "alarms that differ"]
    rows = [[label, *(f"{n:,}" for n in found)] for label, found in sums.items()]
    return table([*headings, "R's bounds", "bounds that differ"], rows)


SECTIONS = {
    "farrington": lambda: _tabled(_farrington_cases),
    "ears": lambda: _tabled(_ears_cases),
}
