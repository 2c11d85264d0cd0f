"""Reference results and real feeds, through the running service."""

import csv
import gzip
import json
from itertools import groupby

import pytest

from tests.support.service import epivigia, standing
from tests.support.shared_data import shared

REFERENCES = [
    *(f"nm-alr-{rule}{form}" for rule in ("max", "mix", "weight") for form in ("", "-adaptive")),
    *(f"nm-bayes-factor-{form}" for form in ("circle", "circle-high", "ellipse-adaptive")),
    *(f"nm-posterior-{form}" for form in ("uniform", "weibull", "weibull-adaptive")),
    *(f"nm-shiryaev-roberts-{form}" for form in ("poisson", "negative-binomial")),
    *(f"burkitt-knox-cusum-{score}" for score in ("prospective", "rogerson")),
]


def rows(path):
    with (gzip.open if path.suffix == ".gz" else open)(path, "rt") as file:
        return list(csv.DictReader(file))


def new_mexico(client):
    return client.stream(shared("data/nm_brain/regions.csv").read_bytes(), "planar", period="year")


@pytest.mark.parametrize("name", REFERENCES)
def test_reference_timelines(client, name):
    reference = json.loads(shared(f"reference/monitors/{name}.json").read_text())
    if name.startswith("nm"):
        stream = new_mexico(client)
        stream.post(shared("data/nm_brain/counts.csv").read_bytes())
    else:
        stream = client.stream(coordinates="planar")
        stream.post(shared("data/burkitt/events.csv").read_bytes())
    stream.monitor(reference["monitor"])
    tolerance = 1e-4 if "posterior" in name else 1e-6
    for item, wanted in zip(stream.timeline(), reference["timeline"], strict=True):
        assert item["step"] == wanted["step"]
        assert item["statistic"] == pytest.approx(wanted["statistic"], rel=tolerance, abs=1e-6)
        if "z" in wanted:
            assert item["z"] == pytest.approx(wanted["z"], rel=1e-6, abs=1e-6)
        elif "alr" not in name or item["step"] > "1975":  # ALR's zones tie in the first years
            cluster = item["clusters"][0]
            assert (cluster["regions"], cluster["start"]) == (wanted["regions"], wanted["start"])


def test_new_mexico_year_by_year_finds_los_alamos_in_1989(client, receiver):
    stream = new_mexico(client)
    stream.subscribe(receiver)
    stream.monitor(
        {
            "detector": {"kind": "alr", "rule": "mix", "window": 10},
            "zones": {"max_regions": 8},
            "baseline": {"kind": "given", "dispersion": None},
            "threshold": {"published": 0.05},
        }
    )
    counts = rows(shared("data/nm_brain/counts.csv"))
    for year in range(1973, 1990):
        stream.post([row for row in counts if row["period"] == str(year)])
        stream.settled()
    [alarm] = stream.alarms(state="open")
    assert alarm["cluster"]["regions"] == ["LosAlamos", "SantaFe"]
    assert (alarm["cluster"]["start"], alarm["last_step"]) == ("1986", "1989")
    assert receiver.wait_for("alarm.opened")["data"]["id"] == alarm["id"]


@pytest.mark.slow
def test_burkitt_first_alarms_at_event_148(client, receiver):
    stream = client.stream(coordinates="planar")
    stream.subscribe(receiver)
    detector = {"kind": "knox_cusum", "radius": 20, "lag": 180}
    stream.monitor({"detector": detector, "threshold": {"published": 0.1}})
    events = rows(shared("data/burkitt/events.csv"))
    for event in events:
        stream.post(event)
        stream.settled()
    first = stream.alarms()[0]
    assert first["first_step"] == 148
    receiver.wait_for("alarm.opened")
    assert receiver.messages()[0]["data"]["first_step"] == 148
    centre = first["cluster"]["centre"]
    assert (centre["x"], centre["y"]) not in {(float(e["x"]), float(e["y"])) for e in events}


@pytest.mark.slow
def test_tainan_in_order_of_report_ends_as_one_pass(client, receiver, tmp_path):
    path = tmp_path / "events.csv"
    path.write_bytes(gzip.decompress(shared("data/tainan_dengue/events.csv.gz").read_bytes()))
    monitor = {
        "detector": {"kind": "knox_cusum", "radius": 0.5, "lag": 14},
        "threshold": {"published": 0.1},
    }
    stream = client.stream()
    stream.subscribe(receiver)
    stream.monitor(monitor)
    events = sorted(rows(path), key=lambda event: event["report_date"])
    for day, (_, reported) in enumerate(groupby(events, lambda event: event["report_date"])):
        stream.post(list(reported))
        if day % 5 == 0:  # the days between race with the worker
            stream.settled()

    one_pass = json.loads(
        epivigia("run", "--events", path, "--monitor", json.dumps(monitor), "--json").stdout
    )
    assert len(one_pass["timeline"]) == 22_758
    assert stream.timeline() == one_pass["timeline"]
    assert one_pass["alarms"]
    assert standing(stream.alarms()) == standing(one_pass["alarms"])
    assert receiver.wait_for("alarm.opened")
