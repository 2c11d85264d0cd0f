"""Every route against every role."""

import re

import httpx
import pytest

from tests.support.scenes import GRID, MONITOR, counts, day, quiet
from tests.support.service import epivigia

ROLES = ("admin", "investigator", "read", "write")
ALL, WRITE, ADMIN = set(ROLES), {"admin", "write"}, {"admin"}
INVESTIGATE, READ = {"admin", "investigator"}, {"admin", "investigator", "read"}

STREAM = "/v1/streams/{stream}"
MONITOR_PATH = f"{STREAM}/monitors/{{monitor}}"

# Who may call each route, and what a key limited to streams may do: reach only its `own`, call it
# and get an answer `filtered` to its own or about no stream, or `nothing`.
ROUTES = {
    "GET /v1/me": (ALL, "filtered"),
    "GET /metrics": (READ, "filtered"),
    "GET /v1/maps": (READ, "filtered"),
    "GET /v1/maps/{map}": (READ, "filtered"),
    "PUT /v1/maps/{map}": (ADMIN, "nothing"),
    "PUT /v1/maps/{map}/adjacency": (ADMIN, "nothing"),
    "PUT /v1/maps/{map}/network": (ADMIN, "nothing"),
    "PUT /v1/maps/{map}/neighbours": (ADMIN, "nothing"),
    "PUT /v1/maps/{map}/meta-locations": (ADMIN, "nothing"),
    "PUT /v1/maps/{map}/population": (ADMIN, "nothing"),
    "PUT /v1/maps/{map}/outlines": (ADMIN, "nothing"),
    "GET /v1/maps/{map}/outlines": (READ, "filtered"),
    "DELETE /v1/maps/{map}": (ADMIN, "nothing"),
    "GET /v1/streams": (READ, "filtered"),
    f"GET {STREAM}": (READ, "own"),
    f"PUT {STREAM}": (ADMIN, "own"),
    f"DELETE {STREAM}": (ADMIN, "own"),
    f"GET {STREAM}/sources": (READ, "own"),
    f"GET {STREAM}/regions": (READ, "own"),
    f"POST {STREAM}/counts": (WRITE, "own"),
    f"POST {STREAM}/events": (WRITE, "own"),
    f"GET {STREAM}/imports": (ALL, "own"),
    "GET /v1/imports/{id}": (ALL, "own"),
    "GET /v1/imports/{id}/refused": (ALL, "own"),
    "POST /v1/imports/{id}/undo": (WRITE, "own"),
    "POST /v1/hl7": (WRITE, "filtered"),
    "POST /v1/fhir": (WRITE, "filtered"),
    f"GET {STREAM}/lookup": (WRITE, "own"),
    f"GET {STREAM}/uninterpreted": (READ, "own"),
    f"DELETE {STREAM}/uninterpreted": (ADMIN, "own"),
    f"GET {STREAM}/intake": (WRITE, "own"),
    f"GET {STREAM}/plans": (WRITE, "own"),
    f"DELETE {STREAM}/plans": (WRITE, "own"),
    f"POST {STREAM}/intake/uploads": (WRITE, "own"),
    f"POST {STREAM}/intake/totals": (WRITE, "own"),
    f"POST {STREAM}/intake/reporters": (WRITE, "own"),
    f"DELETE {STREAM}/sources/{{source}}": (ADMIN, "own"),
    f"POST {STREAM}/splits": (WRITE, "own"),
    f"GET {STREAM}/counts": (READ, "own"),
    f"GET {STREAM}/monitors": (READ, "own"),
    f"GET {MONITOR_PATH}": (READ, "own"),
    f"PUT {MONITOR_PATH}": (ADMIN, "own"),
    f"DELETE {MONITOR_PATH}": (ADMIN, "own"),
    f"GET {MONITOR_PATH}/timeline": (READ, "own"),
    f"GET {MONITOR_PATH}/signals": (READ, "own"),
    f"GET {MONITOR_PATH}/surface": (READ, "own"),
    f"GET {STREAM}/analyses": (READ, "own"),
    f"POST {STREAM}/analyses": (INVESTIGATE, "own"),
    "GET /v1/analyses/{id}": (READ, "own"),
    "DELETE /v1/analyses/{id}": (INVESTIGATE, "own"),
    "GET /v1/overview": (READ, "filtered"),
    "GET /v1/troubles": (READ, "filtered"),
    f"GET {MONITOR_PATH}/series": (READ, "own"),
    f"GET {MONITOR_PATH}/cells": (READ, "own"),
    f"GET {STREAM}/squares": (READ, "own"),
    "GET /v1/alarms/{id}/charts": (READ, "own"),
    "GET /v1/alarms": (READ, "filtered"),
    "GET /v1/alarms/{id}": (READ, "own"),
    "POST /v1/alarms/{id}/acknowledge": (INVESTIGATE, "own"),
    "PUT /v1/alarms/{id}/assessment": (INVESTIGATE, "own"),
    "POST /v1/alarms/{id}/notes": (INVESTIGATE, "own"),
    "GET /v1/alarms/{id}/cases": (INVESTIGATE, "own"),
    "DELETE /v1/alarms/{id}/cases/marks": (INVESTIGATE, "own"),
    "GET /v1/outbreaks": (READ, "filtered"),
    "GET /v1/outbreaks/{id}": (READ, "own"),
    "POST /v1/outbreaks/{id}/acknowledge": (INVESTIGATE, "own"),
    "PUT /v1/outbreaks/{id}/assessment": (INVESTIGATE, "own"),
    "POST /v1/outbreaks/{id}/notes": (INVESTIGATE, "own"),
    "GET /v1/outbreaks/{id}/cases": (INVESTIGATE, "own"),
    "DELETE /v1/outbreaks/{id}/cases/marks": (INVESTIGATE, "own"),
    f"GET {STREAM}/curve": (READ, "own"),
    f"GET {STREAM}/cells": (READ, "own"),
    f"GET {STREAM}/mutes": (READ, "own"),
    f"POST {STREAM}/mutes": (INVESTIGATE, "own"),
    f"DELETE {STREAM}/mutes/{{id}}": (INVESTIGATE, "own"),
    "GET /v1/webhooks": (ADMIN, "nothing"),
    "POST /v1/webhooks": (ADMIN, "nothing"),
    "GET /v1/webhooks/{id}": (ADMIN, "nothing"),
    "DELETE /v1/webhooks/{id}": (ADMIN, "nothing"),
    "GET /v1/webhooks/{id}/deliveries": (ADMIN, "nothing"),
    "POST /v1/webhooks/{id}/test": (ADMIN, "nothing"),
    "POST /v1/webhooks/{id}/replay": (ADMIN, "nothing"),
    "POST /v1/webhooks/{id}/rotate": (ADMIN, "nothing"),
    "GET /v1/keys": (ADMIN, "nothing"),
    "POST /v1/keys": (ADMIN, "nothing"),
    "GET /v1/keys/{id}": (ADMIN, "nothing"),
    "DELETE /v1/keys/{id}": (ADMIN, "nothing"),
    "GET /v1/audit": (ADMIN, "nothing"),
}
# Where the stream is known only from what the body is about.
BODIES = {"PUT /v1/alarms/{id}/assessment": {}, "POST /v1/alarms/{id}/notes": {"text": "a note"}}
BODIES |= {route.replace("alarms", "outbreaks"): body for route, body in BODIES.items()}


