"""The experiments of Akar and Sohraby (2004), Section 6."""

import math
import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from fluidlib.algorithms.akar_sohraby.spectral import spectral
from fluidlib.algorithms.akar_sohraby.subspaces import forward_backward, forward_only, sign
from fluidlib.algorithms.exponential_form import ExponentialForm
from fluidlib.compendium.record import Record
from fluidlib.errors import AccuracyWarning, ConvergenceError, ModelError
from fluidlib.laws.stationary import stationary
from fluidlib.models.builders import hyperexponential_sources
from fluidlib.models.fluid import FluidModel

Method = Callable[[FluidModel, float], ExponentialForm]

FINITE_METHODS: dict[str, Method] = {"FB": forward_backward, "FO": forward_only, "spectral": spectral}
ACCEPTABLE = 1e-6  # the paper rejects a residual that is "too high", and gives no threshold
TAIL = 0.9  # the tail probability is that of a buffer more than this full


@dataclass(frozen=True)
class Sources:
    """Identical three-state sources: the paper's K, T_on, c_on and rho_s."""

    count: int
    mean_on: float
    cv_on: float
    activity: float

    def at_load(self, load: float) -> FluidModel:
        """The queue whose drain makes the utilisation ``load``."""
        if not (0 < self.activity < 1 and load > 0):
            raise ModelError(f"need 0 < activity < 1 and a positive load; got {self.activity} and {load}")
        return hyperexponential_sources(
            self.count,
            mean_on=self.mean_on,
            mean_off=self.mean_on * (1 - self.activity) / self.activity,
            cv_on=self.cv_on,
            drain=self.count * self.activity / load,
        )


def attempt(method: Method, model: FluidModel, buffer: float) -> ExponentialForm | None:
    """The law, however poor, or None if the method breaks down or the drift is zero."""
    if model.direction == 0:
        return None
    with warnings.catch_warnings(action="ignore", category=AccuracyWarning):  # the experiments measure it
        try:
            return method(model, buffer)
        except ConvergenceError:
            return None


def accepted_residual(method: Method, model: FluidModel, buffer: float) -> float | None:
    """The residual, or None for the paper's dash: a breakdown, a high residual or negative probabilities."""
    law = attempt(method, model, buffer)
    return law.residual if law and max(law.residual, law.negative_mass) <= ACCEPTABLE else None


def table1(record: Record, sources: Sources, loads: Sequence[float], buffers: Sequence[float]) -> None:
    """The residual of each scheme, by buffer and load."""
    cases: list[tuple[str, Method, float]] = [("sign", sign, math.inf)]
    cases += [(name, FINITE_METHODS[name], buffer) for buffer in buffers for name in ("FB", "FO")]
    models = {load: sources.at_load(load) for load in loads}
    rows = []
    for name, method, buffer in cases:
        for load, model in models.items():
            unstable = buffer == math.inf and model.direction >= 0
            residual = None if unstable else accepted_residual(method, model, buffer)
            outcome = "unstable" if unstable else "fails" if residual is None else "solved"
            label = f"{load:.15g}"  # six digits would not tell 1.000001 from 1
            key = f"table1/{name}/buffer {buffer:g}/load {label}"
            if unstable:
                claim = record.claim(f"{key}/outcome", outcome)
            else:
                claim = record.claim(f"{key}/residual", residual)
            rows.append([name, buffer, label, claim.published, residual, outcome, claim.verdict])
    frame = pd.DataFrame(rows, columns=["scheme", "buffer", "load", "paper", "ours", "outcome", "verdict"])
    record.table("table1", frame, "Table 1. The residual of each scheme, by buffer and load.", ["ours"])


def table2(record: Record, family: Sequence[Sources], load: float, buffer: float) -> None:
    """The residual of the forward-backward scheme as the model grows."""
    rows = []
    for sources in family:
        model, key = sources.at_load(load), f"table2/{sources.count} sources"
        size = record.claim(f"{key}/phases", len(model.rates))
        error = record.claim(f"{key}/residual", accepted_residual(forward_backward, model, buffer))
        rows.append(
            [sources.count, size.published, size.computed, error.published, error.computed, error.verdict]
        )
    columns = ["sources", "paper phases", "phases", "paper residual", "residual", "verdict"]
    caption = f"Table 2. The residual of FB by the number of sources, with a buffer of {buffer:g}."
    record.table("table2", pd.DataFrame(rows, columns=columns), caption, ["residual"])


def stability(sources: Sources, loads: Sequence[float], buffers: Sequence[float]) -> dict[str, bool | float]:
    """What Section 6 concludes from Table 1, with a further buffer that is 100 times the longest."""
    models, longest = [sources.at_load(load) for load in loads], 100 * max(buffers)

    def growth(model: FluidModel) -> float:
        lengths = (*sorted(buffers), longest)
        residuals = [accepted_residual(forward_backward, model, buffer) for buffer in lengths]
        first, *rest = (1.0 if value is None else max(value, 1e-16) for value in residuals)
        return max(rest) / first

    return {
        "Section 6 (FB is indifferent to the buffer)": max(map(growth, models)) < 30,
        "Section 6 (FO fails as the buffer grows)": all(
            accepted_residual(forward_only, model, longest) is None for model in models
        ),
    }


