"""Monitors whose zones follow a map's network."""

from tests.acceptance.test_networks import FERRY
from tests.support.scenes import GRID, MONITOR, counts, quiet


def test_a_monitor_follows_the_network_as_it_changes_and_others_ignore_it(client):
    stream = client.stream(GRID)
    stream.post(quiet(range(3)) + counts(3, r00=14, r55=14, r33=14))
    stream.monitor(MONITOR, "circles")
    circles = stream.timeline("circles")
    network = f"/maps/{stream.name}/network"
    client.ok("PUT", network, FERRY.encode())
    made = stream.monitor(MONITOR | {"zones": {"shape": "network"}})
    assert made["config"]["zones"]["max_regions"] == 10
    assert stream.timeline()[-1]["clusters"][0]["regions"] == ["r00", "r55"]

    client.ok(
        "PUT", network, b"from,to,hours\nr33,r55,1\n", column=["a=from", "b=to", "distance=hours"]
    )
    assert stream.timeline()[-1]["clusters"][0]["regions"] == ["r33", "r55"]
    assert stream.timeline("circles") == circles
