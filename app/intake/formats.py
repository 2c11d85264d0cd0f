"""Telling the format from the bytes. Senders' content types are wrong too often to go by."""

import codecs
import gzip
import io
import zlib

from app import limits
from app.intake import delimited, json_rows
from app.intake.problems import InputError, TooLargeError
from app.intake.table import Table


def plain(data: bytes) -> bytes:
    if data.startswith(b"\x1f\x8b"):
        data = _unzipped(data)
    data = data.removeprefix(codecs.BOM_UTF8)
    if not data.strip():
        raise InputError.single("the body is empty")
    return data


def _unzipped(data: bytes) -> bytes:
    try:
        with gzip.GzipFile(fileobj=io.BytesIO(data)) as file:
            data = file.read(limits.BODY_BYTES + 1)
    except (OSError, EOFError, zlib.error):
        raise InputError.single("the gzip data are damaged or cut short") from None
    if len(data) > limits.BODY_BYTES:
        megabytes = limits.BODY_BYTES >> 20
        raise TooLargeError.single(f"once decompressed, it is over the limit of {megabytes} MB")
    return data


def is_json(data: bytes) -> bool:
    return data.lstrip()[:1] in (b"{", b"[")


def read_table(data: bytes) -> Table:
    data = plain(data)
    return json_rows.read(data) if is_json(data) else delimited.read(data)