def errors_by_buffer(model: FluidModel, buffers: Sequence[float]) -> pd.DataFrame:
    """Each method's residual, and its relative error in a tail probability against ``method="auto"``.

    Both are capped at 1, which also stands for a breakdown.
    """
    rows = []
    for buffer in buffers:
        tail = float(stationary(model, buffer=buffer).sf(TAIL * buffer))
        row = {"buffer": buffer, "tail": tail}
        for name, method in FINITE_METHODS.items():
            law = attempt(method, model, buffer)
            gap = abs(law.sf(TAIL * buffer) - tail) if law else math.inf
            row[f"{name} residual"] = min(law.residual, 1.0) if law else 1.0
            row[f"{name} tail error"] = gap / tail if gap < tail else float(gap > 0)
        rows.append(row)
    return pd.DataFrame(rows)


def plot_errors(errors: pd.DataFrame) -> Figure:
    """The residuals beside the true errors."""
    figure, (left, right) = plt.subplots(1, 2, figsize=(9, 3.8), sharey=True)
    for name, style in zip(FINITE_METHODS, ("o-", "s--", "^:")):
        for axes, column in (left, "residual"), (right, "tail error"):
            values = errors[f"{name} {column}"].clip(lower=1e-17)  # zero has no logarithm
            axes.loglog(errors["buffer"], values, style, label=name)
    left.set(xlabel="buffer $B$", ylabel="error, capped at 1", title=r"residual $\varepsilon_{\rm fin}$")
    right.set(xlabel="buffer $B$", title=f"relative error of $P(X > {TAIL}B)$")
    figure.legend(*left.get_legend_handles_labels(), loc="outside right center")
    return figure


def densities(family: Sequence[Sources], load: float, buffer: float, points: int) -> pd.DataFrame:
    """The density by FB, its forward and backward parts, and the density with an unbounded buffer."""
    # The levels crowd towards the boundaries, where the fast modes live.
    levels = buffer * (1 - np.cos(np.linspace(0, np.pi, points))) / 2
    frames = []
    for sources in family:
        model = sources.at_load(load)
        law = forward_backward(model, buffer)
        parts = {"forward": np.zeros(points), "backward": np.zeros(points)}
        for term in law.terms:
            parts["backward" if term.anchor else "forward"] += [term.at(x)[1].sum() for x in levels]
        unbounded = sign(model).pdf(levels) if model.direction < 0 else np.nan
        columns = {"cv_on": sources.cv_on, "level": levels, "density": sum(parts.values()), **parts}
        frames.append(pd.DataFrame({**columns, "unbounded": unbounded}))
    return pd.concat(frames)


def plot_densities(curves: pd.DataFrame) -> Figure:
    """Figure 1, and beside it the two parts of the burstiest density."""
    figure, (left, right) = plt.subplots(1, 2, figsize=(9, 4), sharey=True)
    for cv_on, curve in curves.groupby("cv_on"):
        (line,) = left.semilogy(curve["level"], curve["density"], label=rf"$c_{{\rm on}} = {cv_on:g}$")
        left.semilogy(curve["level"], curve["unbounded"], ":", color=line.get_color())
    left.set(xlabel="level $x$", ylabel="density", title="finite buffer (solid) and unbounded (dotted)")
    right.semilogy(curve["level"], curve["density"], color=line.get_color())
    for part, style in ("forward", "k--"), ("backward", "k-."):
        right.semilogy(curve["level"], curve[part].abs(), style, linewidth=1, label=f"|{part} part|")
    right.set(xlabel="level $x$", title=rf"the two parts at $c_{{\rm on}} = {cv_on:g}$")
    right.set_ylim(bottom=max(curves["density"].min() / 3, 1e-16), top=3 * curves["density"].max())
    figure.legend(loc="outside lower center", ncols=6)
    return figure


def statements(sources: Sources, load: float, buffer: float) -> dict[str, bool | float]:
    """What the paper says of Figure 1, and the agreement of that curve with ``method="auto"``."""
    model = sources.at_load(load)
    law, levels = forward_backward(model, buffer), np.linspace(0, buffer, 11)

    def part(anchor: float, x: float, derivative: int) -> float:
        return abs(sum(term.at(x)[derivative].sum() for term in law.terms if term.anchor == anchor))

    middle, reference = buffer / 2, stationary(model, buffer=buffer).pdf(levels)
    results = {
        "Figure 1, the forward part dominates the density at 0": part(0, 0, 1) > part(buffer, 0, 1),
        "Figure 1, the backward part dominates the density at B": (
            part(buffer, buffer, 1) > part(0, buffer, 1)
        ),
        "constant dominates the cdf at the middle": (
            law.constant.sum() > part(0, middle, 0) + part(buffer, middle, 0)
        ),
        "gap to the density of auto": abs(law.pdf(levels) - reference).max(),
    }
    if model.direction < 0:
        unbounded = sign(model).pdf(buffer)
        key = "Section 7 (an unbounded buffer can be a poor approximation), twice the density at B"
        results[key] = law.pdf(buffer) > 2 * unbounded
    return results
