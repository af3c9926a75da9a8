"""A progress bar that appears only when the work turns out to be long."""

import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

PATIENCE = 3.0  # seconds
_silencers: list[None] = []


@contextmanager
def silenced() -> Iterator[None]:
    """No bars, for output that must not depend on the machine's speed."""
    _silencers.append(None)
    try:
        yield
    finally:
        _silencers.pop()


@contextmanager
def progress(label: str, unit: str) -> Iterator[Callable[[int], None]]:
    """Yield a function that counts finished work. The total is not known, since the work adapts."""
    start, done = time.monotonic(), 0
    bar: Any = None

    def advance(count: int) -> None:
        nonlocal bar, done
        done += count
        if bar is not None:
            bar.update(count)
        elif time.monotonic() > start + PATIENCE and not _silencers:
            from tqdm import tqdm

            options = {"initial": done, "unit": f" {unit}", "leave": False, "mininterval": 1}
            bar = stack.enter_context(tqdm(desc=label, **options))

    with ExitStack() as stack:
        yield advance
