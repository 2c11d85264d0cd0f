"""Hospital messages over HTTP and MLLP. The listener has a server of its own, to be searched."""

import io
import json
import re
import socket
import zipfile
from contextlib import ExitStack
from datetime import date

import pytest
import zstandard
from hl7.client import MLLPClient
from redis import Redis

from app.api.hospitals.mllp_connections import MOST
from core.streams import calendar
from tests.support.cluster import free_port
from tests.support.forked import run_forked
from tests.support.hospitals import FLU, ZIPS, cells, hospital, tally, verdict
from tests.support.messages import (
    NEGATIVE,
    PRIVATE,
    adt,
    bundle,
    condition,
    deleted,
    lines,
    merge,
    oru,
    result,
)
from tests.support.service import EPIVIGIA, KEY, Server, environment, epivigia, eventually, sql
from tests.support.shared_data import shared

KNOX = {"detector": {"kind": "knox_cusum", "radius": 1, "lag": 5}, "threshold": {"value": 9}}


def new_key(folder, role="write"):
    assert epivigia("migrate", "--data", folder).returncode == 0
    grant = "--role", role, *["--all-sources"] * (role == "write")
    return epivigia("keys", "create", "MLLP", *grant, "--data", folder).stdout.strip()


@pytest.fixture(scope="module")
def listening(tmp_path_factory):
    port = free_port()
    folder = tmp_path_factory.mktemp("mllp") / "data"
    with Server(
        folder, forked=True, mllp_port=str(port), mllp_key=new_key(folder), log_level="debug"
    ) as server:
        server.mllp = ("127.0.0.1", port)
        yield server
    assert "Traceback" not in server.log.read_text()


def stored_bytes(server):
    yield server.log.read_bytes()
    yield from (path.read_bytes() for path in server.folder.glob("epivigia.db*"))
    yield from (zstandard.decompress(row[0]) for row in sql(server, "SELECT items FROM timeline"))
    with Redis.from_url(server.redis_url) as redis:
        redis.config_set("rdbcompression", "no")
        yield from (key + (redis.dump(key) or b"") for key in redis.scan_iter())


def details_in(messages, bundles):
    """Names, streets and record numbers."""
    found = set(PRIVATE)
    for line in (line for text in messages for line in text.splitlines() if line[:3] == "PID"):
        fields = [*line.split("|"), *[""] * 12]
        found |= {fields[3].split("^")[0], fields[11].split("^")[0], *fields[5].split("^")[:2]}
    for entry in (entry["resource"] for text in bundles for entry in json.loads(text)["entry"]):
        if entry["resourceType"] == "Patient":
            found |= {entry["id"], entry["name"][0]["family"], *entry["address"][0]["line"]}
            found |= {identifier["value"] for identifier in entry["identifier"]}
    visits = {"1111_001", "3333_001", "20120709_0064", "R-783274-4", "Mother states"}
    return {text for text in found if len(text) > 5 or text in ("Lopez", "Jones", "Hintz")} | visits


def test_the_samples_become_cases_and_leave_nothing_of_their_patients(listening):
    client = listening.client
    visits, _ = hospital(client, icd9=["487"], icd10=["S06"], snomed=["242383002"])
    tests = [{"code": code} for code in ("6812-2", "23826-1", "30076-4")]
    results, _ = hospital(client, snomed=["85729005", "17872004"], loinc=tests)
    sinusitis = client.stream(case_definition={"snomed": ["444814009"]})
    sinusitis.monitor(KNOX)
    messages = [path.read_bytes().decode() for path in sorted(shared("data/hl7v2").glob("*.hl7"))]
    bundles = [path.read_text() for path in sorted(shared("data/fhir_r4").glob("*.json"))]
    assert (len(messages), len(bundles)) == (11, 4)

    with MLLPClient(*listening.mllp) as sender:
        for text in reversed(messages):
            assert verdict(sender.send_message(text).decode()) == ("AA", text.split("|")[9])
        for text in (adt(visit=""), adt(admitted="Zyxwell"), adt().replace("^Q", "\nQ")):
            assert verdict(sender.send_message(text.replace("J11", "S06")).decode())[0] == "AE"
        unclear = oru("Ask Quillon Zyxwell", "ST").replace("34487-9", "6812-2")
        assert verdict(sender.send_message(unclear).decode())[0] == "AA"
        assert verdict(sender.send_message(adt("A02", complaint="\\Zyxwell\\")).decode())[0] == "AR"
    for text in messages:
        assert verdict(client.post("/v1/hl7", content=text).text)[0] == "AA"
    for text in bundles:
        assert client.ok("POST", "/fhir", text)["resourceType"] == "OperationOutcome"

    assert cells(visits) == [
        ("2010-02-01", "74852", 1),
        ("2010-02-20", "02130", 1),
        ("2012-07-17", "60601", 1),
    ]
    assert cells(results) == [
        ("2011-05-28", "32765", 1),
        ("2012-01-08", "77437", 1),
        ("2012-06-01", "32766", 1),
        ("2012-07-10", "94582", 1),
        ("2012-08-08", None, 1),
    ]
    days = [step["time"][:10] for step in sinusitis.timeline()]
    assert days == ["2011-10-04", "2017-11-01", "2019-10-26"]
    everything = b"".join(stored_bytes(listening))
    assert b"1231231234" in everything  # a facility: the search does see what is stored
    details = details_in(messages, bundles)
    assert {"Skeeto", "PATID1234", "639 Runte Rest"} <= details
    details |= {"19610615", "zyxwell"}
    assert [text for text in details if text.encode() in everything] == []


