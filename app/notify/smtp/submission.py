"""Handing one message to the mail server, with an outcome for each recipient."""

import asyncio
from collections.abc import Sequence

import aiosmtplib

from app.notify.channel import Outcome
from app.notify.smtp import replies
from app.notify.smtp.sessions import COMMAND_SECONDS, SessionError, Sessions
from app.notify.smtp.tokens import TokenError
from app.notify.transport import described, is_untrusted
from app.settings import Settings

DATA_SECONDS = 600.0
"""For the reply to the data. Giving up sooner makes copies: RFC 5321, section 4.5.3.2.6."""
PATIENCE_SECONDS = 10.0
"""For which one slow address, or one slow session, may keep others waiting."""
CONNECTIONS = 3
"""As many as Microsoft 365 allows a mailbox."""

_UNTRUSTED = (
    "the mail server's certificate is not trusted; see EPIVIGIA_SMTP_FINGERPRINT and SSL_CERT_FILE"
)
_REFUSED: dict[type[Exception], str] = {
    aiosmtplib.SMTPAuthenticationError: "login",
    aiosmtplib.SMTPSenderRefused: "sender",
}


class MailServer:
    def __init__(self, settings: Settings) -> None:
        self._settings, self._sessions = settings, Sessions(settings)
        self._turns = asyncio.Semaphore(CONNECTIONS)

    async def submit(self, message: bytes, recipients: Sequence[str]) -> list[Outcome]:
        async with self._turns:
            session = asyncio.create_task(self._submit(message, recipients))
            await asyncio.wait([session], timeout=PATIENCE_SECONDS)
        return await session

    async def _submit(self, message: bytes, recipients: Sequence[str]) -> list[Outcome]:
        refused: dict[str, Outcome] = {}
        sender, is_shared = self._settings.sender, len(recipients) > 1
        try:
            async with self._sessions.open() as client:
                options = [] if sender.isascii() else ["SMTPUTF8"]
                await client.mail(sender, options=options, encoding="utf-8")
                for address in recipients:
                    try:
                        limit = PATIENCE_SECONDS if is_shared else COMMAND_SECONDS
                        await client.rcpt(address, timeout=limit)
                    except aiosmtplib.SMTPRecipientRefused as reply:
                        refused[address] = replies.to_recipient(reply)
                if len(refused) < len(recipients):
                    await client.data(message, timeout=DATA_SECONDS)
            rest = Outcome("delivered", "SMTP 250")
        except aiosmtplib.SMTPDataError as reply:
            rest = replies.to_data(reply, len(recipients) - len(refused) > 1)
        except (aiosmtplib.SMTPException, OSError, ValueError, SessionError, TokenError) as error:
            # No fault of the session is a recipient's, so none is final.
            rest = Outcome("pending", _described(error))
        return [refused.get(address, rest) for address in recipients]


def _described(error: Exception) -> str:
    if isinstance(error, SessionError | TokenError):
        return str(error)
    if isinstance(error, aiosmtplib.SMTPResponseException):
        what = _REFUSED.get(type(error), "session")
        return f"{replies.codes(error)}: the mail server refused the {what}"
    if is_untrusted(error):
        return _UNTRUSTED
    if isinstance(error, TimeoutError):
        return "the mail server did not answer in time"
    return described(error)
