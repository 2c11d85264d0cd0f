"""A mail server on loopback."""

import asyncio
import base64
import email
import email.policy
import threading

from aiosmtpd.controller import Controller
from aiosmtpd.smtp import AuthResult

from tests.support.cluster import free_port

USER, PASSWORD = "epivigia", "p@ss/word"
LOGIN, SENDER = "epivigia:p%40ss%2Fword@", "alarms@example.org"


class Mailbox:
    """`options` are aiosmtpd's."""

    def __init__(self, **options):
        self.envelopes, self.logins, self.greetings = [], [], []
        self.refused = {}
        """The reply to each of these addresses, as a sender or a recipient."""
        self.data_replies = []
        """To give first. None takes the message, and hangs up before saying so."""
        self.slow = set()
        """Addresses, or DATA, whose reply waits for `answering`."""
        self.answering = threading.Event()
        self.tokens = set()
        self.port = free_port()
        self._controller = Controller(
            self, "127.0.0.1", self.port, ready_timeout=60, authenticator=self._login, **options
        )

    def __enter__(self):
        self._controller.start()
        return self

    def __exit__(self, *_):
        self.answering.set()
        self._controller.stop()

    def _login(self, server, session, envelope, mechanism, login):
        self.logins.append(server.transport.get_extra_info("ssl_object") is not None)
        is_right = (login.login.decode(), login.password.decode()) == (USER, PASSWORD)
        return AuthResult(success=is_right, handled=False)

    async def auth_XOAUTH2(self, server, arguments):
        forms = {f"user={SENDER}\1auth=Bearer {token}\1\1" for token in self.tokens}
        return AuthResult(success=base64.b64decode(arguments[1]).decode() in forms, handled=False)

    async def _dawdle(self, over):
        while over in self.slow and not self.answering.is_set():  # noqa: ASYNC110 - another thread's
            await asyncio.sleep(0.01)

    async def handle_MAIL(self, server, session, envelope, address, options):
        self.greetings.append(session.host_name)
        if address not in self.refused:
            envelope.mail_from = address
        return self.refused.get(address, "250 OK")

    async def handle_RCPT(self, server, session, envelope, address, options):
        await self._dawdle(address)
        if address not in self.refused:
            envelope.rcpt_tos.append(address)
        return self.refused.get(address, "250 OK")

    async def handle_DATA(self, server, session, envelope):
        if (reply := self.data_replies.pop(0) if self.data_replies else "250 OK") is None:
            server.transport.abort()
        if reply in (None, "250 OK"):
            self.envelopes.append(envelope)
        await self._dawdle("DATA")
        return reply or "250 OK"

    def messages(self, to=None):
        return [
            email.message_from_bytes(envelope.content, policy=email.policy.default)
            for envelope in list(self.envelopes)
            if to is None or to in envelope.rcpt_tos
        ]
