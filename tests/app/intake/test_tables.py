"""However a table is saved, it gives the clean result or a message that names the cause."""

import gzip
import io
import json
import zipfile
from datetime import date, datetime

import pytest
import xlsxwriter

from app.intake.formats import multipart
from app.intake.problems import InputError
from app.intake.rows.maps import read_map
from tests.support.readers import as_bytes, counts, events, map_of, refusal, workbook

COUNTS = (
    "region,period,count,expected\n"
    "01001,2024-01-13,1200,1.5\n"
    "São João,2024-02-03,3,2.25\n"
    "01003,2024-03-04,0,0.125\n"
)
EVENTS = (
    "id,time,lat,lon,stratum\n"
    "a1,2024-01-13,32.512,-86.6,criança\n"
    "a2,2024-02-03,30.7,-87.75,\n"
    "a3,2024-03-04,,,adulto\n"
)
REGIONS = "id,name,lat,lon,population\n01001,São Paulo,32.512,-86.6,55869\nb,Côte,30.7,-87.75,12\n"
READERS = {
    COUNTS: lambda data: counts(data).rows,
    EVENTS: lambda data: events(data).rows,
    REGIONS: lambda data: read_map(as_bytes(data), None).regions,
}


def cells(text):
    return [line.split(",") for line in text.splitlines()]


def joined(rows, separator=","):
    return "".join(separator.join(row) + "\n" for row in rows)


def with_header(text, change):
    header, _, rest = text.partition("\n")
    return f"{change(header)}\n{rest}"


def objects(text):
    header, *rows = cells(text)
    return [dict(zip(header, row, strict=True)) for row in rows]


