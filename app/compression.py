"""Compressing bytes that stay in memory."""

from typing import Any

import orjson
from zstandard import ZstdCompressor, decompress


def compressed(data: bytes, compressor: ZstdCompressor | None = None) -> bytes:
    """For many small pieces, pass one `compressor`."""
    # Copied, since the library's result keeps the room that it set aside for the worst case.
    return bytes(memoryview((compressor or ZstdCompressor(1)).compress(data)))


def pack(value: Any) -> bytes:
    """As compressed JSON."""
    return compressed(orjson.dumps(value, default=tuple))


def unpack(body: bytes) -> Any:
    return orjson.loads(decompress(body))
