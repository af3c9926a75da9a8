"""``exp(z u) / (1 + exp(z))`` for 0 <= u <= 1, as a short sum of resolvents.

It solves ``y' = z y`` with ``y(0) + y(1) = 1``, and is bounded for growing and decaying z alike. Its Fourier
series runs over the odd multiples p of pi:

    y(u) = sum over p of exp(i p u) / (i p - z).

The coefficients vary so smoothly with log p that a few dozen determine the sum, as
``Re sum w_p(u) / (i p - z)``. We fit the weights by least squares over the z that can occur: a double sector
around the real axis. With a matrix for z, each term is one linear solve. Geometrically spaced nodes with the
step ``d`` in log p leave an error of about ``exp(-2 pi (pi / 2 - angle) / d)``, as in the trapezoidal rule,
and that sets their number.
"""

import math
from functools import lru_cache

import numpy as np

from fluidlib._numerics import Array

DIGITS = 33.0  # the fit's error is about exp(-DIGITS)


class Rule:
    """Weights for the frequencies ``p``, good for z within ``angle`` of the real axis and ``|z| <= top``."""

    def __init__(self, p: Array, top: float, angle: float) -> None:
        self.p, reach = p, math.asinh(top)
        self._z = z = np.sinh(reach * np.sin(np.linspace(0, math.pi / 2, 4 * len(p))))[:, None]
        if angle:  # the error is largest on the sector's edge: a ray and an arc
            arc = top * np.exp(1j * np.linspace(0, angle, 24))
            self._z = z = np.append(z * np.exp(1j * angle), arc)[:, None]
        # The real part of p / (i p - z) is odd in z, and the imaginary part even.
        self._fits = []
        for part in -p * z, -p * p:
            left, values, right = np.linalg.svd(_real_rows(part / (p * p + z * z)), full_matrices=False)
            kept = values > 1e-16 * values[0]
            self._fits.append((left[:, kept].T, values[kept, None], right[kept].T * p[:, None]))

    def weights(self, u: Array, slope_from: float | None = None) -> Array:
        """A row w for each u, such that the function is ``Re sum(w / (i p - z))``.

        With ``slope_from = a``, the function is multiplied by ``a - z``.
        """
        z = self._z
        growing, decaying = (_exp_minus(z * distance) * (0.5 / (1 + np.exp(-z))) for distance in (1 - u, u))
        if slope_from is not None:
            growing, decaying = (slope_from - z) * growing, (slope_from + z) * decaying
        odd, even = (
            right @ ((left @ _real_rows(target)) / values)  # in this order the fit is stable
            for (left, values, right), target in zip(self._fits, (growing - decaying, growing + decaying))
        )
        return np.asarray(odd - 1j * even).T


def _exp_minus(x: Array) -> Array:
    """``exp(-x)``, or 0 where that is far below rounding. Most entries are, and an underflow is slow."""
    return np.exp(-x, out=np.zeros_like(x), where=x.real < 2 * DIGITS)


def _real_rows(matrix: Array) -> Array:
    return np.vstack([matrix.real, matrix.imag]) if matrix.dtype.kind == "c" else matrix


@lru_cache(32)
def rules(top: float, angle: float) -> tuple[Rule, Rule, Rule]:
    """Three nested rules: the full one, one with gaps that checks it, and a rough one.

    The rough one has every other frequency, which gives nine digits at u = 0 and 1.
    """
    step, odd = 2 * math.pi * (math.pi / 2 - angle) / DIGITS, [1.0]
    while (p := math.pi * odd[-1]) < 2 * top / step or len(odd) < 8:
        ratio = math.expm1(step * min(math.hypot(1, p / top), 5))  # they thin out past the top
        odd.append(odd[-1] + 2 * max(math.floor(odd[-1] * ratio / 2), 1))
    rough = np.array(odd)
    between = np.setdiff1d(2 * np.floor(np.sqrt(rough[1:] * rough[:-1]) / 2) + 1, rough)
    full, gapped = np.append(rough, between), np.append(rough, np.delete(between, np.s_[2::5]))
    return (
        Rule(math.pi * full, top, angle),
        Rule(math.pi * gapped, top, angle),
        Rule(math.pi * rough, top, angle),
    )
