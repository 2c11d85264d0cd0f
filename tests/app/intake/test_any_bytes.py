"""Any bytes give rows or a clear refusal, and no row vanishes."""

import gzip
import json
import os
from contextlib import suppress

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from app.intake.fhir import bundles
from app.intake.fhir.values import GEOLOCATION
from app.intake.formats import charsets, multipart
from app.intake.hl7 import acks, reader, segments
from app.intake.messages.screening import screen
from app.intake.problems import InputError
from app.intake.rows.maps import read_map
from core.streams.settings import StreamConfig
from tests.support.messages import adt, bundle, condition, observation, oru
from tests.support.readers import (
    NOW,
    TOWNS,
    as_bytes,
    counts,
    events,
    read_adjacency,
    read_census,
    workbook,
)

EXAMPLES = int(os.environ.get("TEST_EXAMPLES", 60))

PIECES = [
    *(bytes([byte]) for byte in b'\0\r\n\t ",;|^~\\&.-+/:[]{}019eW\xff\xc3'),
    *map(str.encode, ("", "NA", "1e999", "9" * 30, "0000", "null", "13/13/", "²", "٣", "\ufeff")),
]
VALUES = st.recursive(
    st.none()
    | st.booleans()
    | st.integers()
    | st.floats(allow_nan=False, allow_infinity=False)
    | st.sampled_from(
        ["", "0000", "2024", "Patient", "#", "Point", "MultiPolygon", "\0", "a" * 300]
    ),
    lambda inner: (
        st.lists(inner, max_size=3) | st.dictionaries(st.sampled_from(["id", "type"]), inner)
    ),
    max_leaves=4,
)


@st.composite
def damaged(draw, *samples):
    """Mostly near a good file, since random bytes seldom get past a first line."""
    data = as_bytes(draw(st.sampled_from(samples)))
    if data[:1] in b"{[" and draw(st.booleans()):
        with suppress(ValueError):
            return json.dumps(_with_a_value_replaced(draw, json.loads(data))).encode()
    for _ in range(draw(st.integers(1, 4))):
        start = draw(st.integers(0, len(data)))
        end = start + draw(st.sampled_from([0, 0, 1, 1, 2, 5, 30, 9999]))
        data = data[:start] + draw(st.sampled_from(PIECES) | st.binary(max_size=6)) + data[end:]
    return data


def _with_a_value_replaced(draw, node):
    if not (isinstance(node, dict | list) and node) or draw(st.integers(0, 5)) == 5:
        return draw(VALUES)
    key = draw(st.sampled_from(list(node) if isinstance(node, dict) else range(len(node))))
    node[key] = _with_a_value_replaced(draw, node[key])
    return node


def table(read):
    def check(data):
        found = read(data)
        assert found.questions or not found.batch.filtered
        counted = len(found.good) + found.batch.rejected + found.batch.filtered
        assert found.batch.received >= counted
        # Repeated rows become one in SaTScan's files, and under some answers.
        if found.batch.how["format"] != "satscan" and found.proposal.plan.repeats in (None, "drop"):
            assert found.batch.received == counted
        json.dumps(found.good, allow_nan=False)

    return check


def as_cases(reports):
    definition = {"icd10": ["J"], "words": ["fever"], "loinc": [{"code": "34487-9", "at_least": 1}]}
    stream = StreamConfig(kind="events", map="m", case_definition=definition).filled(TOWNS)
    found = screen(reports, stream, TOWNS, NOW, None)
    assert not found.statements.keys() & found.problems.keys()


def hl7(data):
    envelope = segments.split(charsets.of_message(data))
    for number, lines in enumerate(envelope.messages, 1):
        message = reader.read(number, lines)
        assert bool(message.reports) != bool(message.refusal)
        as_cases(message.reports)
        ack = acks.ack(message.header, [], NOW)
        assert [line[:4] for line in ack.split("\r")] == ["MSH|", "MSA|", ""]
    acks.enveloped([], envelope.headers, NOW)