def test_frames_may_come_in_pieces_or_together(listening):
    hospital(listening.client, icd10=["A90"])
    frames = b"".join(b"\x0b" + adt(control=c).encode() + b"\x1c\r\n" for c in ("a", "b"))
    with socket.create_connection(listening.mllp, timeout=30) as sender:
        sender.sendall(frames[:20])
        sender.sendall(frames[20:] + b"\x0bnonsense\x1c\rGET / HTTP/1.1\r\n" + frames)
        *acks, rest = sender.makefile("rb").read().decode().split("\x1c\r")
    assert [verdict(ack) for ack in acks[:2]] == [("AA", "a"), ("AA", "b")]
    assert (["\rMSA|AR\r" in ack for ack in acks[2:]], rest) == ([True, True], "")


def test_a_date_that_no_stream_can_reach_gets_an_ae_and_the_connection_goes_on(listening):
    stream = listening.client.stream(
        ZIPS, kind="events", clock="wall", case_definition={"icd10": ["B05"]}
    )
    with MLLPClient(*listening.mllp) as sender:
        for admitted, answer in (("19700101", "AE"), ("19620304", "AE"), ("20240105", "AA")):
            ack = sender.send_message(adt(admitted=admitted, diagnosis="B05^^I10")).decode()
            assert (verdict(ack)[0], "|PV1^1^44|" in ack) == (answer, answer == "AE")
    assert cells(stream) == [("2024-01-05", "02130", 1)]


def metric(server, name):
    found = server.client.get("/metrics").text.splitlines()
    return next(float(line.split()[-1]) for line in found if line.startswith(f"epivigia_{name} "))


def test_idle_connections_give_way_and_a_refused_one_is_told_of(listening):
    hospital(listening.client, icd10=["A90"])

    def acknowledged(sender):
        return verdict(sender.send_message(adt()).decode()) == ("AA", "c1")

    def dropped(reason):
        return metric(listening, f'mllp_connections_dropped_total{{reason="{reason}"}}')

    def connect(number):
        return [
            stack.enter_context(socket.create_connection(listening.mllp, 30)) for _ in range(number)
        ]

    with ExitStack() as stack:
        regular = stack.enter_context(MLLPClient(*listening.mllp))
        assert acknowledged(regular)
        silent = connect(MOST - 1)
        eventually(lambda: metric(listening, "mllp_connections") == MOST)
        newcomer = stack.enter_context(MLLPClient(*listening.mllp))
        assert acknowledged(newcomer) and acknowledged(regular)
        assert (silent[0].recv(1), dropped("idle"), dropped("full")) == (b"", 1, 0)

        for connection in (*silent[1:], regular.socket, newcomer.socket):
            connection.sendall(b"\x0bMSH")
        assert metric(listening, "mllp_connections") == MOST
        assert (connect(1)[0].recv(1), dropped("full")) == (b"", 1)
    eventually(lambda: metric(listening, "mllp_connections") == 0)
    assert listening.log.read_text().count("MLLP connection dropped") == 2


def test_a_port_in_use_is_told(listening, tmp_path):
    done = epivigia("serve", "--data", tmp_path, "--port", 0, mllp_port=str(listening.mllp[1]))
    assert f"cannot listen on 127.0.0.1 port {listening.mllp[1]}" in done.stderr


