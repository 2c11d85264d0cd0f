"""When the events will come for which a point monitor's threshold is to serve."""

import math

import numpy as np

from core.numerics.arrays import Ints
from core.streams.calendar import DAY


def repeated(times: Ints, length: int) -> Ints:
    """The same rhythm again and again, each round starting a whole number of days later."""
    span = int(times[-1] - times[0])
    shift = max(1, math.ceil(span * len(times) / max(len(times) - 1, 1) / DAY + 1e-9)) * DAY
    rounds, places = np.divmod(np.arange(length), len(times))
    found: Ints = times[places] + rounds * shift
    return found


def growth(times: Ints) -> float:
    """How much faster than the later half of these events as many again will come, from 1 to 2.5.

    Under exponential growth the rate is a line in the number of events. The line goes through the
    rates of the two halves, whose ratio is taken a standard error low. A fall is not continued.
    """
    middle = times[len(times) // 2]
    ratio = (middle - times[0] + DAY) / (times[-1] - middle + DAY)
    ratio *= math.exp(-2 / math.sqrt(len(times)))
    return float(1 + 1.5 * max(1 - 1 / ratio, 0))


def quickened(times: Ints, length: int, factor: float, random: np.random.Generator) -> Ints:
    """These times, then the rhythm of their later half in fewer days, at the same times of day."""
    later = times[len(times) // 2 :]
    days, clocks = np.divmod(repeated(later, len(later) + length - len(times))[len(later) :], DAY)
    days = days[0] + ((days - days[0] + random.random(len(days))) / factor).astype(np.int64)
    return np.sort(np.append(times, days * DAY + clocks))
