"""The tail of the level over one stretch of levels, for a sparse generator. Psi is never formed.

The row G(x) = P(level > x, phase) solves ``G' R = G Q``. It is given in the upward phases at the bottom,
and is 0 in the downward phases at the top. With ``H(x) = G(x) exp(tilt x)`` and ``w = H(0) + H(length)``,
the antiperiodic Fourier coefficients of H are ``w R ((i p - tilt) R - Q)^-1``: one sparse solve each.
GMRES finds the w that meets the two conditions.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from fluidlib.numerics import Array, antiperiodic
from fluidlib.numerics.sparse import Advance, Chain, resolvents

SPAN = 160.0  # the longest stretch, in e-folds of the tail
MARGIN = 40.0  # of those, how far down a top that is not the buffer's is felt
ROUNDING = 4e-16


class Decay(NamedTuple):
    """A rate just below that of the tail's decay, and roughly its left and right eigenvectors."""

    tilt: float
    left: Array
    right: Array


def decay(chain: Chain, pi: Array, rates: Array, buffer: float) -> Decay:
    """Bisect: ``-(Q + tilt R)`` has a positive inverse only while the tilt is below the decay rate."""
    up = rates > 0
    low, high, best = 0.0, float((chain.exits[up] / rates[up]).min()), None
    while (high - low) * min(buffer, SPAN / (low or 1e-300)) > 1 and high > 1e-200:
        tilt = math.sqrt(low * high) if low else high / 8
        try:
            factors = chain.factors(-tilt * rates[None])
            valid = bool((factors.solve(pi) > 0).all())
        except RuntimeError:  # exactly singular
            valid = False
        low, high, best = (tilt, high, factors) if valid else (low, tilt, best)
    if best is None:
        return Decay(0.0, pi, np.ones(len(pi)))
    return Decay(
        low,
        _perron(lambda x: best.solve(x * chain.exits), pi),
        _perron(lambda x: best.solve(x * chain.exits, "T"), np.ones(len(pi))),
    )


def _perron(apply: Callable[[Array], Array], vector: Array) -> Array:
    """Iterate until even the smallest entries have settled to a few percent."""
    for _ in range(100):
        previous, vector = vector, apply(vector)
        vector = np.maximum(vector / vector.max(), 1e-300)
        if np.allclose(vector, previous, rtol=0.03, atol=0):
            break
    return vector


class Segment:
    """G from the level ``bottom``, where it is ``start`` in the upward phases and at most that in the others.

    Attributes
    ----------
    reach : float
        The height up to which it holds: all of ``room``, or short of a top that is not the buffer's.
    mismatch : (2,) array
        The relative error in the start: in what matters to totals, and in the worst phase.
    """

    def __init__(
        self,
        chain: Chain,
        rates: Array,
        mode: Decay,
        start: Array,
        room: float,
        angle: float,
        advance: Advance,
    ) -> None:
        from scipy.sparse.linalg import LinearOperator, gmres

        self.tilt, up, down = mode.tilt, rates > 0, rates < 0
        self.length = length = min(room, SPAN / mode.tilt) if mode.tilt else room
        self.reach = room if length == room else length * (1 - MARGIN / SPAN)
        fastest = 2 * (chain.exits[rates != 0] / abs(rates[rates != 0])).max() + mode.tilt
        self._top = 2.0 ** math.ceil(math.log2(max(fastest * length, 4)))
        self._rule, self._check, rough = antiperiodic.rules(self._top, angle)
        self._unit = start[up].sum()
        start = start / self._unit

        # Scale each phase by its likely size and by its effect on the tail: near, halfway and far.
        size = np.where(up, start, np.minimum(start, mode.left * (start / mode.left)[up].max())) + 1e-300
        flux = abs(rates) * mode.right
        size += mode.left * ((start * flux)[up].sum() / (mode.left @ flux + 1e-300))
        effects = np.array([np.ones(len(start)), np.sqrt(mode.right), mode.right])
        scale = np.sqrt(size) / np.sqrt((effects / (effects @ size)[:, None]).sum(0))

        def conditions(w: Array, at_0: Array) -> Array:
            return np.where(up, at_0, w - at_0 * down)

        z, first = 1j * self._rule.p / length - mode.tilt, rough.weights(np.zeros(1))[0] / length
        with resolvents(chain, z, rates, len(rough.p), advance) as solve:

            def scaled(y: Array) -> Array:
                return conditions(y * scale, (first @ solve(y * scale * rates, False, False)).real) / scale

            operator = LinearOperator((len(start),) * 2, scaled, dtype=float)
            w, residual, previous = 0 * start, start * up, math.inf
            for tolerance in 1e-8, 1e-5, 1e-4, 1e-4:  # the rough rule proposes, and the full one corrects
                w = w + scale * gmres(operator, residual / scale, rtol=tolerance, restart=120, maxiter=1)[0]
                self._samples = solve(w * rates, True, refine := previous < math.inf) / length
                at_0 = (self._rule.weights(np.zeros(1))[0] @ self._samples).real
                residual = start * up - conditions(w, at_0)
                ends, gaps = np.abs([at_0, w - at_0]), abs(residual) * np.array([up, down])
                error = float((effects @ gaps.sum(0) / (effects @ ends.sum(0))).max())
                if refine and (error < 1e-12 or not error < previous / 30):
                    break
                previous = np.fmin(error, 1e300)
        below, above = gaps @ effects.T / (ends @ effects.T + 1e-300)
        self.mismatch = np.array([below.max(), (gaps[0] / (ends[0] + 1e-300)).max()])
        self._sums = np.column_stack([effects[0], *(effects * np.maximum(rates, 0))])
        self._slack = (
            min(above[-1], 1) * ends[1] + gaps[1]
        )  # the error at the top is absolute, and returns upward
        self._summed_slack = self._slack @ np.column_stack([effects[0], *(effects * abs(rates))])
        self._totals = self._samples @ self._sums

    def at(self, x: Array, by_phase: bool, density: bool = False) -> tuple[Array, Array]:
        """A row for each height x, and its absolute error: by phase, or else four sums.

        Those are the total, and the upward flux weighted by each effect, the first of which is 1.
        """
        samples, u = self._samples if by_phase else self._totals, x / self.length
        slope = self.tilt * self.length if density else None
        weights, fewer = self._rule.weights(u, slope), self._check.weights(u, slope)
        values = (weights @ samples).real
        gap = abs(values - (fewer @ samples[np.isin(self._rule.p, self._check.p)]).real)
        factor = self._unit * np.exp(-self.tilt * x)[:, None] / (self.length if density else 1)
        gap += self._slack if by_phase else self._summed_slack
        return factor * values, factor * (gap + ROUNDING * abs(weights) @ abs(samples))

    def grid(self, ratio: float) -> Array:
        """Heights from 0 to the reach that crowd toward the boundaries, in this ratio."""
        near = np.append(0, 0.5 * ratio ** -np.arange(math.ceil(math.log(self._top, ratio)) + 1.0)[::-1])
        heights = self.length * np.append(near, 1 - near[-2::-1])
        return np.append(heights[heights < self.reach], self.reach)

    def handover(self) -> float:
        """The height from which a new segment does better, since H has fallen far below its peak."""
        x = self.grid(1.3)
        tail = self.at(x, False)[0][:, 0] * np.exp(self.tilt * x)
        fallen = tail < np.maximum.accumulate(tail) / 100
        return float(x[max(int(fallen.argmax()) - 1, 1)] if fallen.any() else self.reach)
