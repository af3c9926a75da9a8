"""Psi(s), the transform of the time to return to the starting level, by any of the methods."""

from collections.abc import Iterable
from itertools import zip_longest
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from fluidlib.algorithms.table import ALGORITHMS, safe_rate
from fluidlib.engine import doubling
from fluidlib.engine.equation import Equation, transform_points
from fluidlib.engine.iteration import FirstReturn, Steps, iterate
from fluidlib.errors import ConvergenceError, warn_if_poor
from fluidlib.models.fluid import FluidModel, check_fluid
from fluidlib.numerics import Array
from fluidlib.numerics.laplace import batches
from fluidlib.numerics.threads import few_threads

METHODS = ("auto", *ALGORITHMS)


@few_threads
def first_return(
    model: FluidModel,
    s: ArrayLike = 0,
    *,
    method: str = "auto",
    tol: float | None = None,
    max_iter: int | None = None,
    uniformization: float | None = None,
) -> FirstReturn:
    """The transform Psi(s) of the time to return to the starting level, from above.

    ``psi[..., i, j]`` is ``E[exp(-s T); T < inf, the phase at T is down[j]]`` from phase ``up[i]``.

    Parameters
    ----------
    s : scalar or array, real or complex, with Re s >= 0
    method : "auto", or a paper's algorithm: see ``docs/api.md``
    tol : float, optional
        Stop at this change: relative in each entry for "auto" (1e-14), else absolute (1e-12).
    max_iter : int, optional
        By default 1,200 for "auto", else 10,000. Reaching it raises ``ConvergenceError``.
    uniformization : float, optional
        The rate per unit of level for the algorithms that use one. By default it is safe for each s.

    Examples
    --------
    >>> first_return(FluidModel([[-2, 2], [1, -1]], [1, -1]), [0, 1]).psi.round(6).ravel()
    array([1.      , 0.438447])
    """
    check_fluid(model)
    if method not in METHODS:
        raise ValueError(f"unknown method {method!r}; choose from {', '.join(METHODS)}")
    auto = method == "auto"
    tol = (doubling.TOLERANCE if auto else 1e-12) if tol is None else tol
    max_iter = (doubling.MAX_DOUBLINGS if auto else 10_000) if max_iter is None else max_iter
    if not (tol >= 0 and max_iter >= 1 and (uniformization is None or 0 < uniformization < np.inf)):
        raise ValueError(
            "tol must be at least 0, max_iter at least 1, and uniformization positive and finite"
        )

    s = transform_points(s)
    psi = np.empty((s.size, len(model.up), len(model.down)), dtype=s.dtype)
    histories, failure, outcome = [], None, "converged"
    parts: Iterable[Any] = batches(s.ravel(), len(model.rates)) if auto and s.size > 1 else range(s.size)
    for part in parts if psi.size else ():
        equation = Equation(model, np.asarray(s.ravel()[part]))
        try:
            if auto:
                last, changes = iterate(_doublings(equation, tol), tol, int(max_iter))
            else:
                last, changes = _run_listing(method, equation, uniformization, tol, int(max_iter))
        except ConvergenceError as error:
            (last, changes), failure = error.result, f"{method} at s = {equation.s.flat[0]:g}: {error}"
            outcome = error.outcome
        psi[part] = 0 if last is None else last
        histories.append(changes)
    history = np.array([max(step) for step in zip_longest(*histories, fillvalue=0.0)])
    result = FirstReturn(psi.reshape(s.shape + psi.shape[1:]), history, model, s, outcome)
    if failure:
        raise ConvergenceError(failure, result, outcome)
    return result


def _doublings(equation: Equation, tol: float) -> Steps:
    up, down = equation.Q12.shape[-2:]
    for slab, change in doubling.doublings(equation.conservative, up, tol):
        yield slab.exits[..., :up, up : up + down], change


def _run_listing(
    method: str, equation: Equation, rate: float | None, tol: float, max_iter: int
) -> tuple[Array, Array]:
    """Run a paper's algorithm, and check what it stopped at: a small step is not a solution."""
    psi, changes = iterate(ALGORITHMS[method](equation, rate or safe_rate(equation, method)), tol, max_iter)
    if abs(psi).sum(-1).max() > 1.001 or (tol <= 1e-9 and _growth(equation, psi) > 1e-6):
        cause = "it stopped at a matrix that is no transform; raise the uniformization rate"
        raise ConvergenceError(cause, (psi, changes), "wrong limit")
    if tol <= 1e-9:
        size = abs(equation.Q12) + abs(equation.Q11) @ abs(psi) + abs(psi) @ abs(equation.Q22)
        error = equation.residual(psi) / (size.max() + 1e-300)
        warn_if_poor(
            error, f'{method} stopped short of a solution (try method="auto"): its relative residual'
        )
    return psi, changes


def _growth(equation: Equation, psi: Array) -> float:
    """The fastest growth of a mode of K or U, next to the rates. Of all solutions, only Psi has none."""
    modes = [np.linalg.eigvals(matrix).real.max() for matrix in (equation.K(psi), equation.U(psi))]
    return float(max(modes) / (abs(equation.Q).max() or 1))