def zipped(*texts):
    with zipfile.ZipFile(file := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for number, text in enumerate(texts):
            archive.writestr(f"{number}.csv", text)
    return file.getvalue()


SAVED = {
    **{
        name: lambda text, name=name: text.encode(name)
        for name in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252")
    },
    "decomposed accents": lambda text: text.replace("ã", "a\u0303").replace("ç", "c\u0327"),
    "crlf": lambda text: text.replace("\n", "\r\n"),
    "cr": lambda text: text.replace("\n", "\r"),
    "no last line end": str.rstrip,
    "end of a DOS file": lambda text: text + "\x1a",
    "semicolons and decimal commas": lambda text: text.replace(",", ";").replace(".", ","),
    "quoted decimal commas": lambda t: joined(
        [f'"{c}"'.replace(".", ",") for c in r] for r in cells(t)
    ),
    "tabs in UTF-16": lambda text: text.replace(",", "\t").encode("utf-16"),
    "bars": lambda text: text.replace(",", "|"),
    "sep line": lambda text: "sep=;\n" + text.replace(",", ";"),
    "spaces": lambda text: text.replace(",", " , "),
    "capitals": lambda text: with_header(text, str.upper),
    "titles": lambda text: f'"Weekly report; draft\n\nDate:,2024-04-01\n,,\n{text}',
    "blank rows": lambda text: text.replace("\n", "\n,,,\n  \n\n"),
    "trailing separators": lambda text: text.replace("\n", ",\n"),
    "columns reversed": lambda text: joined(row[::-1] for row in cells(text)),
    "an index column": lambda t: joined([str(n or ""), *r] for n, r in enumerate(cells(t))),
    "synonyms": lambda text: with_header(
        text,
        lambda header: (
            header.replace("region", "FIPS")
            .replace("period", "Date")
            .replace("time", "Date of onset")
            .replace("count", "Cases")
            .replace(",lat", ",Latitude")
            .replace("lon", "lng")
        ),
    ),
    "gzip": lambda text: gzip.compress(text.encode("cp1252")),
    "zip": zipped,
    "json": lambda text: json.dumps(objects(text), indent=1).encode("utf-16"),
    "json lines": lambda text: "\r\n\r\n".join(map(json.dumps, objects(text))),
    "gzipped xlsx": lambda text: gzip.compress(workbook(cases=[["Report"], [], *cells(text)])),
}


@pytest.mark.parametrize("way", SAVED)
@pytest.mark.parametrize("sample", READERS, ids=["counts", "events", "regions"])
def test_a_saved_file_reads_as_the_clean_one(sample, way):
    clean = READERS[sample](sample)
    assert len(clean) == sample.count("\n") - 1
    assert READERS[sample](SAVED[way](sample)) == clean


def test_the_clean_files_read_as_written():
    assert counts(COUNTS).rows[0] == {
        "region": "01001",
        "period": "2024-01-13",
        "count": 1200,
        "expected": 1.5,
    }
    assert events(EVENTS).rows[0] == {
        "id": "a1",
        "time": "2024-01-13T00:00:00",
        "lat": 32.512,
        "lon": -86.6,
        "stratum": "criança",
    }


@pytest.mark.parametrize(
    "pattern",
    [
        *("%d/%m/%Y", "%m/%d/%Y", "%d.%m.%Y", "%m-%d-%Y", "%Y/%m/%d", "%Y%m%d", "%d %b %Y"),
        *("%d-%b-%Y", "%d%b%Y", "%B %d, %Y", "%d/%m/%Y 00:00", "%m/%d/%Y 12:00:00 AM"),
        *("%Y-%m-%d 00:00:00 UTC", "%Y-%m-%dT00:00:00.000Z", "%d%b%Y:00:00:00"),
    ],
)
def test_date_spellings(pattern):
    for sample in (COUNTS, EVENTS):
        header, *rows = cells(sample)
        for row in rows:
            row[1] = date.fromisoformat(row[1]).strftime(pattern)
        assert READERS[sample](joined([header, *rows], ";")) == READERS[sample](sample)


def times(*values, **mapping):
    return events(
        "id;time\n" + "".join(f"{n};{v}\n" for n, v in enumerate(values)), mapping=mapping
    )


def test_day_and_month_order_is_decided_for_the_whole_file():
    assert "date_format=day_first" in refusal(times, "01/02/2024", "03/04/2024")
    assert "row 2 has the day first, but row 3" in refusal(times, "13/02/2024", "02/13/2024")
    assert times("02/02/2024").column("time") == ["2024-02-02T00:00:00"]
    late = times(*["01/02/2024"] * 10_500, "02/13/2024")
    assert late.rows[0]["time"] == "2024-01-02T00:00:00"
    shown_elsewhere = events("id,time,report_date\n1,01/02/2024,14/02/2024\n")
    assert shown_elsewhere.column("time") == ["2024-02-01T00:00:00"]
    assert "date_format=day_first" in refusal(times, "02/13/2024", date_format="day_first")


@pytest.mark.parametrize(
    ("value", "hint", "date_format"),
    [("03/02/24", "%d/%m/%y", "%d/%m/%y"), ("45325", "date_format=spreadsheet", "spreadsheet")],
)
def test_dates_that_need_a_format_say_so(value, hint, date_format):
    assert hint in refusal(times, value)
    found = times(value, "2024-02-03", date_format=date_format)
    assert found.column("time") == ["2024-02-03T00:00:00"] * 2


def test_times_of_day():
    found = times("13/2/2024 2:05 PM", "13 fev 2024 12:30 am", "13/02/2024 23:00-03:00")
    assert found.column("time") == [
        "2024-02-13T14:05:00",
        "2024-02-13T00:30:00",
        "2024-02-14T02:00:00",
    ]
    assert "offset" in refusal(times, "2024-02-13 10:00 EST")
    assert events("id,date,time\n1,2024-02-13,9:30\n2,2024-02-14,\n").column("time") == [
        "2024-02-13T09:30:00",
        "2024-02-14T00:00:00",
    ]


@pytest.mark.parametrize(
    ("period", "header", "value", "label"),
    [
        ("epiweek", "year,week", "2024,5", "2024-W05"),
        ("epiweek", "epiweek", "202405", "2024-W05"),
        ("week", "period", "2024 w5", "2024-W05"),
        ("month", "year,month", "2024,2", "2024-02"),
        ("month", "year,month", "2024,Feb", "2024-02"),
        ("month", "period", "02/2024", "2024-02"),
        ("month", "period", "February 2024", "2024-02"),
        ("day", "year,month,day", "2024,2,3", "2024-02-03"),
        ("year", "year", "2024.0", "2024"),
    ],
)
def test_period_spellings(period, header, value, label):
    found = counts(f"region,{header},count\n01001,{value},1\n", stream={"period": period})
    assert found.column("period") == [label]


def figures(field, *values, separator=";", **mapping):
    others = {"count": "1"} if field != "count" else {"expected": "1"}
    rows = [["01001", f"2024-01-{n:02}", *others.values(), v] for n, v in enumerate(values, 1)]
    return counts(joined([["region", "period", *others, field], *rows], separator), mapping=mapping)


@pytest.mark.parametrize(
    ("values", "wanted"),
    [
        (["1,234", "2,5"], [1.234, 2.5]),
        (["1,234", "2.5"], [1234, 2.5]),
        (["1.234", "1.234.567"], [1234, 1234567]),
        (["1.234,5", "1\xa0234,5"], [1234.5, 1234.5]),
        (["1.2E+3", "１２", "+3", "1 000"], [1200, 12, 3, 1000]),
    ],
)
def test_the_decimal_mark_is_decided_for_a_column(values, wanted):
    assert figures("expected", *values).column("expected") == wanted


def test_numbers_that_could_be_misread_are_refused():
    for field in ("count", "population", "expected"):
        for value in ("1.000", "1,000"):
            assert "decimal=comma" in refusal(figures, field, value)
    assert "ambiguous" in refusal(
        counts, "region,period,count,expected\n01001,2024-01-01,1.000,2.5"
    )
    assert figures("expected", "1.234", separator=",").column("expected") == [1.234]
    assert figures("count", "1.000", decimal="comma").column("count") == [1000]
    assert "rest of its column" in refusal(figures, "expected", "1.5", "2.5", "3,5")
    for value in ("10²", "1_000", "#DIV/0!", "<5", "inf", "12,34,5"):
        assert "must be a number" in refusal(figures, "count", value)


def test_not_available_is_a_blank_and_is_said():
    found = figures("count", "NA", "#N/A", "2")
    assert found.column("count") == [None, None, 2]
    assert "`NA`" in found.warnings
    assert "row 2, id: is required" in refusal(events, "id,time\nNA,2024-01-01\n")


@pytest.mark.parametrize(("name", "encoding"), [("Москва", "cp1251"), ("台南市東區", "cp950")])
def test_another_code_page_is_named_not_guessed(name, encoding):
    data = f"id,time,stratum\n1,2024-01-01,{name}\n".encode(encoding)
    assert "name its encoding, as in" in refusal(events, data)
    assert events(data, mapping={"encoding": encoding}).column("stratum") == [name]


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        (COUNTS.encode() + "João,2024-01-01,1,1".encode("cp1252"), "one encoding"),
        (COUNTS.replace("São", '"São'), "quotation mark"),
        (COUNTS + "Elsewhere,,1203,3.875\n", "row 5"),
        (COUNTS + "01001,2024-05-01\n", "has 2 values, but the header has 4"),
        (COUNTS.replace("1.5", "1,5"), "has 5 values"),
        (COUNTS.replace("expected", "Count"), "two columns"),
        (COUNTS.replace("count", "total"), "column=count=total"),
        (gzip.compress(COUNTS.encode())[:-9], "cut short"),
        (zipped(COUNTS, COUNTS), "2 files"),
        (bytes(range(32)) * 9, "not text"),
        (b"\xd0\xcf\x11\xe0 and no more", "not a workbook"),
        ('// cases\n[{"region": "01001", "count": 1}]', "text before the JSON"),
        ('Cases\n{"a": 1, "period": "x"}\n{"a": 2, "period": "y"}', "text before the JSON"),
        ('{"resourceType": "Bundle"}', "/v1/fhir"),
        ('{"type": "FeatureCollection", "features": []}', "only as a map"),
        ("MSH|^~\\&|a", "/v1/hl7"),
    ],
    ids=lambda value: value if len(value) < 30 and isinstance(value, str) else "",
)
def test_what_cannot_be_read_names_its_cause(data, cause):
    assert cause in refusal(counts, data)


