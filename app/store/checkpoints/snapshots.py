"""A monitor's state as pieces named by their content, so that checkpoints can share them."""

import hashlib
import struct
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from itertools import chain, islice, repeat

import numpy as np
import orjson
import zstandard

from app.compression import compressed
from core.numerics.arrays import State

FORMAT = 3
"""Raise it with any change to what a state holds or means. Other formats are rebuilt, except
for the states that stand for expired observations: see `conversion`."""

PIECE = 16_384
DIGEST = 12


@dataclass(frozen=True)
class Manifest:
    """A length, a JSON header of each array's name, type and shape, then its pieces' digests."""

    encoded: bytes

    @cached_property
    def _header_end(self) -> int:
        return 4 + int.from_bytes(self.encoded[:4])

    @property
    def arrays(self) -> list[tuple[str, str, list[int], int]]:
        """Each one's name, type, shape and number of pieces."""
        return list(orjson.loads(self.encoded[4 : self._header_end]))

    @cached_property
    def digests(self) -> list[bytes]:
        starts = range(self._header_end, len(self.encoded), DIGEST)
        return [self.encoded[start : start + DIGEST] for start in starts]

    def unpacked(self, pieces: Mapping[bytes, bytes]) -> "Snapshot | None":
        """None if a piece is missing or damaged."""
        decompress = zstandard.ZstdDecompressor().decompress
        try:
            raw = [decompress(pieces[digest]) for digest in self.digests]
        except (KeyError, zstandard.ZstdError):
            return None
        return Snapshot(self, raw, pieces) if list(map(_digest, raw)) == self.digests else None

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


@dataclass(frozen=True)
class Snapshot:
    """A whole state."""

    manifest: Manifest
    raw: list[bytes]
    """Its pieces in order, as they are."""
    pieces: Mapping[bytes, bytes]
    """And compressed, by their digests."""

    @property
    def nbytes(self) -> int:
        return sum(map(len, self.raw)) + sum(map(len, self.pieces.values()))

    def state(self) -> State:
        raw = iter(self.raw)
        return {
            name: np.frombuffer(b"".join(islice(raw, count)), dtype=kind).reshape(shape)
            for name, kind, shape, count in self.manifest.arrays
        }


def _digest(raw: bytes) -> bytes:
    return hashlib.sha256(raw).digest()[:DIGEST]


def take(state: State, earlier: Snapshot | None) -> Snapshot:
    """A piece that is as it was in the `earlier` one is neither hashed nor compressed again."""
    header, raw = [], []
    for name, array in state.items():
        data = array.tobytes()
        starts = range(0, len(data), PIECE)
        header.append((name, array.dtype.str, array.shape, len(starts)))
        raw += [data[start : start + PIECE] for start in starts]
    before = zip(earlier.raw, earlier.manifest.digests, strict=True) if earlier else ()
    digests = [
        digest if piece == old else _digest(piece)
        for piece, (old, digest) in zip(raw, chain(before, repeat((b"", b""))), strict=False)
    ]
    known, compressor = earlier.pieces if earlier else {}, zstandard.ZstdCompressor(1)
    pieces = {
        digest: known.get(digest) or compressed(piece, compressor)
        for digest, piece in dict(zip(digests, raw, strict=True)).items()
    }
    encoded = orjson.dumps(header)
    return Snapshot(Manifest(len(encoded).to_bytes(4) + encoded + b"".join(digests)), raw, pieces)
