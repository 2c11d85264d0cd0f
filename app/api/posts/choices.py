"""What a post asks for, besides how its file is read."""

from dataclasses import dataclass
from datetime import date

from app.intake.problems import ForeignSourceError, InputError
from app.store.keys import Key
from core.streams.column_mapping import ColumnMapping


@dataclass(frozen=True, slots=True)
class Choices:
    caller: Key
    source: str | None
    partial: bool = False
    mapped: bool = True
    dry_run: bool = False
    more: bool | None = None
    confirm: bool = False
    replace_since: date | None = None
    replace_until: date | None = None
    replace_sources: tuple[str, ...] = ()
    upload: str | None = None
    part: int = 1
    wants_refused: bool = False
    """The bad rows, in place of a receipt."""

    @property
    def ends_upload(self) -> bool:
        """Whether a small body brings a whole file with it."""
        return self.upload is not None and self.part > 1 and not self.more

    def check(self, mapping: ColumnMapping) -> None:
        """Refuses those that do not go together."""
        scoped = self.replace_since or self.replace_until or self.replace_sources
        for is_wrong, field, detail in (
            (
                mapping.replace and self.more is not None and not self.upload,
                "replace",
                "each batch would withdraw the rows of the others; number them with upload=NAME "
                "and part=1, 2 and so on, or use `epivigia send`",
            ),
            (scoped and not mapping.replace, "replace", "its dates and sources need replace=true"),
            (self.wants_refused and not self.dry_run, "refused", "goes only with dry_run=true"),
            (self.part > 1 and not self.upload, "part", "goes only with upload=NAME"),
            (
                self.upload and (mapping.cumulative or mapping.split),
                "upload",
                "`cumulative` and `split` need the whole file at once; use `epivigia send`",
            ),
        ):
            if is_wrong:
                raise InputError.single(f"{field}: {detail}", field=field)
        if self.source is not None and set(self.replace_sources) - {self.source}:
            raise ForeignSourceError(f"this request may replace only the source {self.source}")