@pytest.fixture
def town(client):
    stream = client.stream(GRID)
    stream.monitor(MONITOR)
    stream.post(quiet(range(2)) + counts(2, r11=20))
    return stream


def test_the_table_has_every_route(client):
    paths = client.get("/openapi.json").json()["paths"]
    routes = {f"{method.upper()} {path}" for path in paths for method in paths[path]}
    assert routes - {"GET /healthz", "GET /readyz"} == set(ROUTES)


@pytest.mark.slow
def test_every_route_against_every_role(client, server, town):
    ids = {
        "alarms": town.alarms()[0]["id"],
        "outbreaks": town.alarms()[0]["outbreak"],
        "analyses": client.ok("POST", f"{town.path}/analyses", {"kind": "evaluation"})["id"],
    }
    # The keys below have this one's name, and so are the same sender.
    sender = client.with_key("write", name="Tester")
    row = {"region": "r00", "period": day(0), "count": 1, "source": "tester"}
    ids["imports"] = str(sender.ok("POST", f"{town.path}/counts", row)["import"])
    another = client.stream(GRID).name
    limits = {"all": {}, "ours": {"streams": [town.name]}, "others": {"streams": [another]}}
    callers = {
        (r, scope): client.with_key(r, name="Tester", **limits[scope])
        for r in ROLES
        for scope in limits
    }
    revoked = client.with_key("admin")
    client.ok("DELETE", f"/keys/{revoked.key['id']}")

    # Deletions go last, the stream's own at the very end, and refusals before what is allowed.
    def order(route):
        return route.startswith("DELETE") and "marks" not in route, route == f"DELETE {STREAM}"

    for route in sorted(ROUTES, key=order):
        roles, limited = ROUTES[route]
        method, template = route.split()
        names = {
            "stream": town.name,
            "map": town.name,
            "id": ids.get(template.removeprefix("/v1/").split("/")[0], "x"),
        }
        path = re.sub(r"\{(\w+)\}", lambda found, names=names: names.get(found[1], "m2"), template)
        assert httpx.request(method, server.url + path, trust_env=False).status_code == 401, route
        assert revoked.request(method, path).status_code == 401, route
        scopes = {"nothing": {"all"}, "own": {"all", "ours"}, "filtered": set(limits)}[limited]
        verdicts = {(role, scope): role in roles and scope in scopes for role, scope in callers}
        # A limited key goes before the others, since its grant ends with the stream.
        in_turn = sorted(verdicts.items(), key=lambda verdict: (verdict[1], "all" in verdict[0]))
        for (role, scope), allowed in in_turn:
            response = callers[role, scope].request(method, path, json=BODIES.get(route))
            assert response.status_code not in (401, 500), (route, role, scope)
            assert (response.status_code != 403) == allowed, (route, role, scope)
            if limited == "filtered" and scope == "others" and "maps" not in route:
                assert town.name not in response.text, route
    assert client.get(f"/v1{town.path}").status_code == 404


