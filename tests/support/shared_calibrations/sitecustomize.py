"""On PYTHONPATH, this lets separate processes share area calibrations, as they do in one database.

The first to need a key simulates it, and leaves the result in the folder TEST_CALIBRATIONS.
"""

import os
import sys
from importlib.machinery import PathFinder
from pathlib import Path


def _share(module):
    from app.cli.calibration_cache import kept_in

    simulate = module.simulate

    def shared(plan, config, levels, excess, key, rise):
        path = Path(os.environ["TEST_CALIBRATIONS"], key)
        return kept_in(path, lambda: simulate(plan, config, levels, excess, key, rise))

    module.simulate = shared


class _Finder:
    """Waits for the module's import, which most commands never need."""

    @staticmethod
    def find_spec(name, path, target=None):
        if name != "core.calibration.area":
            return None
        spec = PathFinder.find_spec(name, path)
        execute = spec.loader.exec_module
        spec.loader.exec_module = lambda module: (execute(module), _share(module))
        return spec


sys.meta_path.insert(0, _Finder)
