"""How many BLAS threads a call gets.

They wait on each other at every product, so one that shares its core can slow them all a hundredfold.
"""

import os
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import cache, wraps
from pathlib import Path
from typing import Any, ParamSpec, TypeVar

from threadpoolctl import ThreadpoolController

LARGE = 500  # the order of matrix from which more threads gain more than a little
# Kernels and workers get one BLAS thread: more make small problems crawl on a busy machine.
ONE_THREAD = {f"{name}_NUM_THREADS": "1" for name in ("OMP", "OPENBLAS", "MKL", "BLIS", "NUMEXPR")}
ONE_THREAD["VECLIB_MAXIMUM_THREADS"] = "1"
P = ParamSpec("P")
R = TypeVar("R")

_lock = threading.Lock()
_holders: list[None] = []
_users_setting: list[int] = []


@cache
def _libraries() -> list[Any]:
    import scipy.linalg  # noqa: F401  (it brings a BLAS of its own)

    return list(ThreadpoolController().select(user_api="blas").lib_controllers)


def idle_cores() -> int:
    """The cores that no other program is using now, and at least 1."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    with suppress(OSError, ValueError, IndexError):  # Linux counts the running threads, ours among them
        ours = sum(b") R " in path.read_bytes() for path in Path("/proc/self/task").glob("*/stat"))
        running = int(Path("/proc/loadavg").read_bytes().split()[3].partition(b"/")[0])
        return max(cores - max(running - ours, 0), 1)
    with suppress(OSError, AttributeError):
        return max(cores - round(os.getloadavg()[0]), 1)
    return cores


def worker_count() -> int:
    """How many threads of our own to run: one per idle core, within the user's setting for BLAS."""
    setting = _users_setting if _holders else [library.get_num_threads() or 1 for library in _libraries()]
    return min(idle_cores(), max(setting, default=1))


@contextmanager
def blas_threads(order: int = 0) -> Iterator[None]:
    """One thread, or for large matrices one per idle core; never more than the user's setting.

    The first block to be entered decides, and the last to be left restores that setting.
    """
    with _lock:
        if not _holders:
            most = idle_cores() if order >= LARGE else 1
            _users_setting[:] = [library.get_num_threads() or 1 for library in _libraries()]
            for library, count in zip(_libraries(), _users_setting):
                library.set_num_threads(min(count, most))
        _holders.append(None)
    try:
        yield
    finally:
        with _lock:
            _holders.pop()
            for library, count in zip(_libraries(), () if _holders else _users_setting):
                library.set_num_threads(count)


def few_threads(function: Callable[P, R]) -> Callable[P, R]:
    """Run under ``blas_threads``, for the largest ``_order`` among the arguments."""

    @wraps(function)
    def limited(*args: P.args, **kwargs: P.kwargs) -> R:
        with blas_threads(max((getattr(each, "_order", 0) for each in (*args, *kwargs.values())), default=0)):
            return function(*args, **kwargs)

    return limited
