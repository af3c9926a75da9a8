"""Phase-type laws."""

from functools import cached_property
from typing import Any

import numpy as np

from fluidlib.errors import ModelError
from fluidlib.models import validation
from fluidlib.models.immutable import Immutable
from fluidlib.numerics import Array
from fluidlib.numerics.distribution import Curve, Distribution
from fluidlib.numerics.exponential import Semigroup
from fluidlib.numerics.mmatrix import inverse, subgenerator
from fluidlib.numerics.threads import blas_threads


class PhaseType(Distribution, Immutable):
    """The time until a Markov chain is absorbed: ``P(X > x) = alpha exp(T x) 1``.

    Parameters
    ----------
    alpha : (m,) vector
        The starting probabilities. What they lack of 1 is an atom at 0.
    T : (m, m) subgenerator
    exit_rates : (m,) vector, optional
        ``-T 1``, for when it is known more accurately than that sum gives it.
    atom : float, optional
        ``P(X = 0)``, for when it is too small for ``1 - sum(alpha)`` to keep its digits.

    Examples
    --------
    >>> PhaseType([1, 0], [[-2, 2], [0, -2]]).mean()
    1.0
    """

    alpha: Array
    T: Array
    exit_rates: Array
    _times: Array

    def __init__(self, alpha: Any, T: Any, *, exit_rates: Any = None, atom: float | None = None) -> None:
        T = validation.square_matrix(T, "T")
        alpha = validation.phase_vector(alpha, len(T), "alpha")
        if alpha.min() < 0 or alpha.sum() > 1 + 1e-9:
            raise ModelError(f"alpha must be non-negative and sum to at most 1; its sum is {alpha.sum():g}")
        if atom is not None:
            if not (atom >= 0 and abs(atom + alpha.sum() - 1) <= 1e-9):
                raise ModelError(f"atom must be what alpha lacks of 1, {1 - alpha.sum():g}; got {atom}")
            self._set(atom=float(atom))
        exits = -T.sum(1)
        exits = exits if exit_rates is None else validation.phase_vector(exit_rates, len(T), "exit_rates")
        slack = validation.ROW_TOLERANCE * abs(T.diagonal())
        bad = (subgenerator(T) < 0)[~np.eye(len(T), dtype=bool)].reshape(len(T), -1).any(1)
        bad |= (exits < -slack) | (abs(exits + T.sum(1)) > slack)
        if bad.any():
            raise ModelError(
                f"row {bad.argmax()} of T needs rates >= 0 off the diagonal, and a sum of -exit rate <= 0"
            )
        exits = np.maximum(exits, 0)
        with np.errstate(all="ignore"), blas_threads(len(T)):
            times = inverse(T, exits)
        if not np.isfinite(times).all():
            raise ModelError("some phases of T are never left for good; every phase must lead to absorption")
        self._set(alpha=alpha, T=subgenerator(T, exits), exit_rates=exits, _times=times)

    @property
    def _order(self) -> int:
        return len(self.T)

    @cached_property
    def atom(self) -> float:
        """P(X = 0)."""
        return max(1 - float(self.alpha.sum()), 0.0)

    @cached_property
    def _semigroup(self) -> Semigroup:
        return Semigroup(self.T, self.exit_rates)

    def _curve(self, curve: Curve, x: Array) -> Array:
        """By phase means by starting phase; the atom is a last column."""
        start = np.ones_like(self.alpha) if curve == "sf" else self.exit_rates
        rows = self._semigroup.apply(start, np.maximum(x, 0).ravel(), integrate=curve == "cdf") * self.alpha
        atom = self.atom * (curve == "cdf")
        values = np.column_stack([rows, np.full(x.size, atom)]).reshape(x.shape + (len(start) + 1,))
        values[x < 0] = np.append(self.alpha, self.atom) * (curve == "sf")
        return values

    def _moment(self, k: int) -> float:
        row = self.alpha
        for order in range(1, k + 1):
            row = order * (row @ self._times)
        return float(row.sum())

    def _identity(self) -> tuple[Any, ...]:
        return self.alpha, self.T, self.exit_rates, self.atom

    def __repr__(self) -> str:
        return f"<PhaseType: {len(self.alpha)} phases, mean {self.mean():.6g}>"
