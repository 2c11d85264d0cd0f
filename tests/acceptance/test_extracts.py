"""Full extracts: replacing what is stored, splitting by disease, and reports over many posts."""

import json

import pytest

from app.store import streams
from app.store.imports.storing import About, Scope, store
from app.store.observations import staging
from app.store.sql.database import Database
from core.streams.observations import Count
from tests.support.scenes import FIRST_DAY, GRID, MONITOR, counts, day, quiet
from tests.support.service import KEY, epivigia, eventually, sql, standing


def cases(stream, name=None):
    path = f"/streams/{name or stream.name}/counts"
    return {(c["region"], c["period"]): c["count"] for c in stream.client.all(path)}


def total(stream, name=None):
    return sum(cases(stream, name).values())


def refused(stream, data, status=422, **options):
    path = f"/v1{stream.path}/{stream.kind}"
    answer = stream.client.post(path, content=data, params=options)
    assert answer.status_code == status, answer.text
    return answer.json()["detail"]


def line_list(*numbers):
    return "id,date,region\n" + "".join(f"c{n},{day(n % 5)},r00\n" for n in numbers)


def test_what_has_vanished_is_withdrawn_within_the_files_dates_and_source(client):
    stream = client.stream(GRID, kind="events")
    stream.post(line_list(*range(10)))
    stream.post(line_list(2, 3), source="other", accept="second_source")
    extract = line_list(1, 2, 3, 6, 8, 11)
    preview = stream.post(extract, replace=True, dry_run=True)
    assert (preview["withdrawn"], preview["read_as"]["replace_until"]) == (1, day(3))
    assert total(stream) == 12
    receipt = stream.post(extract, replace=True)
    assert [receipt[name] for name in ("created", "unchanged", "withdrawn")] == [1, 5, 1]
    assert client.all(f"{stream.path}/lookup", id="c7")[0]["row"] == {"id": "c7", "retracted": True}
    assert stream.post(extract, replace=True)["version"] == receipt["version"]
    assert stream.post(extract, replace=True, replace_since=day(0))["withdrawn"] == 2
    assert (stream.post(line_list(7))["updated"], total(stream)) == (1, 11)


def test_a_replacement_that_is_unlikely_to_be_meant_is_refused(client):
    stream = client.stream(GRID, kind="events", mapping={"replace": True})
    stream.post(line_list(*range(10)))
    short = line_list(0, 4)
    assert "withdraw 8 of the 10 cases" in refused(stream, short)
    [question] = stream.post(short, dry_run=True)["questions"]
    assert [answer["query"] for answer in question["answers"]] == ["confirm=true"]
    assert "`partial` does not apply" in refused(
        stream, line_list(*range(9)) + "c9,?,", partial=True
    )
    assert "upload=" in refused(stream, short, more=True)
    assert "withdrawn" not in stream.post({"id": "c1", "time": day(1), "region": "r01"})
    assert "withdrawn" not in stream.post(short, replace=False)
    assert total(stream) == 10
    assert (stream.post(short, confirm=True)["withdrawn"], total(stream)) == (8, 2)
    sender = client.with_key("write", source="lab")
    path = f"/v1{stream.path}/events?replace_source="
    assert sender.post(path, content=short).status_code == 403


def test_monitors_see_a_replaced_stream_as_if_it_had_only_had_the_last_file(embedded):
    towns = [embedded.client.stream(GRID, absent="missing") for _ in range(2)]
    for stream in towns:
        stream.monitor(MONITOR)
    outbreak = quiet(range(2)) + counts(2, r11=20) + quiet([3])
    towns[0].post(outbreak)
    assert len(towns[0].alarms()) == 1
    extract = [row for row in outbreak if row["count"] != 20]
    assert [stream.post(extract, replace=True)["withdrawn"] for stream in towns] == [1, 0]
    assert towns[0].timeline() == towns[1].timeline()
    assert standing(towns[0].alarms()) == []
    history = embedded.client.all(f"{towns[0].path}/lookup", region="r11", period=day(2))
    assert [(old["current"], old["row"]["count"]) for old in history] == [
        (False, None),
        (False, 20),
    ]


