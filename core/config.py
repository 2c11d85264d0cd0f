"""What all configurations share."""

from pydantic import BaseModel, ConfigDict


class Config(BaseModel):
    """Immutable, finite, and closed: a misspelt key is refused rather than ignored."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)


class ConfigError(ValueError):
    """A configuration that is well formed but cannot work with its map or stream."""

    def __init__(self, field: str, detail: str) -> None:
        super().__init__(f"{field}: {detail}")
        self.field = field
        self.detail = detail
