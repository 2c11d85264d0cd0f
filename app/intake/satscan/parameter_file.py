"""SaTScan's parameter file (.prm), as the scan analysis that gives the same clusters.

A setting that would change the result and has no counterpart is refused by name.
"""

import math
import re
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from datetime import date, timedelta
from typing import Any, TypeVar

from app.intake.formats import detection
from app.intake.problems import InputError, Problem
from app.intake.satscan.unsupported import IGNORED, LEFT_OUT, UNSUPPORTED
from core.geography.geometry import EARTH_RADIUS_KM, Coordinates
from core.streams import calendar
from core.streams.calendar import Period

Value = TypeVar("Value")

SATSCAN_EARTH_KM = 6367.0
"""Its sphere is smaller, so a radius is scaled to hold the same regions."""

_MODELS = {0: "poisson", 1: "bernoulli", 2: "permutation"}
_ANALYSES = {1: "spatial", 2: "temporal", 3: "past", 4: "present", 6: "present temporal"}
_UNITS: dict[int, Period | None] = {0: None, 1: "year", 2: "month", 3: "day"}
_TRENDS = {
    0: None,
    1: "rescaled",
    2: "given",
    3: "log_linear",
    4: "nonparametric",
    5: "log_quadratic",
}
_SPATIAL = {0: None, 1: "nonparametric", 2: "rescaled"}
_OF_DATA_SET = re.compile(r"(?:case|control|population)file(\d{1,4})", re.ASCII)
_SWITCH = dict.fromkeys(("y", "yes", "1", "true"), True) | dict.fromkeys(
    ("n", "no", "0", "false"), False
)
_DATE = re.compile(r"(\d{4})[/.-](\d\d?)[/.-](\d\d?)", re.ASCII)


@dataclass(frozen=True, slots=True)
class Setup:
    analysis: dict[str, Any]
    files: dict[str, str]
    """By their settings' names, as the parameter file spells them."""
    data_sets: dict[str, str]
    """What follows `CaseFile` and the like in those names, and the data set's own name."""
    coordinates: Coordinates
    period: Period
    start: date
    end: date
    dated: bool
    """Whether the cases have a column of times."""
    drop_other_dates: bool
    drop_other_places: bool
    circle_share: float | None
    """Of the total in `MaxCirclePopulationFile`."""
    warnings: list[str]


class _Settings:
    """Notes which were read, and gathers every problem so that all are named at once."""

    def __init__(self, text: str) -> None:
        self.values: dict[str, tuple[int, str, str]] = {}
        self.read: set[str] = set()
        self.problems: list[Problem] = []
        for number, line in enumerate(text.splitlines(), 1):
            name, equals, value = (part.strip().strip('"') for part in line.partition("="))
            if equals and not name.startswith(";"):
                if self.values.get(name.lower(), (0, "", value))[2] != value:
                    self.problems.append(Problem(number, name[:60], "is set twice"))
                self.values[name.lower()] = number, name[:60], value
        if "casefile" not in self.values:
            raise InputError.single(
                "has no line `CaseFile=...`. Give a parameter file of SaTScan 8 or later"
            )

    def refuse(self, name: str, detail: str) -> None:
        row = self.values[name.lower()][0] if name.lower() in self.values else None
        self.problems.append(Problem(row, name, detail))

    def get(self, name: str, convert: Callable[[str], Value], default: Value, wanted: str) -> Value:
        self.read.add(name.lower())
        text = self.values.get(name.lower(), (0, "", ""))[2]
        try:
            return convert(text) if text else default
        except (ValueError, KeyError):
            self.refuse(name, f"must be {wanted}")
            return default

    def text(self, name: str) -> str:
        return self.get(name, str, "", "")

    def require(self, *names: str) -> None:
        for name in names:
            if not self.text(name):
                self.refuse(name, "is missing")

    def switch(self, name: str) -> bool:
        return self.get(name, lambda text: _SWITCH[text.lower()], False, "y or n")

    def number(self, name: str, default: float, low: float, high: float = 1e9) -> float:
        def convert(text: str) -> float:
            if not low <= (value := float(text)) <= high:
                raise ValueError
            return value

        return self.get(name, convert, default, f"a number from {low:g} to {high:,.0f}")

    def whole(self, name: str, default: int, low: int, high: int = 99_999) -> int:
        if (value := self.number(name, default, low, high)) % 1:
            self.refuse(name, "must be a whole number")
        return int(value)

    def choice(self, name: str, choices: dict[int, Value], default: int, wanted: str) -> Value:
        return self.get(name, lambda text: choices[int(text)], choices[default], wanted)

    def numbers(self, name: str, default: str) -> list[float]:
        def convert(text: str) -> list[float]:
            return [float(part) for part in text.split(",")]

        return self.get(name, convert, convert(default), "numbers with commas between")

    def day(self, name: str) -> date:
        def convert(text: str) -> date:
            if not (found := _DATE.fullmatch(text)) or not "1800" <= found[1] < "9000":
                raise ValueError
            return date(*map(int, found.groups()))

        self.require(name)
        return self.get(name, convert, date(2000, 1, 1), "a date as YYYY/MM/DD, from 1800")

    def differs(self, name: str, neutral: str) -> bool:
        if neutral in ("y", "n"):
            return bool(self.text(name)) and self.switch(name) != _SWITCH[neutral]
        return self.number(name, float(neutral), -1e9) != float(neutral)


