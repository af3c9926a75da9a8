"""How the experiments run an algorithm for Psi: to its end, or for a given number of steps."""

from itertools import islice
from typing import Any, NamedTuple

import numpy as np

from fluidlib.algorithms.ahn_ramaswami import clock_speeds
from fluidlib.algorithms.table import ALGORITHMS
from fluidlib.engine.equation import Equation
from fluidlib.engine.iteration import FirstReturn
from fluidlib.errors import ConvergenceError
from fluidlib.laws.first_return import first_return
from fluidlib.models.fluid import FluidModel
from fluidlib.numerics import Array


class Run(NamedTuple):
    """The last iterate, and the count: None if the algorithm did not converge."""

    result: FirstReturn
    iterations: int | None

    @property
    def outcome(self) -> str:
        """One of "converged", "wrong limit", "no convergence" and "breakdown"."""
        return self.result.outcome


def attempt(model: FluidModel, s: complex = 0, **settings: Any) -> Run:
    """``first_return``, where a failure to converge is an outcome to report."""
    try:
        result = first_return(model, s, **settings)
    except ConvergenceError as error:
        return Run(error.result, None)
    return Run(result, result.iterations)


def equation_at(model: FluidModel, s: complex) -> Equation:
    """The equation at one s, in real arithmetic if s is real."""
    return Equation(model, np.array(s if s.imag else float(s.real)))


def least_theta(model: FluidModel, discount: float | Array = 0) -> float:
    """``max (discount - Q_ii) / c_i``: the least uniformization rate that allows for ``discount``."""
    return float(((discount - model.generator.diagonal()) / clock_speeds(model)).max())


def iterates(method: str, equation: Equation, theta: float, count: int) -> Array:
    """The first ``count`` approximations of Psi, whatever the stopping rule says."""
    return np.array([psi for psi, _ in islice(ALGORITHMS[method](equation, theta), count)])
