"""Each recipient gets each message once and in order, whatever happens to the others."""

import pytest
from sqlalchemy import func, insert, select
from sqlalchemy.exc import OperationalError
from standardwebhooks.webhooks import Webhook

from app.notify import wording
from app.notify.smtp import submission
from app.store import attempts, webhooks
from app.store.sql import notification_tables
from app.store.sql.database import now
from app.store.webhooks import DigestTime
from tests.support.service import eventually
from workers import deliver, sweep

DAY = 86_400
UNKNOWN = "550 5.1.1 User unknown"


def mailto(*names):
    return "mailto:" + ",".join(f"{name}@example.org" for name in names)


@pytest.fixture(autouse=True)
def quick(monkeypatch):
    monkeypatch.setattr(deliver, "LOOK_SECONDS", 0.02)
    monkeypatch.setattr(deliver, "RENEW_SECONDS", 0.02)


def test_a_dead_address_is_tried_once_named_and_holds_up_nobody(office):
    team = office.subscribe(mailto("ana", "gone", "bo"))
    office.box.refused["gone@example.org"] = UNKNOWN
    office.tell("first")
    office.tell("second")
    for office.seconds in 0, DAY:
        office.deliver()
    assert office.read_by("ana") == office.read_by("bo") == ["first", "second"]
    assert len(office.box.envelopes) == 2
    dead = [one for one in office.log(team) if one["recipient"] == "gone@example.org"]
    assert [(one["status"], one["attempts"]) for one in dead] == [("failed", 1)] * 2
    assert office.trouble(team).startswith("SMTP 550 5.1.1: the mail server refused the address")
    assert office.trouble(team).endswith("UTC to gone@example.org")

    office.box.refused.clear()
    assert office.write(webhooks.replay, team["id"])[1] == 2
    office.deliver()
    assert office.read_by("gone") == office.read_by("ana") == ["first", "second"]
    assert office.trouble(team) is None


def test_a_test_message_shows_a_dead_address_until_something_reaches_it(office):
    team = office.subscribe(mailto("ana", "gone"))
    office.box.refused["gone@example.org"] = UNKNOWN
    office.write(webhooks.send_test, team["id"])
    office.deliver()
    assert "gone@example.org" in office.trouble(team)
    office.box.refused.clear()
    office.tell("first")
    office.deliver()
    assert office.trouble(team) is None


def test_a_greylisted_address_gets_its_messages_later_and_in_order(office):
    office.subscribe(mailto("ana", "grey"))
    office.box.refused["grey@example.org"] = "450 4.2.0 Greylisted"
    office.tell("first")
    office.tell("second")
    office.deliver()
    assert (office.read_by("ana"), office.read_by("grey")) == (["first", "second"], [])
    office.box.refused.clear()
    office.seconds = 300
    office.deliver()
    assert office.read_by("ana") == office.read_by("grey") == ["first", "second"]


def test_data_that_is_refused_for_one_address_still_reaches_the_other(office):
    team = office.subscribe(mailto("ana", "bo"))
    office.box.data_replies += ["554 5.7.1 Rejected by a rule"] * 2
    office.tell("first")
    for office.seconds in 0, 10, DAY:
        office.deliver()
    assert office.read_by("ana") + office.read_by("bo") == ["first"]
    assert sorted(one["status"] for one in office.log(team)) == ["delivered", "failed"]


def test_a_repeat_after_a_lost_reply_has_the_same_message_id(office):
    office.subscribe(mailto("ana"))
    office.box.data_replies.append(None)
    office.tell("first")
    for office.seconds in 0, 10, DAY:
        office.deliver()
    first, repeat = office.box.messages()
    assert first["Message-ID"] == repeat["Message-ID"]


def test_a_slow_acceptance_keeps_its_lease_and_is_not_repeated_even_by_retry(office):
    team = office.subscribe(mailto("ana", "bo"))
    leases = select(func.min(notification_tables.deliveries.c.leased_until))
    office.box.slow.add("DATA")
    office.tell("first")
    with office.delivering():
        eventually(lambda: office.box.envelopes)
        for office.seconds in 10, 20, 30, 500:
            eventually(lambda: office.write(lambda c: c.scalar(leases)) > now() + 10**7)
            office.write(webhooks.replay, team["id"])
            office.deliver()
    assert office.read_by("ana") == office.read_by("bo") == ["first"]
    assert [(one["status"], one["attempts"]) for one in office.log(team)] == [("delivered", 1)] * 2