@pytest.mark.slow
def test_an_upload_changes_nothing_until_it_is_whole(client):
    stream = client.stream(GRID, kind="events")
    stream.post(line_list(*range(6)))
    upload = {"replace": True, "upload": "night"}
    stream.post(line_list(0, 1, 12), more=True, **upload)
    assert "part 2 of the upload" in refused(stream, line_list(4), 409, part=3, **upload)
    assert total(stream) == 6
    receipt = stream.post(line_list(3, 4), part=2, more=False, **upload)
    assert [receipt[name] for name in ("received", "created", "withdrawn")] == [5, 1, 2]
    assert total(stream) == 5


def test_reports_add_up_over_posts_in_any_order_and_keep_their_history(client):
    stream = client.stream(GRID, mapping={"reports": "add"})

    def post(*reports, **options):
        rows = "".join(f"r00,{day(0)},{day(late)},{new}\n" for late, new in reports)
        return stream.post(f"region,date,report_date,cases\n{rows}", **options)

    def history():
        found = client.all(f"{stream.path}/lookup", region="r00", period=day(0))
        return {old["row"]["reported_at"][:10]: old["row"]["count"] for old in reversed(found)}

    post((1, 5), (4, 1))
    version = post((2, 3))["version"]
    assert history() == {day(1): 5, day(2): 8, day(4): 9}
    again = post((1, 5), (2, 3), (4, 1))
    assert (again["unchanged"], again["version"], total(stream)) == (3, version, 9)
    assert (post((5, -2))["created"], total(stream)) == (1, 7)
    post((1, 5), (3, 3), replace=True)
    assert history() == {day(1): 5, day(2): 5, day(3): 8, day(4): 8, day(5): 8}
    [question] = post((6, 1), mapping="none", repeats="sum", dry_run=True)["questions"]
    assert question["answers"][0]["query"] == "reports=add"


def test_each_days_running_totals_can_come_alone(client):
    stream = client.stream(GRID, mapping={"cumulative": True})
    for rows in ([(0, "r00", 4), (0, "r01", 1)], [(1, "r00", 6)], [(2, "r00", 9), (1, "r01", 3)]):
        stream.post([{"period": day(n), "region": region, "count": c} for n, region, c in rows])
    assert [cases(stream)["r00", day(n)] for n in range(3)] == [4, 2, 3]
    assert total(stream) == 12


def test_rows_that_would_count_twice_are_questioned(embedded):
    stream = embedded.client.stream(GRID, kind="events")
    table = f"id,date,region,source\n1,{day(0)},r00,%s\n2,{day(0)},r00,\n"
    stream.post(table % "")
    assert "column=source=" in stream.questions(table % "Ward 4")["second_source"]
    stream = embedded.client.stream(GRID)
    table = f"region,date,age,cases\nr00,{day(0)},young,1\nr00,{day(0)},old,2\n"
    stream.post(table, repeats="sum")
    by_age = {"column": "stratum=age"}
    assert "replace=true&confirm=true" in stream.questions(table, **by_age)["other_strata"]
    stream.post(table, replace=True, confirm=True, **by_age)
    assert total(stream) == 3


def notifications(*diseases):
    rows = (f"{n},{day(n % 3)},r00,{name}\n" for n, name in enumerate(diseases) if name != "gone")
    return "id,date,region,disease\n" + "".join(rows)


