"""Settings, from the environment."""

import re
from ipaddress import IPv4Network, IPv6Network, ip_network
from pathlib import Path
from typing import Annotated, Literal

from pydantic import Field, SecretStr, field_validator
from pydantic_settings import NoDecode, SettingsConfigDict

from app.mail_settings import MailSettings

Network = IPv4Network | IPv6Network


def revealed(key: SecretStr | None) -> str | None:
    return key.get_secret_value() if key else None


class Settings(MailSettings):
    """Each is read from the variable `EPIVIGIA_` and its name."""

    model_config = SettingsConfigDict(env_prefix="EPIVIGIA_", env_ignore_empty=True)

    data: Path = Path("epivigia-data")
    """The embedded mode's folder: the database, the admin key and the digest key."""
    database_url: str | None = None
    redis_url: str | None = None
    admin_key: SecretStr | None = Field(None, min_length=8)
    digest_key: SecretStr | None = Field(None, min_length=16)
    """Keeps the stored numbers of visits, orders and patients from being guessed."""
    webhook_allow: Annotated[tuple[Network, ...], NoDecode] = ()
    """Private or loopback networks that webhooks, and the mail server, may be in."""
    requests_per_second: float = Field(1000, ge=1)
    """For each key, in each API process."""
    mllp_port: int | None = Field(None, ge=1, le=65535)
    """Where each API process listens for HL7 over MLLP. Off unless set."""
    mllp_host: str = "127.0.0.1"
    mllp_key: SecretStr | None = None
    """The `write` key whose streams and source apply to MLLP, which carries none."""
    public_url: str | None = Field(None, pattern=r"^https?://[^\s#?]+$")
    """Where people reach the dashboard, for the links in webhooks."""
    keep_alive_seconds: int = Field(75, ge=1, le=3600)
    """For which an idle HTTP connection stays open. It should be longer than a proxy's own."""
    map_tiles: str | None = Field(None, pattern=r"^https?://(\{s\}\.)?[A-Za-z0-9.:-]+/\S+$")
    """A base map for the dashboard, as a template with {z}, {x} and {y}."""
    map_credit: str = ""
    log_level: Literal["debug", "info", "warning", "error"] = "info"

    @field_validator("webhook_allow", mode="before")
    @classmethod
    def _comma_separated(cls, value: object) -> object:
        if not isinstance(value, str):
            return value
        return [ip_network(name.strip(), strict=False) for name in value.split(",") if name.strip()]

    @field_validator("database_url")
    @classmethod
    def _known_database(cls, url: str | None) -> str | None:
        if url and not re.match(r"sqlite:///.|postgres(ql)?://|postgresql\+psycopg://", url):
            raise ValueError("must begin with postgresql:// or sqlite:///")
        return url

    @field_validator("redis_url")
    @classmethod
    def _known_redis(cls, url: str | None) -> str | None:
        if url and not url.startswith(("redis://", "rediss://", "unix://")):
            raise ValueError("must begin with redis://, rediss:// or unix://")
        return url

    @property
    def database_file(self) -> Path:
        return self.data.resolve() / "epivigia.db"

    @property
    def database(self) -> str | Path:
        return self.database_url or self.database_file
