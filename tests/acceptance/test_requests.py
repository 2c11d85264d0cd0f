"""Receipts, lists, and what bad requests are told."""

import re

import httpx
import pytest

from tests.support.scenes import GRID, MONITOR, counts, day, quiet
from tests.support.service import sql, unique

TALLIES = ("created", "updated", "unchanged", "rejected", "filtered")


def refusal(response, status=422):
    assert response.status_code == status, response.text
    assert response.headers["content-type"] == "application/problem+json"
    problem = response.json()
    assert problem["status"] == status
    return problem


def places(problem):
    return [(error["row"], error["field"]) for error in problem["errors"]]


def tallies(receipt):
    assert receipt["received"] == sum(receipt[key] for key in TALLIES)
    return {key: receipt[key] for key in TALLIES if receipt[key]}


def observed(stream):
    return {r["region"]: r["observed"] for r in stream.client.all(f"{stream.path}/regions")}


@pytest.mark.parametrize("header", [None, "Bearer wrong", "Basic dGVzdA==", b"Bearer cl\xe9"])
def test_v1_needs_the_key_and_probes_do_not(server, header):
    with httpx.Client(base_url=server.url, trust_env=False) as stranger:
        headers = {"authorization": header} if header else {}
        refusal(stranger.get("/v1/alarms", headers=headers), 401)
        refusal(stranger.put("/v1/streams/s", headers=headers, content="{"), 401)
        assert stranger.get("/healthz").status_code == stranger.get("/readyz").status_code == 200


def test_sources_add_up_and_a_known_key_replaces_unless_older(client, server):
    stream = client.stream(GRID)
    row = {"region": "r00", "period": day(0), "source": "a"}
    assert tallies(stream.post(row | {"count": 3, "reported_at": day(2)})) == {"created": 1}
    assert tallies(stream.post(row | {"count": 4, "source": "b"})) == {"created": 1}
    assert observed(stream)["r00"] == 7
    assert tallies(stream.post(row | {"count": 5, "reported_at": day(3)})) == {"updated": 1}
    assert tallies(stream.post(row | {"count": 5, "reported_at": day(5)})) == {"unchanged": 1}
    stale = stream.post(row | {"count": 9, "reported_at": day(4)})
    # Monitors learn from report dates, so each new date is a version though no count has changed.
    assert (tallies(stale), stale["version"]) == ({"unchanged": 1}, 5)
    assert "older" in stale["warnings"][0]
    assert stream.post(row | {"count": 9, "reported_at": day(4)})["version"] == 5
    assert observed(stream)["r00"] == 9
    query = "SELECT cases FROM earlier_counts e JOIN streams ON id = stream_id WHERE name = :name"
    assert sql(server, f"{query} AND e.version > 0", name=stream.name) == [(3,)]


@pytest.mark.parametrize(("absent", "unreported"), [("zero", 0), ("missing", None)])
def test_absent_and_null_cells(client, absent, unreported):
    stream = client.stream(GRID, absent=absent)
    stream.post(f"region,period,count\nr00,{day(0)},4\nr01,{day(0)},\n")
    assert [observed(stream)[region] for region in ("r00", "r01", "r02")] == [4, None, unreported]


def test_one_bad_row_refuses_the_batch_unless_partial(client):
    stream = client.stream(GRID)
    rows = counts(0)[:6]
    rows[1]["count"], rows[2]["region"], rows[3]["period"] = -1, "Mary Smith", "2999-01-01"
    rows[4] = "text"
    problem = refusal(client.post(f"/v1{stream.path}/counts", json=rows))
    assert places(problem) == [(2, "count"), (3, "region"), (4, "period"), (5, None)]
    assert "Mary" not in str(problem)
    assert client.ok("GET", stream.path)["version"] == 0
    receipt = stream.post(rows, partial=True)
    assert (tallies(receipt), receipt["errors"]) == (
        {"created": 2, "rejected": 4},
        problem["errors"],
    )


