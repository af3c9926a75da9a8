"""The stationary law of a large sparse model, from segments laid end to end as the questions need them."""

import copy
import math
from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
from scipy.special import roots_legendre

from fluidlib.engine.law import StationaryLaw
from fluidlib.engine.segment import Segment, decay
from fluidlib.engine.stationary import LayeredLaw
from fluidlib.errors import AccuracyWarning, ModelError, warn
from fluidlib.models.builders import check_free
from fluidlib.models.fluid import FluidModel
from fluidlib.models.phase_type import PhaseType
from fluidlib.models.validation import MAX_PHASES
from fluidlib.numerics import Array
from fluidlib.numerics.distribution import Curve, points
from fluidlib.numerics.progress import progress
from fluidlib.numerics.threads import blas_threads

ANGLES = (0.0, 0.5, 0.9, 1.2)  # of the modes from the real axis; a reversible chain's are real
NEGLIGIBLE = 1e-290  # a probability
GOAL = 1e-10  # the relative error that the dense engine keeps
TOLERANCE = 1e-8
MAX_SEGMENTS = 60
CHEAP_DENSE = 1000  # phases
Estimate = tuple[Array, Array]  # values, and their absolute errors


class Tail:
    """G(x) = P(level > x, phase) for a drift that is not positive, with an estimate of its error.

    Errors by phase hold for each phase if ``entrywise``, and otherwise only in their sum.
    """

    def __init__(self, model: FluidModel, rates: Array, buffer: float, entrywise: bool) -> None:
        pi, error = model._chain.stationary
        kept = pi > NEGLIGIBLE
        self.chain, self.buffer, self._pi = model._chain.within(kept), buffer, pi[kept]
        self.rates, self._angle, self._entrywise = rates[self.chain.states], 0, entrywise
        self.segments: list[Segment] = []
        self._bottoms: list[float] = []
        self._inherited = [np.full(2, error)]  # the relative errors that each segment starts with
        self._ended = not (self.rates > 0).any()
        if not self._ended:
            self._mode = decay(self.chain, self._pi, self.rates, buffer)
            self._lay(0.0, self._pi)

    def _lay(self, bottom: float, start: Array) -> None:
        """Add a segment, with room for ever more complex modes until it meets its conditions."""
        best = None
        with progress("sparse solve", "solves") as advance, blas_threads(), np.errstate(all="ignore"):
            for k in range(self._angle, len(ANGLES)):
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
                if best is None or error < best[0] / 2:
                    best, self._angle = (error, new), k
                if error < GOAL / 10 or best[1] is not new:
                    break
        assert best
        self.segments.append(best[1])
        self._bottoms.append(bottom)
        self._inherited[-1] = self._inherited[-1] + best[1].mismatch

    def _extend(self, needed: float) -> bool:
        """Start anew from the last segment's handover, if that is below the level ``needed``."""
        if self._ended or len(self.segments) == MAX_SEGMENTS or not self._inherited[-1][0] < 1e-3:
            return False
        last = self.segments[-1]
        height = last.handover()
        if height == last.length or (bottom := self._bottoms[-1] + height) >= needed:
            return False
        (start,), (errors,) = last.at(np.array([height]), True)
        start = np.maximum(start, 0) + errors * (self.rates <= 0)
        up = self.rates > 0
        self._ended = start[up].sum() < NEGLIGIBLE
        if not self._ended:
            sums, gaps = last.at(np.array([height]), False)
            totals = (gaps / (abs(sums) + 1e-300)).max()
            self._inherited.append(self._inherited[-1] + [totals, (errors / (start + 1e-300))[up].max()])
            self._lay(bottom, start)
        return True

    @property
    def _attainable(self) -> float:
        """The relative error below which another segment would gain nothing."""
        return max(GOAL / 3, 30 * float(self._inherited[-1][0]))

    def _known(self, x: Array, by_phase: bool, density: bool) -> Estimate:
        """From the segments so far. Past their reach G is 0, with an error of its last value."""
        values, errors = np.zeros((2, len(x), len(self.rates) if by_phase else 4))
        where = np.searchsorted(self._bottoms, x, "right") - 1
        for k in np.unique(where[where >= 0]):
            segment, chosen = self.segments[k], where == k
            height = x[chosen] - self._bottoms[k]
            value, error = segment.at(np.minimum(height, segment.reach), by_phase, density)
            beyond = (height > segment.reach)[:, None]
            inherited = self._inherited[k][int(by_phase and self._entrywise)]
            error += inherited * abs(value) * (1 + segment.tilt * x[chosen, None] / 8)
            lost = (
                0
                if self._ended
                else (abs(value) + error)
                * np.exp((segment.reach - height[:, None]) * beyond * segment.tilt / 2)
            )
            values[chosen], errors[chosen] = value * ~beyond, np.where(beyond, lost, error)
        return values, errors

    def at(self, x: Array, by_phase: bool = False, density: bool = False, column: int = 0) -> Estimate:
        """A row for each x: by phase; or one column, of totals or (``column=1``) of upward flux."""
        while True:
            values, errors = (each[:, column, None] for each in self._known(x, False, density))
            poor = ~(errors <= self._attainable * values + NEGLIGIBLE)[:, 0]
            if not (poor.any() and self._extend(x[poor].max())):
                return self._known(x, True, density) if by_phase else (values, errors)

    def integral(self, weight: Callable[[Array], Array]) -> tuple[float, float]:
        """Of the weight times P(level > x), by Gauss's rule on panels that shrink toward the boundaries."""
        nodes, weights = roots_legendre(14)
        while self.segments:
            edges = np.concatenate([at + each.grid(3) for at, each in zip(self._bottoms, self.segments)])
            further = edges[-1] + np.geomspace(10, 1500, 8) / (self._mode.tilt or 1e-250)
            edges = np.unique(np.minimum(np.append(edges, further), self.buffer))
            halves = np.diff(edges)[:, None] / 2
            x = (edges[:-1, None] + halves * (nodes + 1)).ravel()
            factors = (halves * weights).ravel() * weight(x)
            total, error = (float(factors @ each[:, 0]) for each in self._known(x, False, False))
            if error <= self._attainable * total or not self._extend(math.inf):
                return total, error
        return 0.0, 0.0


