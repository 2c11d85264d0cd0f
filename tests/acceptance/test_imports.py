"""Listing what a stream was sent, and taking it back."""

import csv

from tests.support.hospitals import hospital
from tests.support.messages import adt
from tests.support.scenes import GRID, MONITOR, counts, day, quiet


def total(stream):
    return sum(cell["count"] for cell in stream.client.all(f"{stream.path}/counts"))


def test_undoing_a_wrong_post_retracts_its_alarm_and_is_audited(client):
    town = client.stream(GRID)
    town.monitor(MONITOR)
    first, before = town.post(quiet(range(3)))["import"], town.timeline()
    wrong = town.post(counts(2, r11=20) + counts(3, r11=20))["import"]
    assert [alarm["state"] for alarm in town.alarms()] == ["open"]
    listed = client.all(f"{town.path}/imports", limit=1)
    assert [(one["id"], one["created"], one["updated"]) for one in listed] == [
        (wrong, 36, 1),
        (first, 108, 0),
    ]
    foreseen = client.ok("POST", f"/imports/{wrong}/undo", dry_run=True)
    assert (foreseen["removed"], foreseen["restored"], foreseen["undone_at"]) == (36, 1, None)
    done = client.ok("POST", f"/imports/{wrong}/undo")
    assert (done["removed"], done["can_undo"]) == (36, False)
    assert client.ok("GET", f"/imports/{wrong}")["undone_at"] == done["undone_at"]
    assert town.timeline() == before
    assert "open" not in [alarm["state"] for alarm in town.alarms()]
    assert client.post(f"/v1/imports/{wrong}/undo").status_code == 409
    [entry] = [e for e in client.all("/audit") if e["target"] == f"/v1/imports/{wrong}/undo"]
    assert (entry["action"], entry["detail"]["removed"]) == ("undo_import", 36)


def test_a_write_key_sees_and_undoes_only_its_own(client):
    town = client.stream(GRID)
    row, path = {"region": "r00", "period": day(0), "count": 1}, f"{town.path}/counts"
    lab, ward = (client.with_key("write", name="Feed", source=name) for name in ("lab", "ward"))
    own, other = (key.ok("POST", path, row)["import"] for key in (lab, ward))
    assert [one["id"] for one in lab.all(f"{town.path}/imports")] == [own]
    assert client.with_key("write", name="Stranger").all(f"{town.path}/imports") == []
    assert lab.get(f"/v1/imports/{other}/refused").status_code == 403
    assert lab.post(f"/v1/imports/{other}/undo").status_code == 403
    assert lab.ok("POST", f"/imports/{own}/undo")["removed"] == 1
    assert [source["source"] for source in client.all(f"{town.path}/sources")] == ["ward"]


def test_an_upload_in_parts_is_one_import(client):
    town = client.stream(GRID)
    town.post(quiet(range(4)))
    before = total(town)
    town.post(counts(0, r11=9), upload="u", part=1, more=True, replace=True)
    last = town.post(counts(3), upload="u", part=2, replace=True, confirm=True)
    assert (last["withdrawn"], len(client.all(f"{town.path}/imports"))) == (72, 2)
    assert client.ok("POST", f"/imports/{last['import']}/undo")["restored"] == 73
    assert total(town) == before


def test_all_refused_rows_can_be_downloaded_without_their_cells(client):
    town = client.stream(GRID, kind="events")
    good = "".join(f"g{n},{day(0)},r00\n" for n in range(1500))
    bad = "".join(f"b{n},Ada Lovelace,r00\n" for n in range(1200))
    receipt = town.post(f"id,time,region\n{good}{bad}".encode(), partial=True)
    text = client.get(f"/v1/imports/{receipt['import']}/refused").content.decode("utf-8-sig")
    rows = list(csv.DictReader(text.splitlines()))
    assert (len({row["row"] for row in rows}), rows[-1]["field"]) == (1200, "time")
    assert "Ada" not in text


def test_hospital_messages_are_listed_but_only_their_sender_can_cancel_them(client):
    town, sender = hospital(client)
    sender.ok("POST", "/hl7", adt(), answer="receipt")
    [listed] = client.all(f"{town.path}/imports", kind="messages")
    assert (listed["created"], listed["can_undo"]) == (1, False)
    refusal = client.post(f"/v1/imports/{listed['id']}/undo")
    assert (refusal.status_code, "cancel" in refusal.json()["detail"]) == (409, True)
