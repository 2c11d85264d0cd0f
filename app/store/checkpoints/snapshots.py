"""A monitor's state as pieces named by their content, so that checkpoints can share them."""

import hashlib
import struct
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import orjson
import zstandard

from core.numerics.arrays import State

FORMAT = 2
"""Raise it with any change to what a state holds or means. Other formats are rebuilt, not read."""

PIECE = 16_384
DIGEST = 12


@dataclass(frozen=True)
class Manifest:
    """A length, a JSON header of each array's name, type and shape, then its pieces' digests."""

    encoded: bytes

    @cached_property
    def _header_end(self) -> int:
        return 4 + int.from_bytes(self.encoded[:4])

    @cached_property
    def digests(self) -> list[bytes]:
        starts = range(self._header_end, len(self.encoded), DIGEST)
        return [self.encoded[start : start + DIGEST] for start in starts]

    def assemble(self, pieces: Mapping[bytes, bytes]) -> State | None:
        """None if a piece is missing or damaged."""
        decompress = zstandard.ZstdDecompressor().decompress
        try:
            raw = [decompress(pieces[digest]) for digest in self.digests]
        except (KeyError, zstandard.ZstdError):
            return None
        if list(map(_digest, raw)) != self.digests:
            return None
        state, first = {}, 0
        for name, kind, shape, count in orjson.loads(self.encoded[4 : self._header_end]):
            data = b"".join(raw[first : first + count])
            state[name] = np.frombuffer(data, dtype=kind).reshape(shape)
            first += count
        return state

    def join(self, pieces: Mapping[bytes, bytes]) -> bytes:
        """Its pieces as one body, each behind its length."""
        ours = [pieces[digest] for digest in self.digests]
        return b"".join(struct.pack(">I", len(piece)) + piece for piece in ours)

    def split(self, body: bytes) -> dict[bytes, bytes]:
        pieces, start = {}, 0
        for digest in self.digests:
            end = start + 4 + int.from_bytes(body[start : start + 4])
            pieces[digest], start = body[start + 4 : end], end
        return pieces


def _digest(raw: bytes | memoryview) -> bytes:
    return hashlib.sha256(raw).digest()[:DIGEST]


def take(state: State, pieces: dict[bytes, bytes]) -> Manifest:
    """Adds the state's compressed pieces to `pieces`, where they are not there already."""
    compress = zstandard.ZstdCompressor(1).compress
    header, digests = [], []
    for name, array in state.items():
        data = memoryview(array.tobytes())
        starts = range(0, len(data), PIECE)
        header.append((name, array.dtype.str, array.shape, len(starts)))
        for start in starts:
            raw = data[start : start + PIECE]
            digests.append(digest := _digest(raw))
            if digest not in pieces:
                pieces[digest] = compress(raw)
    encoded = orjson.dumps(header)
    return Manifest(len(encoded).to_bytes(4) + encoded + b"".join(digests))
