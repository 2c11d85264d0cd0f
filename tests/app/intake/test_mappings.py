"""Column mappings, SINAN's exports, and line lists without ids."""

import pytest
from pydantic import ValidationError

from core.streams.column_mapping import ColumnMapping
from tests.support.readers import TOWNS, counts, events, map_of, refusal

CITIES = map_of("id,lat,lon\n3106200,-19.92,-43.94\n3118601,-19.93,-44.05\n")
SINAN = (
    "NU_NOTIFIC;DT_NOTIFIC;ID_MUNICIP;DT_SIN_PRI;NM_PACIENT;ID_MN_RESI;CLASSI_FIN\r\n"
    "0000123;05/02/2024;310620;01/02/2024;JOÃO CONCEIÇÃO;311860;10\r\n"
    "0000123;05/02/2024;311860;02/02/2024;JOSÉ;311860;\r\n"
    "0000124;06/02/2024;310620;03/02/2024;MÁRCIA;310620;5\r\n"
)


def sinan(text):
    return events(text.encode("latin-1"), CITIES, mapping={"preset": "sinan"})


def test_a_sinan_export():
    found = sinan(SINAN)
    place = {"region": "3118601", "lat": -19.93, "lon": -44.05}
    assert found.rows == [
        {"id": "123/20240205/310620", "time": "2024-02-01T00:00:00", **place},
        {"id": "123/20240205/311860", "time": "2024-02-02T00:00:00", **place},
        {"id": "124/20240206/310620", "retracted": True},
    ]
    assert "`nm_pacient`" in found.warnings


@pytest.mark.parametrize("spelling", ["2024-02-05", "20240205", "5/2/2024"])
def test_sinan_keys_survive_a_spreadsheet(spelling):
    saved = SINAN.replace("05/02/2024", spelling).replace("0000", "").replace(";5\r", ";5.0\r")
    assert sinan(saved).rows == sinan(SINAN).rows


def test_a_mapped_key_that_is_lacking_is_never_made_up():
    assert "`NU_NOTIFIC`" in refusal(sinan, SINAN.replace("NU_NOTIFIC", "OTHER"))


def test_a_mapping_outranks_usual_names_and_leaves_plain_rows_alone():
    mapping = {"columns": {"id": "Nº do caso", "time": "Início", "stratum": ["age", "sex"]}}
    table = "id,No do caso,date,INICIO,age,sex\nrecord-7,c1,2024-01-09,2024-01-02,3,F\n"
    assert events(table, mapping=mapping).rows == [
        {"id": "c1", "time": "2024-01-02T00:00:00", "stratum": "3/F"}
    ]
    withdrawal = '{"id": "c1", "retracted": true}'
    assert events(withdrawal, mapping=mapping).rows == [{"id": "c1", "retracted": True}]


def test_a_mapping_can_swap_columns_and_name_all_of_a_header():
    swapped = {"columns": {"lat": "lon", "lon": "lat"}}
    assert events("id,time,lat,lon\n1,2024-01-01,120,23", mapping=swapped).column("lat") == [23]
    own = {"columns": {"region": "u", "period": "v", "count": "w"}}
    assert counts("Title\nu|v|w\n01001|2024-01-01|7", mapping=own).column("count") == [7]


@pytest.mark.parametrize(
    "mapping",
    [
        {"columns": {"patient": "name"}},
        {"columns": {"lat": ["a", "b"]}},
        {"date_format": "dd/mm/yyyy"},
        {"date_format": "%d/%d/%Y"},
        {"date_format": "%d/%m"},
        {"encoding": "zlib"},
        {"encoding": "klingon"},
    ],
)
def test_a_mapping_that_cannot_work_is_refused(mapping):
    with pytest.raises(ValidationError):
        ColumnMapping(**mapping)


def test_derived_ids_keep_equal_cases_apart_and_survive_saving_and_sorting():
    first = events("date,region\n2024-01-13,01001\n2024-01-13,01001\n2024-01-14,01003\n", TOWNS)
    again = "Note;Region;Date\nx;1003;14/01/2024\ny;1001;13/01/2024\nz;1001;13/01/2024\n"
    assert len(set(first.column("id"))) == 3
    assert set(events(again, TOWNS).column("id")) == set(first.column("id"))
    assert "no id column" in first.warnings


def test_rows_that_would_lose_cases_are_refused_or_named():
    assert "counts" in refusal(events, "date,region,cases\n2024-01-13,01001,5\n", TOWNS)
    assert "id: is required" in refusal(events, '{"time": "2024-01-13"}')
    assert "rounded" in refusal(events, "id,time\n1.23457E+11,2024-01-13\n")
    assert "1 row repeats the id" in events("id,time\n1,2024-01-13\n1.0,2024-01-14\n").warnings
