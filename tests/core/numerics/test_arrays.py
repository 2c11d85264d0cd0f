import numba

from core.numerics.arrays import kernel


def test_a_kernel_runs_where_no_folder_can_hold_its_cache(monkeypatch):
    # This locator never finds a place for a file's functions, as none does on a read-only disk.
    monkeypatch.setattr(numba.config, "CACHE_LOCATOR_CLASSES", "IPythonCacheLocator")

    @kernel()
    def double(value):
        return 2 * value

    assert double(2) == 4
    assert double.stats.cache_path is None