COUNTS = "Title\nregion;date;count;expected\n01001;13/01/2024;1.200;1,5\n1003;14/01/2024;3;2\n"
EVENTS = (
    "id,time,lat,lon,region,retracted\na,2024-01-13T10:00Z,32.5,-86.6,,\nb,5 Jan 2024,,,1003,no"
)
ROW = {"id": 1, "region": "01001", "period": "2024-01-05", "time": "2024-01-05", "count": 1}
ROW |= {"lat": 31, "lon": -86, "stratum": "a", "reported_at": "2024-01-06", "retracted": False}
SQUARE = {"type": "Polygon", "coordinates": [[[0, 0], [1, 0], [1, 1], [0, 1], [0, 0]]]}
FEATURE = {"type": "Feature", "id": "a", "properties": {"name": "A"}, "geometry": SQUARE}
CRS = {"type": "name", "properties": {"name": "EPSG:3857"}}
PLACE = [{"url": "latitude", "valueDecimal": 31.1}, {"url": "longitude", "valueDecimal": -86}]
HOME = [{"postalCode": "01001", "extension": [{"url": GEOLOCATION, "extension": PLACE}]}]
PART = '--b\r\nContent-Disposition: form-data; name="f"; filename="a"\r\n\r\nx\r\n--b--\r\n'

READERS = {
    "counts": (
        table(counts),
        [COUNTS, COUNTS.encode("utf-16"), gzip.compress(COUNTS.encode(), mtime=0)],
    ),
    "weeks": (
        table(lambda data: counts(data, stream={"period": "epiweek"})),
        ["region,year,week,count\n01001,2024,5,1\n", "region,period,count\n01001,2024-W05,1\n"],
    ),
    "events": (
        table(lambda data: events(data, TOWNS)),
        [EVENTS, "date,time,zip\n2024-01-05,9:30,1001"],
    ),
    "json counts": (table(counts), [json.dumps([ROW]), f"{json.dumps(ROW)}\n" * 2]),
    "json events": (table(lambda data: events(data, TOWNS)), [json.dumps([ROW, ROW])]),
    "satscan": (table(counts), ["01001 1 2024/1/5 f\n01003\t2  1/6/2024 m\r\n"]),
    "maps": (
        lambda data: read_map(data, None),
        [
            "id,lat,lon,pop\na,1,2,3\n",
            "a 1 2\n",
            json.dumps({"regions": [ROW], "adjacency": [[1, 1]]}),
        ],
    ),
    "geojson": (
        lambda data: read_map(data, None),
        [
            json.dumps(FEATURE),
            json.dumps({"type": "FeatureCollection", "features": [FEATURE], "crs": CRS}),
        ],
    ),
    "adjacency": (
        lambda data: read_adjacency(data, TOWNS),
        ["a,b\n01001,1003", '[["park", 1001]]'],
    ),
    "census": (
        lambda data: read_census(data, TOWNS),
        ["region,year,pop\n01001,2020,5", "park 73 5 1"],
    ),
    "hl7": (hl7, [adt(complaint="fever"), oru("^1^:^2", "SN"), f"BHS|^~\\&|a\r{adt()}BTS|1"]),
    "fhir": (
        lambda data: as_cases(bundles.read(data).reports),
        [bundle(condition(), observation(valueQuantity={"value": 2}), address=HOME)],
    ),
    "multipart": (
        lambda data: multipart.only_file(data, "multipart/form-data; boundary=b"),
        [PART],
    ),
}


def rows_or_refusal(read, data):
    try:
        read(data)
    except InputError as error:
        assert str(error).encode()
        assert all(problem.detail.encode() for problem in error.problems)
        assert len(error.problems)


@pytest.mark.parametrize("name", READERS)
def test_any_bytes(name):
    read, samples = READERS[name]
    for sample in samples:
        read(as_bytes(sample))

    @settings(max_examples=EXAMPLES)
    @given(st.one_of(damaged(*samples), damaged(*samples), st.binary(max_size=200)))
    def check(data):
        rows_or_refusal(read, data)

    check()


@settings(max_examples=EXAMPLES // 8)
@given(damaged(workbook(s=[["region", "date", "count"], ["01001", "2024-01-05", 1]])))
def test_any_workbook(data):
    rows_or_refusal(table(counts), data)
