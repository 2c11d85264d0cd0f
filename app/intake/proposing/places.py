"""Finding the column that holds the map's regions, whatever its heading and language."""

import re
from itertools import permutations
from typing import NamedTuple

import polars as pl

from app.intake.headings import SYNONYMS, bare, part_of_period
from app.intake.problems import column_name, column_names
from app.intake.proposing.draft import Draft
from app.intake.questions import answer
from app.intake.rows.fields import each_value, is_blank
from app.intake.rows.places import AXES
from app.intake.rows.regions import joined_codes, matched
from app.intake.values import marks

_OF_CODES = re.compile(
    r"cod|id$|^id|fips|ibge|geo|ags|nuts|key|lad|reg|prov|dep|kreis|state|mun|comuna|dist|res|bairro"
    r"|estado|entidad"
)
_OF_HOMES = re.compile(r"res(i|$)|home|wohn|domic")
_AREA_NAMES = ("region", "district", "municipality", "municipio", "county")
"""A `location` or a postal code could be a person's address."""
_MOST_PARTS = 8


class Fit(NamedTuple):
    names: tuple[str, ...]
    regions: pl.Series
    """Of the sampled rows."""
    by_id: int

    @property
    def rows(self) -> int:
        return self.regions.count()

    @property
    def merit(self) -> tuple[bool, bool, int, int, int]:
        is_home = any(_OF_HOMES.search(bare(name)) for name in self.names)
        is_whole = self.rows > 0.8 * len(self.regions)
        return is_home, is_whole, self.regions.drop_nulls().n_unique(), self.rows, self.by_id

    def agrees_with(self, other: "Fit") -> bool:
        """As a code and a name do."""
        return not (self.regions != other.regions).any()


def _fit(draft: Draft, *names: str) -> Fit:
    map_ = draft.target.map
    assert map_
    if names not in (known := draft.table.fits):
        texts = joined_codes([draft.sample(name) for name in names])
        regions = each_value(texts, lambda text: matched(text, map_))
        known[names] = regions, int((regions == texts).sum())
    return Fit(names, *known[names])


def fitting(draft: Draft, names: list[str]) -> list[Fit]:
    """Those of these columns, or pairs of them, that name regions of the map. The best first."""
    names = [name for name in names if not part_of_period(name)]
    some = [fit for name in names if (fit := _fit(draft, name)).rows]
    fits = [fit for fit in some if _is_no_chance(draft, fit)] or [*filter(_has_long_codes, some)]
    if not any(2 * fit.rows > len(fit.regions) for fit in fits):
        codes = [
            name
            for name in names
            if _OF_CODES.search(bare(name)) and draft.sample(name).str.contains(r"^\d{0,4}$").all()
        ]
        pairs = (_fit(draft, *pair) for pair in permutations(codes[:_MOST_PARTS], 2))
        fits += [fit for fit in pairs if 2 * fit.rows > len(fit.regions)]
    # A province often has the name of its capital, so a few may fit by chance.
    most = max((fit.rows for fit in fits), default=0)
    return sorted((f for f in fits if 2 * f.rows > most), key=lambda f: f.merit, reverse=True)


def _is_no_chance(draft: Draft, fit: Fit) -> bool:
    """Counts of anything fit a map whose ids are small numbers."""
    [name] = fit.names
    values = draft.sample(name).filter(fit.regions.is_not_null()).unique().to_list()
    return bool(
        not all(map(marks.is_figure, values))
        or _OF_CODES.search(bare(name))
        or name in SYNONYMS["region"]
        or (name == next(iter(draft.table.columns)) and draft.target.stream.kind == "counts")
    )


def _has_long_codes(fit: Fit) -> bool:
    return 2 * fit.rows > len(fit.regions) and (fit.regions.str.len_chars() > 3).all()


def region(draft: Draft) -> None:
    map_, usual = draft.target.map, draft.usual("region")
    assert map_
    if draft.is_settled("region") or draft.plan.across == "region":
        return None
    if usual and (draft.has_own_names or not len(draft.table)):
        return draft.assign("region", usual)
    fits = fitting(draft, draft.free()) if not draft.has_own_names else []
    best = next((fit for fit in fits if fit.names == (usual,)), None)
    if best and usual == "region" and best.rows >= max(fit.rows for fit in fits):
        return draft.assign("region", usual)
    rivals: list[Fit] = []
    for fit in sorted(fits, key=lambda fit: (-fit.rows, fit is not best, -fit.by_id)):
        rivals += [fit] * (not any(map(fit.agrees_with, rivals)))
    if len(rivals) > 1:
        rivals.sort(key=lambda fit: fit.merit, reverse=True)
        answers = (
            answer(f"By {column_names(fit.names)}", *(f"column=region={n}" for n in fit.names))
            for fit in rivals[:6]
        )
        draft.ask(
            "region_column", "several columns fit the map, and place the rows differently", *answers
        )
    elif rivals and rivals[0] is not best:
        draft.assign("region", *rivals[0].names)
        names = column_names(rivals[0].names)
        draft.warnings.append(f"the regions were read from {names}, whose values fit the map")
    elif usual:
        draft.assign("region", usual)
    elif len(map_) == 1 and not draft.table.is_json:
        draft.assign("region")
        draft.warnings.append("there is no region column, so all rows are of the map's only one")
    elif draft.target.stream.kind == "events" and not draft.table.is_json and len(draft.table):
        draft.ask(
            "no_place",
            "no column has coordinates or fits the map, so no case could be part of a cluster",
            answer("Store the cases with no place", "column=region="),
        )
    return None


def of_cases(draft: Draft) -> None:
    stream, table = draft.target.stream, draft.table
    assert stream.coordinates
    east = draft.column(AXES[stream.coordinates][0])
    if not stream.map and draft.column("region") == "ou":  # DHIS2's id, which says nothing
        draft.assign("region", *filter(None, [table.named("ouname")]))
    if draft.is_settled("region"):
        return
    if not east:
        if stream.map:
            region(draft)
        elif usual := draft.usual("region"):
            draft.assign("region", usual)
    elif not stream.map:
        names = (name for name in map(table.named, _AREA_NAMES) if name in draft.free())
        if name := next(names, None):
            draft.assign("region", name)
    elif table.named("region"):
        draft.assign("region", "region")
    # Beside coordinates, a column such as `county` need not be the map's kind of region.
    elif not draft.is_settled("postal_code") and is_blank(table.columns[east]).any():
        for fit in fitting(draft, draft.free())[:1]:
            if len(fit.names) == 1 and 2 * fit.rows > len(fit.regions):
                draft.assign("postal_code", *fit.names)
                name = column_name(fit.names[0])
                draft.warnings.append(f"cases with no coordinates were placed by {name}")
