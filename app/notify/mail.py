"""E-mail, through the installation's own mail server."""

import re
from collections.abc import Sequence
from email.message import EmailMessage
from email.policy import SMTP
from email.utils import formatdate

from app.notify import wording
from app.notify.addresses import refuse_plainly_forbidden
from app.notify.channel import Channel, Outcome
from app.notify.smtp.submission import MailServer
from app.settings import Settings
from app.store.attempts import Delivery
from app.store.subscribers import EMAIL, addresses_in

MOST_RECIPIENTS = 50
NOT_SET_UP = "e-mail needs the settings EPIVIGIA_SMTP_URL and EPIVIGIA_MAIL_FROM"

_ATOM = r"[A-Za-z0-9!#$%&'*+/=^_`{|}~-]+"
_ADDRESS = re.compile(rf"{_ATOM}(\.{_ATOM})*@[A-Za-z0-9-]+(\.[A-Za-z0-9-]+)*")


class MailChannel(Channel):
    """Plain text."""

    format = EMAIL
    prefixes = ("mailto:",)

    def __init__(self, settings: Settings) -> None:
        self._settings, self._server = settings, MailServer(settings)

    @staticmethod
    def check(url: str, settings: Settings) -> str:
        found = addresses_in(url, EMAIL)
        if len(found) > MOST_RECIPIENTS or not all(map(_ADDRESS.fullmatch, found)):
            raise ValueError(
                f"must be mailto: and up to {MOST_RECIPIENTS} addresses parted by commas, "
                "with nothing after them"
            )
        if not (settings.smtp_url and settings.mail_from):
            raise ValueError(NOT_SET_UP)
        refuse_plainly_forbidden(settings.mail_server.hostname or "", settings.webhook_allow)
        return ", ".join(dict.fromkeys(address.rpartition("@")[2] for address in found))

    async def send(self, parcel: Sequence[Delivery]) -> list[Outcome]:
        if not (self._settings.smtp_url and self._settings.mail_from):
            return [Outcome("pending", NOT_SET_UP)] * len(parcel)
        recipients = [delivery.recipient for delivery in parcel]
        return await self._server.submit(self._message(parcel[0]).as_bytes(), recipients)

    def _message(self, delivery: Delivery) -> EmailMessage:
        letter = wording.letter(delivery.body, self._settings.public_url)
        sender = self._settings.sender
        domain = sender.rpartition("@")[2]
        message = EmailMessage(SMTP.clone(cte_type="7bit", utf8=not sender.isascii()))
        message["From"] = self._settings.mail_from
        message["To"] = ", ".join(addresses_in(delivery.url, EMAIL))
        # The library would decode what looks like an encoded word, line breaks included.
        message["Subject"] = letter.subject[:200].replace("=?", "= ?")
        message["Date"] = formatdate(usegmt=True)
        # The same in each attempt, so that a repeat after a lost reply can be recognised.
        message["Message-ID"] = f"<{delivery.message_id}@{domain}>"
        message["Auto-Submitted"] = "auto-generated"
        if letter.thread:
            message["References"] = f"<{letter.thread}@{domain}>"
        text = "\n\n".join("\n".join(filter(None, part)) for part in letter.paragraphs)
        # Unwrapped where it can be, so that a link survives the plainest reader.
        message.set_content(text, cte="7bit" if text.isascii() else "quoted-printable")
        return message
