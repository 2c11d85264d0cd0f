"""Retiring a source, and telling the service who has reported."""

from datetime import UTC, datetime
from urllib.parse import quote

import pytest

from tests.support.scenes import GRID, day
from tests.support.service import KEY, Stream, epivigia


def stale(client, *sources):
    stream, today = client.stream(GRID, clock="wall"), datetime.now(UTC).date()
    rows = [{"region": "r00", "period": day(n, today), "count": 1} for n in range(-70, -60)]
    stream.post([row | {"source": source} for row in rows for source in sources])
    return stream


def silent(stream):
    return [s["source"] for s in stream.client.all(f"{stream.path}/sources") if s["silent"]]


def test_a_retired_source_is_no_trouble_and_its_rows_stay(client):
    names = ["", "São José/UPA 2", "lab"]
    stream = stale(client, *names)
    before = client.all(f"{stream.path}/counts")
    for number, name in enumerate(names):
        assert silent(stream) == names[number:]
        path = f"/v1{stream.path}/sources/{quote(name, safe='')}"
        assert [client.delete(path).status_code for _ in range(2)] == [204, 404]
    assert client.all(f"{stream.path}/sources") == []
    assert client.all(f"{stream.path}/counts") == before
    assert [t["kind"] for t in client.all("/troubles") if t["stream"] == stream.name] == [
        "unmonitored"
    ]


def test_a_key_speaks_only_for_its_own_source(client):
    stream = stale(client, "clinic", "lab")
    path, today = f"/v1{stream.path}/intake/reporters", str(datetime.now(UTC).date())
    body = {"sender": "clinic", "sources": [{"source": "clinic", "days": [today]}]}
    for grant in {"source": "lab"}, {}:
        with client.with_key("write", **grant) as other:
            assert other.post(path, json=body).status_code == 200
    assert silent(stream) == ["clinic", "lab"]
    with client.with_key("write", source="clinic") as clinic:
        assert clinic.post(path, json=body).status_code == 200
    assert silent(stream) == ["lab"]


@pytest.mark.slow
def test_send_reports_to_the_streams_that_its_file_has_no_case_for(embedded, tmp_path):
    client, today, file = embedded.client, datetime.now(UTC).date(), tmp_path / "extract.csv"
    model = client.stream(GRID, clock="wall")

    def extract(*series):
        lines = (f"{s},{d},r00,{day(n - age, today)},1" for s, d, age in series for n in range(9))
        return "\n".join(["source,disease,region,period,count", *lines])

    model.post(extract(("a", "measles", 110), ("gone", "measles", 110)), split="disease")
    measles = Stream(client, f"{model.name}-measles", "counts")
    assert silent(measles) == ["a", "gone"]
    file.write_text(extract(("a", "flu", 9), ("gone", "flu", 90)))
    options = "--stream", model.name, "--split", "disease"
    done = epivigia("send", file, *options, url=embedded.url, key=KEY)
    assert done.returncode == 0, done.stderr
    assert silent(measles) == ["gone"]
