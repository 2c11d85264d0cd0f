"""Telling the format from the bytes. Senders' content types are wrong too often to go by."""

import codecs

from app.intake import delimited, json_rows
from app.intake.problems import InputError
from app.intake.table import Table


def plain(data: bytes) -> bytes:
    data = data.removeprefix(codecs.BOM_UTF8)
    if not data.strip():
        raise InputError.single("the body is empty")
    return data


def is_json(data: bytes) -> bool:
    return data.lstrip()[:1] in (b"{", b"[")


def read_table(data: bytes) -> Table:
    data = plain(data)
    return json_rows.read(data) if is_json(data) else delimited.read(data)