@pytest.mark.parametrize(
    "body",
    [
        *(b"", b"{", b"[1]", b"[[]]", b"\xff\xfe\x00", b'region,period\n"r00', b"[" * 100_000),
        b'{"region": "r00", "period": "2024-01-01", "count": NaN}',
        b'{"region": "r00", "period": "2024-01-01", "count": 1e400}',
        b'{"region": "r00", "period": "2024-01-01", "count": true}',
        b'{"region": "r00", "period": "2024-02-30", "count": 1}',
        b'{"region": "r00", "period": "0000", "count": 1}',
        b'{"region": "r00", "period": "2024-01-01"}',
        b'{"region": ["r00"], "period": {}, "count": 1.5}',
        b'{"region": "r00", "period": "2024-01-01", "count": 1, "source": "a\\u0000"}',
        b'{"region": "r00", "period": "2024-01-01", "count": 1, "source": "\\ud800"}',
        b"region,period,count\nr00,2024-01-01,1\nr00,2024-01-01,2\n",
        b"region,period,count\nr00,2024-01-01,1,extra\n",
    ],
    ids=lambda body: repr(body[-40:]),
)
def test_unreadable_counts_store_nothing(client, body):
    stream = client.stream(GRID)
    assert refusal(client.post(f"/v1{stream.path}/counts", content=body))["errors"]
    assert client.ok("GET", stream.path)["version"] == 0


def test_events_are_moved_withdrawn_and_kept_without_a_place(client):
    stream = client.stream(timezone="America/Sao_Paulo")
    stream.monitor(
        {"detector": {"kind": "knox_cusum", "radius": 1, "lag": 5}, "threshold": {"value": 9}}
    )
    case = {"lat": -19.9, "lon": -43.9}
    receipt = stream.post(
        [
            case | {"id": "10", "time": "2024-01-02", "patient": "Mary Smith"},
            case | {"id": "9", "time": "2024-01-02T02:00:00Z"},
            {"id": "nowhere", "time": "2024-01-03"},
            {"id": "ocean", "time": "2024-01-03", "lat": 0, "lon": 0},
        ]
    )
    assert tallies(receipt) == {"created": 4}
    assert re.search("2 cases have no place.*not used: `patient`", " ".join(receipt["warnings"]))
    times = ["2024-01-01T23:00:00-03:00", "2024-01-02T00:00:00-03:00"]
    assert [item["time"] for item in stream.timeline()] == times
    assert tallies(stream.post({"id": "9", "retracted": True})) == {"updated": 1}
    assert [(item["step"], item["time"]) for item in stream.timeline()] == [(1, times[1])]
    planar = client.post(
        f"/v1{stream.path}/events", json={"id": "1", "time": day(0), "x": 1, "y": 2}
    )
    assert "`coordinates` are geographic" in refusal(planar)["detail"]
    refusal(client.post(f"/v1{stream.path}/counts", json=counts(0)), 409)


@pytest.mark.parametrize(
    ("period", "labels"),
    [
        ("day", ["2025-12-31", "2026-01-01", "2026-01-02", "2026-01-03"]),
        ("week", ["2026-W01"]),
        ("epiweek", ["2025-W53"]),
        ("month", ["2025-12", "2026-01"]),
        ("year", ["2025", "2026"]),
    ],
)
def test_any_date_names_its_period(client, period, labels):
    stream = client.stream(GRID, period=period)
    stream.monitor(MONITOR)
    rows = [
        {"region": "r00", "count": 1, "expected": 1},
        {"region": "r01", "count": 1, "expected": 1},
    ]
    stream.post([rows[0] | {"period": "2025-12-31"}, rows[1] | {"period": "2026-01-03"}])
    assert [item["step"] for item in stream.timeline()] == labels
    assert tallies(stream.post(rows[1] | {"period": labels[-1]})) == {"unchanged": 1}


