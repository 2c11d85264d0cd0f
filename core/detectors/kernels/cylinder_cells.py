"""What `multiscale` keeps of each cell in its window.

A period is a table of these fields by region, with one more column for the whole map. In that
column, `EXPECTED` is the forecast.
"""

import math

import numpy as np

from core.numerics.arrays import Floats, Indices, kernel

OBSERVED, EXPECTED, WEIGHTED, EXCUSED, SQUARED, REPAID = range(6)
"""`WEIGHTED` is the expectation times the cell's own factor on the variance. `EXCUSED` cases are no
evidence. `REPAID` ones make up for a gap in reporting."""
FIELDS = 6

LEAST_EXPECTED = 1e-9
BACKLOG_DISCOUNT = 0.5
"""The part of a repaid gap that is excused. The rest can alarm, as a likely backlog."""
CLOSED = 0.6
"""An office that is usually closed may open. Counts up to this share of a region's mean period
are excused, however few were expected."""
GAP = 0.25
"""A count of at most this share of its forecast may be part of a gap in reporting."""
LIKELY_GAP = 2.5
CERTAIN_GAP = 7.0
"""In forecast cases over their variance-to-mean ratio, summed over the gap."""
OWED_KEPT = 0.3
"""Of the cases that a gap owes, after each period of ordinary reporting."""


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
def follow_gaps(cells: Floats, forecast: Floats, coefficients: Floats, gaps: Floats) -> None:
    """Keep count of the cases that each column's gap owes, and see how many a period repays.

    `gaps` has the cases owed and the evidence of the gap. `coefficients` are those of a cell's
    variance, for the whole map and for a region. Once a gap is certain, its cells are emptied, so
    that they are not learnt as ordinary variation.
    """
    for column in range(cells.shape[1]):
        whole = column == len(forecast)
        due = forecast.sum() if whole else forecast[column]
        cases = cells[OBSERVED, column]
        owed, evidence = gaps[0, column], gaps[1, column]
        if cases <= GAP * due:
            if evidence >= CERTAIN_GAP and cases <= GAP * cells[EXPECTED, column]:
                cells[:, column] = 0
            linear, square, shared = coefficients[0 if whole else 1]
            gaps[0, column] += due - cases
            gaps[1, column] += (due - cases) / (1 + linear + (square + shared) * due)
            continue
        excess = max(cases - cells[EXPECTED, column], 0.0)
        if evidence >= LIKELY_GAP:
            cells[REPAID, column] = min(excess, owed)
        left = OWED_KEPT * max(owed - excess, 0.0)
        gaps[0, column], gaps[1, column] = left, evidence * left / owed if owed > 1e-9 else 0.0


@kernel()
def excuse(ring: Floats, steps: int) -> None:
    """Set the newest period's excused cases."""
    cells, periods = ring[(steps - 1) % len(ring)], min(steps, len(ring))
    usual = np.zeros(cells.shape[1])
    for slot in range(periods):
        for column in range(len(usual)):
            usual[column] += ring[slot, EXPECTED, column]
    for column in range(len(usual)):
        expected = cells[EXPECTED, column]
        excess = max(cells[OBSERVED, column] - expected, 0.0)
        closed = min(excess, CLOSED * usual[column] / periods - expected)
        # The whole map's forecast already allows for closed days.
        closed = closed if column < len(usual) - 1 else 0.0
        cells[EXCUSED, column] = max(BACKLOG_DISCOUNT * cells[REPAID, column], closed)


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
def totals(sums: Floats, columns: Indices, length: int) -> tuple[float, float, float]:
    """The observed, expected and repaid cases of these columns in the last `length` periods."""
    observed = expected = repaid = 0.0
    for column in columns:
        observed += sums[column, OBSERVED, length - 1]
        expected += sums[column, EXPECTED, length - 1]
        repaid += sums[column, REPAID, length - 1]
    return observed, expected, repaid


@kernel()
def take_excess(sums: Floats, regions: Indices) -> None:
    """At each length, take the cases that these regions have in excess off the whole map's."""
    for age in range(sums.shape[2]):
        observed = expected = 0.0
        for region in regions:
            observed += sums[region, OBSERVED, age]
            expected += sums[region, EXPECTED, age]
        sums[-1, OBSERVED, age] -= max(observed - expected, 0.0)


def shock(cells: Floats) -> float:
    """The logarithm of the period's expectations over its forecast."""
    expected = float(np.add.reduce(cells[EXPECTED, :-1]))
    return math.log((expected + 1) / (cells.item(EXPECTED, -1) + 1))