def test_one_post_gives_each_disease_a_stream_with_the_models_monitors(client):
    model = client.stream(GRID, kind="events", timezone="Europe/Berlin")
    model.monitor({"detector": {"kind": "knox_cusum"}}, "knox")
    coli, mumps = f"{model.name}-e-coli", f"{model.name}-mumps"
    file = notifications("E. coli", "Mumps", "e coli", "", "E. coli")
    preview = model.post(file, split="disease", replace=True, dry_run=True)
    assert [(s["name"], s["cases"], s["is_new"]) for s in preview["streams"]] == [
        (coli, 3, True),
        (mumps, 1, True),
    ]
    assert "row 7" in refused(model, file + "9,never,r00,Mumps\n", split="disease")
    writer = client.with_key("write", all_sources=True)
    assert writer.post(f"/v1{model.path}/events?split=disease", content=file).status_code == 403
    assert client.get(f"/v1/streams/{coli}").status_code == 404

    receipt = model.post(file, split="disease")
    assert [receipt[name] for name in ("received", "created", "filtered")] == [5, 4, 1]
    assert [total(model, name) for name in (model.name, coli, mumps)] == [0, 3, 1]
    assert client.ok("GET", f"/streams/{mumps}")["timezone"] == "Europe/Berlin"
    assert [monitor["name"] for monitor in client.all(f"/streams/{mumps}/monitors")] == ["knox"]
    assert client.ok("POST", f"/streams/{mumps}/events", file)["filtered"] == 4
    limited = client.with_key("write", streams=[coli])
    assert limited.post(f"/v1{model.path}/events?split=disease", content=file).status_code == 403

    extract, nightly = (
        notifications("E. coli", "gone", "E. coli"),
        {"split": "disease", "replace": True},
    )
    assert mumps in refused(model, extract, **nightly)
    assert total(model, coli) == 3
    receipt = writer.ok("POST", f"{model.path}/events", extract, confirm=True, **nightly)
    assert (receipt["withdrawn"], total(model, coli), total(model, mumps)) == (2, 2, 0)


@pytest.mark.slow
def test_send_splits_and_replaces_running_totals(embedded, tmp_path):
    model, file = embedded.client.stream(GRID), tmp_path / "totals.csv"
    flu, rsv = f"{model.name}-flu", f"{model.name}-rsv"

    def send(days, rows, *more):
        file.write_text(f"virus,region,{','.join(map(day, days))}\n{rows}")
        options = "--stream", model.name, "--split", "virus", "--cumulative", "--batch", 3, *more
        return epivigia("send", file, *options, url=embedded.url, key=KEY)

    done = send([0, 1], "flu,r00,1,3\nflu,r01,2,3\nflu,r02,0,1\nrsv,r00,4,5\n")
    assert f"{flu} (new), for flu: 6 received: 6 created" in done.stdout, done.stderr
    assert embedded.client.all(f"/streams/{rsv}/monitors")[0]["name"] == "recommended"
    done = send([1, 2], "flu,r00,3,7\nflu,r01,3,4\n", "--replace", "--json")
    assert [share["withdrawn"] for share in json.loads(done.stdout)["streams"]] == [1, 1]
    assert (total(model, flu), total(model, rsv)) == (11, 4)
    done = send([0, 2], "flu,r00,1,7\n", "--replace")
    assert (done.returncode, done.stderr.count("would withdraw")) == (1, 2)
    assert "--confirm" in done.stderr
    assert (total(model, flu), total(model, rsv)) == (11, 4)


@pytest.mark.slow
def test_send_adds_up_reports_that_its_batches_part(embedded, tmp_path):
    stream, file = embedded.client.stream(GRID), tmp_path / "reports.csv"

    def send(reports, *more):
        rows = "".join(f"r00,{day(0)},{day(late)},{new}\n" for late, new in reports)
        file.write_text(f"region,date,report_date,cases\n{rows}")
        options = "--stream", stream.name, "--repeats", "sum", "--batch", 2, *more
        return epivigia("send", file, *options, url=embedded.url, key=KEY).stdout

    assert "3 created" in send([(1, 5), (2, 3), (4, -1)])
    assert "hold 8 cases" in send([(1, 5), (3, 2), (5, 1)], "--replace", "--dry-run")
    assert total(stream) == 7


