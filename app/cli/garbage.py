"""The cycle collector, in a command that makes one pass over its files and ends."""

import gc

USUAL = 50_000
"""New objects between collections. With Python's own, they take a third of the time of imports."""
NEW_OBJECTS = 2_000_000
"""More than the imports and a table of a few hundred thousand rows make."""


def collect_rarely() -> None:
    """Modules and rows are kept to the end, so the cycle collector would walk them for nothing."""
    gc.set_threshold(NEW_OBJECTS)