def test_a_limited_key_lists_its_own_streams_and_alarms(client, town):
    alarms = town.alarms()
    reader = client.with_key("read", streams=[town.name])
    assert [stream["name"] for stream in reader.all("/streams")] == [town.name]
    assert reader.all("/alarms") == alarms


def test_a_key_with_a_source_sends_only_as_that_source(client, town):
    hospital = client.with_key("write", source="general")
    path, row = f"{town.path}/counts", {"region": "r00", "period": day(0), "count": 1}
    assert hospital.ok("POST", path, row)["created"] == 1
    assert hospital.ok("POST", path, row | {"source": "general"})["unchanged"] == 1
    rows = [row | {"count": 5}, row | {"source": "rival"}]
    assert hospital.post(f"/v1{path}?partial=true", json=rows).status_code == 403
    assert [source["source"] for source in client.all(f"{town.path}/sources")] == ["", "general"]
    assert hospital.ok("POST", path, row)["unchanged"] == 1


def test_changes_and_acknowledgements_are_audited_without_secrets(client, town, receiver):
    admin = client.with_key("admin", name="Duty officer")
    [alarm] = town.alarms()
    assert (
        admin.ok("POST", f"/alarms/{alarm['id']}/acknowledge")["acknowledged_by"] == "Duty officer"
    )
    admin.ok("PUT", f"{town.path}/monitors/m", MONITOR | {"threshold": {"value": 99}})
    assert admin.put(f"/v1{town.path}/monitors/m", json={"zones": 1}).status_code == 422
    webhook = admin.ok(
        "POST", "/webhooks", {"url": f"{receiver.url}?token=hush", "streams": [town.name]}
    )
    trail = client.all("/audit")
    ours = [entry for entry in trail if entry["key"] == admin.key["id"]]
    assert [entry["action"] for entry in ours] == ["acknowledge", "put_monitor", "add_webhook"]
    assert (ours[1]["target"], ours[1]["detail"]["threshold"]) == (
        f"/v1{town.path}/monitors/m",
        {"value": 99},
    )
    everything = str(trail + client.all("/keys"))
    assert not any(secret in everything for secret in (admin.key["key"], webhook["secret"], "hush"))


@pytest.mark.slow
def test_keys_from_the_command_line(client, server):
    def keys(*arguments):
        return epivigia("keys", *arguments, database_url=server.database_url)

    key = keys("create", "[bold]Lab[/]", "--role", "write", "--source", "lab").stdout.strip()
    headers = {"authorization": f"Bearer {key}"}
    own = client.get("/v1/me", headers=headers).json()
    assert (own["role"], own["source"]) == ("write", "lab")
    assert "[bold]Lab[/]" in keys("list").stdout
    assert keys("revoke", own["id"]).returncode == 0
    assert client.get("/v1/me", headers=headers).status_code == 401
