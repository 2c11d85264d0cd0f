"""Monte Carlo replicates on all cores, with results that do not depend on their number.

Replicates go in batches, whose size follows from the problem alone. Each batch has a generator of
its own, seeded by its number. `NUMBA_NUM_THREADS` limits the threads.
"""

import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from typing import TypeVar

import numba
import numpy as np

Result = TypeVar("Result")

WIDEST = 128
VALUES_PER_BATCH = 8_000_000
REPORT_EVERY = 0.25


def threads() -> int:
    return int(numba.config.NUMBA_NUM_THREADS)


def run(
    batch: Callable[[np.random.Generator, int, int], Iterator[Result]],
    count: int,
    values: int,
    seed: Sequence[int],
    progress: Callable[[float], None],
) -> list[Result]:
    """The last thing that each batch yields. It yields earlier only so that it can be stopped.

    `values` is the size of one replicate. Full batches vectorise best, so a batch is told both
    its size and how many of its replicates are used. `progress` is called in this thread, and stops
    the work by raising.
    """
    size = WIDEST
    while size > 1 and (size * values > VALUES_PER_BATCH or size >= 2 * count):
        size //= 2
    stopped = threading.Event()

    def work(number: int) -> Result:
        random, used = np.random.default_rng([*seed, number]), min(size, count - number * size)
        for result in batch(random, size, used):  # noqa: B007
            if stopped.is_set():
                break
        return result

    pool = ThreadPoolExecutor(threads(), "replicates")
    try:
        futures = [pool.submit(work, number) for number in range(-(-count // size))]
        for done, future in enumerate(futures):
            while not wait([future], REPORT_EVERY).done:
                progress(done / len(futures))
            future.result()
            progress((done + 1) / len(futures))
        return [future.result() for future in futures]
    finally:
        stopped.set()
        pool.shutdown(cancel_futures=True)