def test_the_attempt_of_a_dead_worker_is_made_again(office):
    office.subscribe(mailto("ana"))
    office.tell("first")
    ids = office.write(lambda c: c.scalars(select(notification_tables.deliveries.c.id)).all())
    office.write(attempts.claim, ids)
    for office.seconds, read in (0, []), (16, ["first"]):
        office.deliver()
        assert office.read_by("ana") == read


def test_slow_addresses_hold_up_nobody_and_get_one_copy_in_the_end(office, monkeypatch):
    monkeypatch.setattr(submission, "PATIENCE_SECONDS", 0.1)
    monkeypatch.setattr(deliver, "RETRY_DELAYS", (0, 0))
    slow = ["s1", "s2", "s3", "s4"]
    office.subscribe(mailto(*slow, "ana"))
    office.box.slow |= {f"{name}@example.org" for name in slow}
    office.tell("first")
    with office.delivering():
        eventually(lambda: office.read_by("ana"))
        office.tell("second")
        eventually(lambda: office.read_by("ana")[1:])
        assert len(office.box.envelopes) == 2
    assert [office.read_by(name) for name in [*slow, "ana"]] == [["first", "second"]] * 5


def test_a_hanging_message_does_not_delay_the_endpoint_s_next(office, receiver):
    office.subscribe(receiver.url)
    receiver.answering.clear()
    office.tell("first")
    with office.delivering():
        eventually(lambda: receiver.requests)
        for number in range(10):
            office.tell("other", subject=f"other {number}")
        eventually(lambda: len(receiver.requests) == deliver.AT_ONCE, 20)
        receiver.answering.set()
    assert len(receiver.requests) == 11


def test_a_fault_of_the_database_after_an_acceptance_makes_no_copy(office, monkeypatch):
    faults, settle = [OperationalError("", None, OSError())] * 2, attempts.settle

    def failing(*arguments):
        if faults:
            raise faults.pop()
        settle(*arguments)

    monkeypatch.setattr(attempts, "settle", failing)
    office.subscribe(mailto("ana"))
    office.tell("first")
    for office.seconds in 0, DAY:
        office.deliver()
    assert office.read_by("ana") == ["first"]


def test_a_message_that_cannot_be_written_is_a_trouble(office, monkeypatch):
    team = office.subscribe(mailto("ana"))
    monkeypatch.delattr(wording, "letter")
    office.tell("first")
    office.deliver()
    assert "a fault in epivigia" in office.trouble(team)


def fail_for_hours(office, receiver, times):
    hook, receiver.status = office.subscribe(receiver.url), 500
    office.tell("first")
    office.tell("second")
    for day in range(times):
        office.seconds = day * DAY
        office.deliver()
    return hook


def test_retry_sends_pending_messages_now(office, receiver):
    hook = fail_for_hours(office, receiver, 8)
    receiver.status = 204
    office.deliver()
    assert [one["status"] for one in office.log(hook)] == ["pending"] * 2
    assert office.write(webhooks.replay, hook["id"])[1] == 2
    office.deliver()
    assert [one["status"] for one in office.log(hook)] == ["delivered"] * 2


def test_it_gives_up_after_twelve_retries(office, receiver):
    first, _ = office.log(fail_for_hours(office, receiver, 14))
    assert (first["status"], first["attempts"]) == ("failed", 13)


def test_retry_during_the_last_attempt_is_not_lost(office, receiver):
    hook = fail_for_hours(office, receiver, 12)
    office.seconds += DAY
    receiver.answering.clear()
    with office.delivering():
        eventually(lambda: len(receiver.requests) == 13)
        office.write(webhooks.replay, hook["id"])
        receiver.status = 204
        receiver.answering.set()
    assert [one["status"] for one in office.log(hook)] == ["delivered"] * 2


