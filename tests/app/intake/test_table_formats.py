"""DBF, Parquet and DHIS2's answers as counts and cases; and a FHIR bulk export's files."""

import gzip
import io
import json
from contextlib import suppress
from datetime import UTC, date, datetime
from decimal import Decimal

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
import shapefile
from hypothesis import given, settings
from hypothesis import strategies as st

from app import limits
from app.intake.fhir import bulk, bundles
from app.intake.formats.detection import read_table
from app.intake.problems import InputError, TooLargeError
from tests.support.gis_files import analytics, dbf, parquet, zipped
from tests.support.readers import counts, events, map_of

FIELDS = ["MUNICÍPIO C 12", "DATA D 8", "CASOS N 6"]
RECORDS = [["São João", "20260105", "3"], ["1001", "20260106", "  12.0"]]
COUNTS = [
    {"region": "São João", "period": "2026-01-05", "count": 3},
    {"region": "01001", "period": "2026-01-06", "count": 12},
]
TABLE = dbf(FIELDS, RECORDS)
START = 33 + 32 * len(FIELDS)


@pytest.mark.parametrize(
    "data",
    [
        TABLE,
        TABLE[:-1],
        TABLE[: START - 1] + b"\0" + TABLE[START:],  # as expanded from a .dbc
        gzip.compress(dbf(FIELDS, RECORDS, "cp1252", mark=0x57)),
        dbf(FIELDS, RECORDS, "cp850", mark=0x02),
        dbf(FIELDS, RECORDS, mark=0x02),
        dbf(FIELDS, [RECORDS[0], ["1003", "20260105", "9", "deleted"], RECORDS[1]]),
        zipped({"a.dbf": dbf(FIELDS, RECORDS, "cp850"), "a.cpg": "850", "notes.txt": ""}),
        zipped({"a.dbf": dbf(FIELDS, RECORDS, "cp1252"), "a.cpg": "UTF-8"}),
        dbf(
            ["REGION C 12", "DATE C 10", "COUNT C 4"],
            [["São João", "05.01.2026", "3,0"], ["1001", "6 Jan 2026", "12"]],
        ),
    ],
    ids=range(10),
)
def test_a_dbf_gives_the_same_counts_however_it_was_written(data):
    assert counts(data, mapping={"date_format": "day_first"}).rows == COUNTS


def test_a_dbf_s_records_are_those_that_pyshp_reads():
    random, file = np.random.default_rng(1), io.BytesIO()
    with shapefile.Writer(dbf=file) as writer:
        for field in ("T", "C", 9), ("I", "N", 18), ("F", "F", 12, 4), ("D", "D"):
            writer.field(*field)
        for n in random.integers(-(10**16), 10**16, 300).tolist():
            row = ["aé日"[: n % 4], n, n % 9999 / 64, date.fromordinal(730_000 + n % 9999)]
            writer.record(*(value if n % 7 != at else None for at, value in enumerate(row, 4)))
    naive = shapefile.Reader(dbf=io.BytesIO(file.getvalue())).records()
    plain = [[t or None, i and str(i), f, day and str(day)] for t, i, f, day in naive]
    assert [*map(list, zip(*read_table(file.getvalue()).columns.values(), strict=True))] == plain


