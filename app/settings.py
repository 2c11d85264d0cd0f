"""Settings, from the environment."""

from ipaddress import IPv4Network, IPv6Network, ip_network
from pathlib import Path
from typing import Annotated, Literal

from pydantic import Field, SecretStr, field_validator
from pydantic_settings import BaseSettings, NoDecode, SettingsConfigDict

Network = IPv4Network | IPv6Network


class Settings(BaseSettings):
    model_config = SettingsConfigDict(env_prefix="EPIVIGIA_", env_ignore_empty=True)

    data: Path = Path("epivigia-data")
    """The embedded mode's folder: the database, the admin key."""
    database_url: str | None = None
    redis_url: str | None = None
    admin_key: SecretStr | None = Field(None, min_length=8)
    webhook_allow: Annotated[tuple[Network, ...], NoDecode] = ()
    """Private or loopback networks that webhooks may reach."""
    log_level: Literal["debug", "info", "warning", "error"] = "info"

    @field_validator("webhook_allow", mode="before")
    @classmethod
    def _comma_separated(cls, value: object) -> object:
        if not isinstance(value, str):
            return value
        return [ip_network(name.strip(), strict=False) for name in value.split(",") if name.strip()]

    @property
    def database(self) -> str:
        return self.database_url or f"sqlite:///{self.data.resolve() / 'epivigia.db'}"
