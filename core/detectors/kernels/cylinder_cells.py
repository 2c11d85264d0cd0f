"""What `Cylinders` keeps of each cell in its window.

A period is a table of these fields by region, with one more column for the whole map. In that
column, `EXPECTED` is the forecast.
"""

import math

import numpy as np

from core.numerics.arrays import Floats, Indices, kernel

OBSERVED, EXPECTED, WEIGHTED, EXCUSED, SQUARED = range(FIELDS := 5)
"""`WEIGHTED` is the expectation times the cell's own factor on the variance. `EXCUSED` cases are no
evidence."""

LEAST_EXPECTED = 1e-9
CLOSED = 0.6
"""An office that is usually closed may open. Counts up to this share of a region's mean period
are excused, however few were expected."""


@kernel()
def admit(observed: Floats, expected: Floats, forecast: Floats, cells: Floats) -> None:
    """Fill a period's table. A cell without an expectation is empty."""
    cells[:] = 0
    for region in range(len(observed)):
        if expected[region] > 0 and observed[region] >= 0:
            cells[OBSERVED, region] = observed[region]
            cells[EXPECTED, region] = max(expected[region], LEAST_EXPECTED)
            cells[OBSERVED, -1] += observed[region]
            cells[EXPECTED, -1] += max(forecast[region], LEAST_EXPECTED)
    for column in range(cells.shape[1]):
        cells[SQUARED, column] = cells[EXPECTED, column] ** 2


@kernel()
def excuse(ring: Floats, steps: int) -> None:
    """Set the newest period's excused cases."""
    cells, periods = ring[(steps - 1) % len(ring)], min(steps, len(ring))
    usual = np.zeros(cells.shape[1])
    for slot in range(periods):
        for column in range(len(usual)):
            usual[column] += ring[slot, EXPECTED, column]
    for column in range(len(usual) - 1):  # the whole map's forecast allows for closed days
        most = min(cells[OBSERVED, column], CLOSED * usual[column] / periods)
        cells[EXCUSED, column] = max(most - cells[EXPECTED, column], 0.0)


@kernel()
def cumulate(ring: Floats, steps: int, sums: Floats) -> None:
    """`sums[column, field, n]` becomes the sum of the last n + 1 periods."""
    slots = np.empty(min(steps, len(ring)), np.uint64)
    for age in range(len(slots)):
        slots[age] = (steps - 1 - age) % len(ring)
    for first in range(0, ring.shape[2], 32):  # a block of columns stays in the CPU's cache
        for field in range(FIELDS):
            for column in range(np.uint64(first), np.uint64(min(first + 32, ring.shape[2]))):
                summed = 0.0
                for age in range(len(slots)):
                    summed += ring[slots[age], field, column]
                    sums[column, field, age] = summed


@kernel()
def totals(sums: Floats, columns: Indices, length: int) -> tuple[float, float]:
    """The observed and expected cases of these columns in the last `length` periods."""
    observed = expected = 0.0
    for column in columns:
        observed += sums[column, OBSERVED, length - 1]
        expected += sums[column, EXPECTED, length - 1]
    return observed, expected


@kernel()
def longest_rise(sums: Floats, columns: Indices, shortest: int, window: int) -> int:
    """The length with the greatest likelihood ratio. Where counts drift, the most surprising
    length is shorter than that, and would date an outbreak too late."""
    best, most = shortest, 0.0
    for length in range(shortest, window + 1):
        observed, expected = totals(sums, columns, length)
        if observed > expected > 0:
            ratio = observed * math.log(observed / expected) - observed + expected
            if ratio > most:
                best, most = length, ratio
    return best


@kernel()
def take_excess(sums: Floats, regions: Indices) -> None:
    """At each length, take the cases that these regions together have in excess off them and off
    the whole map."""
    for age in range(sums.shape[2]):
        observed = expected = 0.0
        for region in regions:
            observed += sums[region, OBSERVED, age]
            expected += sums[region, EXPECTED, age]
        if observed > expected:
            sums[-1, OBSERVED, age] -= observed - expected
            for region in regions:
                sums[region, OBSERVED, age] *= expected / observed
