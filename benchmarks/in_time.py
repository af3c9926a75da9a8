"""Curves in time, against the commit 40537d1 in the same run. Arguments select rows by a word.

Each side runs in processes of its own, in turn, and gives its least time and its answer.
"""

import json
import subprocess
import sys
import time
import warnings
from collections.abc import Callable
from pathlib import Path

import numpy as np

import fluidlib as fl

RELEASED = "40537d1"
ROOT = Path(__file__).parent.parent
EVEN, UNEVEN = np.linspace(0.3, 30, 100), np.sort(10 ** np.random.default_rng(0).uniform(-1, 3, 100))


def sources(count: int = 20) -> fl.FluidModel:
    return fl.on_off_sources(count, mean_on=1, mean_off=1.5, drain=0.45 * count + 0.5)


def mean(t: np.ndarray, buffer: float) -> np.ndarray:
    return fl.transient(sources(), t, phase=10, buffer=buffer).mean()


def overflow(t: np.ndarray) -> np.ndarray:
    return fl.passage_time(sources(), target=5, phase=10, buffer=5).cdf(t)


def tail() -> np.ndarray:
    return fl.transient(sources(100), np.linspace(1, 20, 20)[:, None], phase=40).sf(np.linspace(0, 49, 50))


WORK: dict[str, tuple[float, Callable[[], np.ndarray]]] = {
    "21 phases: mean at 100 times": (10, lambda: mean(EVEN, np.inf)),
    "The same, with a buffer": (10, lambda: mean(EVEN, 5)),
    "The same, at uneven times over four decades": (8, lambda: mean(UNEVEN, 5)),
    "Time to overflow: cdf at 100 times": (10, lambda: overflow(EVEN)),
    "The same cdf, at the uneven times": (8, lambda: overflow(UNEVEN)),
    "101 phases: tail at 20 times by 50 levels": (10, tail),
    "21 phases: tail at one time and one level": (1, lambda: fl.transient(sources(), 10, phase=10).sf(2)),
    "21 phases: overflow by one time": (1, lambda: overflow(np.array(10.0))),
}


def measure(name: str) -> None:
    warnings.simplefilter("ignore", fl.AccuracyWarning)
    best, began = np.inf, time.perf_counter()
    while (start := time.perf_counter()) < began + 2:
        answer = WORK[name][1]()
        best = min(best, time.perf_counter() - start)
    print(json.dumps([best, np.ravel(answer).tolist()]))


def in_a_process(name: str, library: Path | str) -> tuple[float, list[float]]:
    code = f"import runpy, sys; runpy.run_path({__file__!r})['measure'](sys.argv[1])"
    done = subprocess.run([sys.executable, "-c", code, name], cwd=library, capture_output=True, check=True)
    return tuple(json.loads(done.stdout))


def main(words: list[str]) -> int:
    from benchmarks.released import unpacked  # not at the top: this file also runs in a released commit

    missed = False
    print(f"\n| Work | {RELEASED} (s) | Now (s) | Ratio | Target | Largest gap |\n|---|---|---|---|---|---|")
    with unpacked(RELEASED) as released:
        for name, (target, _) in WORK.items():
            if not words or any(word in name for word in words):
                turns = [[in_a_process(name, library) for library in (released, ROOT)] for _ in range(2)]
                (before, expected), (now, answer) = map(min, zip(*turns))
                gap = abs(np.subtract(answer, expected)).max() / max(expected)
                met = before / now >= target and gap < 1e-6
                missed |= not met
                row = f"{before:.3g} | {now:.3g} | {before / now:.1f} | {target}{', MISSED' * (not met)}"
                print(f"| {name} | {row} | {gap:.0e} |", flush=True)
    return int(missed)


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