class SparseLaw(StationaryLaw):
    """The law from the sparse path. Under overload it solves for the free space, whose drift is negative.

    With ``fall_back``, a value whose estimated relative error is above 1e-10 comes from the dense engine.
    Otherwise one above 1e-8 brings a warning. Above 1,000 phases a value by phase is then held only to the
    total, and is 0 if it is below its own error.

    Attributes
    ----------
    error : float
        The largest estimate of relative error among the values that the sparse path has returned.
    """

    def __init__(self, model: FluidModel, buffer: float = math.inf, fall_back: bool = False) -> None:
        check_free(model, "the sparse path")
        if not model.rates[model.recurrent].any():
            raise ModelError("every recurrent phase has rate 0, so the level stops for good wherever it is")
        self.model, self.buffer, self._fall_back, self.error = model, buffer, fall_back, 0.0
        self.phase_distribution, self._mirrored = model.phase_distribution, model.drift > 0
        self._tail = Tail(model, -model.rates if self._mirrored else model.rates, buffer, fall_back)

    @cached_property
    def _dense(self) -> LayeredLaw:
        if len(self.model.rates) > MAX_PHASES:
            raise ModelError(f"this needs the dense engine, whose limit is {MAX_PHASES:,} phases")
        return LayeredLaw.of(self.model, self.buffer)

    def _checked(self, values: Any, errors: Any, dense: Callable[[], Any]) -> Any:
        """The values, if they are good enough. The last axis is the phases, or has one entry."""
        values, errors = np.atleast_1d(values), np.atleast_1d(errors)
        if self._fall_back:
            error = (errors / (abs(values) + NEGLIGIBLE / GOAL)).max(initial=0)
            if not error <= GOAL:
                return dense()
        else:
            error = (errors.sum(-1) / (abs(values.sum(-1)) + NEGLIGIBLE / GOAL)).max(initial=0)
            if values.shape[-1] > 1 and not (errors <= 1e-7 * values + NEGLIGIBLE).all():
                if len(self.model.rates) <= CHEAP_DENSE:
                    return dense()
                values = np.where(abs(values) > errors, values, 0)
        self.error = max(self.error, float(np.nan_to_num(error, nan=math.inf)))
        if not error <= TOLERANCE:
            hint = '; method="auto" would use the dense engine' * (len(self.model.rates) <= MAX_PHASES)
            warn(f"the relative error of the sparse solve may be about {error:.0e}{hint}", AccuracyWarning)
        return np.maximum(values, 0)

    def _estimate(self, curve: Curve, x: Array, by_phase: bool) -> Estimate:
        """For 0 <= x <= buffer. At the buffer, the limit from below."""
        values, errors = self._tail.at(self.buffer - x if self._mirrored else x, by_phase, curve == "pdf")
        if by_phase:
            spread = np.zeros((2, len(x), len(self.model.rates)))
            spread[..., self._tail.chain.states] = values, errors
            values, errors = spread
        if curve != "pdf" and (curve == "sf") == self._mirrored:
            whole = self.phase_distribution if by_phase else 1.0
            values, errors = whole - values, errors + 2e-16 * whole
        return values, errors

    def _inside(self, curve: Curve, x: Array, by_phase: bool = True) -> Array:
        def dense() -> Array:
            values = self._dense._inside(curve, x)
            self._rounding = self._dense.rounding
            return values if by_phase else values.sum(1, keepdims=True)

        values, errors = self._estimate(curve, x, by_phase)
        if by_phase and curve == "cdf":  # a rising level is not at 0
            values[x == 0], errors[x == 0] = (
                each[x == 0] * (self.model.rates <= 0) for each in (values, errors)
            )
        return np.asarray(self._checked(values, errors, dense))

    def _evaluate(self, curve: Curve, x: Any, by_phase: bool) -> Any:
        if by_phase:
            return super()._evaluate(curve, x, by_phase)
        with blas_threads():  # totals need no array of all the phases
            values = self._everywhere(
                curve, points(x, "x"), np.ones(1), lambda x: self._inside(curve, x, False)
            )
        return values[..., 0][()] if curve == "pdf" else np.minimum(values[..., 0], 1.0)

    @cached_property
    def empty(self) -> Array:  # type: ignore[override]
        return np.asarray(self.cdf(0, by_phase=True))

    @cached_property
    def full(self) -> Array:  # type: ignore[override]
        if self.buffer == math.inf:
            return np.zeros(len(self.model.rates))
        values, errors = (
            each[0] * (self.model.rates >= 0) for each in self._estimate("sf", np.array([self.buffer]), True)
        )
        return np.asarray(self._checked(values, errors, lambda: self._dense.full))

    @property
    def masses(self) -> Array:
        """``empty``, and ``full`` if the buffer is finite."""
        return np.array([self.empty, self.full][: 1 + (self.buffer < math.inf)])

    @property
    def rounding(self) -> float:
        return max(self.error, float(self._tail._inherited[-1][0]))

    @cached_property
    def loss_rate(self) -> float:  # type: ignore[override]
        """Under overload it is the drift, plus what an empty buffer fails to drain."""
        if self.buffer == math.inf:
            return 0.0
        values, errors = self._tail.at(np.array([self.buffer]), column=1)
        values += self._mirrored * self.model.drift
        errors += (
            self._mirrored * self._tail._inherited[0][0] * (self.phase_distribution @ abs(self.model.rates))
        )
        return float(np.sum(self._checked(values, errors, lambda: self._dense.loss_rate)))

    def _at_boundaries(self) -> tuple[float, float]:
        if self.buffer == math.inf:
            return float(self.cdf(0)), 0.0
        full = self._checked(*self._estimate("sf", np.array([self.buffer]), False), lambda: self._dense.full)
        return float(self.cdf(0)), float(full.sum())

    def _moment(self, k: int) -> float:
        B = self.buffer
        value, error = self._tail.integral(lambda x: k * (B - x if self._mirrored else x) ** (k - 1))
        if self._mirrored:
            value, error = B**k - value, error + 2e-16 * B**k
        return float(np.sum(self._checked(value, error, lambda: self._dense.moment(k))))

    def var(self) -> float:
        """The variance."""
        (first, slack), (second, error) = (
            self._tail.integral(np.ones_like),
            self._tail.integral(lambda x: 2 * x),
        )
        return float(
            np.sum(self._checked(second - first**2, error + 2 * first * slack, lambda: self._dense.var()))
        )

    def _quantile(self, below: Array, above: Array) -> Any:
        """Search among the segments so far, unchecked, and check only what was found."""
        rough, count = copy.copy(self), -1
        vars(rough)["_checked"] = lambda values, *_: np.maximum(values, 0)
        while count < len(self._tail.segments):
            rough._tail, count = copy.copy(self._tail), len(self._tail.segments)
            rough._tail._ended = True
            x = np.asarray(StationaryLaw._quantile(rough, below, above))
            inside = x < self.buffer
            sf, errors = self._estimate("sf", x[inside], False)
        if self._checked(np.minimum(sf, 1 - sf), errors * (x[inside, None] > 0), lambda: None) is None:
            return self._dense._quantile(below, above)
        return x[()]

    def _upper_end(self) -> float:
        return self.buffer if self._mirrored or self._tail.segments else 0.0

    def phase_type(self) -> PhaseType:
        """The same law as a phase-type law, from the dense engine."""
        return self._dense.phase_type()

    def phase_type_parts(self) -> tuple[Array, Array, Array]:
        return self._dense.phase_type_parts()
