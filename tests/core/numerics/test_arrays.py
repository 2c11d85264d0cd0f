import subprocess
import sys

import numba

from core.numerics.arrays import kernel

KERNEL = """
from core.numerics.arrays import kernel

@kernel()
def doubled(value):
    return 2 * value

print(doubled(2), len(doubled.stats.cache_hits))
"""


def test_a_kernel_runs_where_no_folder_can_hold_its_cache(monkeypatch):
    # This locator never finds a place for a file's functions, as none does on a read-only disk.
    monkeypatch.setattr(numba.config, "CACHE_LOCATOR_CLASSES", "IPythonCacheLocator")

    @kernel()
    def double(value):
        return 2 * value

    assert double(2) == 4
    assert double.stats.cache_path is None


def test_a_second_process_loads_the_kernel_that_the_first_compiled(tmp_path):
    (script := tmp_path / "kernel.py").write_text(KERNEL)
    printed = [subprocess.check_output([sys.executable, script], text=True) for _ in range(2)]
    assert printed == ["4 0\n", "4 1\n"]