@pytest.mark.slow
def test_mllp_needs_a_write_key_of_its_own_and_stops_when_that_is_revoked(tmp_path):
    folder, port = tmp_path / "data", free_port()
    settings = {"admin_key": KEY, "mllp_port": str(port)}

    def refusal(command, key):
        variables = environment(
            data=str(folder), redis_url="unix:///none", mllp_key=key, **settings
        )
        done = run_forked([EPIVIGIA, command, "--port", "0"], variables, timeout=60)
        assert done.returncode == 1 and "MLLP needs a `write` key of its own" in done.stderr
        return done.stderr

    assert "is not set" in refusal("serve", None)
    for key in (KEY, new_key(folder, "admin"), new_key(folder, "investigator")):
        assert "of another role" in refusal("api", key)
    with Server(folder, forked=True, mllp_key=(key := new_key(folder)), **settings) as server:
        stream, _ = hospital(server.client)
        [own] = (
            found
            for found in server.client.all("/keys")
            if (found["name"], found["role"]) == ("MLLP", "write")
        )
        with MLLPClient("127.0.0.1", port) as sender:
            assert verdict(sender.send_message(adt()).decode())[0] == "AA"
            server.client.ok("DELETE", f"/keys/{own['id']}")
            assert verdict(sender.send_message(adt(visit="2")).decode())[0] == "AR"
        assert cells(stream) == [("2024-01-05", "02130", 1)]
    assert "revoked" in refusal("serve", key)


def test_a_result_is_followed_through_merges_corrections_and_repeats(client):
    stream, sender = hospital(client)

    def said(text):
        ack = sender.post("/v1/hl7", content=text).text
        assert verdict(ack)[0] == "AA"
        told = re.search(r"taken as (one|two)", ack)
        return re.search(r"MSA\|AA\|\w+\|\d (\w+)", ack)[1], told and told[1]

    first = {"patient": "77", "name": "Doe^John", "changed": "202401070900"}
    corrected = result(NEGATIVE, "202401081000", changed="202401080900", patient="88")
    assert said(result(**first)) == ("created", None)
    assert said(corrected) == ("filtered", "two")
    assert (said(merge("77", "88")), cells(stream)) == (("updated", None), [])
    assert said(result(sent="202401201000", **first)) == ("unchanged", None)
    assert cells(stream) == []
    # It was written last, though sent before the repeat.
    assert said(result(sent="202401091000", **first | {"changed": "202401090900"}))[0] == "created"
    assert cells(stream) == [("2024-01-05", "02130", 1)]
    assert said(result(filler="2", name="", patient="1")) == ("created", None)
    assert said(result(NEGATIVE, "20240108", "2", name="", patient="2")) == ("updated", "one")


def test_a_case_keeps_the_date_of_its_first_report_under_a_new_record_number(server):
    stream, sender = hospital(server.client)
    for patient, sent in (("77", "202401060000"), ("77", "202401070000"), ("88", "202401090000")):
        tally(sender, "/hl7", result(sent=sent, patient=patient))
    query = (
        "SELECT min(earlier.reported_at) FROM events JOIN earlier_events AS earlier "
        "USING (stream_id, source, id) JOIN streams ON streams.id = stream_id "
        "WHERE name = :name AND NOT events.retracted AND NOT earlier.retracted"
    )
    assert sql(server, query, name=stream.name) == [(calendar.midnight(date(2024, 1, 6)),)]


def test_one_source_cannot_merge_the_records_of_another(client):
    stream, _ = hospital(client)
    ours, rival = (client.with_key("write", streams=[stream.name], source=s) for s in "ab")
    tally(ours, "/hl7", adt(patient="77", name="Doe^John") + result(visit="MRN77441_1"))
    tally(rival, "/hl7", merge("77") + adt(patient="77"))
    assert cells(stream) == [("2024-01-05", "02130", 3)]
    assert tally(ours, "/hl7", merge("77")) == ["updated"]
    assert cells(stream) == [("2024-01-05", "02130", 2)]


def test_a_test_message_is_refused_by_a_live_stream(embedded):
    stream = embedded.client.stream(ZIPS, kind="events", clock="wall", case_definition=FLU)
    sender = embedded.client.with_key("write", streams=[stream.name])
    ack = sender.post("/v1/hl7", content=adt().replace("|P|", "|T|")).text
    assert (verdict(ack)[0], "|MSH^1^11|202^" in ack, cells(stream)) == ("AR", True, [])


def test_an_export_of_changes_moves_and_withdraws_cases_without_their_patients(client):
    stream, sender = hospital(client)
    full = bundle(*(condition(id=f"c{n}", meta={"lastUpdated": "2024-01-06"}) for n in range(3)))
    assert tally(sender, "/fhir", full) == ["created"] * 3
    changed = condition(id="c0", onsetDateTime="2024-01-04", meta={"lastUpdated": "2024-01-08"})
    with zipfile.ZipFile(export := io.BytesIO(), "w") as archive:
        archive.writestr("Condition.ndjson", lines(changed))
        archive.writestr("deleted/1.ndjson", lines(*(deleted(f"Condition/c{n}") for n in (1, 2))))
    receipt = sender.ok("POST", "/fhir", export.getvalue(), answer="receipt")
    assert (receipt["updated"], receipt["warnings"]) == (3, [])
    assert tally(sender, "/fhir", full) == ["unchanged"] * 3
    assert cells(stream) == [("2024-01-04", "02130", 1)]
    assert tally(sender, "/fhir", lines(deleted("Condition/c0"))) == ["updated"]
    assert cells(stream) == []
    receipt = sender.ok("POST", "/fhir", lines(changed | {"id": "new"}), answer="receipt")
    assert "its Patient was not sent" in receipt["warnings"][0]


