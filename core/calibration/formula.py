"""The threshold of a detector that learns its variance, with no simulation.

A cylinder's surprise is about minus the logarithm of its chance. So chance alone takes a zone's
score past h at a rate in proportion to exp(−h − penalty), and the rate of false alarms is the sum
of that over the zones, less what overlapping zones and starts share.
"""

import math

import numpy as np

from core.detectors.kernels.cylinder_scores import penalties
from core.geography.zones import Zones


def threshold(zones: Zones, window: int, run_length: float) -> float:
    return math.log(run_length * float(np.exp(-penalties(zones)).sum())) + 0.3
