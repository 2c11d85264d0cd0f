"""SaTScan's parameter file (.prm), as the scan analysis that gives the same clusters.

A setting that would change the result and has no counterpart is refused by name.
"""

import math
import re
from collections.abc import Callable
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
_SWITCH = dict.fromkeys(("y", "yes", "1", "true"), True) | dict.fromkeys(
    ("n", "no", "0", "false"), False
)
_DATE = re.compile(r"(\d{4})[/.-](\d\d?)[/.-](\d\d?)", re.ASCII)


@dataclass(frozen=True, slots=True)
class Setup:
    analysis: dict[str, Any]
    files: dict[str, str]
    """By their settings' names, as the parameter file spells them."""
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
    if settings.switch("AdjustForWeeklyTrends") and kind != "spatial":
        if model == "permutation":
            analysis["weekday"] = True
        else:
            settings.refuse("AdjustForWeeklyTrends", "is supported only for the permutation model")
    if model == "permutation" and kind not in ("past", "present"):
        settings.refuse("AnalysisType", "must be 3 or 4 for the permutation model")

    circle_share = None
    if not temporal and settings.switch("UseMaxCirclePopulationFileOption"):
        circle_share = (
            settings.number("MaxSpatialSizeInMaxCirclePopulationFile", 50, 1e-6, 100) / 100
        )
    files = _files(settings, model, temporal, circle_share is not None)
    drop_dates = settings.differs("StudyPeriodCheckType", "0")
    drop_places = settings.differs("GeographicalCoordinatesCheckType", "0")
    warnings = _check_the_rest(settings, kind)
    if end < start and not settings.problems:
        settings.refuse("EndDate", "is before StartDate")
    if settings.problems:
        problems = sorted(
            set(settings.problems), key=lambda problem: (problem.row or 0, problem[1:])
        )
        raise InputError("these settings cannot be run", problems)
    reading = dated, drop_dates, drop_places
    return Setup(analysis, files, coordinates, period, start, end, *reading, circle_share, warnings)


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


def _places(settings: _Settings, coordinates: Coordinates) -> dict[str, Any]:
    share = settings.number("MaxSpatialSizeInPopulationAtRisk", 50, 1e-6, 100) / 100
    zones: dict[str, Any] = {"shape": "circle", "max_population_share": share}
    if settings.switch("UseDistanceFromCenterOption"):
        scale = EARTH_RADIUS_KM / SATSCAN_EARTH_KM if coordinates == "geographic" else 1
        zones["max_radius"] = scale * settings.number("MaxSpatialSizeInDistanceFromCenter", 1, 1e-9)
    if not settings.differs("SpatialWindowShapeType", "0"):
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


def _files(settings: _Settings, model: str, temporal: bool, circles: bool) -> dict[str, str]:
    """A purely temporal analysis may do without coordinates and populations."""
    used = {
        "CaseFile": True,
        "ControlFile": model == "bernoulli",
        "PopulationFile": model == "poisson",
        "CoordinatesFile": not temporal,
        "MaxCirclePopulationFile": circles,
    }
    names = [name for name in used if used[name]]
    if temporal and not settings.text("PopulationFile"):
        names = [name for name in names if name != "PopulationFile"]
    settings.require(*names)
    for key, (_, name, value) in settings.values.items():
        if re.fullmatch(r"(case|control|population)file\d+", key) and value:
            settings.refuse(name, "multiple data sets are not supported")
        elif key.endswith("-sourcetype") and value and key[:-11] in map(str.lower, names):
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
