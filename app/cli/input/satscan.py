"""A SaTScan set-up: its parameter file and the files that it names, as an analysis and its data."""

import math
from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import replace
from datetime import UTC, datetime
from pathlib import Path, PureWindowsPath
from typing import Any, NamedTuple

from app.cli.failure import CommandError, printable
from app.cli.input.files import naming, warn, with_part
from app.intake.applying import steps
from app.intake.applying.counts import SUMMED
from app.intake.applying.observations import Target
from app.intake.formats import detection, lists, satscan
from app.intake.problems import InputError
from app.intake.rows.maps import census_batch, read_map
from app.intake.satscan.parameter_file import SATSCAN_EARTH_KM, Setup, read_parameters
from app.intake.table import JOINER, Reading, Subject, Table
from core.geography.geometry import EARTH_RADIUS_KM
from core.geography.maps import Census, Map, Region
from core.geography.network import edges_of
from core.streams import calendar
from core.streams.column_mapping import ColumnMapping
from core.streams.feed import MemoryFeed
from core.streams.observations import Count
from core.streams.settings import StreamConfig

_READING = Reading(
    ColumnMapping(distant="keep", cumulative=False, totals="keep"), satscan=True, bounded=False
)
_NEVER = datetime(9000, 1, 1, tzinfo=UTC)
"""The study period bounds the dates, and not today."""
_TIES = (
    "locations at one distance from a centre enter a cluster together, where SaTScan adds them one "
    "by one, so clusters may differ"
)


class _DataSet(NamedTuple):
    counts: list[Count]
    census: tuple[Census, ...] = ()

    def numbered(self, number: int) -> "_DataSet":
        """With its number before each stratum, so that one stream can hold them all."""

        def stratum(row: Count | Census) -> str:
            return f"{number}{JOINER}{row.stratum}" if row.stratum else str(number)

        return _DataSet(
            [count._replace(stratum=stratum(count)) for count in self.counts],
            tuple(figure._replace(stratum=stratum(figure)) for figure in self.census),
        )

    def strata(self) -> list[str]:
        return sorted({row.stratum for row in self.counts} | {row.stratum for row in self.census})


def load(path: Path) -> tuple[dict[str, Any], Map, MemoryFeed]:
    with naming(path):
        setup = read_parameters(path.read_bytes())
    warn(path, setup.warnings)
    files = _Files(setup, {name: _find(path, name, given) for name, given in setup.files.items()})
    map_ = files.map()
    stream = StreamConfig(kind="counts", map="regions", period=setup.period, clock="data")
    stream = stream.filled(map_)
    analysis = setup.analysis
    read = {name: files.data_set(suffix, stream, map_) for suffix, name in setup.data_sets.items()}
    if "data_sets" in analysis:
        read = {name: one.numbered(n) for n, (name, one) in enumerate(read.items(), 1)}
        sets = {name: one.strata() or [str(n)] for n, (name, one) in enumerate(read.items(), 1)}
        analysis = analysis | {"data_sets": analysis["data_sets"] | {"sets": sets}}
    counts = (count for one in read.values() for count in one.counts)
    map_ = replace(map_, census=tuple(figure for one in read.values() for figure in one.census))
    if setup.circle_share:
        analysis = analysis | {"zones": analysis["zones"] | {"max_regions": files.regions(map_)}}
    return analysis, map_, MemoryFeed(stream, counts)


def _find(parameters: Path, name: str, given: str) -> Path:
    """Where the parameter file says; else beside it, since set-ups move between computers."""
    folder, written = parameters.parent, PureWindowsPath(given)
    beside = (p for p in sorted(folder.iterdir()) if p.name.lower() == written.name.lower())
    with naming(f"{parameters}, {name}"):
        for path in (folder / written.as_posix(), folder / written.name, *beside):
            if "\0" not in given and path.is_file():
                return path
    raise CommandError(
        f"{parameters}, {name}: there is no {printable(given)}, nor a file of that name in {folder}"
    )


