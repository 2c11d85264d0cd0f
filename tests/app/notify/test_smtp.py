"""Sessions with a real SMTP server: TLS, logins, the greeting, and what each reply means."""

import asyncio
import hashlib
import json
import ssl
from urllib.parse import parse_qs

import pytest
import trustme
from pydantic import ValidationError

from app.notify.mail import MailChannel
from app.notify.smtp import sessions, submission
from app.settings import Settings
from tests.app.notify.test_people import delivery, send, settings
from tests.support.mailbox import LOGIN, SENDER, Mailbox

pytestmark = [
    pytest.mark.filterwarnings("ignore:Requiring AUTH while not requiring TLS"),
    pytest.mark.filterwarnings("ignore:Session.login_data is deprecated"),
]
SENT = ("delivered", "SMTP 250")


@pytest.fixture
def tls(tmp_path):
    """A server's context. Nobody trusts its authority, which is in `authority.pem`."""
    authority, context = trustme.CA(), ssl.create_default_context(ssl.Purpose.CLIENT_AUTH)
    certificate = authority.issue_cert("127.0.0.1")
    certificate.configure_cert(context)
    authority.cert_pem.write_to_path(tmp_path / "authority.pem")
    der = ssl.PEM_cert_to_DER_cert(certificate.cert_chain_pems[0].bytes().decode())
    context.fingerprint = hashlib.sha256(der).digest().hex(":").upper()
    return context


@pytest.fixture
def remote(monkeypatch):
    """The server on loopback stands for one on another machine."""
    monkeypatch.setattr(sessions, "_is_local", lambda peer: False)


@pytest.fixture(params=["smtp", "smtps"])
def secure(request, tls):
    wrapped = {"ssl_context": tls, "auth_require_tls": False}
    options = {"tls_context": tls} if request.param == "smtp" else wrapped
    with Mailbox(auth_required=True, **options) as box:
        box.url = f"{request.param}://{LOGIN}127.0.0.1:{box.port}"
        yield box


def test_a_relay_on_loopback_needs_no_trusted_certificate(secure):
    assert send(secure.url)[:2] == SENT
    assert secure.logins == [True]
    refusal = send(secure.url.replace("word", "wrong"))
    assert refusal[:2] == ("pending", "SMTP 535 5.7.8: the mail server refused the login")


def test_another_machine_gets_no_password_until_it_is_trusted(
    secure, remote, tmp_path, monkeypatch
):
    assert "not trusted; see EPIVIGIA_SMTP_FINGERPRINT" in send(secure.url).text
    assert (secure.logins, secure.envelopes) == ([], [])
    monkeypatch.setenv("SSL_CERT_FILE", str(tmp_path / "authority.pem"))
    assert send(secure.url)[:2] == SENT
    assert secure.logins == [True]


def test_a_fingerprint_trusts_one_certificate_and_no_other(secure, remote, tls):
    assert "is not EPIVIGIA_SMTP_FINGERPRINT's" in send(secure.url, smtp_fingerprint="0" * 64).text
    assert (secure.logins, secure.envelopes) == ([], [])
    assert send(secure.url, smtp_fingerprint=f"sha256 Fingerprint={tls.fingerprint}")[:2] == SENT


def test_without_tls_only_a_relay_in_an_allowed_network_gets_mail(remote, monkeypatch):
    async def public(host, port, allowed):
        return [host]

    with Mailbox(auth_require_tls=False) as box:
        server = f"127.0.0.1:{box.port}"
        assert "offers no TLS" in send(f"smtp://{LOGIN}{server}").text
        assert "offers no TLS" in send(f"smtp://{server}", smtp_fingerprint="0" * 64).text
        monkeypatch.setattr(sessions, "allowed_addresses", public)
        assert "offers no TLS" in send(f"smtp://{server}", allow="").text
        assert (box.logins, box.envelopes) == ([], [])
        assert send(f"smtp://{server}")[:2] == SENT


@pytest.mark.parametrize(
    ("host", "greeting"),
    [
        ("alarms.example.org", "alarms.example.org"),
        *((bare, "[127.0.0.1]") for bare in ("3f2a9c", "localhost.localdomain", "a_b.example.org")),
        *((bare, "[127.0.0.1]") for bare in ("mac.local", "10.0.0.1", "1.0.0.127.in-addr.arpa")),
    ],
)
def test_the_greeting_is_a_full_name_or_an_address_literal(host, greeting, monkeypatch):
    monkeypatch.setattr(sessions, "_own_name", lambda: host)
    with Mailbox() as box:
        send(f"smtp://127.0.0.1:{box.port}")
    assert box.greetings == [greeting]


def test_an_ipv6_literal_has_its_tag_and_no_zone():
    assert sessions.greeting_name("bare", "fe80::1%eth0") == "[IPv6:fe80::1]"


@pytest.fixture(scope="module")
def running():
    with Mailbox() as box:
        yield box


@pytest.fixture
def box(running):
    running.url = f"smtp://127.0.0.1:{running.port}"
    yield running
    running.refused.clear()


