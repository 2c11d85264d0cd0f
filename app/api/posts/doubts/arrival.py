"""A file's rows beside the stored ones."""

from dataclasses import dataclass

import polars as pl

from app.api.posts.choices import Choices
from app.intake.applying.observations import Observations
from app.intake.origin import Origin
from app.intake.questions import Answer, answer
from app.store.imports.storing import Comparison
from core.streams.calendar import DAY
from core.streams.schemas import KEYS
from core.streams.settings import StreamConfig


@dataclass(frozen=True, slots=True)
class Arrival:
    found: Observations
    origin: Origin
    choices: Choices
    comparison: Comparison

    @property
    def config(self) -> StreamConfig:
        return self.comparison.stream.config

    @property
    def key(self) -> list[str]:
        return [*KEYS[self.found.kind]]

    @property
    def is_counts(self) -> bool:
        return self.found.kind == "counts"

    @property
    def step(self) -> pl.Expr:
        """A count's period, or a case's day."""
        return (pl.col("period") if self.is_counts else pl.col("time") // DAY).alias("step")

    def with_cases(self, rows: pl.DataFrame) -> pl.DataFrame:
        return rows.filter(pl.col("cases") > 0 if self.is_counts else ~pl.col("retracted"))

    def beside_stored(self) -> pl.DataFrame:
        """The rows whose key is stored, with the stored columns as `NAME_stored`."""
        stored = self.comparison.same_keys
        return self.found.frame.join(stored, self.key, suffix="_stored")

    def answer(self, label: str, *options: str) -> Answer:
        """One that leaves the file's rows as they are."""
        return Answer(label, answer(label, *options).query, self.found.cases)
