"""Sources that differ: against the commit 66c2edc, the growth of time and memory, and a check at full size.

Each row runs in a process of its own. It builds the model, solves it, and gives the mean and ten points of
the tail.
"""

import json
import resource
import subprocess
import sys
import time
from pathlib import Path

import numpy as np

import fluidlib as fl

RELEASED = "66c2edc"
ROOT = Path(__file__).parent.parent
LEVELS = np.linspace(0, 90, 10)


def unlike(count: int) -> fl.FluidModel:
    """On-off sources with random times and peaks, at load 0.7."""
    draws = np.random.default_rng(0).uniform([0.5, 1, 0.5], [1.5, 3, 2], (count, 3))
    sources = [fl.on_off_sources(1, mean_on=on, mean_off=off, peak=peak, drain=0) for on, off, peak in draws]
    return fl.superpose(*sources, fl.FluidModel([[0]], [-sum(each.drift for each in sources) / 0.7]))


def nudged(count: int) -> fl.FluidModel:
    """The sources of `lumped`, made to differ by 1e-12."""
    sources = (fl.on_off_sources(1, mean_on=1 + k * 1e-12, mean_off=2, drain=0) for k in range(count))
    return fl.superpose(*sources, fl.FluidModel([[0]], [-0.47 * count]))


def lumped(count: int) -> fl.FluidModel:
    return fl.on_off_sources(count, mean_on=1, mean_off=2, drain=0.47 * count)


def measure(builder: str, count: int) -> None:
    fl.stationary(unlike(9)).mean()  # imports, and BLAS's start
    start = time.perf_counter()
    law = fl.stationary(globals()[builder](count))
    answer = [law.mean(), *law.sf(LEVELS)]
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (2**30 if sys.platform == "darwin" else 2**20)
    print(json.dumps([time.perf_counter() - start, peak, answer]))


def row(builder: str, count: int, library: Path | str = ROOT) -> tuple[float, float, np.ndarray]:
    """Seconds, peak GiB and the answer. A warning is an error."""
    code = f"import runpy; runpy.run_path({__file__!r})['measure']({builder!r}, {count})"
    command = [sys.executable, "-W", "error::UserWarning", "-c", code]
    seconds, peak, answer = json.loads(subprocess.check_output(command, cwd=library))
    name = f"{count} {builder} sources" + (f", {RELEASED}" if library != ROOT else "")
    print(f"| {name} | {seconds:.3g} | {peak:.2f} | {answer[-1]:.0e} |", flush=True)
    return seconds, peak, np.array(answer)


def main() -> int:
    from benchmarks.released import unpacked  # not at the top: this file also runs in a released commit

    print("\n| Work | Seconds | Peak GiB | Smallest value |\n|---|---|---|---|")
    with unpacked(RELEASED) as released:
        before, _, expected = row("unlike", 11, released)
    now, _, answer = min((row("unlike", 11) for _ in range(3)), key=lambda each: each[0])
    gap = abs(answer / expected - 1).max()
    targets = {
        f"11 sources: {before / now:.0f} times {RELEASED} (50), gap {gap:.0e}": before > 50 * now
        and gap < 1e-8
    }

    counts = np.array([14, 17, 20])
    seconds, peaks, _ = zip(*(row("unlike", count) for count in counts.tolist()))
    power = np.log2(seconds[-1] / seconds[0]) / np.ptp(counts)
    targets[f"14 to 20 sources: time grows as n^{power:.2f} (1.2), in 6 GiB"] = (
        power <= 1.2 and peaks[-1] <= 6
    )

    gap = abs(row("nudged", 20)[2] / row("lumped", 20)[2] - 1).max()
    targets[f"20 nudged sources against the lumped model: gap {gap:.0e} (1e-8)"] = gap < 1e-8
    print("", *(text + ", MISSED" * (not met) for text, met in targets.items()), sep="\n")
    return int(not all(targets.values()))


if __name__ == "__main__":
    sys.exit(main())
