"""Each parameter of a request has its effect, or is refused."""

import re

from tests.support.scenes import GRID, MONITOR, counts, day, quiet
from tests.support.service import sql


def test_every_route_refuses_a_parameter_that_it_lacks(embedded):
    client, tried = embedded.client, 0
    for path, operations in client.get("/openapi.json").json()["paths"].items():
        for method, operation in operations.items():
            offered = {one["name"] for one in operation.get("parameters", ())}
            for name in {"format", "dryrun"} - offered if path.startswith("/v1") else ():
                address = re.sub(r"\{\w+\}", "absent", path)
                answer = client.request(method, address, params={name: "csv"})
                assert f"`{name}` is not an option here" in answer.text, (method, path)
                assert answer.status_code == 422
                tried += 1
    assert tried > 100


def test_a_refused_parameter_changes_nothing(embedded):
    town = embedded.client.stream(GRID)
    assert embedded.client.delete(f"/v1{town.path}?dry_run=true").status_code == 422
    assert embedded.client.get(f"/v1{town.path}").is_success


def test_only_a_list_takes_several_values(embedded):
    client = embedded.client
    town = client.stream(GRID)
    town.post(f"a,b,count\nr00,{day(0)},1\n", column=["region=a", "period=b"])
    answer = client.get(f"/v1{town.path}/counts?region=r00&region=r01")
    assert (answer.status_code, answer.json()["detail"]) == (422, "`region` takes only one value")
    assert len(client.all(f"{town.path}/counts", region=["r00", "r00"])) == 1


def test_curves_and_cells_come_as_csv(embedded):
    client = embedded.client
    town = client.stream([*GRID, {"id": "=1+1", "x": 9, "y": 9}])
    town.monitor(MONITOR)
    town.post(quiet(range(3)) + counts(3, r11=20))
    town.settled()

    first, last = client.table(f"{town.path}/curve", region="r11", periods=2)
    assert (first["period"], first["observed"]) == (day(2), "2")
    assert last == dict.fromkeys(("upper_bound", "last_year"), "") | {
        "period": day(3),
        "observed": "20",
        "expected": "2",
        **{f"nowcast_{level}": "" for level in ("low", "median", "high")},
        "provisional": "false",
    }
    for path in (f"{town.path}/cells", f"{town.path}/monitors/m/cells"):
        cells = {row.pop("region"): row for row in client.table(path, periods=2)}
        assert cells["r11"] == {"start": day(2), "end": day(3), "observed": "22", "expected": "4"}
        assert cells.keys() == {"'=1+1", *(region["id"] for region in GRID)}
        assert client.get(f"/v1{path}?format=geojson").status_code == 422
        assert client.get(f"/v1{path}?format=csv").headers["x-accel-buffering"] == "no"


def test_cells_are_not_named_by_a_map_that_their_monitor_has_yet_to_see(embedded):
    client = embedded.client
    town = client.stream(GRID)
    town.monitor(MONITOR)
    town.post(quiet(range(3)))
    town.settled()
    hold = "UPDATE streams SET held_until = :until WHERE name = :name"
    sql(embedded, hold, until=1 << 62, name=town.name)
    client.ok("PUT", f"/maps/{town.name}", {"regions": GRID[::-1]})
    answer = client.get(f"/v1{town.path}/monitors/m/cells?format=csv")
    sql(embedded, hold, until=None, name=town.name)
    assert answer.status_code == 409
    town.settled()
    assert len(client.table(f"{town.path}/monitors/m/cells")) == len(GRID)
