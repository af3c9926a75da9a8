"""G(x) = P(level > x, phase) for a sparse model, from segments laid end to end as the questions need them.

The first segment starts from G(0), which in an upward phase is the phase's probability. Each later one
starts from the value of the one below, and inherits its relative error. Every result is a pair: values, and
estimates of their absolute errors. Nothing here judges whether those are small enough.

For a vector x, both have a row for each x. It has an entry for each of the chain's phases, or four sums over
them.
"""

import math
from collections.abc import Callable

import numpy as np
from scipy.special import roots_legendre

from fluidlib._engine.sparse.decay import decay
from fluidlib._engine.sparse.segment import Segment
from fluidlib._numerics import Array
from fluidlib._numerics.progress import in_blocks, progress
from fluidlib._numerics.threads import blas_threads
from fluidlib.errors import ModelError
from fluidlib.models.fluid import FluidModel
from fluidlib.models.validation import MAX_PHASES

ANGLES = (0.0, 0.5, 0.9, 1.2, 1.4, 1.5)  # of the modes from the real axis; a reversible chain's are real
UNDERFLOW = 1e-290  # a probability below it counts as 0
GOAL = 1e-10  # the relative error that the dense engine keeps
MAX_SEGMENTS = 60
HOPELESS = 1e-3  # a relative error from which no further segment is started
GAUSS_ORDERS = 14, 11  # of the rule on a panel, and of the one that checks it
MAX_HALVINGS = 6  # of a panel
Estimate = tuple[Array, Array]  # values, and their absolute errors