class _Files:
    def __init__(self, setup: Setup, paths: dict[str, Path]) -> None:
        self._setup, self._paths = setup, paths

    def map(self) -> Map:
        if "LocationsNetworkFilename" in self._paths:
            return self._network()
        if "NeighborsFilename" in self._paths:
            return self._neighbours()
        if "CoordinatesFile" in self._paths:
            return Map.of(self._located(), self._setup.coordinates)
        ids = {
            line.split()[0] for name in self._paths for line in self._lines(name) if line.split()
        }
        return Map.of([Region(id_.decode(), n, 0) for n, id_ in enumerate(sorted(ids))], "planar")

    def _located(self) -> Sequence[Region]:
        if not (path := self._paths.get("CoordinatesFile")):
            return []
        with naming(path):
            found = read_map(path.read_bytes(), self._setup.coordinates, _READING)
        warn(path, found.warnings)
        return found.regions

    def _network(self) -> Map:
        """Its nodes are the locations, whichever others have coordinates."""
        located = {region.id: region for region in self._located()}
        nodes = (node for row in self._lists("LocationsNetworkFilename") for node in row[:2])
        regions = [located.get(node, Region(node, None, None)) for node in dict.fromkeys(nodes)]
        map_ = Map.of(regions, self._setup.coordinates)
        map_ = self._with(map_, "network", "LocationsNetworkFilename")
        ways = [(end, edge.distance) for edge in map_.network for end in edge[:2] if edge.distance]
        if len(set(ways)) < len(ways):
            warn(self._paths["LocationsNetworkFilename"], [_TIES])
        # Straight edges are measured on SaTScan's sphere, since they add to the stated ones.
        scale = SATSCAN_EARTH_KM / EARTH_RADIUS_KM if map_.coordinates == "geographic" else 1
        edges = (
            edge._replace(distance=length * scale) if edge.distance is None else edge
            for edge, length in zip(map_.network, edges_of(map_)[2].tolist(), strict=False)
        )
        return replace(map_, network=tuple(edges))

    def _neighbours(self) -> Map:
        """The locations are those that its lists and meta locations name."""
        has_meta = "MetaLocationsFilename" in self._paths
        meta = self._lists("MetaLocationsFilename") if has_meta else []
        names = dict.fromkeys(n for row in self._lists("NeighborsFilename") + meta for n in row)
        groups = {row[0] for row in meta}
        map_ = Map.of([Region(n, None, None) for n in names if n not in groups], "planar")
        if has_meta:
            map_ = self._with(map_, "meta_locations", "MetaLocationsFilename")
        return self._with(map_, "neighbours", "NeighborsFilename")

    def _with(self, map_: Map, part: str, name: str) -> Map:
        with naming(path := self._paths[name]):
            return with_part(map_, part, path, _READING)

    def _lists(self, name: str) -> list[list[str]]:
        with naming(self._paths[name]):
            rows, _ = lists.read(b"\n".join(self._lines(name)), _READING)
            if not rows:
                raise InputError.single("names no location")
        return [list(map(str, cells)) for _, cells in rows]

    def data_set(self, suffix: str, stream: StreamConfig, map_: Map) -> _DataSet:
        counts = self._counts(f"CaseFile{suffix}", stream, map_)
        if (name := f"ControlFile{suffix}") in self._paths:
            return _DataSet(_with_controls(counts, self._counts(name, stream, map_)))
        if (name := f"PopulationFile{suffix}") in self._paths:
            return _DataSet(counts, self._census(name, map_))
        if self._setup.analysis["model"] == "poisson":  # purely temporal, and every day alike
            counts = _pooled(counts)
            return _DataSet(counts, tuple(Census(region, "", 1, 1.0) for region in map_.ids))
        return _DataSet(counts)

    def _counts(self, name: str, stream: StreamConfig, map_: Map) -> list[Count]:
        setup, path = self._setup, self._paths[name]
        first, last = (calendar.period_of(day, setup.period) for day in (setup.start, setup.end))
        only = None if setup.dated else calendar.label(first, setup.period)
        with naming(path):
            table = self._table(name, "counts", map_, only)
            plan = _READING.mapping.model_copy(update={"columns": {n: n for n in table.columns}})
            batch = steps.apply(table, plan, Target(stream, map_, _NEVER))
            counts = list(batch.whole())
        # Repeated rows add by SaTScan's own rule, and there is no receipt to explain.
        warn(path, [warning for warning in batch.warnings if not warning.endswith(SUMMED)])
        outside = [count for count in counts if count.cases and not first <= count.period <= last]
        if outside and not setup.drop_other_dates:
            raise CommandError(
                f"{path}: there are counts outside the study period, as in "
                f"{calendar.label(outside[0].period, setup.period)}; change StartDate or EndDate, "
                "or set StudyPeriodCheckType=1 to leave them out"
            )
        return counts

    def _census(self, name: str, map_: Map) -> tuple[Census, ...]:
        """To SaTScan, a stratum that has no row for a location at some date has nobody then."""
        with naming(path := self._paths[name]):
            batch = census_batch(self._table(name, "population", map_), map_)
            figures = {figure[:3]: figure.population for figure in batch.whole()}
        warn(path, batch.warnings)
        series, days = sorted({key[:2] for key in figures}), sorted({key[2] for key in figures})
        return tuple(Census(*s, day, figures.get((*s, day), 0.0)) for s in series for day in days)

    def regions(self, map_: Map) -> int:
        """Equal figures in the file of circle sizes are how SaTScan limits a zone's regions."""
        assert self._setup.circle_share
        sizes: dict[str, float] = defaultdict(float)
        with naming(self._paths["MaxCirclePopulationFile"]):
            for row, line in enumerate(self._lines("MaxCirclePopulationFile"), 1):
                if cells := line.decode().split():
                    try:
                        sizes[cells[0]] += float(cells[1])
                    except (IndexError, ValueError):
                        raise InputError.single("needs a location and a number", row) from None
            if len({sizes[region] for region in map_.ids}) > 1 or not sizes[map_.ids[0]] > 0:
                raise InputError.single(
                    "UseMaxCirclePopulationFileOption is supported only where this file gives "
                    "every location the same figure"
                )
        return math.floor(self._setup.circle_share * len(map_) + 1e-9)

    def _lines(self, name: str) -> list[bytes]:
        with naming(path := self._paths[name]):
            content = detection.opened(path.read_bytes(), _READING)
            if isinstance(content, Table):
                raise InputError.single("is a workbook; save it as text, in SaTScan's own format")
        return content.utf8.splitlines()

    def _table(self, name: str, subject: Subject, map_: Map, only: str | None = None) -> Table:
        setup, lines = self._setup, self._lines(name)
        if setup.drop_other_places:
            # Blanked and not removed, so that messages keep their line numbers.
            known = {region.encode() for region in map_.ids}
            lines = [line if known.issuperset(line.split()[:1]) else b"" for line in lines]
        year = (setup.start.year + setup.end.year) // 2
        return satscan.table(b"\n".join(lines), subject, _READING, near_year=year, only_period=only)


def _pooled(counts: list[Count]) -> list[Count]:
    """Without their covariates."""
    return [count._replace(population=None) for count in _with_controls(counts, [])]


def _with_controls(cases: list[Count], controls: list[Count]) -> list[Count]:
    ill: Counter[tuple[int, str]] = Counter()
    people: Counter[tuple[int, str]] = Counter()
    for count in cases:
        ill[count[:2]] += count.cases or 0
    for count in cases + controls:
        people[count[:2]] += count.cases or 0
    return [Count(*cell, "", "", ill[cell], None, size) for cell, size in people.items()]
