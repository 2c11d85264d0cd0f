"""Taking a file out of gzip or zip."""

import gzip
import io
import re
import zipfile
import zlib
from typing import IO

from app import limits
from app.intake.problems import InputError, TooLargeError

_GZIP = b"\x1f\x8b"
ZIP = b"PK\x03\x04"
_ABOUT_THE_DATA = re.compile(r"\.pdf$|(^|/)(read_?me|licen[cs]e)[^/]*$", re.IGNORECASE)
_DAMAGE = (OSError, EOFError, ValueError, RuntimeError, zlib.error)


def is_packed(data: bytes) -> bool:
    return data.startswith((_GZIP, ZIP))


def unpacked(data: bytes, bounded: bool = True) -> bytes:
    try:
        if data.startswith(_GZIP):
            with gzip.GzipFile(fileobj=io.BytesIO(data)) as file:
                data = _all(file, bounded)
        if data.startswith(ZIP):
            data = _only_member(data, bounded)
    except InputError:
        raise
    except (*_DAMAGE, zipfile.BadZipFile, OverflowError):
        raise InputError.single(
            "the compressed data are damaged, cut short or locked with a password"
        ) from None
    return data


def _only_member(data: bytes, bounded: bool) -> bytes:
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        names = archive.namelist()
        if {"[Content_Types].xml", "content.xml"} & set(names):
            return data
        files = [name for name in names if not name.endswith("/") and "__MACOSX" not in name]
        files = [name for name in files if not _ABOUT_THE_DATA.search(name)] or files
        if len(files) != 1:
            raise InputError.single(f"the zip holds {len(files)} files; send one at a time")
        # Only these two methods can be stopped at the limit.
        if archive.getinfo(files[0]).compress_type not in (
            zipfile.ZIP_STORED,
            zipfile.ZIP_DEFLATED,
        ):
            raise InputError.single("the zip is not compressed with deflate; use gzip")
        with archive.open(files[0]) as file:
            return _all(file, bounded)


def _all(file: IO[bytes] | gzip.GzipFile, bounded: bool) -> bytes:
    data = file.read(limits.BODY_BYTES + 1 if bounded else -1)
    if bounded and len(data) > limits.BODY_BYTES:
        megabytes = limits.BODY_BYTES >> 20
        raise TooLargeError.single(f"once decompressed, it is over the limit of {megabytes} MB")
    return data
