"""Section 9: the algorithms for Psi as the load nears 1."""

from collections.abc import Sequence

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from fluidlib.errors import ConvergenceError
from fluidlib.models.fluid import FluidModel
from fluidlib.papers.latouche_nguyen.theorems import at_load
from fluidlib.riccati.iteration import FirstReturn, largest
from fluidlib.riccati.methods import METHODS, first_return

NAMED = ("A2", "newton", "sda", "sda-ss", "adda")  # those of Section 9; its functional iteration is A2


def _run(model: FluidModel, method: str, tol: float, max_iter: int) -> FirstReturn:
    """The last iterate, converged or not."""
    try:
        return first_return(model, method=method, tol=tol, max_iter=max_iter)
    except ConvergenceError as error:
        return error.result


def race(model: FluidModel, loads: Sequence[float], tol: float, max_iter: int) -> pd.DataFrame:
    """Each method's iterations (None if they ran out), and its last error against ``method="auto"``."""
    columns: dict[str, list] = {"method": [method for method in METHODS if method != "auto"]}
    for load in loads:
        loaded = at_load(model, load)
        exact, runs = first_return(loaded).psi, [_run(loaded, m, tol, max_iter) for m in columns["method"]]
        columns[f"steps {load:.15g}"] = [r.iterations if (r.history <= tol).any() else None for r in runs]
        columns[f"error {load:.15g}"] = [largest(run.psi - exact) for run in runs]
    return pd.DataFrame(columns)


def plot_race(frame: pd.DataFrame) -> Figure:
    """The steps and the errors, with the methods of Section 9 in colour."""
    figure, panels = plt.subplots(1, 2, figsize=(9, 3.8))
    styles = dict(zip(NAMED, ("o-", "s-", "^--", "v:", "d-.")))
    for axes, kind in zip(panels, ("steps", "error")):
        values = frame.set_index("method").filter(like=kind).astype(float).clip(lower=1e-17)
        loads = [column.split()[1] for column in values]
        axes.semilogy(loads, values.drop(list(NAMED)).T, color="0.8", linewidth=0.8)
        axes.lines[0].set_label("the others")
        for method, style in styles.items():
            axes.semilogy(loads, values.loc[method], style, label=method)
        axes.set(
            xlabel="load", ylabel="steps to converge" if kind == "steps" else "error of the last iterate"
        )
    figure.legend(*axes.get_legend_handles_labels(), loc="outside right center")
    return figure


def convergence(models: dict[str, FluidModel]) -> dict[str, bool | float]:
    """What Section 9 says of the rates. Steps below 1e-12 are left out, as they are mostly rounding."""
    model, results = models["negative"], dict[str, bool | float]()
    iterates = np.array([_run(model, "A2", 0, n).psi for n in range(1, 9)] + [first_return(model).psi])
    results["A2 rises monotonically to Psi"] = bool((np.diff(iterates, axis=0) > -1e-15).all())
    for method in NAMED[1:]:
        for drift in "negative", "positive":
            steps = _run(models[drift], method, 1e-12, 100).history
            ratios = np.diff(np.log(steps[steps > 1e-12]))  # these double if convergence is quadratic
            results[f"{method}/quadratic at {drift} drift"] = len(ratios) < 2 or ratios[-1] < 1.7 * ratios[-2]
        steps = _run(models["zero"], method, 0, 14).history
        results[f"{method}/ratio of steps at zero drift"] = round(steps[-1] / steps[-2], 2)
    return results
