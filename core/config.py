"""What all configurations share."""

from typing import Self

from pydantic import BaseModel, ConfigDict


class Config(BaseModel):
    """Immutable, finite, and closed: a misspelt key is refused rather than ignored."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)

    def with_defaults(self, **defaults: object) -> Self:
        """A copy with these values for the settings that the user left out."""
        given = self.model_fields_set
        return self.model_copy(update={k: v for k, v in defaults.items() if k not in given})


class ConfigError(ValueError):
    """A configuration that is well formed but cannot work with its map or stream."""

    def __init__(self, field: str, detail: str) -> None:
        super().__init__(f"{field}: {detail}")
        self.field = field
        self.detail = detail
