"""No hospital message is lost in silence, and none is seen by a key that was not meant to."""

import json
import random
import re
from contextlib import closing
from datetime import date, timedelta

import pytest

from app.api.routes.messages import HL7_EXAMPLE
from app.store import streams
from app.store.messages import statements, uninterpreted
from app.store.sql.database import Database
from core.streams import calendar
from tests.support.hospitals import FLU, ZIPS, cells, hospital, tally, verdict
from tests.support.messages import (
    NEGATIVE,
    adt,
    bundle,
    condition,
    deletion,
    merge,
    oru,
    result,
)
from tests.support.service import eventually, sql
from tests.support.shared_data import shared

TABLES = ("statements", "statement_names", "uninterpreted")


@pytest.mark.parametrize(
    ("folder", "number"),
    [
        ("hl7-no-filler-number", 1),
        ("hl7-positive-wording", 4),
        ("hl7-same-order-number-two-labs", 1),
        ("hl7-visit-and-lab-twice", 1),
        ("fhir-bulk-ndjson", 2),
        ("fhir-national-icd10", 2),
        ("fhir-panel-shared-identifier", 1),
        ("fhir-time-on-report", 1),
    ],
)
def test_the_shared_cases(embedded, folder, number):
    files = shared(f"cases/{folder}")
    config = json.loads(re.search(r"-d '(.*)'", (files / "expected.md").read_text())[1])
    stream = embedded.client.stream(
        (files / "map.csv").read_bytes(), kind="events", case_definition=config["case_definition"]
    )
    sender = embedded.client.with_key("write", streams=[stream.name])
    body = next(files.glob("in.*")).read_bytes()
    receipt = sender.ok("POST", f"/{folder.split('-')[0]}", body, answer="receipt")
    assert (receipt["errors"], receipt["warnings"]) == ([], [])
    assert cells(stream) == [("2026-01-05", "90101", number)]


@pytest.mark.slow
def test_any_order_and_any_batches_give_the_same_cases(client):
    chance, feed = random.Random(5), []
    for n in range(60):
        sent, visit = f"202401{10 + n // 24}{n % 24:02}00", f"v{chance.randrange(6)}"
        place = chance.choice(ZIPS)["id"]
        patient, name = chance.choice([("1", "Ash"), ("2", "Birch"), ("3", "Birch"), ("4", "Elm")])
        who = {"patient": patient, "name": name, "postal_code": chance.choice([place, place, None])}
        diagnosis, admitted = chance.choice(["J11^^I10", ""]), f"20240105{patient:0>2}00"
        lab = who | {
            "filler": f"{chance.randrange(5)}^{chance.choice(['', 'North', 'South'])}",
            "specimen": chance.choice(["", "^s1", "^s2"]),
            "visit": chance.choice(["", visit]),
            "taken": f"2024010{chance.randint(4, 7)}",
            "changed": f"20240109{n * 7 % 60:04}",
        }
        choices = [
            adt("A08", visit, sent, admitted, diagnosis, **who),
            result(sent=sent, **lab),
            result(sent=sent, **lab),
            result(NEGATIVE, sent, **lab),
        ]
        feed.append(chance.choice(choices))
    feed += [merge("1", "2"), merge("4", "4", "A42", old_visit="v0", visit="v1")]
    # Digests break ties between reports, and until one is stored a dry run makes up their secret.
    tally(hospital(client)[1], "/hl7", adt())
    endings = []
    for size in (len(feed), 7, 1):
        stream, sender = hospital(client)
        for first in range(0, len(feed), size):
            batch = "".join(feed[first : first + size])
            foreseen = tally(sender, "/hl7", batch, dry_run=True) if size > 1 else None
            assert foreseen in (tally(sender, "/hl7", batch), None)
        endings.append(cells(stream))
        chance.shuffle(feed)
    assert endings[0] == endings[1] == endings[2]
    assert 3 <= sum(count for *_, count in endings[0]) < 30


def test_a_result_joins_its_visit_and_is_looked_up_as_that_case(client):
    stream, sender = hospital(client)
    assert tally(sender, "/hl7", result(visit="MRN77441_1", taken="20240106")) == ["created"]
    assert tally(sender, "/hl7", adt()) == ["updated"]
    assert cells(stream) == [("2024-01-05", "02130", 1)]
    case, *_ = sender.all(f"{stream.path}/lookup", order="7001", issuer="111")
    assert (case["current"], case["row"]["time"]) == (True, "2024-01-05T09:30:00")
    assert tally(sender, "/hl7", adt("A11")) == ["updated"]
    assert cells(stream) == [("2024-01-06", "02130", 1)]
    rival = client.with_key("write", streams=[stream.name], source="rival")
    assert tally(rival, "/hl7", adt(admitted="20240101")) == ["created"]
    assert len(cells(stream)) == 2