def test_a_file_without_a_header_is_not_quoted():
    message = refusal(events, "Smith,2024-01-01,1,2\n")
    assert "no header" in message
    assert "Smith" not in message


def test_rows_keep_their_line_numbers():
    found = events('Title\n\nid,time,note\n1,2024-01-01,"two\nlines"\n\n2,never,\n3\n')
    assert [problem.row for problem in found.problems] == [7, 8]
    assert (found.batch.received, found.batch.rejected) == (3, 2)
    assert "columns not used: `note`" in found.warnings
    assert "1 row above" in found.warnings


def test_a_sheet_with_real_dates_and_numbers():
    rows = {
        "C3": ["FIPS", "Date", "Cases"],
        "C4": [1001, date(2024, 2, 3), 4, None, "a note"],
        "C6": [1003, datetime(2024, 2, 3, 23, 30), "many"],  # noqa: DTZ001
    }
    found = counts(workbook(about=[["Read me"]], empty=[], data=rows))
    assert found.good == [{"region": "01001", "period": "2024-02-03", "count": 4}]
    assert found.problems == [(6, "count", "must be a number")]
    assert "sheets not used: about" in found.warnings


@pytest.mark.parametrize("field", ["expected", "source"])
def test_a_cell_with_an_error_is_not_taken_for_a_blank(field):
    with xlsxwriter.Workbook(file := io.BytesIO(), {"in_memory": True}) as book:
        sheet = book.add_worksheet()
        sheet.write_row(0, 0, ["region", "date", "count", field])
        for row, error in enumerate(["#REF!", "#N/A"], 1):
            sheet.write_row(row, 0, ["01001", f"2024-01-0{row}", 1])
            sheet.write_formula(row, 3, "=A1", None, error)
    found = counts(file.getvalue())
    assert [problem[:2] for problem in found.problems] == [(2, field)]
    assert found.good == [{"region": "01001", "period": "2024-01-02", "count": 1}]
    assert "`NA`" in found.warnings


