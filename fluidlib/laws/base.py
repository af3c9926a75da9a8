"""What every stationary law answers to, whatever method computed it."""

import math
from abc import ABC, abstractmethod
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from fluidlib.numerics import Array

Curve = Literal["cdf", "sf", "pdf"]


def points(values: ArrayLike, name: str) -> Array:
    """The argument of a law as an array of floats, none of them NaN."""
    array = np.asarray(values, dtype=float)
    if np.isnan(array).any():
        raise ValueError(f"{name} must not be NaN")
    return array


def check_order(k: int) -> int:
    """The order of a moment."""
    if not (k >= 0 and float(k).is_integer()):
        raise ValueError(f"the order of a moment must be 0, 1, 2, ...; got {k}")
    return int(k)


class Curves(ABC):
    """The three curves of a law. ``by_phase=True`` adds a last axis: jointly with the phase."""

    @abstractmethod
    def _curve(self, curve: Curve, x: Array) -> Array:
        """Shape ``x.shape + (phases,)``."""

    def _evaluate(self, curve: Curve, x: ArrayLike, by_phase: bool) -> Any:
        values = self._curve(curve, points(x, "x"))
        return values if by_phase else values.sum(-1)

    def cdf(self, x: ArrayLike, by_phase: bool = False) -> Any:
        """P(X <= x)."""
        return self._evaluate("cdf", x, by_phase)

    def sf(self, x: ArrayLike, by_phase: bool = False) -> Any:
        """P(X > x)."""
        return self._evaluate("sf", x, by_phase)

    def pdf(self, x: ArrayLike, by_phase: bool = False) -> Any:
        """The density of X, without its atoms."""
        return self._evaluate("pdf", x, by_phase)


class StationaryLaw(Curves):
    """The long-run law of the level and the phase.

    Attributes
    ----------
    buffer : float
    phase_distribution : (n,) array
    empty, full : (n,) arrays
        The probability of being at 0, and at the buffer's capacity, in each phase.
    loss_rate : float
        The fluid spilt per unit time.
    """

    buffer: float
    phase_distribution: Array
    empty: Array
    full: Array
    loss_rate: float

    @abstractmethod
    def _inside(self, curve: Curve, x: Array) -> Array:
        """A curve at a vector of finite levels in [0, buffer), and the pdf at the buffer too."""

    @abstractmethod
    def _moment(self, k: int) -> float:
        """E[level ** k], for k >= 1."""

    def _curve(self, curve: Curve, x: Array) -> Array:
        values = np.zeros(x.shape + self.empty.shape)
        beyond = (x > self.buffer) | (x == math.inf) if curve == "pdf" else x >= self.buffer
        if curve != "pdf":
            values[beyond if curve == "cdf" else x < 0] = self.phase_distribution
        inside = (x >= 0) & ~beyond
        if inside.any():
            values[inside] = self._inside(curve, x[inside])
        return values

    def moment(self, k: int) -> float:
        """E[level ** k]."""
        return float(self._moment(int(k))) if check_order(k) else 1.0

    def mean(self) -> float:
        """The mean level."""
        return self.moment(1)

    def var(self) -> float:
        """The variance of the level."""
        return self.moment(2) - self.mean() ** 2
