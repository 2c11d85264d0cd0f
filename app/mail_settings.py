"""The settings of the mail server."""

import re
from email.utils import getaddresses

from pydantic import SecretStr, field_validator
from pydantic_settings import BaseSettings


class MailSettings(BaseSettings):
    smtp_url: SecretStr | None = None
    """The mail server, as `smtp://` or `smtps://`, with any user name and password."""
    mail_from: str | None = None

    @field_validator("smtp_url")
    @classmethod
    def _known_mail_server(cls, url: SecretStr | None) -> SecretStr | None:
        form = r"smtps?://([^@/?#\s]+@)?([\w.-]+|\[[0-9a-fA-F:]+\])(:(?P<port>[0-9]{1,5}))?/?"
        found = url and re.fullmatch(form, url.get_secret_value(), re.ASCII)
        if url and not (found and 0 < int(found["port"] or 1) < 65536):
            raise ValueError(
                "must be like smtp://user:password@host:587 or smtps://host, with any of "
                "@ / ? # in the password percent-encoded"
            )
        return url

    @field_validator("mail_from")
    @classmethod
    def _one_address(cls, sender: str | None) -> str | None:
        found = getaddresses([sender or ""])
        if sender and not (sender.isprintable() and len(found) == 1 and "@" in found[0][1]):
            raise ValueError("must be one address, such as Alarms <alarms@example.org>")
        return sender