def test_a_no_break_space_makes_no_other_source():
    assert events("id,time,source\n1,2024-01-01,St\xa0Mary").column("source") == ["St Mary"]


def test_several_sheets_with_tables_need_a_choice():
    book = workbook(first=cells(COUNTS), second=cells(COUNTS)[:2])
    whole, part = (counts(book, sheet=name).cases for name in ("first", "second"))
    assert counts(book).answers("sheet") == {"sheet=first": whole, "sheet=second": part}
    assert "(first, second); choose with `sheet`" in refusal(map_of, book)
    assert len(counts(book, sheet="second").rows) == 1
    assert "no sheet" in refusal(counts, book, sheet="third")


@pytest.mark.parametrize("corner", ["XFD1048576", "CA1048576"])
def test_a_small_workbook_with_a_vast_sheet_is_refused(corner):
    assert "too large" in refusal(counts, workbook(s={"A1": ["region"], corner: [1]}))


def test_a_multipart_upload_holds_one_file():
    part = b'--b\r\nContent-Disposition: form-data; name="f"; filename="a.cas"\r\n\r\n\xff\r\n1\r\n'
    kind = "multipart/form-data; boundary=b"
    assert multipart.only_file(part + b"--b--\r\n", kind) == (b"\xff\r\n1", "a.cas")
    for body, cause in ((part, "cut short"), (part * 2 + b"--b--", "exactly one")):
        with pytest.raises(InputError, match=cause):
            multipart.only_file(body, kind)


@pytest.mark.parametrize("values", [(1, 1.0, True), (True, 1.0, 1)])
def test_true_is_no_count_even_beside_the_ones_that_it_equals(values):
    rows = [
        {"region": "01001", "period": f"2024-01-1{day}", "count": value}
        for day, value in enumerate(values)
    ]
    batch = counts(json.dumps(rows)).batch
    assert [row.cases for row in batch.rows] == [1, 1]
    assert len(batch.problems) == 1
