"""What a map's zones can follow in place of straight lines: a network, or neighbour lists."""

import re
from collections.abc import Container, Sequence
from dataclasses import dataclass, field
from graphlib import CycleError
from typing import Any

from app.intake.formats import detection, grid, lists
from app.intake.formats.grid import NoHeaderError
from app.intake.problems import InputError, Problems, code, counted, some
from app.intake.rows.batch import Batch
from app.intake.rows.fields import Fields
from app.intake.rows.regions import match, read_regions
from app.intake.table import GridRow, Reading, Table
from app.intake.values import scalars
from core.config import ConfigError
from core.geography.maps import Edge, Map, Names
from core.geography.neighbour_lists import members_of

_EDGE = ("a", "b", "distance")
_DISTANCES = ("length", "dist", "km", "distance_km", "length_km", "minutes", "cost")
_ARRAYS = re.compile(rb"\s*\[\s*\[")


def network_batch(data: bytes, map_: Map, reading: Reading) -> Batch[Edge]:
    """Each edge once, whichever way round and however often it is given."""
    fields = Fields(_edge_table(data, reading))
    ends = [read_regions(fields, map_, end, required=True) for end in "ab"]
    if not fields.is_mapped("distance") and (name := fields.column("distance", *_DISTANCES)):
        fields.assign("distance", name)
    seen: dict[tuple[str, str], tuple[int, float | None]] = {}
    for place, (a, b, distance) in fields.good(*ends, fields.numbers("distance", scalars.amount)):
        unplaced = [end for end in (a, b) if not map_.has_place[map_.index[end]]]
        if a == b:
            continue
        first, known = seen.setdefault((min(a, b), max(a, b)), (place, distance))
        if distance is None and unplaced:
            fields.reject(place, "distance", f"is required, since {code(unplaced[0])} has no place")
        elif known != distance:
            detail = f"row {fields.row(first)} has another for these regions; edges go both ways"
            fields.reject(place, "distance", detail)
    edges = [Edge(*pair, distance) for pair, (_, distance) in sorted(seen.items())]
    if straight := sum(edge.distance is None for edge in edges):
        some_edges = counted(straight, "edge has", "edges have")
        fields.warnings.append(f"{some_edges} no `distance`, so the straight line is taken")
    joined = {end for pair in seen for end in pair}
    if edges and (alone := [region for region in map_.ids if region not in joined]):
        fields.warnings.append(f"regions on no edge are each a zone alone: {some(alone)}")
    return fields.batch(edges)


def _edge_table(data: bytes, reading: Reading) -> Table:
    content = detection.opened(data, reading)
    if isinstance(content, Table):
        return content
    if not reading.satscan and not _ARRAYS.match(content.utf8):
        try:
            return detection.table_in(content, reading, "adjacency")
        except NoHeaderError:
            content.warnings.append("there is no header, so the columns are a, b and distance")
    rows, how = lists.read(content.utf8, reading)
    table = Table(reading, how=how | {"encoding": content.encoding}, warnings=content.warnings)
    edges = []
    for number, cells in rows:
        if len(cells) == 1 and how["format"] == "satscan":  # its way to list a node on no edge
            cells = [*cells, *cells]
        if len(cells) in (2, 3):
            edges.append((number, [*cells, ""][:3]))
        else:
            detail = f"has {counted(len(cells), 'value')}, but needs two regions and may have a "
            table.problems.add([number], None, f"{detail}distance")
    return grid.fill(table, _EDGE, edges)


def neighbours_batch(data: bytes, map_: Map, reading: Reading) -> Batch[Names]:
    """The lists keep their order, which decides between clusters that tie."""
    file = _Lists.of(data, reading, map_)
    meta = members_of(map_.meta_locations)
    found = [names for number, cells in file.rows if (names := file.names(number, cells, meta))]
    listed = {region for names in found for name in names for region in meta.get(name, (name,))}
    if found and (unlisted := [region for region in map_.ids if region not in listed]):
        file.warnings.append(f"regions in no list can be in no cluster: {some(unlisted)}")
    return file.batch(found)


def meta_batch(data: bytes, map_: Map, reading: Reading) -> Batch[Names]:
    """Each list is a new name, and then what it stands for."""
    file = _Lists.of(data, reading, map_)
    rows: dict[str, GridRow] = {}
    for number, (first, *cells) in file.rows:
        try:
            if not (name := scalars.text(first)) or not cells:
                raise ValueError("needs a name, and then the regions that it stands for")
            if name in map_.index:
                raise ValueError(f"{code(name)} is a region; a meta location needs its own name")
            if name in rows:
                raise ValueError(f"row {rows[name][0]} has the same name")
            rows[name] = number, cells
        except ValueError as error:
            file.problems.add([number], None, str(error))
    found = [(name, *file.names(*row, rows)) for name, row in rows.items()]
    try:
        members_of(found)
    except CycleError as error:
        name = error.args[1][0]
        file.problems.add([rows[name][0]], None, f"{code(name)} holds itself")
    except ConfigError:
        raise InputError.single("these meta locations hold too many regions in all") from None
    used = {name for names in map_.neighbours for name in names}
    if not file.problems and (lost := sorted(used - map_.index.keys() - rows.keys())):
        raise InputError.single(f"the neighbour lists name {some(lost)}; replace them first")
    return file.batch(found)


@dataclass
class _Lists:
    """A file of lists, and what has been found wrong with it."""

    map: Map
    rows: list[GridRow]
    how: dict[str, Any]
    warnings: list[str]
    problems: Problems = field(default_factory=Problems)
    inexact: dict[str, str] = field(default_factory=dict)

    @classmethod
    def of(cls, data: bytes, reading: Reading, map_: Map) -> "_Lists":
        content = detection.opened(data, reading)
        if isinstance(content, Table):
            raise InputError.single("is a table with a header; save the lists as text, one a line")
        rows, how = lists.read(content.utf8, reading)
        return cls(map_, rows, how | {"encoding": content.encoding}, content.warnings)

    def names(self, number: int, cells: Sequence[object], meta: Container[str]) -> Names:
        """Empty if the list is bad."""
        names: dict[str, None] = {}
        try:
            for text in map(scalars.text, cells):
                name = text if text in meta else match(text, self.map)
                if name in names:
                    raise ValueError(f"has {code(name)} twice")
                if name != text:
                    self.inexact[text] = name
                names[name] = None
        except ValueError as error:
            advice = "; these lists have no header or title" * (number == self.rows[0][0])
            self.problems.add([number], None, f"{error}{advice * (not names)}")
            return ()
        return tuple(names)

    def batch(self, found: list[Names]) -> Batch[Names]:
        if self.inexact:
            text, region = next(iter(self.inexact.items()))
            self.warnings.append(
                f"{counted(len(self.inexact), 'value is', 'values are')} not among the map's ids, "
                f"and matched to the only region that fits, as {code(text)} to {some([region])}"
            )
        how: dict[str, Any] = self.how | {"columns": {}}
        return Batch(found, len(self.rows), self.problems, self.warnings, how)
