"""The law of the level at a given time, by the transform and by Sericola's series (Section 7)."""

from collections.abc import Iterable
from functools import partial
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from fluidlib.laws.transient import transient
from fluidlib.models.fluid import FluidModel
from fluidlib.numerics import Array
from fluidlib.papers.record import cpu_times

METHODS = ("transform", "series")
LEVELS = np.linspace(0, 4, 9)


def tail(model: FluidModel, t: float, method: str, levels: Array = LEVELS) -> Array:
    """P(level at t > x), from an empty buffer with every source off."""
    return transient(model, t, phase=0, method=method).sf(levels)


def transient_tails(model: FluidModel, times: Iterable[float]) -> pd.DataFrame:
    """The tail by both methods, with a row for each time and level."""
    frame = pd.concat(
        pd.DataFrame({"t": t, "level": LEVELS} | {method: tail(model, t, method) for method in METHODS})
        for t in times
    )
    return frame.assign(gap=abs(frame["transform"] - frame["series"]))


def transient_costs(model: FluidModel, times: Iterable[float]) -> pd.DataFrame:
    """The seconds that one run of each method takes, at each time."""
    return pd.DataFrame(
        {"t": t}
        | {f"{method} seconds": cpu_times(partial(tail, model, t, method), 1)[0] for method in METHODS}
        for t in times
    )


def transient_statements(tails: pd.DataFrame, costs: pd.DataFrame) -> dict[str, Any]:
    """The agreement at each time, and how many times faster the transform is."""
    gaps = {f"t={t:g}/largest gap": rows["gap"].max() for t, rows in tails.groupby("t")}
    ratios = costs["series seconds"] / costs["transform seconds"]
    return gaps | {f"t={t:g}/speed-up of the transform": ratio for t, ratio in zip(costs["t"], ratios)}


def transient_figure(model: FluidModel, tails: pd.DataFrame) -> Figure:
    """The series as curves, under the transform's values in a table from `transient_tails`."""
    figure, axes = plt.subplots(figsize=(6, 3.8))
    x = np.linspace(0, LEVELS[-1], 201)
    for t, rows in tails.groupby("t"):
        axes.plot(x, tail(model, rows["t"].iloc[0], "series", x), label=f"series, $t = {t:g}$")
    axes.plot(tails["level"], tails["transform"], "ko", fillstyle="none", label="transform")
    axes.set(xlabel="level $x$", ylabel="$P(X(t) > x)$")
    axes.legend()
    return figure
