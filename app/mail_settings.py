"""The settings of the mail server."""

import re
from email.utils import getaddresses, parseaddr
from urllib.parse import SplitResult, urlsplit

from pydantic import SecretStr, ValidationInfo, field_validator
from pydantic_settings import BaseSettings


class MailSettings(BaseSettings):
    smtp_url: SecretStr | None = None
    """The mail server, as `smtp://` or `smtps://`, with any user name and password."""
    mail_from: str | None = None
    smtp_fingerprint: str | None = None
    """The SHA-256 of the mail server's certificate, which then needs no authority."""
    smtp_oauth_client_id: str | None = None
    smtp_oauth_client_secret: SecretStr | None = None
    smtp_oauth_token_url: str | None = None
    """Where the client's id and secret are exchanged for a token, which replaces a password."""
    smtp_oauth_scope: str = "https://outlook.office365.com/.default"

    @property
    def mail_server(self) -> SplitResult:
        return urlsplit(self.smtp_url.get_secret_value() if self.smtp_url else "")

    @property
    def sender(self) -> str:
        """The bare address."""
        return parseaddr(self.mail_from or "")[1]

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

    @field_validator("smtp_fingerprint")
    @classmethod
    def _hexadecimal(cls, text: str | None) -> str | None:
        """Also as `openssl x509 -fingerprint` prints it."""
        digits = text and text.rpartition("=")[2].replace(":", "").strip().lower()
        if text and not re.fullmatch("[0-9a-f]{64}", digits or ""):
            raise ValueError("must be the 64 hexadecimal digits of a SHA-256 fingerprint")
        return digits

    @field_validator("smtp_oauth_token_url")
    @classmethod
    def _whole_client(cls, url: str | None, known: ValidationInfo) -> str | None:
        client = [known.data.get(f"smtp_oauth_client_{part}") for part in ("id", "secret")]
        if any([url, *client]) and not all([url, *client]):
            raise ValueError("goes with EPIVIGIA_SMTP_OAUTH_CLIENT_ID and _SECRET; set all three")
        form = r"(https://[\w.-]+|http://(127\.0\.0\.1|localhost))(:[0-9]{1,5})?(/[!-~]*)?"
        if url and not re.fullmatch(form, url, re.ASCII):
            raise ValueError("must be an https:// address, since the secret is sent there")
        return url
