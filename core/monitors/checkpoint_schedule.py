"""Which checkpoints to keep: about one for each doubling of age.

A correction of age a then costs under 4a steps, for some log₂ n checkpoints.
"""

from bisect import bisect_right
from collections.abc import Iterable


def wanted(length: int) -> set[int]:
    """The last two multiples of each power of two. Later lengths want no other old positions."""
    powers = [1 << exponent for exponent in range(length.bit_length())]
    return {(length // power - back) * power for power in powers for back in (0, 1)} - {0}


def serving(positions: list[int], targets: Iterable[int]) -> set[int]:
    """For each target, the last of the sorted positions that is not after it."""
    return {positions[at - 1] for target in targets if (at := bisect_right(positions, target))}
