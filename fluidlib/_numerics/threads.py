"""How many BLAS threads a call gets.

They wait on each other at every product, so one that shares its core can slow them all a hundredfold.
"""

import math
import os
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import cache, wraps
from itertools import product
from pathlib import Path
from typing import Any, NamedTuple, ParamSpec, TypeVar

from threadpoolctl import ThreadpoolController

LARGE = 500  # the order of matrix from which more threads gain more than a little
# Kernels and workers get one BLAS thread: more make small problems crawl on a busy machine.
ONE_THREAD = {f"{name}_NUM_THREADS": "1" for name in ("OMP", "OPENBLAS", "MKL", "BLIS", "NUMEXPR")}
ONE_THREAD["VECLIB_MAXIMUM_THREADS"] = "1"
P = ParamSpec("P")
R = TypeVar("R")


class _Blas(NamedTuple):
    get: Callable[[], int | None]
    set: Callable[[int], object]
    shared: bool  # whether the setting is known to be the whole process's, and not one thread's


_lock = threading.RLock()  # the garbage collector may end a block at any moment
_holders: list[float] = []  # the limit of each open block, in any thread
_lowered: list[tuple[_Blas, int, int]] = []  # with the setting before, and ours


@cache
def _libraries() -> list[_Blas]:
    import scipy.linalg  # noqa: F401  (it brings a BLAS of its own)

    return [_controls(each) for each in ThreadpoolController().select(user_api="blas").lib_controllers]


def _controls(library: Any) -> _Blas:
    """OpenBLAS's own functions, where it has one pool for the process.

    From threadpoolctl 3.8, the first thread to set that pool through it owns the setting, and other threads'
    calls do nothing. We must neither become its owner, nor fail to restore it because another thread is.
    """
    if library.internal_api == "openblas" and library.threading_layer != "openmp":
        for prefix, suffix in product(("", "scipy_"), ("", "64_", "_64")):
            with suppress(AttributeError):
                name = f"{prefix}openblas_%s_num_threads{suffix}"
                return _Blas(library.dynlib[name % "get"], library.dynlib[name % "set"], shared=True)
    return _Blas(library.get_num_threads, library.set_num_threads, shared=False)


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
    with _lock:
        settings = [blas.get() or 1 for blas in _libraries()] + [before for _, before, _ in _lowered]
    return min(idle_cores(), max(settings, default=1))


def _enter(order: int | None) -> tuple[float, bool]:
    """Open a block, which with no order takes the limit in force. Returns its limit, and if that is new."""
    with _lock:
        in_force = most = min(_holders, default=math.inf)
        if order is not None or not _holders:
            most = idle_cores() if (order or 0) >= LARGE else 1
        if stricter := most < in_force:
            for blas in _libraries():
                if (before := blas.get() or 1) > most:
                    _lowered.append((blas, before, int(most)))
                    blas.set(int(most))
        _holders.append(most)
    return most, stricter


def _leave(most: float, stricter: bool) -> None:
    """Restore a shared setting when no block forbids it, and any other in the thread that lowered it."""
    with _lock:
        _holders.remove(most)
        in_force = min(_holders, default=math.inf)
        for change in _lowered[::-1]:
            blas, before, ours = change
            if (before <= in_force if blas.shared else stricter and ours == most) and change in _lowered:
                _lowered.remove(change)
                if blas.get() == ours:  # else the user has set it since
                    blas.set(before)


@contextmanager
def blas_threads(order: int = 0) -> Iterator[None]:
    """One thread, or for large matrices one per idle core; never more than the user's setting.

    The strictest open block decides, and the user's setting is back when the last has been left.
    """
    block = _enter(order)
    try:
        yield
    finally:
        _leave(*block)


def _largest_order(*arguments: object) -> int:
    return max([getattr(each, "_order", 0) for each in arguments], default=0)


def few_threads(function: Callable[P, R]) -> Callable[P, R]:
    """Run as under ``blas_threads``, for the largest ``_order`` among the arguments of the outermost call."""

    @wraps(function)
    def limited(*args: P.args, **kwargs: P.kwargs) -> R:
        order = None if _holders else _largest_order(*args, *kwargs.values())
        block = _enter(order)  # a context manager would double the cost, which every small call pays
        try:
            return function(*args, **kwargs)
        finally:
            _leave(*block)

    return limited
