"""CPU time: what this thread spends on one BLAS thread, which other programs hardly change."""

import math
import time
from collections.abc import Callable, Mapping

import numpy as np
from threadpoolctl import threadpool_limits

Work = Callable[[], object]
BATCH = 0.05 if time.get_clock_info("thread_time").implementation == "GetThreadTimes()" else 0.001  # seconds


def _seconds(work: Work) -> float:
    """The time of one call, from a batch that is long next to the clock's tick (16 ms on Windows)."""
    start, calls, spent = time.thread_time(), 0, 0.0
    while spent < BATCH:
        work()
        calls, spent = calls + 1, time.thread_time() - start
    return spent / calls


def cpu_times(work: Work, repeats: int) -> tuple[float, float]:
    """The mean and the standard deviation of the CPU seconds that ``work`` takes."""
    with threadpool_limits(1):
        seconds = [_seconds(work) for _ in range(repeats)]
    return float(np.mean(seconds)), float(np.std(seconds))


def cpu_race(works: Mapping[str, Work], rounds: int) -> dict[str, float]:
    """The least CPU seconds of each. They take turns, so that all meet the same machine."""
    best = dict.fromkeys(works, math.inf)
    with threadpool_limits(1):
        for _ in range(max(rounds, 1)):
            best = {name: min(best[name], _seconds(work)) for name, work in works.items()}
    return best
