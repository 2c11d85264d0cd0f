"""A long list of plain values in a fraction of a list's memory."""

import gc
import heapq
import marshal
from collections.abc import Callable, Container, Iterable, Iterator
from functools import partial
from itertools import chain, islice
from operator import itemgetter
from typing import Any, Generic, TypeVar

import zstandard

from app.compression import compressed

Item = TypeVar("Item")

PART = 10_000

_RUN, _PIECE = 5 * PART, 500
_KEY, _FIRST, _SECOND = itemgetter(0, 1), itemgetter(0), itemgetter(1)


def raise_gc_threshold() -> None:
    """Else the cycle collector takes a third of the time of imports, and of reading tables."""
    gc.set_threshold(5 * PART)


def in_parts(items: Iterable[Item], size: int = PART) -> Iterator[list[Item]]:
    remaining = iter(items)
    while part := list(islice(remaining, size)):
        yield part


def _pack(part: list[Any]) -> bytes:
    return compressed(marshal.dumps(part))


def _unpack(packed: bytes) -> Any:
    return marshal.loads(zstandard.decompress(packed))


class Packed(Generic[Item]):
    """All parts but the last are kept compressed. Named tuples need a function to `make` one."""

    def __init__(
        self,
        items: Iterable[Item] = (),
        make: Callable[[Any], Item] | None = None,
        size: int = PART,
    ) -> None:
        """Where there are thousands of lists, a smaller `size` of part keeps them all packed."""
        self._make = make
        self._size = size
        self._full: list[bytes] = []
        self._last: list[Any] = []
        self._length = 0
        for part in in_parts(items):
            self.extend(part)

    def extend(self, part: Iterable[Item]) -> None:
        if len(self._last) >= self._size:
            self._close()
        before = len(self._last)
        self._last.extend(part)
        self._length += len(self._last) - before

    def _close(self) -> None:
        self._full.append(_pack(list(map(tuple, self._last)) if self._make else self._last))
        self._last = []

    def compact(self) -> None:
        """For a list that is complete, and has to wait among many others."""
        if self._last:
            self._close()

    def parts(self) -> Iterator[list[Item]]:
        for packed in self._full:
            part = _unpack(packed)
            yield list(map(self._make, part)) if self._make else part
        yield self._last

    def at_end(self) -> list[Item]:
        """The last few thousand items, as a sample."""
        if self._last or not self._full:
            return self._last
        part: list[Item] = _unpack(self._full[-1])
        return list(map(self._make, part)) if self._make else part

    def where(self, field: int, values: Container[object]) -> Iterator[Item]:
        """The named tuples with one of these values. The others are not even made."""
        assert self._make
        plain = chain(chain.from_iterable(map(_unpack, self._full)), self._last)
        return map(self._make, (item for item in plain if item[field] in values))

    def in_key_order(self) -> Iterable[Item]:
        """Named tuples by their first two fields, and otherwise as they came.

        A database takes rows in the order of its key several times faster than scattered ones.
        """
        if not (self._full and self._make):
            return self
        # Texts and numbers compare several times faster than pairs of them.
        return self._merged(lambda run: sorted(sorted(run, key=_SECOND), key=_FIRST), _KEY)

    def sorted_by(self, key: Callable[[Any], Any]) -> Iterator[Item]:
        """Named tuples, of which `key` is given plain ones. Equal ones stay as they came."""
        return self._merged(partial(sorted, key=key), key)

    def _merged(
        self, sort: Callable[[list[Any]], list[Any]], key: Callable[[Any], Any]
    ) -> Iterator[Item]:
        assert self._make
        plain = chain(chain.from_iterable(map(_unpack, self._full)), map(tuple, self._last))
        runs = [[*map(_pack, in_parts(sort(run), _PIECE))] for run in in_parts(plain, _RUN)]
        unpacked = (chain.from_iterable(map(_unpack, run)) for run in runs)
        return map(self._make, heapq.merge(*unpacked, key=key))

    def __iter__(self) -> Iterator[Item]:
        return chain.from_iterable(self.parts())

    def __len__(self) -> int:
        return self._length


class Repeated(Packed[Item]):
    """One value for every row, which costs nothing to keep. It cannot be extended."""

    def __init__(self, value: Item, length: int) -> None:
        super().__init__()
        self._value, self._length = value, length

    def parts(self) -> Iterator[list[Item]]:
        for start in range(0, self._length, PART):
            yield [self._value] * min(PART, self._length - start)


class Chained(Packed[Item]):
    """Lists end to end, with no copy of any. It cannot be extended."""

    def __init__(self, lists: Iterable[Packed[Item]]) -> None:
        super().__init__()
        self._lists = list(lists)
        self._length = sum(map(len, self._lists))

    def parts(self) -> Iterator[list[Item]]:
        return in_parts(chain.from_iterable(self._lists))