class Tail:
    """The tail of a model with these ``rates`` in place of its own. Their drift must not be positive."""

    def __init__(self, model: FluidModel, rates: Array, buffer: float) -> None:
        pi, error = model._chain.stationary
        self.chain, self.buffer = model._chain.within(pi > UNDERFLOW), buffer
        pi = model.phase_distribution[self.chain.states]
        self.rates, self._angle = rates[self.chain.states], 0
        self._angles = len(ANGLES) - (len(rates) <= MAX_PHASES)  # the last costs more than a dense solve
        self.segments: list[Segment] = []
        self._bottoms: list[float] = []
        self._inherited = [np.full(2, error)]  # each segment's relative error: in totals, and in any phase
        self._ended = not (self.rates > 0).any()
        if not self._ended:
            with np.errstate(all="ignore"):
                self._mode = decay(self.chain, pi, self.rates, buffer)
            self._add_segment(0.0, pi)

    @property
    def error(self) -> float:
        """The relative error that the highest segment starts with."""
        return float(self._inherited[-1][0])

    def _add_segment(self, bottom: float, start: Array) -> None:
        """Make room for ever more complex modes, for as long as that helps."""
        best, least = None, math.inf
        with progress("sparse solve", "solves") as advance, blas_threads(), np.errstate(all="ignore"):
            for k in range(self._angle, self._angles):
                try:
                    new = Segment(
                        self.chain, self.rates, self._mode, start, self.buffer - bottom, ANGLES[k], advance
                    )
                except ModelError:  # no memory for more factors
                    if best is None:
                        raise
                    break
                values, errors = new.at(new.grid(2), False)
                error = float(new.mismatch[0] + (errors.max(0) / (abs(values).max(0) + 1e-300)).max())
                if best is not None and not error < 0.8 * least:
                    break
                best, least, self._angle = new, error, k
                if error < GOAL / 10:
                    break
        assert best
        self.segments.append(best)
        self._bottoms.append(bottom)
        self._inherited[-1] = self._inherited[-1] + best.mismatch

    def extend(self, needed: float) -> bool:
        """Start anew from the last segment's handover, if that is below the level ``needed``."""
        if self._ended or len(self.segments) == MAX_SEGMENTS or not self.error < HOPELESS:
            return False
        last = self.segments[-1]
        height = last.handover()
        if height == last.length or (bottom := self._bottoms[-1] + height) >= needed:
            return False
        (start,), (errors,) = last.at(np.array([height]), True)
        up = self.rates > 0
        if (abs(start) + errors)[up].sum() < UNDERFLOW:
            self._ended = True
            return True
        sums, gaps = last.at(np.array([height]), False)
        in_totals = (gaps / (abs(sums) + 1e-300)).max()
        if not (in_totals < HOPELESS and start[up].sum() > 0):
            return False
        start = np.maximum(start, 0) + errors * ~up
        self._inherited.append(self._inherited[-1] + [in_totals, (errors / (start + 1e-300))[up].max()])
        self._add_segment(bottom, start)
        return True

    @property
    def _attainable(self) -> float:
        """The relative error below which another segment would gain nothing."""
        return max(GOAL / 3, 30 * self.error)

    def known(self, x: Array, by_phase: bool = False, density: bool = False) -> Estimate:
        """From the segments so far: a row for each x, by phase or with the four sums of `Segment.at`."""

        # A segment serves up to the next one, and further if that one began with a loss of digits.
        tops = [at if error[0] < GOAL else math.inf for at, error in zip(self._bottoms, self._inherited)]

        def rows(x: Array) -> Array:
            both = np.zeros((len(x), 2, len(self.rates) if by_phase else 4))
            for k, (bottom, top) in enumerate(zip(self._bottoms, [*tops[1:], math.inf])):
                if (chosen := (bottom <= x) & (x < top)).any():
                    new, old = np.stack(self._from_segment(k, x[chosen], by_phase, density), 1), both[chosen]
                    both[chosen] = np.where(((old[:, 1:] > 0) & (old[:, 1:] < new[:, 1:])), old, new)
            return both

        with blas_threads(), np.errstate(all="ignore"):
            both = in_blocks(rows, x, 1000)
        return both[:, 0], both[:, 1]

    def _from_segment(self, k: int, x: Array, by_phase: bool, density: bool) -> Estimate:
        """Past the segment's reach G is taken as 0, with an error of its last value."""
        segment, (in_totals, in_any_phase) = self.segments[k], self._inherited[k]
        height = x - self._bottoms[k]
        values, errors = segment.at(np.minimum(height, segment.reach), by_phase, density)
        inherited = in_totals * abs(values)
        if by_phase:  # no phase can be off by more than the total is
            inherited = np.minimum(in_any_phase * abs(values), inherited.sum(1, keepdims=True))
        errors += inherited * (1 + segment.tilt * x[:, None] / 8)
        beyond = np.maximum(height - segment.reach, 0)[:, None]
        dropped = 0 if self._ended else (abs(values) + errors) * np.exp(-beyond * segment.tilt / 2)
        return np.where(beyond > 0, 0, values), np.where(beyond > 0, dropped, errors)

    def at(self, x: Array, by_phase: bool = False, density: bool = False, column: int = 0) -> Estimate:
        """A row for each x: by phase; or one column, of totals or (``column=1``) of upward flux."""
        while True:
            values, errors = (each[:, column, None] for each in self.known(x, False, density))
            poor = ~(errors <= self._attainable * values + UNDERFLOW)[:, 0]
            if not (poor.any() and self.extend(x[poor].max())):
                return self.known(x, True, density) if by_phase else (values, errors)

    def integral(self, weight: Callable[[Array], Array]) -> tuple[float, float]:
        """Of the weight times P(level > x), by Gauss's rule on panels that shrink toward the boundaries."""
        while self.segments:
            edges = np.concatenate([at + each.grid(3) for at, each in zip(self._bottoms, self.segments)])
            further = edges[-1] + np.geomspace(10, 1500, 8) / (self._mode.tilt or 1e-250)
            with np.errstate(all="ignore"):
                total, error = self._adaptive(weight, np.unique(np.minimum([*edges, *further], self.buffer)))
            if error <= self._attainable * total or not self.extend(math.inf):
                return total, error
        return 0.0, 0.0

    def _adaptive(self, weight: Callable[[Array], Array], edges: Array) -> tuple[float, float]:
        """Halve the panels on which two rules differ by more than the integrand's own error."""
        for _ in range(MAX_HALVINGS + 1):
            (parts, errors), (others, _) = (self._gauss(weight, edges, order) for order in GAUSS_ORDERS)
            gaps = abs(parts - others)
            coarse = gaps > 2 * errors + GOAL / 100 * abs(parts.sum())
            if not coarse.any():
                break
            edges = np.union1d(edges, (edges[1:] + edges[:-1])[coarse] / 2)
        return float(parts.sum()), float(np.maximum(errors, gaps).sum())

    def _gauss(self, weight: Callable[[Array], Array], edges: Array, order: int) -> Estimate:
        """The integral over each panel, and that of the integrand's error."""
        nodes, weights = roots_legendre(order)
        halves = np.diff(edges)[:, None] / 2
        x = edges[:-1, None] + halves * (nodes + 1)
        factors = halves * weights * weight(x)
        values, errors = (each[:, 0].reshape(x.shape) for each in self.known(x.ravel()))
        return (factors * values).sum(1), (abs(factors) * errors).sum(1)
