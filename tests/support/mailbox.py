"""A mail server on loopback."""

import email
import email.policy

from aiosmtpd.controller import Controller
from aiosmtpd.smtp import AuthResult

from tests.support.cluster import free_port

USER, PASSWORD = "epivigia", "p@ss/word"


class Mailbox:
    """`options` are aiosmtpd's."""

    def __init__(self, **options):
        self.envelopes, self.logins, self.refused = [], [], set()
        self.port = free_port()
        self._controller = Controller(
            self, "127.0.0.1", self.port, ready_timeout=60, authenticator=self._login, **options
        )

    def __enter__(self):
        self._controller.start()
        return self

    def __exit__(self, *_):
        self._controller.stop()

    def _login(self, server, session, envelope, mechanism, login):
        self.logins.append(server.transport.get_extra_info("ssl_object") is not None)
        is_right = (login.login.decode(), login.password.decode()) == (USER, PASSWORD)
        return AuthResult(success=is_right, handled=False)

    async def handle_RCPT(self, server, session, envelope, address, options):
        if address in self.refused:
            return "450 what the server said"
        envelope.rcpt_tos.append(address)
        return "250 OK"

    async def handle_DATA(self, server, session, envelope):
        self.envelopes.append(envelope)
        return "250 OK"

    def messages(self, to=None):
        return [
            email.message_from_bytes(envelope.content, policy=email.policy.default)
            for envelope in list(self.envelopes)
            if to is None or to in envelope.rcpt_tos
        ]
