"""The names that columns go by."""

import re
import unicodedata
from functools import lru_cache
from typing import get_args

from core.streams.column_mapping import ColumnMapping, FieldName

_AREAS = (
    *("region_id", "region_code", "fips", "geoid", "county_fips", "ibge", "cod_ibge", "cd_mun"),
    *("zip", "zip_code", "zcta", "postal_code", "postcode", "location_id", "location", "area"),
    *("county", "municipality", "municipio", "district"),
)
WEEKS = ("week", "epiweek", "iso_week", "mmwr_week", "semana")

SYNONYMS = {
    "id": ("case_id", "event_id", "visit_id"),
    "region": _AREAS,
    "period": (
        "date",
        "data",
        "fecha",
        "day",
        "week_start",
        "week_ending",
        *WEEKS,
        "month",
        "year",
    ),
    "time": (
        *("onset", "onset_date", "date_onset", "date_of_onset"),
        *("date", "datetime", "timestamp", "visit_date", "data", "fecha"),
    ),
    # Beside new cases, plain `cases` are a running total.
    "count": ("new_cases", "casos_novos", "cases", "counts", "case_count", "observed", "casos"),
    "expected": ("expected_cases",),
    "population": ("pop", "populacao", "poblacion"),
    "lat": ("latitude", "latitud"),
    "lon": ("longitude", "lng", "long", "longitud"),
    "x": ("easting",),
    "y": ("northing",),
    "name": ("region_name", "nome", "nombre", "nm_mun"),
    "stratum": ("strata",),
    "reported_at": ("report_date", "date_reported"),
    "retracted": ("withdrawn",),
}
"""In order of preference. A patient's number is no synonym of `id`: it must not be stored."""

REGION_IDS = ("region", "code", "codigo", *_AREAS)
"""What `id` may be called in a table of regions."""


LAST_RESORTS = {
    "period": (
        *("year_week", "week_start_date", "week_starting", "week_beginning", "week_end"),
        *("week_end_date", "week_ending_date", "data_inise", "onset_date", "date_onset"),
        *("reference_date", "specimen_date", "refdatum", "meldedatum", "datum", "date_report"),
        *("date_rep", "periodo", "year_month"),
    ),
    "count": (
        *("cases_new", "new_case", "number_of_cases", "num_cases", "n_cases", "casos_nuevos"),
        *("num_casos", "anzahl_fall", "faelle_neu", "fallzahl", "nuovi_positivi"),
        *("count_of_cases", "no_of_cases", "numero_de_casos", "cantidad_casos", "nombre_de_cas"),
        *("nb_cas", "antal_fall"),
    ),
}
"""For a table of counts in which no column has a usual name."""

COUNTED = ("count", *SYNONYMS["count"], *LAST_RESORTS["count"], "confirmed", "faelle", "fälle")
"""What stands beside a period in the heading of a column of cases, as in `Cases 2026`."""

RUNNING_TOTALS = (
    *("cumulative_cases", "cum_cases", "cases_cumulative", "cumulative_count", "cumulative"),
    *("total_cases", "cases_total", "casos_acumulados", "casos_acumulado", "totale_casi"),
    *("faelle_gesamt", "ncumul_conf"),
)
"""What `count` may be called where it is cumulative."""

_PARTS_OF_PERIODS = {
    part: re.compile(
        rf"(current)?(epi(demiological)?|iso|mmwr|cdc|calendar|kalender|report(ing)?|melde|nu)?"
        rf"({names})(n[or]|num(ber|mer)?|epi[a-z]*|(of|de|da)?(not|report|onset)[a-z]*)?"
    )
    for part, names in (
        ("week", "week|wk|semana|sem|se|woche|kw|semaine|settimana|veck[ao]|uge|uke"),
        ("month", "month|mes|monat|mois|mese"),
        ("year", "year|yr|ano|anio|jahr|annee|anno|ar|jaar"),
        ("day", "day|dia"),
    )
}


def part_of_period(name: str) -> str | None:
    """`year`, `month`, `week` or `day`, for a heading such as `MMWR Year` or `Meldewoche`."""
    plain = bare(name)
    if plain in ("yearweek", "yrwk", "epiyearweek"):
        return "week"
    return next((part for part, names in _PARTS_OF_PERIODS.items() if names.fullmatch(plain)), None)


def unaccented(text: str) -> str:
    """In lower case, too."""
    letters = unicodedata.normalize("NFKD", text.casefold())
    return "".join(letter for letter in letters if not unicodedata.combining(letter))


def heading(name: str) -> str:
    return re.sub(r"[\s_-]+", "_", name.strip("\ufeff").strip().casefold())


@lru_cache(4096)
def _bare(name: str) -> str:
    return re.sub(r"[\W_]+", "", unaccented(name))


def bare(name: str) -> str:
    """What is left to compare without case, accents, spacing and punctuation."""
    return _bare(name[:200])


_KNOWN = {
    bare(name)
    for names in (get_args(FieldName), REGION_IDS, *SYNONYMS.values(), *LAST_RESORTS.values())
    for name in names
}


def known(mapping: ColumnMapping) -> set[str]:
    """The bare names by which a header row is recognised."""
    mapped = ([names] if isinstance(names, str) else names for names in mapping.columns.values())
    return _KNOWN | {bare(name) for names in mapped for name in names}