def test_sinan_s_dbf():
    names = ["NU_NOTIFIC C 7", "DT_NOTIFIC D 8", "ID_MUNICIP C 6", "DT_SIN_PRI D 8"]
    names += ["ID_MN_RESI C 6", "CLASSI_FIN C 2"]
    records = [[f"000123{n}", "20260108", "310620", "20260103", "310620", n] for n in (1, 5)]
    text = ";".join(name.split()[0] for name in names)
    text += "".join(f"\n123{n};08/01/2026;310620;03/01/2026;310620;{n}" for n in (1, 5))
    minas = map_of("id,lat,lon\n3106200,-19.92,-43.94\n")
    found, as_csv = (
        events(d, minas, mapping={"preset": "sinan"}) for d in (dbf(names, records), text)
    )
    assert found.rows == as_csv.rows
    assert (found.column("region"), found.column("retracted")) == (["3106200", None], [None, True])


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        (TABLE[:START] + b"\1\2\3\4\0\6" + bytes(9), r"\.dbc.*expand it to \.dbf"),
        (TABLE[:-9], "cut short"),
        (TABLE[:-1] + TABLE[START:], "more than the 2 records"),
        (dbf(["COUNT I 4"], []), "FoxPro"),
        (dbf(FIELDS, [["1001", "20260105", "1 x"]]), "row 1, count: must be a number"),
        (dbf(FIELDS, [["1001", "20260105", "1.5"]]), "must be a whole number"),
        (dbf(FIELDS, [["1001", "20260230", "1"]]), "not a date or time that exists"),
        (dbf(["REGION C 9"], [["Москва"]], "cp1251"), "name its encoding"),
        (zipped({"2025.csv": "", "2026.dbf": TABLE}), "holds 2 files"),
        (parquet(region=["1001"])[:-9], "Parquet file is damaged"),
        (analytics("ou pe value", ["1001 2026Q1 3"]), "periods such as `2026Q1`; ask DHIS2"),
        (analytics("ou pe value", ["1001 2026W1 3", "1001 202601 9"]), "several kinds"),
        (analytics("ou value", ["1001 3"], dimensions={"pe": ["a", "b"]}), "dimension=pe"),
        ('{"resourceType": "Patient"}\n{"resourceType": "Condition"}', "post it to /v1/fhir"),
    ],
    ids=lambda value: value if isinstance(value, str) and value[0] != "{" else "",
)
def test_what_cannot_be_read_says_why(data, cause):
    with pytest.raises(InputError, match=cause):
        counts(data).batch.whole()


@settings(max_examples=150)
@given(st.lists(st.tuples(st.integers(0, len(TABLE) - 1), st.integers(0, 255)), max_size=4))
def test_a_damaged_dbf_is_refused_or_has_every_row_counted(changes):
    data = bytearray(TABLE)
    for place, byte in changes:
        data[place] = byte
    with suppress(InputError):
        found = counts(bytes(data))
        left_out = found.batch.filtered if found.questions else 0
        assert found.batch.received == len(found.good) + found.batch.rejected + left_out


def test_parquet_s_types():
    instant = datetime(2026, 1, 6, 1, 30, tzinfo=UTC)
    data = parquet(
        **{"Case ID": [2**60, 2]},
        onset=pa.array([instant, instant], pa.timestamp("ns", "Asia/Tokyo")),
        latitude=[Decimal("-19.92"), None],
        longitude=[-43.94, float("nan")],
        stratum=pa.array(["0–4", None]).dictionary_encode(),
        report_date=[date(2026, 1, 7), None],
        notes=[{"nested": [1]}, None],
    )
    first, second = events(data, stream={"timezone": "America/Sao_Paulo"}).rows
    assert second == {"id": "2", "time": "2026-01-05T22:30:00"}
    assert first == second | {
        **{"id": str(2**60), "lat": -19.92, "lon": -43.94, "stratum": "0–4"},
        "reported_at": "2026-01-07T03:00:00+00:00",
    }


def test_a_small_parquet_file_cannot_inflate_past_the_limits(monkeypatch):
    many = parquet(count=np.zeros(limits.ROWS + 1, np.int8))
    wide = parquet(region=pa.DictionaryArray.from_arrays(np.zeros(50_000, np.int8), ["a" * 10**5]))
    for data in many, wide:
        assert len(data) < 20_000
        with pytest.raises(TooLargeError):
            counts(data)


@pytest.mark.parametrize("has_schema", [True, False])
@pytest.mark.parametrize(("is_int96", "time"), [(True, "05T22:30"), (False, "06T01:30")])
def test_spark_s_timestamps_are_in_utc_and_others_with_no_zone_local(is_int96, time, has_schema):
    onsets = pa.array([datetime(2026, 1, 6, 1, 30, tzinfo=UTC)], pa.timestamp("ns"))
    table, file = pa.table({"id": ["a"], "time": onsets}), io.BytesIO()
    pq.write_table(table, file, use_deprecated_int96_timestamps=is_int96, store_schema=has_schema)
    found = events(file.getvalue(), stream={"timezone": "America/Sao_Paulo"})
    assert found.rows == [{"id": "a", "time": f"2026-01-{time}:00"}]


