"""Budgets, signals, rarity and replays over HTTP, and the recommended monitor on real feeds."""

import csv
import gzip
import io
import json

import numpy as np
import pytest

from tests.support.scenes import GRID, day
from tests.support.service import epivigia, finished, standing
from tests.support.shared_data import shared

SUMS = {"detector": {"kind": "shiryaev_roberts", "window": 3}}
"""Its statistics are doubtful over a wide range, and a budget holds back only the doubtful."""
BUDGETED = SUMS | {"threshold": {"false_alarm_every": 60, "alarms_per_year": 2}}
OUTBREAKS = {60: 20, 80: 22, 100: 21, 120: 16, 140: 90, 159: 17}


def rows():
    counts = np.random.default_rng(0).poisson(2, (160, len(GRID)))
    for n, (number, cases) in enumerate(OUTBREAKS.items()):
        counts[number, 7 * n] = cases
    return [
        {"region": GRID[n]["id"], "period": day(number), "count": int(count)}
        for (number, n), count in np.ndenumerate(counts)
    ]


@pytest.mark.slow
def test_signals_are_listed_and_never_pushed_and_alarms_sort_by_rarity(client, receiver):
    town = client.stream(GRID)
    webhook = town.subscribe(receiver)
    town.post(rows())
    town.monitor(BUDGETED)
    alarms, reader = town.alarms(), client.with_key("read")
    assert {day(60), day(80), day(140)} <= {alarm["first_step"] for alarm in alarms}

    path = f"{town.path}/monitors/m/signals"
    signals = reader.all(path)
    assert reader.all(path, limit=2) == signals
    in_timeline = [(i["step"], s) for i in town.timeline() for s in i.get("signals", ())]
    assert [(signal["step"], signal["cluster"]) for signal in signals] == in_timeline
    newest = reader.all(path, order="newest", limit=3)
    assert [signal["step"] for signal in newest] == [step for step, _ in in_timeline[::-1]]
    assert newest[0]["summary"].startswith(f"17 cases in r55 on {day(159)}")
    assert client.all(f"/webhooks/{webhook['id']}/deliveries") == []
    assert [
        (row["step"], row["summary"], row["regions"], int(row["observed"]))
        for row in reader.table(path, limit=1)
    ] == [
        (s["step"], s["summary"], "|".join(s["cluster"]["regions"]), s["cluster"]["observed"])
        for s in signals
    ]

    rarest = reader.all("/alarms", stream=town.name, sort="rarity_days", limit=2)
    assert rarest == sorted(alarms, key=lambda alarm: -alarm["rarity_days"]) != alarms
    text = reader.get(
        "/v1/alarms", params={"stream": town.name, "sort": "rarity_days", "format": "csv"}
    )
    exported = csv.DictReader(io.StringIO(text.content.decode("utf-8-sig")))
    assert [float(row["rarity_days"]) for row in exported] == [a["rarity_days"] for a in rarest]


@pytest.mark.slow
def test_a_replay_says_what_monitors_raise_over_http_and_on_files(client, tmp_path):
    town = client.stream(GRID)
    town.post(rows())
    town.monitor(SUMS | {"threshold": {"value": 5}}, "fixed")
    town.monitor(SUMS | {"threshold": BUDGETED["threshold"] | {"alarms_per_year": 30}}, "ample")
    town.monitor(BUDGETED)
    asked = {"kind": "replay", "thresholds": [1, 5, 1e6], "budgets": [30]}
    done = finished(client, client.ok("POST", f"{town.path}/analyses", asked | {"monitor": "m"}))
    result = done["result"]
    assert standing(result["alarms"]) == standing(town.alarms())
    assert result["alarms_per_year"] == pytest.approx(
        len(result["alarms"]) * 365.25 / 139, abs=0.01
    )
    low, fixed, high = result["thresholds"]
    assert low["share_exceeding"] > fixed["share_exceeding"] > high["share_exceeding"] == 0
    assert fixed["alarms"] == len(town.alarms("fixed")) == len(OUTBREAKS)
    assert result["budgets"][0]["alarms"] == len(town.alarms("ample")) > len(result["alarms"])

    (regions := tmp_path / "regions.json").write_text(json.dumps(GRID))
    (counts := tmp_path / "counts.json").write_text(json.dumps(rows()))
    command = ["analyse", "--regions", regions, "--counts", counts, "--analysis"]
    assert (
        json.loads(epivigia(*command, json.dumps(asked | {"monitor": BUDGETED}), "--json").stdout)
        == result
    )
    shown = epivigia(*command, json.dumps({"kind": "replay", "monitor": BUDGETED})).stdout
    assert "At fixed thresholds" in shown and "90 cases in r44" in shown


@pytest.mark.slow
def test_a_replay_names_what_it_lacks(embedded):
    town = embedded.client.stream(GRID)
    refused = embedded.client.post(
        f"/v1{town.path}/analyses", json={"kind": "replay", "monitor": "x"}
    )
    assert (refused.status_code, "no monitor named x" in refused.text) == (422, True)
    town.post(rows()[:100])
    started = embedded.client.ok("POST", f"{town.path}/analyses", {"kind": "replay"})
    assert "needs 21 periods of history" in finished(embedded.client, started)["reason"]


@pytest.mark.slow
def test_salmonella_newport_is_one_national_alarm_by_week_45(embedded):
    folder = shared("data/feeds/de_salmonella_newport")
    stream = embedded.client.stream((folder / "regions.csv").read_bytes(), period="week")
    header, *lines = (folder / "counts.csv").read_text().splitlines()
    stream.post("\n".join([header, *(row for row in lines if row.split(",")[1] <= "2011-11-07")]))
    stream.monitor({})
    [alarm] = stream.alarms(state="open")
    assert (alarm["last_step"], alarm["cluster"]["whole_map"]) == ("2011-W45", True)
    stream.post((folder / "counts.csv").read_bytes())
    during = [
        a for a in stream.alarms() if a["last_step"] >= "2011-W43" <= "2011-W52" >= a["first_step"]
    ]
    assert [found["id"] for found in during] == [alarm["id"]]
    assert "across the whole map" in during[0]["summary"]
    files = "--regions", folder / "regions.csv", "--counts", folder / "counts.csv"
    once = json.loads(epivigia("run", *files, "--period", "week", "--json").stdout)
    assert standing(stream.alarms()) == standing(once["alarms"])
    assert len(once["alarms"]) < 20


@pytest.mark.slow
def test_tainan_on_10_august_shows_as_hundreds_of_cases(embedded):
    header, *lines = (
        gzip.decompress(shared("data/tainan_dengue/events.csv.gz").read_bytes())
        .decode()
        .splitlines()
    )
    stream = embedded.client.stream()
    stream.post("\n".join([header, *(row for row in lines if row.split(",")[4] <= "2015-08-10")]))
    stream.monitor({})
    stream.monitor({"detector": {"kind": "knox_cusum"}}, "knox")
    [alarm] = stream.alarms(state="open")
    assert alarm["cluster"]["observed"] >= 263 > 5 * alarm["cluster"]["expected"]
    for found in alarm, *stream.alarms("knox", state="open"):
        curve = embedded.client.ok("GET", f"/alarms/{found['id']}/charts")["curve"]
        assert np.dot(curve["observed"], curve["in_cluster"]) == found["overall"]["observed"] > 20
