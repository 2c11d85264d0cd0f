"""Taking files out of gzip or zip."""

import gzip
import io
import re
import zipfile
import zlib
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import IO, cast

from app import limits
from app.intake.problems import InputError, TooLargeError

_GZIP = b"\x1f\x8b"
ZIP = b"PK\x03\x04"
_ABOUT_THE_DATA = re.compile(r"\.pdf$|(^|/)(read_?me|licen[cs]e)[^/]*$", re.IGNORECASE)
PARQUET = b"PAR1"
_DAMAGE = (OSError, EOFError, ValueError, RuntimeError, OverflowError, zlib.error)
_WORKBOOK = {"[Content_Types].xml", "content.xml"}
_CONTAINERS = (".gpkg", ".parquet", ".dbf")
_TABLES = (*_CONTAINERS, ".csv", ".tsv", ".xlsx", ".xls", ".ods", "json", "jsonl", ".gz", ".zip")
_OF_BULK_EXPORT = re.compile(r"(.*/)?(?!log\.|error)[^/]*\.ndjson", re.IGNORECASE)
_RESOURCE = re.compile(rb'[^\n]*"resourceType"')


def is_packed(data: bytes) -> bool:
    """Whether it may hold many times its size."""
    return data.startswith((_GZIP, ZIP, PARQUET))


def unpacked(data: bytes, bounded: bool = True) -> bytes:
    """A workbook and a shapefile stay in their zip. The files of a FHIR bulk export are joined."""
    if data.startswith(_GZIP):
        with _undamaged(), gzip.GzipFile(fileobj=io.BytesIO(data)) as file:
            data = _within(file.read(limits.BODY_BYTES + 1 if bounded else -1), 0, bounded)
    if not data.startswith(ZIP) or holds_shapefile(data) or _WORKBOOK & {*(files := names(data))}:
        return data
    files = _without_notes(files)
    if len(files) == 1:
        return members(data, files, bounded)[0]
    parts = members(data, sorted(filter(_OF_BULK_EXPORT.fullmatch, files)), bounded)
    if (parts := [part.strip() for part in parts if part.strip()]) and all(
        map(_RESOURCE.match, parts)
    ):
        return b"\n".join(part.removeprefix(b"\xef\xbb\xbf") for part in parts)
    raise InputError.single(f"the zip holds {len(files)} files; send one at a time")


@contextmanager
def opened(path: Path) -> Iterator[IO[bytes]]:
    """What a gzip holds, or a zip's only file. Anything else as it is."""
    with ExitStack() as stack:
        file: IO[bytes] = stack.enter_context(path.open("rb"))
        start = file.read(len(ZIP))
        file.seek(0)
        if start.startswith((_GZIP, ZIP)):
            stack.enter_context(_undamaged())
        if start.startswith(_GZIP):
            file = cast(IO[bytes], stack.enter_context(gzip.open(file)))
        elif start == ZIP:
            archive = stack.enter_context(zipfile.ZipFile(path))
            if len(files := _without_notes(_names(archive))) == 1:
                file = stack.enter_context(archive.open(files[0]))
        yield file


def holds_shapefile(data: bytes) -> bool:
    """Or nothing but its kind of table, whose encoding a `.cpg` may name."""
    files = [name.lower() for name in names(data)] if data.startswith(ZIP) else []
    endings = {name[-4:] for name in _without_notes(files)}
    return endings == {".dbf"} or any(name.endswith(".shp") for name in files)


def _without_notes(files: list[str]) -> list[str]:
    """Agencies put licences and descriptions beside their files."""
    files = [name for name in files if not _ABOUT_THE_DATA.search(name)] or files
    tables = [name for name in files if name.lower().endswith(_TABLES)]
    return tables if tables and all(n.lower().endswith(_CONTAINERS) for n in tables) else files


def names(data: bytes) -> list[str]:
    with _undamaged(), zipfile.ZipFile(io.BytesIO(data)) as archive:
        return _names(archive)


def _names(archive: zipfile.ZipFile) -> list[str]:
    """Of its files, without those that macOS adds."""
    found = archive.namelist()
    return [name for name in found if not re.search(r"/$|__MACOSX|(^|/)\.(_|DS_Store)", name)]


def members(data: bytes, chosen: Sequence[str], bounded: bool) -> list[bytes]:
    """The limit is on all of them together."""
    found, used = [], 0
    with _undamaged(), zipfile.ZipFile(io.BytesIO(data)) as archive:
        for name in chosen:
            # Only these two methods can be stopped at the limit.
            if archive.getinfo(name).compress_type not in (
                zipfile.ZIP_STORED,
                zipfile.ZIP_DEFLATED,
            ):
                raise InputError.single("the zip is not compressed with deflate; use gzip")
            with archive.open(name) as file:
                member = file.read(limits.BODY_BYTES - used + 1 if bounded else -1)
            found.append(_within(member, used, bounded))
            used += len(member)
    return found


def _within(data: bytes, used: int, bounded: bool) -> bytes:
    if bounded and used + len(data) > limits.BODY_BYTES:
        megabytes = limits.BODY_BYTES >> 20
        raise TooLargeError.single(f"once decompressed, it is over the limit of {megabytes} MB")
    return data


@contextmanager
def _undamaged() -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except (*_DAMAGE, zipfile.BadZipFile):
        raise InputError.single(
            "the compressed data are damaged, cut short or locked with a password"
        ) from None
