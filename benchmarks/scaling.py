"""How time and peak memory grow with the phases, and how much of the matrix-product rate is reached."""

import math
import resource
import sys
import time
import timeit
from concurrent.futures import ProcessPoolExecutor

import numpy as np

import fluidlib as fl
from benchmarks.problems import dense, sources


def measure(count: int, buffer: float) -> tuple[int, float, float]:
    """Phases, seconds and peak GiB for a solve and the cdf at 100 points. Needs a fresh process."""
    generator, rates = sources(count)
    start = time.perf_counter()
    fl.stationary(fl.FluidModel(generator, rates), buffer=buffer).cdf(np.linspace(0, 99, 100))
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (2**30 if sys.platform == "darwin" else 2**20)
    return len(rates), time.perf_counter() - start, peak


def share_of_product_rate(n: int = 1000) -> None:
    generator, rates = dense(n, 0.99)
    model = fl.FluidModel(generator, rates)
    peak = 2 * n**3 / min(timeit.repeat(lambda: generator @ generator, number=1, repeat=20))
    seconds = min(timeit.repeat(lambda: fl.first_return(model), number=1, repeat=5))
    # In products of order n / 2: the first inverse is 8, a doubling 11, and the last two steps 3 each.
    flops = (8 + 11 * (fl.first_return(model).iterations - 2) + 6) * 2 * (n / 2) ** 3
    rate = flops / seconds
    print(f"\nPsi at {n} phases: {rate / 1e9:.0f} of {peak / 1e9:.0f} Gflop/s, or {rate / peak:.0%}")


def jumps_per_second() -> float:
    model = fl.FluidModel(*dense(4, 0.8))
    start = time.perf_counter()
    path = fl.simulate(model, 2e6, buffer=10, rng=0)
    return len(path.phases) / (time.perf_counter() - start)


def main() -> int:
    print("\n| Buffer | K | Phases | Seconds | Peak GiB |\n|---|---|---|---|---|")
    growth, met = [], True
    for buffer in (math.inf, 100):
        rows = []
        for count in (40, 60, 80, 100):
            with ProcessPoolExecutor(1) as fresh:
                rows.append(fresh.submit(measure, count, buffer).result())
            print("| {} | {} | {:,} | {:.1f} | {:.2f} |".format(buffer, count, *rows[-1]), flush=True)
        size, *costs = np.log(rows).T
        seconds, memory = (np.polyfit(size, cost, 1)[0] for cost in costs)
        growth.append(f"Buffer {buffer}: time grows as n^{seconds:.2f}, and memory as n^{memory:.2f}")
        met &= seconds <= 3 and memory <= 2 and rows[-1][2] <= 6
    print("", *growth, sep="\n")
    share_of_product_rate()
    jumps = jumps_per_second()
    print(f"Simulation of 4 phases: {jumps / 1e6:.1f} million jumps a second")
    return int(not met or jumps < 1e6)


if __name__ == "__main__":
    sys.exit(main())