def read_parameters(data: bytes) -> Setup:
    try:
        text = detection.plain(data).decode()
    except InputError:  # another code page, which matters only in titles and folders' names
        text = data.decode("ascii", "replace")
    settings = _Settings(text)
    settings.require("CaseFile", "AnalysisType", "ModelType")
    kind = settings.choice(
        "AnalysisType", _ANALYSES, 3, "1, 2, 3, 4 or 6; trends and seasons are not supported"
    )
    model = settings.choice(
        "ModelType", _MODELS, 0, "0 (Poisson), 1 (Bernoulli) or 2 (space-time permutation)"
    )
    units = "0, 1 (years), 2 (months) or 3 (days); generic times are not supported"
    dated = settings.choice("PrecisionCaseTimes", _UNITS, 1, units) is not None
    coordinates: Coordinates = settings.choice(
        "CoordinatesType", {0: "planar", 1: "geographic"}, 1, "0 or 1"
    )
    start, end = settings.day("StartDate"), settings.day("EndDate")
    analysis: dict[str, Any] = {"kind": "scan", "model": model}
    if kind == "spatial":
        period = next(unit for unit in _UNITS.values() if unit and _is_whole(start, end, unit))
        analysis["spatial"] = True
    else:
        unit = settings.choice("TimeAggregationUnits", _UNITS, 1, units)
        period = unit or "year"
        analysis |= _times(settings, kind, period, start, end)
        if not dated:
            settings.refuse("PrecisionCaseTimes", "is 0, but this analysis needs the cases' times")
    analysis["start"], analysis["end"] = start.isoformat(), end.isoformat()
    temporal = "temporal" in kind
    analysis |= {"zones": {"shape": "whole"}} if temporal else _places(settings, coordinates)
    analysis["min_cases"] = settings.whole("MinimumCasesInHighRateClusters", 2, 1, 10**9)
    analysis["replicates"] = settings.whole("MonteCarloReps", 999, 0)
    notes: list[str] = []
    analysis |= _adjustments(settings, model, kind, period, notes)
    if departures := _departures(analysis):
        analysis["like_satscan"] = True
        notes += departures
    data_sets = _data_sets(settings)
    if len(data_sets) > 1:
        purposes = {0: "multivariate", 1: "adjustment"}
        purpose = settings.choice("MultipleDataSetsPurposeType", purposes, 0, "0 or 1")
        analysis["data_sets"] = {"purpose": purpose}
    if model == "permutation" and kind not in ("past", "present"):
        settings.refuse("AnalysisType", "must be 3 or 4 for the permutation model")

    circle_share = None
    if not temporal and settings.switch("UseMaxCirclePopulationFileOption"):
        circle_share = (
            settings.number("MaxSpatialSizeInMaxCirclePopulationFile", 50, 1e-6, 100) / 100
        )
    files = _files(settings, model, analysis["zones"]["shape"], circle_share is not None, data_sets)
    drop_dates = settings.differs("StudyPeriodCheckType", "0")
    drop_places = settings.differs("GeographicalCoordinatesCheckType", "0")
    warnings = notes + _check_the_rest(settings, kind)
    if end < start and not settings.problems:
        settings.refuse("EndDate", "is before StartDate")
    if settings.problems:
        problems = sorted(
            set(settings.problems), key=lambda problem: (problem.row or 0, problem[1:])
        )
        raise InputError("these settings cannot be run", problems)
    reading = coordinates, period, start, end, dated, drop_dates, drop_places
    return Setup(analysis, files, data_sets, *reading, circle_share, warnings)