@pytest.mark.parametrize(
    ("reply", "status"),
    [
        ("550 5.1.1 <duty@example.org>: User unknown in relay recipient table", "failed"),
        ("550 no such user here", "failed"),
        ("550 <client-relay@example.org> unknown", "failed"),
        ("550 5.1.10 RESOLVER.ADR.RecipientNotFound", "failed"),
        ("501 5.1.3 Bad recipient address syntax", "failed"),
        ("552 5.2.2 Mailbox full", "failed"),
        ("450 4.2.0 Greylisted", "pending"),
        ("452 4.5.3 Too many recipients", "pending"),
        ("552 Too many recipients", "pending"),
        ("421 4.3.2 Shutting down", "pending"),
        ("554 5.7.1 <duty@example.org>: Relay access denied", "pending"),
        ("554 5.7.1 <duty@example.org>: Recipient address rejected: Access denied", "pending"),
        ("550 5.1.0 <alarms@example.org>: Sender address rejected: User unknown", "pending"),
        ("553 5.1.8 Domain not found", "pending"),
        ("504 5.5.2 <vm>: Helo command rejected: need fully-qualified hostname", "pending"),
        ("530 Must issue a STARTTLS command first", "pending"),
        ("550 relay not permitted", "pending"),
        ("550 authentication required", "pending"),
    ],
)
def test_a_refusal_is_final_only_if_it_is_about_the_recipient(box, reply, status):
    box.refused["duty@example.org"] = reply
    outcome = send(box.url)
    assert (outcome.status, outcome.text[:8]) == (status, f"SMTP {reply[:3]}")
    assert reply.split(maxsplit=2)[2] not in outcome.text


@pytest.mark.parametrize(
    ("reply", "status"),
    [
        ("554 5.7.1 Message content rejected", "failed"),
        ("552 5.3.4 Message too big", "failed"),
        ("451 4.3.0 Queue file write error", "pending"),
        ("554 5.2.252 SendAsDenied; not allowed to send as alarms@example.org", "pending"),
        ("550 5.4.5 Daily user sending limit exceeded", "pending"),
    ],
)
def test_a_refusal_of_the_data_is_final_only_if_it_is_about_the_message(box, reply, status):
    box.data_replies.append(reply)
    assert send(box.url).status == status


def test_a_refused_sender_loses_no_message(box):
    box.refused[SENDER] = "550 5.1.1 unknown"
    assert send(box.url)[:2] == ("pending", "SMTP 550 5.1.1: the mail server refused the sender")


def test_a_command_has_its_own_time_limit_and_the_data_a_longer_one(monkeypatch):
    monkeypatch.setattr(submission, "COMMAND_SECONDS", 0.2)
    with Mailbox() as box:
        box.slow.add("duty@example.org")
        outcome = send(f"smtp://127.0.0.1:{box.port}")
    assert outcome[:2] == ("pending", "the mail server did not answer in time")
    assert sessions.COMMAND_SECONDS >= 5 * 60
    assert submission.DATA_SECONDS >= 10 * 60


def test_no_more_than_three_sessions_are_open_at_once(box, monkeypatch):
    open_, most, submit = set(), [], submission.MailServer._submit

    async def counting(*arguments):
        open_.add(task := asyncio.current_task())
        most.append(len(open_))
        try:
            return await submit(*arguments)
        finally:
            open_.remove(task)

    async def many(channel):
        return await asyncio.gather(*(channel.send([delivery()]) for _ in range(8)))

    monkeypatch.setattr(submission.MailServer, "_submit", counting)
    outcomes = asyncio.run(many(MailChannel(settings(box.url))))
    assert ({outcome[:2] for [outcome] in outcomes}, max(most)) == ({SENT}, 3)


def client_of(token_url):
    client = {"smtp_oauth_client_id": "the-id", "smtp_oauth_client_secret": "s~e&c=ret"}
    return client | {"smtp_oauth_token_url": token_url}


def test_a_token_is_fetched_kept_and_replaced_when_refused_or_old(tls, receiver):
    def grant(token, seconds=3599):
        answer = {"token_type": "Bearer", "expires_in": seconds, "access_token": token}
        receiver.status, receiver.body = 200, json.dumps(answer).encode()
        box.tokens = {token}

    async def story(channel):
        async def attempt():
            [outcome] = await channel.send([delivery()])
            return outcome.status, len(receiver.requests)

        grant("first")
        assert [await attempt(), await attempt()] == [("delivered", 1)] * 2
        grant("second", seconds=60)
        assert [await attempt(), await attempt()] == [("pending", 1), ("delivered", 2)]
        assert await attempt() == ("delivered", 3)

    with Mailbox(auth_required=True, tls_context=tls) as box:
        url = f"smtp://127.0.0.1:{box.port}"
        asyncio.run(story(MailChannel(settings(url, **client_of(receiver.url)))))
    assert parse_qs(receiver.requests[0].body.decode()) == {
        "grant_type": ["client_credentials"],
        "client_id": ["the-id"],
        "client_secret": ["s~e&c=ret"],
        "scope": ["https://outlook.office365.com/.default"],
    }


def test_a_token_server_s_refusal_is_retried_and_logged_by_its_codes(box, receiver):
    answer = {"error": "invalid_client", "error_description": "AADSTS7000222: s~e&c=ret expired"}
    receiver.status, receiver.body = 401, json.dumps(answer).encode()
    assert send(box.url, **client_of(receiver.url))[:2] == (
        "pending",
        "the token server gave no token: HTTP 401 invalid_client AADSTS7000222",
    )


@pytest.mark.parametrize(
    ("given", "cause"),
    [
        ({"smtp_oauth_client_id": "the-id"}, "set all three"),
        ({"smtp_oauth_token_url": "https://login.example.org/token"}, "set all three"),
        (client_of("http://login.example.org/token"), "https://"),
        (client_of("http://127.0.0.1.example.org/token"), "https://"),
        ({"smtp_fingerprint": "AB:CD"}, "SHA-256"),
    ],
)
def test_unfit_settings_are_refused_by_name(given, cause):
    with pytest.raises(ValidationError) as raised:
        Settings(**given)
    [error] = raised.value.errors()
    assert error["loc"][0].startswith("smtp_")
    assert cause in error["msg"]
