"""The columns of a table that is too large for memory."""

import os
import tempfile
import weakref
from collections.abc import Callable

import polars as pl

from app.intake.problems import InputError


class Shelf:
    """A temporary file with no name, which goes with the last column that lies in it."""

    def __init__(self) -> None:
        self._file = tempfile.TemporaryFile()  # noqa: SIM115
        weakref.finalize(self, self._file.close)

    def put(self, column: pl.Series) -> Callable[[], pl.Series]:
        """Returns what reads it back."""
        start = self._file.tell()
        data = column.to_frame("cells").write_ipc_stream(None, compression="zstd").getvalue()
        try:
            size = self._file.write(data)
            self._file.flush()
        except OSError as error:
            place = tempfile.gettempdir()
            detail = f"needs room in {place} ({error.strerror}); TMPDIR names another folder"
            raise InputError.single(detail) from None
        return lambda: pl.read_ipc_stream(os.pread(self._file.fileno(), size, start)).to_series()
