import subprocess
import sys

import numba

from core.numerics import kernel_cache
from core.numerics.arrays import kernel

KERNELS = """
import sys
import numpy as np
from core.numerics.arrays import kernel

@kernel()
def doubled(values):
    return values + values.max()

@kernel()
def summed(values):
    return np.sort(doubled(values)).cumsum()

print(doubled(np.ones(2)), "numba.np.arrayobj" in sys.modules)
if sys.argv[1:]:
    print(summed(np.ones(2)))
try:
    doubled(np.ones(0))
except ValueError as error:
    print("zero-size array" in str(error))
"""


def test_a_kernel_runs_where_no_folder_can_hold_its_cache(monkeypatch):
    # This locator never finds a place for a file's functions, as none does on a read-only disk.
    monkeypatch.setattr(numba.config, "CACHE_LOCATOR_CLASSES", "IPythonCacheLocator")

    @kernel()
    def double(value):
        return 2 * value

    assert double(2) == 4
    assert double.stats.cache_path is None


def test_a_cached_kernel_loads_without_the_compiler_which_starts_when_it_is_needed(tmp_path):
    assert numba.version_info.short == kernel_cache.CHECKED_VERSION, "check it against this numba"
    (script := tmp_path / "kernels.py").write_text(KERNELS)

    def printed(*arguments):
        return subprocess.check_output([sys.executable, script, *arguments], text=True)

    assert printed() == "[2. 2.] True\nTrue\n"
    assert printed() == "[2. 2.] False\nTrue\n"
    assert printed("more") == printed("more") == "[2. 2.] False\n[2. 4.]\nTrue\n"