@pytest.mark.parametrize(
    ("config", "field"),
    [
        ({"detectr": {}}, "detectr"),
        ({"detector": {"kind": "alr", "windw": 3}}, "detector.windw"),
        ({"detector": {"kind": "alr", "window": 0}}, "detector.window"),
        ({"detector": {"kind": "magic"}}, "detector"),
        ({"detector": {"kind": "knox_cusum"}}, "detector"),
        ({"zones": {"shape": "custom", "sets": [["r00", "atlantis"]]}}, "zones.sets"),
        ({"zones": {"max_population_share": 0.1}}, "zones.max_population_share"),
        ({"baseline": {"dispersion": -1}}, "baseline.dispersion"),
        ({"threshold": {"value": 1, "published": 0.1}}, "threshold"),
        ({"threshold": {"false_alarm_every": "soon"}}, "threshold.false_alarm_every"),
    ],
)
def test_a_bad_monitor_is_refused_by_field(client, config, field):
    stream = client.stream(GRID)
    assert places(refusal(client.put(f"/v1{stream.path}/monitors/m", json=config))) == [
        (None, field)
    ]
    refusal(client.get(f"/v1{stream.path}/monitors/m"), 404)


@pytest.mark.parametrize(
    "zones",
    [
        {"shape": "circle", "max_radius": 1},
        {"shape": "ellipse", "max_regions": 3},
        {"shape": "single"},
        {"shape": "whole"},
        {"shape": "custom", "sets": [["r11", "r44"], ["r00"]]},
    ],
    ids=lambda zones: zones["shape"],
)
def test_every_zone_shape_finds_an_outbreak(client, zones):
    stream = client.stream(GRID)
    stream.monitor(MONITOR | {"zones": zones})
    stream.post(quiet(range(3)) + counts(3, r11=80))
    assert len(stream.alarms(region="r11")) == 1


@pytest.mark.slow
def test_the_recommended_monitor_shows_its_defaults_and_when_it_will_be_ready(client):
    stream = client.stream(GRID)
    created = stream.monitor({})
    config = created["config"]
    assert created["version"] == 0
    assert (config["detector"]["kind"], config["baseline"]["kind"]) == ("multiscale", "seasonal")
    assert config["threshold"] == {"false_alarm_every": 365, "alarms_per_year": 5}
    stream.post(quiet(range(10)))
    monitor = stream.settled()
    assert (monitor["status"], monitor["ready_at"]) == ("warming_up", day(21))
    assert stream.monitor(config) == monitor
    stream.post(quiet(range(10, 22)))
    monitor = stream.settled()
    assert monitor["status"] == "quiet"
    assert (monitor["calibration"]["quiet_steps"], monitor["probability"]) == (0, None)
    assert [item["statistic"] is None for item in stream.timeline()] == [True] * 21 + [False]

    stream.monitor({"detector": {"kind": "shiryaev_roberts"}})
    monitor = stream.settled()
    assert monitor["threshold"] == monitor["calibration"]["threshold"]
    assert 0 < monitor["calibration"]["standard_error"] < monitor["calibration"]["run_length"]
    assert stream.monitor({})["config"] == config


def test_a_body_with_no_detector_has_the_recommended_one_on_cases_too(client):
    stream = client.stream()
    stream.monitor({"detector": {"kind": "knox_cusum"}})
    assert stream.monitor({})["config"]["detector"]["kind"] == "multiscale"


def test_a_posterior_monitor_shows_the_probability_of_its_latest_step(client):
    stream = client.stream(GRID)
    stream.monitor({"detector": {"kind": "posterior"}})
    stream.post(quiet(range(30)))
    assert stream.settled()["probability"] == stream.timeline()[-1]["probability"] < 0.5
    stream.post(counts(30, r11=40))
    assert stream.settled()["probability"] > 0.99


