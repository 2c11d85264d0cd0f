"""Finding the column that holds the map's regions, whatever its heading and language."""

import re
from itertools import islice

from app.intake.headings import SYNONYMS, bare, part_of_period
from app.intake.problems import code
from app.intake.rows.fields import Fields
from app.intake.rows.regions import matched
from app.intake.values import marks, scalars
from core.geography.maps import Map

_VALUES, _COLUMNS = 10_000, 30
_OF_CODES = re.compile(r"cod|id$|^id|fips|ibge|geo|ags|nuts|key|lad|reg|prov|dep|kreis|state")
_OTHER_FIELDS = ("period", "count", "expected", "population", "stratum", "source", "reported_at")


def by_content(fields: Fields, map_: Map, names: list[str]) -> str | None:
    """Of these columns, the one that names the most regions, and of those the most by id."""
    taken = {fields.column(field) for field in _OTHER_FIELDS}
    free = [name for name in names if name not in taken and not part_of_period(name)][:_COLUMNS]
    sizes = {name: _regions_in(fields, map_, name) for name in free}
    return max((name for name in free if sizes[name][0]), key=sizes.__getitem__, default=None)


def find(fields: Fields, map_: Map) -> None:
    """Where no column has a usual name, or the one that has holds another kind of place."""
    if fields.mapping.columns.get("region") == [] and len(map_) == 1:
        fields.derive("region", [map_.ids[0]] * len(fields))
    if fields.is_mapped("region") or fields.table.is_json or not len(fields):
        return
    usual = fields.column("region")
    values = set(map(scalars.shown, islice(fields.table.columns[usual], _VALUES))) if usual else ()
    fitting = [region for value in values if (region := matched(value, map_))]
    if 2 * len(fitting) > len(values) and "across" not in fields.how:
        return
    name = by_content(fields, map_, fields.unmapped())
    # A province often has the name of its capital, so a few may fit by chance.
    if name and _regions_in(fields, map_, name)[0] > 2 * len(set(fitting)):
        fields.assign("region", name)
        shown = f"{code(name)}," if code(name) == f"`{name}`" else "the column"
        fields.warnings.append(f"the regions were read from {shown} whose values fit the map")
    elif not usual and len(map_) == 1:
        fields.derive("region", [map_.ids[0]] * len(fields))
        fields.warnings.append("there is no region column, so all rows are of the map's only one")


def _regions_in(fields: Fields, map_: Map, name: str) -> tuple[int, int]:
    """How many it names, and how many of them by their ids."""
    column = fields.table.columns[name]
    values = {scalars.shown(value) for value in islice(column, _VALUES)} - {""}
    found = {value: region for value in values if (region := matched(value, map_))}
    # Counts of anything fit a map whose ids are small numbers.
    if all(marks.is_figure(value) for value in found) and not (
        _OF_CODES.search(bare(name))
        or name in SYNONYMS["region"]
        or name == next(iter(fields.table.columns))
        or (2 * len(found) > len(values) and min(map(len, found)) > 3)
    ):
        return 0, 0
    return len(set(found.values())), len(found.keys() & map_.index.keys())