def test_an_unknown_value_is_told_to_the_sender_and_counted_for_the_operator(client):
    stream, sender = hospital(client)
    path, text = f"{stream.path}/uninterpreted", oru("WK^Weak band^L")
    assert sender.ok("POST", "/hl7", text, answer="receipt", dry_run=True)["uninterpreted"] == 1
    assert client.all(path) == []
    ack = sender.post("/v1/hl7", content=text).text
    assert verdict(ack)[0] == "AA"
    assert re.search(r"\rERR\|.*\|W\|.*`WK \(weak …\)` of the test 34487-9", ack)
    sender.post("/v1/hl7", content=text * 2)
    local = condition() | {"code": {"coding": [{"system": "https://x.example/dx", "code": "J11"}]}}
    warning, _ = sender.ok("POST", "/fhir", bundle(local), source="clinic")["issue"]
    assert (warning["severity"], "x.example/dx" in warning["diagnostics"]) == ("warning", True)
    assert [
        [v[k] for k in ("source", "kind", "code", "value", "reports")] for v in client.all(path)
    ] == [
        ["111", "result", "34487-9", "WK (weak …)", 3],
        ["clinic", "system", "J11", "https://x.example/dx", 1],
    ]
    assert [source["source"] for source in client.all(f"{stream.path}/sources")] == ["111"]

    settled = {"loinc": [{"code": "34487-9", "results": ["WK"]}]}
    config = {"kind": "events", "map": stream.name, "clock": "data", "case_definition": settled}
    client.ok("PUT", stream.path, config)
    client.ok("DELETE", path)
    assert (tally(sender, "/hl7", text), client.all(path)) == (["created"], [])


def test_the_list_of_unknown_values_is_bounded_and_loses_no_count(client):
    stream, sender = hospital(client)
    sender.post("/v1/hl7", content="".join(oru(f"r{n}^^L") for n in range(uninterpreted.MOST + 9)))
    others, *rest = client.all(f"{stream.path}/uninterpreted")
    assert (others["value"], others["reports"], len(rest)) == ("(others)", 9, uninterpreted.MOST)


def test_messages_are_refused_while_no_stream_would_take_them(client):
    sender = client.with_key("write", streams=[client.stream().name])
    ack = sender.post("/v1/hl7", content=adt()).text
    assert (verdict(ack), "|207^" in ack, "case_definition" in ack) == (("AR", "c1"), True, True)
    assert tally(sender, "/hl7", adt()) == ["rejected"]
    response = sender.post("/v1/fhir", content=bundle(condition()))
    assert (response.status_code, "case_definition" in response.text) == (422, True)


def test_one_date_out_of_the_streams_reach_leaves_the_rest_of_its_batch(client):
    stream = client.stream(ZIPS, kind="events", clock="wall", case_definition=FLU)
    sender = client.with_key("write", streams=[stream.name])
    batch = adt(visit="1", admitted="19620304") + adt(visit="2")
    assert tally(sender, "/hl7", batch, distant="keep") == ["created", "rejected"]


def test_a_transaction_is_stored_whole_or_not_at_all_when_a_bundle_is_asked_for(client):
    stream, sender = hospital(client)

    def post(kind, *entries):
        return sender.post("/v1/fhir?answer=bundle", content=bundle(*entries, type=kind))

    def statuses(response, kind):
        assert (response.status_code, response.json()["type"]) == (200, f"{kind}-response")
        return [entry["response"]["status"][:3] for entry in response.json()["entry"]]

    named = condition(identifier=[{"system": "urn:example", "value": "1"}])
    late, malformed = condition(id="c2", onsetDateTime="2999-01-01"), condition(id=2)
    for bad in (late, malformed):
        failed = post("transaction", named, bad)
        assert (failed.status_code, cells(stream)) == (422, [])
        assert failed.json()["issue"][0]["expression"] == ["Bundle.entry[2]"]
    assert statuses(post("transaction", named), "transaction") == ["200", "201"]
    assert cells(stream) == [("2024-01-05", "02130", 1)]
    assert statuses(post("batch", late, deletion("Condition/c1")), "batch") == ["200", "422", "200"]
    assert cells(stream) == []
    usual = sender.post("/v1/fhir", content=bundle(named, late, type="transaction"))
    assert (usual.json()["resourceType"], len(cells(stream))) == ("OperationOutcome", 1)


def test_a_dry_run_waits_for_no_writer(server):
    _, sender = hospital(server.client)
    database = Database(server.database_url)
    with database.write(alone=True) as connection:
        streams.lock(connection, streams.get(connection, sender.key["streams"][0]))
        response = sender.post("/v1/hl7?dry_run=true", content=adt(), timeout=5)
    database.close()
    assert "MSA|AA|c1|1 created" in response.text