def test_updates_add_move_and_withdraw_a_case(client):
    stream, sender = hospital(client)
    story = [
        (adt(diagnosis=""), "filtered", None),
        (adt("A08", sent="202401051100"), "created", "02130"),
        (adt("A08", sent="202401051200", postal_code="60601"), "updated", "60601"),
        (adt("A08", sent="202401051100"), "unchanged", "60601"),
        (adt("A03", sent="202401051300", diagnosis="S06^^I10"), "updated", None),
        (adt("A08", sent="202401051200"), "unchanged", None),
    ]
    assert tally(sender, "/hl7", adt(), dry_run=True) == ["created"]
    assert cells(stream) == []
    for text, outcome, region in story:
        assert tally(sender, "/hl7", text) == [outcome]
        assert cells(stream) == ([("2024-01-05", region, 1)] if region else [])
    history = sender.all(f"{stream.path}/lookup", visit="MRN77441_1", issuer="111")
    assert [(found["current"], found["row"].get("region")) for found in history] == [
        (True, None),
        (False, "60601"),
        (False, "02130"),
        (False, None),
    ]


def test_a_withdrawal_that_arrives_first_holds_and_wakes_no_monitor(client):
    stream, sender = hospital(client)
    assert tally(sender, "/hl7", oru(status="D")) == ["filtered"]
    assert tally(sender, "/hl7", oru()) == ["unchanged"]
    assert (cells(stream), client.ok("GET", stream.path)["version"]) == ([], 0)


def test_a_batch_gets_an_ack_for_each_message_and_reaches_only_the_keys_streams(client):
    (ours, sender), (others, _) = hospital(client), hospital(client)
    batch = f"BHS|^~\\&|||||||||b7\r{adt()}{adt(visit='', control='bad')}{oru()}BTS|3\r"
    header, *acks = sender.post("/v1/hl7", content=batch).text.split("MSH|")
    assert header.endswith("|b7\r")
    assert [verdict("MSH|" + ack.removesuffix("BTS|3\r")) for ack in acks] == [
        ("AA", "c1"),
        ("AE", "bad"),
        ("AA", "c2"),
    ]
    assert (cells(ours), cells(others)) == ([("2024-01-05", "02130", 2)], [])


def test_fhir_is_answered_with_an_operation_outcome(client):
    stream, _ = hospital(client)
    sender = client.with_key("write", streams=[stream.name], source="clinic")
    body = bundle(condition(), condition(id="c2", onsetDateTime="2999-01-01"))
    response = sender.post("/v1/fhir", content=body)
    assert (response.status_code, response.headers["content-type"]) == (
        422,
        "application/fhir+json",
    )
    error, summary = response.json()["issue"]
    assert (error["severity"], error["expression"]) == ("error", ["Bundle.entry[2]"])
    assert summary["diagnostics"] == "1 rejected, 1 created"
    [found] = sender.all(f"{stream.path}/lookup", resource="Condition/c1")
    assert (found["row"]["source"], found["row"]["region"]) == ("clinic", "02130")
    assert tally(sender, "/fhir", bundle(condition("refuted"))) == ["updated"]
    assert sender.post("/v1/fhir?source=rival", content=body).status_code == 403
    assert sender.post("/v1/fhir", content="<Bundle/>").json()["issue"][0]["severity"] == "fatal"


def test_one_feed_drives_both_kinds_of_monitor(embedded):
    stream, sender = hospital(embedded.client)
    stream.monitor(KNOX, "points")
    area = {"detector": {"kind": "shiryaev_roberts"}, "zones": {"max_regions": 2}}
    stream.monitor(area | {"threshold": {"value": 5}}, "areas")
    visits = [(day, region["id"]) for day in range(1, 29) for region in ZIPS] + [(28, "60601")] * 25
    feed = "".join(
        adt(visit=f"v{n}", sent=f"202401{day:02}", admitted=f"202401{day:02}", postal_code=code)
        for n, (day, code) in enumerate(visits)
    )
    assert tally(sender, "/hl7", feed) == ["created"] * len(visits)
    assert [alarm["cluster"]["regions"] for alarm in stream.alarms("areas")] == [["60601"]]
    assert len(stream.timeline("points")) == len(visits)