def _is_whole(start: date, end: date, unit: Period) -> bool:
    edges = start, end + timedelta(1)
    return all(calendar.first_day(calendar.period_of(day, unit), unit) == day for day in edges)


def _times(settings: _Settings, kind: str, unit: Period, start: date, end: date) -> dict[str, Any]:
    """SaTScan gives lengths in units of time, and rounds them to whole steps."""
    if not _is_whole(start, end, unit) and not settings.problems:
        settings.refuse("TimeAggregationUnits", f"needs a study of whole calendar {unit}s")
    length = settings.whole("TimeAggregationLength", 1, 1)
    longest = settings.number("MaxTemporalSize", 50, 1e-6)
    if not settings.differs("MaxTemporalSizeInterpretation", "0"):
        units = calendar.period_of(end, unit) - calendar.period_of(start, unit) + 1
        longest = math.floor(units * longest / 100)
    if longest < length and start <= end and not settings.problems:
        settings.refuse("MaxTemporalSize", "is shorter than one step")
    alive = {0: False, 1: True}
    wanted = "0 or 1; flexible temporal windows are not supported"
    return {
        "prospective": "present" in kind or settings.choice("IncludeClusters", alive, 0, wanted),
        "aggregate": length,
        "window": int(longest // length),
        "min_window": math.ceil(settings.whole("MinimumTemporalClusterSize", 1, 1) / length),
    }


def _adjustments(
    settings: _Settings, model: str, kind: str, period: Period, notes: list[str]
) -> dict[str, Any]:
    """SaTScan runs some set-ups without an adjustment that they ask for. Those are noted."""
    trend = settings.choice("TimeTrendAdjustmentType", _TRENDS, 0, "from 0 to 5")
    spatial = settings.choice("SpatialAdjustmentType", _SPATIAL, 0, "0, 1 or 2")
    weekday = settings.switch("AdjustForWeeklyTrends")
    found: dict[str, Any] = {}

    def pass_over(name: str) -> None:
        notes.append(f"{name} has no effect on this model and analysis, as in SaTScan")

    if weekday and (model == "bernoulli" or kind == "spatial"):
        pass_over("AdjustForWeeklyTrends")
    elif weekday and period != "day":
        settings.refuse("AdjustForWeeklyTrends", "needs TimeAggregationUnits=3 (days)")
    elif weekday:
        found["weekday"] = True

    if trend and (model == "permutation" or kind == "spatial"):
        pass_over("TimeTrendAdjustmentType")
    elif trend and model == "bernoulli" and trend != "nonparametric":
        settings.refuse("TimeTrendAdjustmentType", "must be 0 or 4 for the Bernoulli model")
    elif trend in ("nonparametric", "rescaled") and "temporal" in kind:
        settings.refuse("TimeTrendAdjustmentType", "leaves a temporal analysis nothing to find")
    elif trend == "given":
        percent = settings.number("TimeTrendPercentage", 0, -99.9999)
        found |= {"trend": "log_linear", "trend_percent": percent}
    elif trend:
        found["trend"] = trend

    if spatial == "rescaled" and model != "poisson":
        pass_over("SpatialAdjustmentType")
    elif spatial and model != "poisson":
        settings.refuse("SpatialAdjustmentType", "must be 0, except for the Poisson model")
    elif spatial and kind == "spatial":
        settings.refuse("SpatialAdjustmentType", "leaves a spatial analysis nothing to find")
    elif spatial:
        found["spatial_adjustment"] = spatial
    return found


def _departures(analysis: dict[str, Any]) -> list[str]:
    """Where SaTScan does not do what its guide says, and the scan has to follow it."""
    departures = {
        "each weekday's rate is spread over the days beside it": analysis.get("weekday")
        and analysis["model"] == "poisson",
        "the fitted trend is applied one step late": analysis.get("trend") == "log_quadratic",
        "ways along the network are not always the shortest": analysis["zones"]["shape"]
        == "network",
    }
    return [
        f"as in SaTScan 10.3, {departure}, unless `like_satscan` is set to false"
        for departure, applies in departures.items()
        if applies
    ]


def _data_sets(settings: _Settings) -> dict[str, str]:
    matches = (_OF_DATA_SET.fullmatch(key) for key, line in settings.values.items() if line[2])
    suffixes = ["", *sorted({found[1] for found in matches if found}, key=int)]
    names = [settings.text(f"DataSet{n or 1}-Name")[:200] for n in suffixes]
    if len(set(names) - {""}) < len(names):
        names = [f"Data Set #{number}" for number in range(1, len(names) + 1)]
    return dict(zip(suffixes, names, strict=True))


def _places(settings: _Settings, coordinates: Coordinates) -> dict[str, Any]:
    share = settings.number("MaxSpatialSizeInPopulationAtRisk", 50, 1e-6, 100) / 100
    zones: dict[str, Any] = {"shape": "circle", "max_population_share": share}
    if settings.switch("UseDistanceFromCenterOption"):
        on_globe = coordinates == "geographic" and not settings.switch("UseLocationsNetworkFile")
        scale = EARTH_RADIUS_KM / SATSCAN_EARTH_KM if on_globe else 1
        zones["max_radius"] = scale * settings.number("MaxSpatialSizeInDistanceFromCenter", 1, 1e-9)
    is_elliptic = settings.differs("SpatialWindowShapeType", "0")
    if settings.switch("UseNeighborsFile"):
        for name in ("UseLocationsNetworkFile", "UseDistanceFromCenterOption"):
            if settings.switch(name):
                settings.refuse(name, "does not go with UseNeighborsFile")
        return {"zones": zones | {"shape": "neighbours"}}
    if settings.switch("UseLocationsNetworkFile"):
        if is_elliptic:
            settings.refuse("SpatialWindowShapeType", "must be 0 with UseLocationsNetworkFile")
        return {"zones": zones | {"shape": "network"}}
    if not is_elliptic:
        return {"zones": zones}
    if "max_radius" in zones:
        settings.refuse(
            "UseDistanceFromCenterOption",
            "is not supported for ellipses, whose short axis it limits",
        )
    ratios = settings.numbers("EllipseShapes", "1.5,2,3,4,5")
    angles = settings.numbers("EllipseAngles", "4,6,9,12,15")
    if len(ratios) != len(angles):
        settings.refuse("EllipseAngles", "needs one number for each of EllipseShapes")
    return {
        "zones": zones | {"shape": "ellipse"},
        "ellipses": [{"ratio": r, "angles": n} for r, n in zip(ratios, angles, strict=False)],
        "penalty": settings.choice("NonCompactnessPenalty", {0: 0, 1: 0.5, 2: 1}, 0, "0, 1 or 2"),
    }


def _files(
    settings: _Settings, model: str, shape: str, circles: bool, data_sets: Iterable[str]
) -> dict[str, str]:
    """A temporal analysis may do without populations, and a network without coordinates."""
    has_people = shape != "whole" or bool(settings.text("PopulationFile"))
    used = {
        "CoordinatesFile": shape in ("circle", "ellipse")
        or (shape == "network" and bool(settings.text("CoordinatesFile"))),
        "LocationsNetworkFilename": shape == "network",
        "NeighborsFilename": shape == "neighbours",
        "MetaLocationsFilename": shape == "neighbours" and settings.switch("UseMetaLocationsFile"),
        "MaxCirclePopulationFile": circles,
    }
    for suffix in data_sets:
        used[f"CaseFile{suffix}"] = True
        used[f"ControlFile{suffix}"] = model == "bernoulli"
        used[f"PopulationFile{suffix}"] = model == "poisson" and has_people
    names = [name for name in used if used[name]]
    settings.require(*names)
    for key, (_, name, value) in settings.values.items():
        if key.endswith("-sourcetype") and value and key[:-11] in map(str.lower, names):
            settings.refuse(
                name, "is not supported; save the imported file in SaTScan's own format"
            )
    return {name: settings.text(name) for name in names}


def _check_the_rest(settings: _Settings, kind: str) -> list[str]:
    for name, (neutral, kinds, feature) in UNSUPPORTED.items():
        if settings.differs(name, neutral) and (not kinds or kind in kinds):
            settings.refuse(name, f"{feature} not supported; set it to {neutral}")
    warnings = [
        f"{name}: {feature} left out"
        for name, (neutral, feature) in LEFT_OUT.items()
        if settings.differs(name, neutral)
    ]
    unknown = [
        name
        for key, (_, name, value) in settings.values.items()
        if value and key not in settings.read and not IGNORED.fullmatch(key)
    ]
    if unknown:
        warnings.append(
            f"these settings are not known, and were ignored: {', '.join(unknown[:20])}"
        )
    return warnings
