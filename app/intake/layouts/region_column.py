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
    """Of these columns, the one that names the most regions. Of equals, the first."""
    taken = {fields.column(field) for field in _OTHER_FIELDS}
    free = [name for name in names if name not in taken and not part_of_period(name)][:_COLUMNS]
    sizes = {name: _regions_in(fields, map_, name) for name in free}
    return max((name for name in free if sizes[name]), key=sizes.__getitem__, default=None)


def find(fields: Fields, map_: Map) -> None:
    """Where no column has a usual name, or the one that has holds another kind of place."""
    if fields.is_mapped("region") or fields.table.is_json or not len(fields):
        return
    usual = fields.column("region")
    values = fields.table.columns[usual] if usual else ()
    if usual and any(matched(value, map_) for value in islice(values, _VALUES)):
        return
    if (name := by_content(fields, map_, fields.unmapped())) and name != usual:
        fields.assign("region", name)
        fields.warnings.append(f"the regions were read from {code(name)}, which fits the map")
    elif not usual and len(map_) == 1:
        fields.derive("region", [map_.ids[0]] * len(fields))
        fields.warnings.append("there is no region column, so all rows are of the map's only one")


def _regions_in(fields: Fields, map_: Map, name: str) -> int:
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
        return 0
    return len(set(found.values()))
