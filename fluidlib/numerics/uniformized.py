"""A phase-type law too large to hold as a matrix, known by the steps of its uniformized chain."""

import math
from collections.abc import Callable

import numpy as np
from scipy.special import gammainc, gammaln, poch, xlogy

from fluidlib.errors import ConvergenceError
from fluidlib.numerics import Array
from fluidlib.numerics.distribution import Curve, Distribution

MAX_STEPS = 500_000


class UniformizedLaw(Distribution):
    """``step`` moves the probability mass, and says how much was absorbed. Steps come at ``rate``."""

    def __init__(self, start: Array, step: Callable[[Array], tuple[Array, float]], rate: float) -> None:
        self._mass, self._step, self._rate = start, step, rate
        self._start, self._atom = start.sum(), max(1 - start.sum(), 0)
        self._alive: list[float] = []
        self._absorbed: list[float] = []

    def _run(self, steps: float, until: float = 1e-300) -> None:
        """Take this many steps in all, unless less than ``until`` is left."""
        while len(self._alive) < steps and not (self._alive and self._alive[-1] <= until):
            if len(self._alive) == MAX_STEPS:
                raise ConvergenceError(f"this law spans more than {MAX_STEPS:,} steps of its fastest phase")
            self._alive.append(self._mass.sum())
            self._mass, absorbed = self._step(self._mass)
            self._absorbed.append(absorbed)

    def _curve(self, curve: Curve, x: Array) -> Array:
        values = np.where((x < 0) == (curve == "sf"), float(curve != "pdf"), 0.0)
        inside = (x >= 0) & (x < math.inf)
        means = self._rate * x[inside]
        self._run(means.max(initial=0) + 12 * math.sqrt(means.max(initial=0)) + 100)
        k, terms = np.arange(len(self._alive)), np.array(self._alive if curve == "sf" else self._absorbed)
        if curve == "cdf":
            values[inside] = [self._atom + gammainc(k + 1, mean) @ terms for mean in means]
        else:
            terms *= self._rate if curve == "pdf" else 1
            values[inside] = [np.exp(xlogy(k, mean) - mean - gammaln(k + 1)) @ terms for mean in means]
        return values[..., None]

    def _moment(self, k: int) -> float:
        self._run(math.inf, until=10.0 ** (-14 - 2 * k) * self._start)
        return poch(np.arange(1, len(self._alive) + 1), k) @ self._absorbed / self._rate**k