@pytest.mark.parametrize(
    ("unit", "written", "label"),
    [
        ("day", "20260105", "2026-01-05"),
        ("week", "2026W5", "2026-W05"),
        ("epiweek", "2025SunW53", "2025-W53"),
        ("month", "202602", "2026-02"),
        ("year", "2025", "2025"),
    ],
)
def test_dhis2_s_periods(unit, written, label):
    data = analytics("dx pe ou value", [f"d {written} 01001 1200.0"]).encode("utf-16")
    found = counts(data, stream={"period": unit})
    assert found.rows == [{"region": "01001", "period": label, "count": 1200}]
    assert found.warnings == "columns not used: `dx`"


def test_dhis2_s_filters_names_data_values_and_events():
    items = {"O6uvpzGd5pu": {"name": "Baldwin"}}
    data = analytics("ou value", ["O6uvpzGd5pu 4"], dimensions={"pe": ["20260105"]}, items=items)
    row = {"region": "01003", "period": "2026-01-05", "count": 4}
    assert counts(data, mapping={"columns": {"region": "ouname"}}).rows == [row]
    values = [{"value": "4", "categoryOptionCombo": "old"}, {"value": "9", "deleted": True}]
    data = json.dumps({"orgUnit": "01003", "period": "20260105", "dataValues": values})
    assert counts(data).rows == [row | {"stratum": "old"}, row | {"count": 0}]
    data = analytics("psi eventdate longitude latitude ou", ["e1 2026-01-05 -11.7 7.9 x"])
    assert events(data).rows == [
        {"id": "e1", "time": "2026-01-05T00:00:00", "lat": 7.9, "lon": -11.7}
    ]
    data = analytics("psi eventdate longitude latitude ou ouname", ["e1 2026-01-05 -11.7 7.9 x Bo"])
    assert events(data).column("region") == ["Bo"]


def test_dhis2_answers_that_would_be_merged_cut_or_shifted_are_questioned():
    rows = ["measles 2026W1 01001 1", "cholera 2026W2 01001 2"]
    data = analytics("dx pe ou value", rows, pager={"pageCount": 2})
    found = counts(data, stream={"period": "epiweek"})
    assert found.questions.keys() == {"one_page", "several_diseases"}
    assert "begin on other days" in found.warnings


def test_one_of_dhis2_s_data_items_is_chosen():
    data = analytics("dx pe ou value", ["measles 20260105 01001 1", "cholera 20260105 01001 2"])
    totals = counts(data).answers("several_diseases")
    assert (totals["where=dx=measles"], totals["where=dx=cholera"]) == (1, 2)
    found = counts(data, mapping={"where": {"dx": "cholera"}})
    assert found.column("count") == [2]


def export(patients):
    lines = {"Condition": [], "Encounter": [], "Patient": [], "Procedure": []}
    for n in range(patients):
        patient, visit = {"reference": f"Patient/p{n}"}, {"reference": f"Encounter/e{n}"}
        lines["Patient"].append({"id": f"p{n}", "address": [{"postalCode": f"{n:05}"}]})
        lines["Encounter"].append({"id": f"e{n}", "subject": patient})
        lines["Procedure"].append({"id": f"o{n}", "subject": patient})
        lines["Condition"].append({"id": f"c{n}", "encounter": visit})
    return {
        f"export/{kind}.000.ndjson": "\n".join(json.dumps({"resourceType": kind} | r) for r in rows)
        for kind, rows in lines.items()
    }


def test_a_bulk_export_s_files_are_read_together_from_a_zip():
    found = bundles.read(zipped(export(3) | {"export/log.ndjson": "{}", "manifest.json": "{}"}))
    assert [report.address.postal_code for report in found.reports] == ["00000", "00001", "00002"]
    assert not found.problems


def test_a_bundle_on_one_line_is_sent_as_it_is():
    text = b'{"resourceType": "Bundle", "entry": []}\n\n'
    assert list(bulk.parts(text)) == [(text, [])]


def test_a_long_export_is_cut_between_patients(monkeypatch):
    monkeypatch.setattr(bulk, "LINES_AT_ONCE", 7)
    text = "\n".join([*export(5).values(), "no resource"]).encode()
    parts = [(bundles.read(body), numbers) for body, numbers in bulk.parts(text)]
    assert len(parts) == 3
    assert [(n[r.number - 1], r.address.postal_code) for p, n in parts for r in p.reports] == [
        (n + 1, f"{n:05}") for n in range(5)
    ]
    assert [numbers[p.row - 1] for part, numbers in parts for p in part.problems] == [21]