def test_a_map_in_use_can_gain_regions_but_not_lose_or_move_them(client):
    stream = client.stream(GRID)
    stream.monitor(MONITOR)
    stream.post(quiet(range(3)))
    before = stream.timeline()
    path = f"/v1/maps/{stream.name}"
    assert "lose region r00" in refusal(client.put(path, json={"regions": GRID[1:]}), 409)["detail"]
    moved = [GRID[0] | {"x": 9}, *GRID[1:]]
    assert "move region r00" in refusal(client.put(path, json={"regions": moved}), 409)["detail"]
    refusal(client.delete(path), 409)
    client.ok("PUT", f"/maps/{stream.name}/adjacency", "a,b\nr01,r00\nr00,r01\n")
    client.ok("PUT", f"/maps/{stream.name}", {"regions": [*GRID, {"id": "new", "x": 9, "y": 9}]})
    assert client.get(path).json()["adjacency"] == [["r00", "r01"]]
    assert stream.timeline() != before
    refusal(
        client.put(
            f"/v1{stream.path}", json={"kind": "counts", "map": stream.name, "period": "week"}
        ),
        409,
    )
    client.ok("DELETE", stream.path)
    client.ok("DELETE", f"/maps/{stream.name}")
    assert client.all("/alarms", stream=stream.name) == []


def test_a_table_with_both_pairs_is_geographic_unless_told(client):
    table, path = "id,x,y,lat,lon\na,1,2,10,20\n", f"/maps/{unique('map')}"
    assert client.ok("PUT", path, table)["coordinates"] == "geographic"
    client.ok("PUT", path, table, coordinates="planar")
    assert client.ok("GET", path)["regions"] == [
        {"id": "a", "name": None, "x": 1, "y": 2, "population": None}
    ]
    assert places(
        refusal(client.put(f"/v1{path}", content="id,lat,lon\na,1,2\na,1,2\nb,91,2\n"))
    ) == [
        (3, "id"),
        (4, "lat"),
    ]


def test_lists_page_through_everything_once(client):
    stream = client.stream(GRID)
    stream.monitor(MONITOR)
    stream.post(quiet(range(10)))
    assert stream.timeline() == client.all(f"{stream.path}/monitors/m/timeline", limit=3)
    assert len(client.all(f"{stream.path}/regions", limit=6)) == 36
    for query in ("limit=0", "limit=10001", "cursor=x", "state=asleep", "region=%00"):
        refusal(client.get(f"/v1/alarms?{query}"))
    refusal(client.get("/v1/nothing"), 404)


def test_the_api_pages_need_no_other_host_and_their_examples_work(client):
    links = re.findall(r'(?:src|href)="([^"]+)"', client.get("/docs").text)
    assert len(links) >= 2
    assert all("//" not in link and client.get(f"/{link}").is_success for link in links)

    paths = client.get("/openapi.json").json()["paths"]

    def examples(path, method):
        for kind, content in paths[f"/v1{path}"][method]["requestBody"]["content"].items():
            found = [e["value"] for e in content.get("examples", {}).values()]
            yield from ((kind, value) for value in found or [content["example"]])

    def send(path, method, keep=lambda body: True, **names):
        bodies = [body for _, body in examples(path, method) if keep(body)]
        assert bodies
        for body in bodies:
            client.ok(method.upper(), path.format(**names), body)

    for path in ("/maps/{map}", "/maps/{map}/adjacency", "/maps/{map}/population"):
        send(path, "put", map="city")
    for kind in ("counts", "events"):
        names = {"stream": unique(kind), "monitor": "example"}
        send("/streams/{stream}", "put", lambda body, kind=kind: body["kind"] == kind, **names)
        send(f"/streams/{{stream}}/{kind}", "post", **names)
        fits = (
            (lambda body: "knox" not in str(body))
            if kind == "counts"
            else (lambda body: "zones" not in body)
        )
        send("/streams/{stream}/monitors/{monitor}", "put", fits, **names)
