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
    bare(name) for names in (get_args(FieldName), REGION_IDS, *SYNONYMS.values()) for name in names
}


def known(mapping: ColumnMapping) -> set[str]:
    """The bare names by which a header row is recognised."""
    mapped = ([names] if isinstance(names, str) else names for names in mapping.columns.values())
    return _KNOWN | {bare(name) for names in mapped for name in names}
