"""Algorithms for Psi side by side."""

import math
import time
import warnings
from collections.abc import Iterable
from typing import TYPE_CHECKING

import numpy as np

from fluidlib.algorithms.foreign import Method, name_of
from fluidlib.algorithms.table import ALGORITHMS
from fluidlib.engine.iteration import largest
from fluidlib.errors import AccuracyWarning, ConvergenceError, warn
from fluidlib.laws.first_return import check_method, first_return
from fluidlib.models.fluid import FluidModel, check_fluid
from fluidlib.numerics.threads import blas_threads

if TYPE_CHECKING:
    from pandas import DataFrame

COLUMNS = ["outcome", "iterations", "error", "residual", "seconds"]


def compare_methods(
    model: FluidModel,
    s: complex = 0,
    *,
    methods: Method | Iterable[Method] | None = None,
    tol: float | None = None,
    max_iter: int | None = None,
    uniformization: float | None = None,
) -> "DataFrame":
    """Run several algorithms for Psi(s) on one model, and tabulate how each ended.

    Parameters
    ----------
    methods : names and generator functions, optional
        As ``first_return`` takes them. By default, every built-in one.
    tol, max_iter, uniformization : optional
        As in ``first_return``.

    Returns
    -------
    pandas.DataFrame
        A row for each method, by name. ``outcome`` is "converged"; "wrong limit", if it stopped more than
        ``10 sqrt(tol)`` from Psi, or 1e-5 if that is more; "no convergence"; or "breakdown": a NaN, a
        singular matrix, or an exception, which is also given as a warning. ``error`` is the largest
        distance of the last iterate from the default method's Psi, and ``seconds`` is CPU time on one thread.

    Examples
    --------
    >>> table = compare_methods(FluidModel([[-2, 2], [1, -1]], [1, -1]), methods=["A1", "A4"], max_iter=20)
    >>> table.outcome.to_dict()
    {'A1': 'no convergence', 'A4': 'converged'}
    """
    check_fluid(model, dense="compare_methods")
    import pandas as pd

    if np.ndim(s):
        raise ValueError("compare_methods takes one value of s")
    methods = ["auto", *ALGORITHMS] if methods is None else methods
    chosen = [methods] if isinstance(methods, str) or callable(methods) else list(methods)
    for method in chosen:
        check_method(method, tol, max_iter, uniformization)
    truth, slack = first_return(model, s).psi, max(1e-5, 10 * math.sqrt(tol or 0))

    def row(method: Method) -> tuple[str, int, float, float, float]:
        start = time.thread_time()
        try:
            with warnings.catch_warnings(action="ignore", category=AccuracyWarning):
                result = first_return(
                    model, s, method=method, tol=tol, max_iter=max_iter, uniformization=uniformization
                )
        except ConvergenceError as error:
            result = error.result
        except Exception as error:  # a reader's algorithm may raise anything
            warn(f"{name_of(method)} broke down: {type(error).__name__}: {error}", UserWarning)
            return "breakdown", 0, math.nan, math.nan, time.thread_time() - start
        seconds = time.thread_time() - start
        with np.errstate(all="ignore"):
            gap, residual = largest(result.psi - truth), float(result.residual)
        outcome = "wrong limit" if result.outcome == "converged" and gap > slack else result.outcome
        return outcome, result.iterations, gap, residual, seconds

    names = list(map(name_of, chosen))
    names = [f"{name} ({n + 1})" if (n := names[:k].count(name)) else name for k, name in enumerate(names)]
    with blas_threads():
        return pd.DataFrame(map(row, chosen), index=pd.Index(names, name="method"), columns=COLUMNS)