def test_the_same_subscription_is_stored_once_and_comes_back_to_life(office):
    first = office.subscribe(mailto("ana", "bo"), ["fever", "flu"])
    webhook_id, _ = office.write(webhooks.replay, first["id"])
    office.write(attempts.disable, webhook_id)
    assert office.subscribe(mailto("Bo", "ana", "bo"), ["flu", "fever"]) == first
    assert office.subscribe(mailto("ana", "bo"), ["fever"])["id"] != first["id"]


def test_a_person_on_two_lists_gets_each_message_once_and_in_order(office):
    office.subscribe(mailto("ana", "bo"), types=["alarm.opened"])
    office.subscribe(mailto("ana", "BO", "cy"), ["fever"])
    office.box.refused["ana@example.org"] = "451 4.3.0 Later"
    office.tell("first")
    office.deliver()
    office.box.refused.clear()
    office.tell("second", "alarm.resolved")
    for office.seconds in 0, 10:
        office.deliver()
    assert office.read_by("ana") == office.read_by("cy") == ["first", "second"]
    assert office.read_by("bo") + office.read_by("BO") == ["first", "second"]


def test_stored_duplicates_give_one_request_that_either_secret_verifies(office, receiver):
    first, table = office.subscribe(receiver.url), notification_tables.webhooks
    twin = office.write(lambda c: c.execute(select(*table.c[1:])).one())._asdict()
    twin |= {"public_id": "whk_twin", "secret": "whsec_c2Vjb25k"}
    office.write(lambda connection: connection.execute(insert(table), twin))
    unconcerned = office.subscribe(receiver.url, ["flu"])
    office.tell("first")
    office.deliver()
    [request] = receiver.requests
    for secret in first["secret"], twin["secret"]:
        assert Webhook(secret).verify(request.body, request.headers)
    assert len(request.headers["webhook-signature"].split()) == 2
    assert office.log(unconcerned) == []


def test_removing_one_list_keeps_what_another_asked_for(office):
    old = office.subscribe(mailto("ana", "bo"))
    office.subscribe(mailto("ana", "cy"))
    office.tell("first")
    office.write(webhooks.remove, old["id"])
    office.deliver()
    assert [office.read_by(name) for name in ("ana", "bo", "cy")] == [["first"], [], ["first"]]


def test_a_person_gets_the_same_digest_once_and_another_too(office):
    for url, only in (mailto("ana"), None), (mailto("ana", "bo"), None), (mailto("bo"), ["flu"]):
        office.subscribe(url, only, digest=DigestTime())
    for days in 1, 2:
        office.seconds = days * DAY
        sweep.announce(office.database, None)
        office.deliver()
        assert (len(office.read_by("ana")), len(office.read_by("bo"))) == (days, 2 * days)


def test_today_s_digest_replaces_one_that_is_still_waiting(office):
    team = office.subscribe(mailto("ana"), digest=DigestTime())
    for days, reply in (1, "451 4.3.0 Later"), (2, "451 4.3.0 Later"):
        office.seconds, office.box.refused["ana@example.org"] = days * DAY, reply
        sweep.announce(office.database, None)
        office.deliver()
    office.box.refused.clear()
    office.write(webhooks.replay, team["id"])
    office.deliver()
    assert [one["status"] for one in office.log(team)] == ["failed", "delivered"]
    assert (len(office.read_by("ana")), office.trouble(team)) == (1, None)


def test_a_digest_counts_a_subscription_that_is_failing(office):
    office.subscribe(mailto("gone"))
    office.box.refused["gone@example.org"] = UNKNOWN
    team = office.subscribe(mailto("ana"), digest=DigestTime())
    for days in 1, 2:
        office.seconds = days * DAY
        sweep.announce(office.database, None)
        office.tell("first")
        office.deliver()
    before, after = (one["message"]["data"]["troubles"] for one in office.log(team))
    assert after == before + 1


def test_retry_does_not_send_old_news_after_newer_that_is_on_its_way(office):
    team = office.subscribe(mailto("ana"))
    office.box.refused["ana@example.org"] = UNKNOWN
    office.tell("first")
    office.deliver()
    office.box.refused.clear()
    office.box.slow.add("DATA")
    office.tell("second")
    with office.delivering():
        eventually(lambda: office.box.envelopes)
        office.write(webhooks.replay, team["id"])
    assert office.read_by("ana") == ["second"]
