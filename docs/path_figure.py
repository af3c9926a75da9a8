"""Draw path.png, the figure of theory.md: ``python docs/path_figure.py``."""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

import fluidlib as fl

BLUE, ORANGE, GREEN = "#0072B2", "#D55E00", "#007A5A"


def draw() -> None:
    """The first simulated busy period of a readable size, with what Psi, K and U each describe."""
    model, x = fl.FluidModel([[-1, 1], [1.3, -1.3]], [-1, 1]), 1.0
    for seed in range(10_000):
        times, levels = fl.simulate(model, 12, phase=1, rng=seed).corners()
        end = 1 + np.argmax(levels[1:] < 1e-9)
        times, levels = times[: end + 1], levels[: end + 1]
        rises = np.flatnonzero((levels[:-1] < x) & (levels[1:] > x))
        if len(rises) == 3 and times[-1] > 9 and np.diff(times).min() > 0.25:
            break
    peak = levels.argmax()
    grid = np.linspace(times[peak], times[-1], 2000)
    fall = np.interp(grid, times, levels)
    lows = np.where(fall <= np.minimum.accumulate(fall), fall, np.nan)

    figure, ax = plt.subplots(figsize=(7, 3.8), layout="constrained")
    ax.plot(
        grid,
        lows,
        color=ORANGE,
        lw=6,
        alpha=0.6,
        solid_capstyle="butt",
        label="$U$: the phase at each new low after the peak",
    )
    ax.plot(times, levels, color="black", lw=1.3)
    ax.axhline(x, color="grey", ls=":")
    crossings = times[rises] + x - levels[rises]
    ax.plot(crossings, [x] * 3, "^", color=GREEN, ms=9, label="$K$: the upward crossings of the level $x$")
    ax.plot(times[[0, -1]], [0, 0], "o--", color=BLUE, label=r"$\Psi$: from the first rise to the return")
    ax.set(xlabel="time", ylabel="level", yticks=[0, x], yticklabels=["0", "$x$"])
    ax.spines[["top", "right"]].set_visible(False)
    figure.legend(loc="outside upper left", frameon=False, reverse=True)
    figure.savefig(Path(__file__).with_name("path.png"), dpi=150)


if __name__ == "__main__":
    draw()
