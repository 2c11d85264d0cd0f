"""Choosing some of a table's rows, by `where` or for one stream of a split."""

from array import array
from collections import defaultdict
from collections.abc import Hashable, Iterable, Iterator
from dataclasses import replace
from itertools import islice
from typing import TypeVar, get_args

from app.intake.headings import bare
from app.intake.packed import PART, Packed, in_parts
from app.intake.problems import InputError, code, column_names, counted
from app.intake.rows.fields import Fields
from app.intake.table import Table
from app.intake.values import scalars
from core.streams.column_mapping import FieldName
from core.streams.splitting import words

Label = TypeVar("Label", bound=Hashable)

_DISEASES = {
    *("disease", "diseasename", "pathogen", "condition", "organism", "syndrome", "idagravo"),
    *("agravo", "doenca", "enfermedad", "evento", "krankheit", "erreger", "maladie"),
    *("indicator", "measure", "metric", "indicador", "indikator"),
}


def comparable(value: object) -> str:
    return words(scalars.shown(value)[: scalars.LONGEST_TEXT])


def column_named(table: Table, name: str, option: str) -> str:
    """Refuses a table that has none."""
    found = Fields(table).named(name)
    if found is None or found in table.doubled:
        cause = "there is no such column" if found is None else "two columns have this name"
        names = column_names(table.columns)
        detail = f"{option} needs the column `{name}`, but {cause}; the columns are {names}"
        raise InputError.single(detail, table.how.get("header_row"), option)
    return found


def chosen(table: Table) -> Table:
    """The rows that meet the mapping's `where` and `where_not`."""
    mapping, asked = table.reading.mapping, table.reading.asked or table.reading.mapping
    # Rows that were written for this service have been chosen by their sender.
    is_plain = table.is_json and table.columns.keys() <= set(get_args(FieldName))
    kept, names = bytearray(b"\1") * len(table.rows), set[str]()
    unmet: list[str] = []
    for conditions, wanted in ((mapping.where, True), (mapping.where_not, False)):
        for name, values in conditions.items():
            is_asked = name in asked.where or name in asked.where_not
            if not table.rows or (is_plain and not is_asked and not Fields(table).named(name)):
                continue
            names.add(column := column_named(table, name, "where"))
            among = set(map(comparable, [values] if isinstance(values, str) else values))
            if is_asked and (len(among) > 1 or not wanted):
                absent = among - set(map(comparable, table.columns[column]))
                unmet += [f"{code(value)} in {code(column)}" for value in sorted(absent)]
            cells = zip(kept, table.columns[column], strict=True)
            kept = bytearray(k and (comparable(cell) in among) == wanted for k, cell in cells)
    if not names:
        return table
    found = partition(table, (True if keep else None for keep in kept), names).get(True)
    if found is None:
        found = emptied(table, names)
        found.warnings.append("no row meets `where`; is a value misspelt?")
    elif unmet:
        found.warnings.append(f"no row has {', '.join(unmet[:3])}; is `where` misspelt?")
    found.left_out = table.left_out + kept.count(0)
    return found


def emptied(table: Table, chosen_by: set[str], size: int = PART) -> Table:
    return replace(
        table,
        columns={name: Packed(size=size) for name in table.columns},
        rows=array("q"),
        warnings=list(table.warnings),
        whole=table.whole or table,
        chosen_by=table.chosen_by | chosen_by,
        left_out=0,
    )


def partition(
    table: Table, labels: Iterable[Label | None], chosen_by: set[str], size: int = PART
) -> dict[Label, Table]:
    """A table for each of the rows' labels but None, in one pass."""
    tables: dict[Label, Table] = {}
    columns: list[Iterator[object]] = [iter(column) for column in table.columns.values()]
    lines = iter(table.rows)
    for part in in_parts(labels):
        places = defaultdict(list)
        for place, label in enumerate(part):
            if label is not None:
                places[label].append(place)
        cells = [list(islice(column, len(part))) for column in columns]
        numbers = list(islice(lines, len(part)))
        for label, some in places.items():
            if label not in tables:
                tables[label] = emptied(table, chosen_by, size)
            tables[label].rows.extend([numbers[place] for place in some])
            for column, values in zip(tables[label].columns.values(), cells, strict=True):
                column.extend([values[place] for place in some])
    return tables


def warn_of_diseases(fields: Fields) -> None:
    """A stream is one measure of one disease, so a file of several is seldom meant for it whole."""
    for name in (name for name in fields.unused() if bare(name) in _DISEASES):
        if (kinds := len(set(map(comparable, fields.table.columns[name])) - {""})) > 1:
            fields.warnings.append(
                f"{code(name)} has {counted(kinds, 'value')}, and all are counted together; keep "
                f"one with where={name}=VALUE, or give each a stream with split={name}"
            )
