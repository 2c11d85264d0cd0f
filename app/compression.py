"""Compressing bytes that stay in memory."""

from zstandard import ZstdCompressor


def compressed(data: bytes, compressor: ZstdCompressor | None = None) -> bytes:
    """For many small pieces, pass one `compressor`."""
    # Copied, since the library's result keeps the room that it set aside for the worst case.
    return bytes(memoryview((compressor or ZstdCompressor(1)).compress(data)))
