"""The file that is being sent."""

import hashlib
from functools import cached_property
from pathlib import Path

from app.intake.formats import archives, detection
from app.intake.table import Reading, Subject, Table

_HEAD = 4096


class Sendable:
    def __init__(self, path: Path) -> None:
        self._path = path
        self._piped = None if path.is_file() else path.read_bytes()  # which can be read only once

    def head(self) -> bytes:
        if self._piped is None:
            with archives.opened(self._path) as file:
                if not archives.is_packed(head := file.read(_HEAD)):
                    return head
        return self.whole()[:_HEAD]

    def whole(self) -> bytes:
        data = self._path.read_bytes() if self._piped is None else self._piped
        return archives.unpacked(data, bounded=False)

    def table(self, reading: Reading, subject: Subject) -> Table:
        if self._piped is not None:
            return detection.read_table(self._piped, reading, subject)
        return detection.read_file(self._path, reading, subject)

    @cached_property
    def digest(self) -> str:
        if self._piped is not None:
            return hashlib.sha256(self._piped).hexdigest()
        with self._path.open("rb") as file:
            return hashlib.file_digest(file, "sha256").hexdigest()
