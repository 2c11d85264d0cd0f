"""E-mail, through the installation's own mail server."""

import asyncio
import re
import socket
import ssl
from contextlib import closing, suppress
from email.message import EmailMessage
from email.policy import SMTP
from email.utils import formatdate, parseaddr
from functools import cached_property
from ipaddress import ip_address
from urllib.parse import SplitResult, unquote, urlsplit

import aiosmtplib
import httpx

from app.notify import wording
from app.notify.addresses import ForbiddenAddressError, allowed_addresses, refuse_plainly_forbidden
from app.notify.channel import TIMEOUT, Channel, Outcome
from app.notify.transport import CONNECT_TIMEOUT
from app.settings import Settings
from app.store.outbox import Delivery

MOST_RECIPIENTS = 50
NOT_SET_UP = "e-mail needs the settings EPIVIGIA_SMTP_URL and EPIVIGIA_MAIL_FROM"

_ATOM = r"[A-Za-z0-9!#$%&'*+/=^_`{|}~-]+"
_ADDRESS = re.compile(rf"{_ATOM}(\.{_ATOM})*@[A-Za-z0-9-]+(\.[A-Za-z0-9-]+)*")


class MailChannel(Channel):
    """Plain text. It uses TLS wherever the server offers it, and gives no password without it."""

    format = "email"
    prefixes = ("mailto:",)

    def __init__(self, settings: Settings) -> None:
        self._settings = settings

    @cached_property
    def _tls(self) -> ssl.SSLContext:
        return httpx.create_ssl_context()

    @staticmethod
    def check(url: str, settings: Settings) -> str:
        found = _recipients(url)
        if len(found) > MOST_RECIPIENTS or not all(map(_ADDRESS.fullmatch, found)):
            raise ValueError(
                f"must be mailto: and up to {MOST_RECIPIENTS} addresses parted by commas, "
                "with nothing after them"
            )
        if not (settings.smtp_url and settings.mail_from):
            raise ValueError(NOT_SET_UP)
        server = urlsplit(settings.smtp_url.get_secret_value())
        refuse_plainly_forbidden(server.hostname or "", settings.webhook_allow)
        return ", ".join(dict.fromkeys(address.rpartition("@")[2] for address in found))

    async def send(self, delivery: Delivery) -> Outcome:
        url, sender = self._settings.smtp_url, self._settings.mail_from
        if not (url and sender):
            return Outcome(False, NOT_SET_UP)
        reached = tuple(delivery.log[-1].get("reached", ())) if delivery.log else ()
        waiting = [address for address in _recipients(delivery.url) if address not in reached]
        try:
            async with asyncio.timeout(TIMEOUT):
                message = self._message(delivery, sender)
                refused = await self._submit(urlsplit(url.get_secret_value()), message, waiting)
        except aiosmtplib.SMTPRecipientsRefused as error:
            refused = {one.recipient: one.code for one in error.recipients}
        except (aiosmtplib.SMTPException, OSError, ValueError) as error:
            return Outcome(False, _described(error), reached=reached)
        if not refused:
            return Outcome(True, "SMTP 250")
        reached += tuple(address for address in waiting if address not in refused)
        text = f"SMTP {max(refused.values())} for {len(refused)} of its recipients"
        return Outcome(False, text, reached=reached)

    def _message(self, delivery: Delivery, sender: str) -> EmailMessage:
        letter = wording.letter(delivery.body, self._settings.public_url)
        domain = parseaddr(sender)[1].rpartition("@")[2]
        message = EmailMessage(SMTP.clone(cte_type="7bit"))
        message["From"], message["To"] = sender, ", ".join(_recipients(delivery.url))
        # The library would decode what looks like an encoded word, line breaks included.
        message["Subject"] = letter.subject[:200].replace("=?", "= ?")
        message["Date"] = formatdate(usegmt=True)
        message["Message-ID"] = f"<{delivery.public_id}@{domain}>"
        message["Auto-Submitted"] = "auto-generated"
        if letter.thread:
            message["References"] = f"<{letter.thread}@{domain}>"
        text = "\n\n".join("\n".join(filter(None, part)) for part in letter.paragraphs)
        # Unwrapped where it can be, so that a link survives the plainest reader.
        message.set_content(text, cte="7bit" if text.isascii() else "quoted-printable")
        return message

    async def _submit(
        self, server: SplitResult, message: EmailMessage, recipients: list[str]
    ) -> dict[str, int]:
        """Returns the reply's code for each recipient that was refused."""
        is_wrapped = server.scheme == "smtps"
        port = server.port or (465 if is_wrapped else 587 if server.username else 25)
        connection = await self._connect(server.hostname or "", port)
        must_encrypt = server.username and not ip_address(connection.getpeername()[0]).is_loopback
        client = aiosmtplib.SMTP(
            hostname=server.hostname,
            sock=connection,
            local_hostname=socket.gethostname(),
            username=unquote(server.username) if server.username else None,
            password=unquote(server.password or "") if server.username else None,
            use_tls=is_wrapped,
            start_tls=True if must_encrypt and not is_wrapped else None,
            tls_context=self._tls,
        )
        with closing(client):
            await client.connect()
            refused, _ = await client.send_message(message, recipients=recipients)
            with suppress(aiosmtplib.SMTPException):  # it has the message
                await client.quit(timeout=1)
        return {address: reply.code for address, reply in refused.items()}

    async def _connect(self, host: str, port: int) -> socket.socket:
        failure: OSError | None = None
        for address in await allowed_addresses(host, port, self._settings.webhook_allow):
            with socket.socket(socket.AF_INET6 if ":" in address else socket.AF_INET) as attempt:
                attempt.setblocking(False)
                try:
                    async with asyncio.timeout(CONNECT_TIMEOUT):
                        await asyncio.get_running_loop().sock_connect(attempt, (address, port))
                    return attempt.dup()
                except OSError as error:
                    failure = error
        assert failure
        raise failure


def _recipients(url: str) -> list[str]:
    return list(dict.fromkeys(map(unquote, url.partition(":")[2].split(","))))


def _described(error: Exception) -> str:
    """Without anything that the server said."""
    if isinstance(error, ForbiddenAddressError):
        return str(error)
    if isinstance(error, aiosmtplib.SMTPAuthenticationError):
        return f"SMTP {error.code}: the mail server refused the login"
    if isinstance(error, aiosmtplib.SMTPResponseException):
        return f"SMTP {error.code}"
    if isinstance(error.__cause__ or error, ssl.SSLCertVerificationError):
        return "the mail server's certificate is not trusted"
    if "STARTTLS extension not supported" in str(error):
        return "the mail server offers no TLS, so the password was not sent"
    return type(error).__name__