def test_a_large_replacement_is_finished_after_a_crash_and_cannot_mix_with_another(
    client, server, monkeypatch
):
    town = client.stream(GRID)
    town.monitor(MONITOR)
    town.post(quiet(range(3)))
    before = town.timeline()
    database = Database(server.database_url)
    rows = [Count(FIRST_DAY.toordinal() + n, "r00", "", "", 7, 2.0) for n in range(3)]
    with database.read() as connection:
        stream = streams.get(connection, town.name)
        seen = staging.turn(connection, stream)
    monkeypatch.setattr(staging, "MOST_AT_ONCE", 0)
    database.make_way = lambda: 1 / 0
    with pytest.raises(ZeroDivisionError):
        store(database, stream, rows, about=About("a"), scope=Scope(*stream.extent, [""]))
    with pytest.raises(staging.OvertakenError), database.write() as connection:
        staging.claim(connection, stream, seen)
    database.close()
    assert len(cases(town)) == 108
    assert client.all(f"{town.path}/monitors/m/timeline") == before
    sql(server, "UPDATE streams SET storing_until = 0 WHERE name = :n", n=town.name)
    eventually(lambda: len(cases(town)) == 3)
    assert total(town) == 21
    assert town.timeline() != before


def test_errors_are_counted_beyond_those_that_are_listed(embedded, tmp_path):
    stream, file = embedded.client.stream(GRID), tmp_path / "bad.csv"
    file.write_text("region,date,count\n" + f"atlantis,{day(0)},many\n" * 5001)
    for options in ({}, {"dry_run": True}, {"partial": True}):
        path = f"/v1{stream.path}/counts"
        answer = embedded.client.post(path, content=file.read_bytes(), params=options).json()
        assert (len(answer["errors"]), answer["error_count"]) == (10_000, 10_002)
    done = epivigia("send", file, "--stream", stream.name, url=embedded.url, key=KEY)
    assert "10,002 problems in all" in done.stderr


def test_files_that_overwrite_more_than_they_mean_to_are_questioned(embedded):
    def warnings(stream, data, **options):
        return " ".join(stream.post(data.encode(), **options)["warnings"])

    listed = embedded.client.stream(GRID, kind="events")
    assert not warnings(listed, line_list(0, 1, 2, 3, 4), replace=True)
    assert "lost_latest" in listed.questions(line_list(0, 1, 2, 3), replace=True)
    assert "2 stored rows stay" in warnings(listed, line_list(0, 1, 2), replace=True)
    numbered_anew = f"id,date,region\nc0,{day(30)},r00\nc1,{day(31)},r00\n"
    assert "renumbered" in listed.questions(numbered_anew)

    header, daily = "region,date,count\n", embedded.client.stream(GRID)
    small = f"{header}r00,{day(0)},1\nr01,{day(0)},1\n"
    daily.post(f"{small}r02,{day(0)},90\n".encode())
    assert "hold 90 cases" in refused(daily, small, replace=True)

    running = embedded.client.stream(GRID, mapping={"cumulative": True})
    assert not warnings(running, f"{header}r00,{day(0)},5\nr00,{day(2)},15\n")
    assert not warnings(running, f"{header}r00,{day(0)},5\n")
    assert "send the later totals again" in warnings(running, f"{header}r00,{day(1)},9\n")
    assert not warnings(running, f"{header}r00,{day(2)},15\n")
    assert total(running) == 15

    weekly = embedded.client.stream(GRID, period="week")
    assert not warnings(weekly, f"{header}r00,2024-01-02,5\n")
    assert "only some days of 2024-W01" in refused(weekly, f"{header}r00,2024-01-03,3\n")
    assert not warnings(weekly, f"{header}r00,2024-01-07,8\n")