def test_what_is_kept_of_messages_expires_and_goes_with_its_stream(server):
    stream, sender = hospital(server.client)
    old = [adt(), adt(visit="2", diagnosis=""), result(NEGATIVE, placer="p"), oru("WK^^L")]
    sender.post(
        "/v1/hl7", content="".join(old) + adt(visit="3", sent="20240301", admitted="20240301")
    )
    [(id_,)] = sql(server, "SELECT id FROM streams WHERE name = :name", name=stream.name)

    def kept(since=None):
        if since:
            database = Database(server.database_url)
            with database.write() as connection:
                statements.expire(
                    connection, streams.by_id(connection, id_), calendar.midnight(since)
                )
            database.close()
        return [len(sql(server, f"SELECT * FROM {t} WHERE stream_id = {id_}")) for t in TABLES]

    assert kept() == [4, 5, 1]
    assert kept(date(2024, 2, 1)) == [1, 2, 1]
    assert kept(date(2999, 1, 1)) == [0, 0, 0]
    sender.post("/v1/hl7", content="".join(old))
    assert all(kept())
    server.client.ok("DELETE", stream.path)
    assert kept() == [0, 0, 0]


def test_a_case_that_has_moved_past_the_cut_off_can_still_be_withdrawn(server):
    stream, sender = hospital(server.client)
    tally(
        sender, "/hl7", adt() + adt("A08", sent="20240301", admitted="20240301", postal_code=None)
    )
    with closing(Database(server.database_url)) as database, database.write() as connection:
        cut_off = calendar.midnight(date(2024, 2, 1))
        statements.expire(connection, streams.get(connection, stream.name), cut_off)
    assert cells(stream) == [("2024-03-01", "02130", 1)]
    assert (tally(sender, "/hl7", adt("A11", sent="20240302")), cells(stream)) == (["updated"], [])


def test_a_case_that_has_expired_is_filtered_rather_than_refused(embedded):
    stream = embedded.client.stream(ZIPS, kind="events", case_definition=FLU, retain_days=90)
    sender = embedded.client.with_key("write", streams=[stream.name])
    first = date.fromisoformat(
        eventually(lambda: embedded.client.ok("GET", stream.path)["kept_from"])
    )
    days = (f"{first + timedelta(n):%Y%m%d}" for n in (-1, 0))
    visits = (adt(visit=when, sent=when, admitted=when) for when in days)
    assert tally(sender, "/hl7", "".join(visits)) == ["created", "filtered"]


def test_every_look_at_a_case_is_audited_without_its_number(client):
    stream, sender = hospital(client)
    tally(sender, "/hl7", adt())
    [found] = sender.all(f"{stream.path}/lookup", visit="MRN77441_1", issuer="111")
    assert sender.all(f"{stream.path}/lookup", id=found["row"]["id"]) == [found]
    assert sender.all(f"{stream.path}/lookup", id="guess-1") == []
    looks = [entry for entry in client.all("/audit") if entry["key"] == sender.key["id"]]
    assert {(e["action"], e["target"]) for e in looks} == {("look_up", f"/v1{stream.path}/lookup")}
    assert [entry["detail"] for entry in looks] == [
        {"by": "visit", "found": 1, "sources": ["111"]},
        {"by": "id", "found": 1, "sources": ["111"]},
        {"by": "id", "found": 0, "sources": []},
    ]


def test_only_an_unlimited_admin_sets_a_case_definition(client):
    stream, _ = hospital(client)
    limited = client.with_key("admin", streams=[stream.name, f"{stream.name}-2"])
    config = {"kind": "events", "map": stream.name, "clock": "data"}

    def status(path, **settings):
        return limited.put(f"/v1{path}", json=config | settings).status_code

    assert status(stream.path, case_definition={"icd10": ["B20"]}) == 403
    assert status(stream.path, case_definition=None) == 403
    assert status(f"{stream.path}-2", case_definition=FLU) == 403
    assert client.get(f"/v1{stream.path}-2").status_code == 404
    assert client.ok("GET", stream.path)["case_definition"]["icd10"] == ["J11"]
    assert status(stream.path, case_definition=FLU, absent="missing") == 200
    assert status(f"{stream.path}-2") == 201


def test_monitors_wait_for_the_last_batch_of_a_file_of_messages(client, server):
    stream, sender = hospital(client)
    held = "SELECT held_until IS NOT NULL FROM streams WHERE name = :n"
    for more, is_held in ((True, True), (None, True), (False, False)):
        tally(
            sender,
            "/hl7",
            HL7_EXAMPLE.replace("11418", "02130"),
            **({} if more is None else {"more": more}),
        )
        assert sql(server, held, n=stream.name) == [(is_held,)]
