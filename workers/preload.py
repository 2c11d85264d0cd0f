"""Imported by the process that long work is forked from, so that each fork starts at once."""

import gc

from core.monitors import precompile
from workers import long_work  # noqa: F401

precompile.precompile(precompile.RECOMMENDED[0])
gc.freeze()
