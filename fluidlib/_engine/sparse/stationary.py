"""The stationary law of a large sparse model, and the one check that each of its values must pass.

Everything follows from the tail G(x) = P(level > x, phase): the cdf is the phase's law less G, the masses are
the cdf at 0 and G just below the buffer, and moment k is the integral of ``k x^(k-1) G(x) 1``. Under overload
the tail is that of the free space, ``buffer - level``, whose drift is negative.
"""

import math
from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np

from fluidlib._engine.dense.stationary import LayeredLaw
from fluidlib._engine.law import StationaryLaw
from fluidlib._engine.sparse.tail import GOAL, UNDERFLOW, Estimate, Tail
from fluidlib._numerics import Array
from fluidlib._numerics.distribution import Curve, Distribution, points
from fluidlib._numerics.memory import require
from fluidlib.errors import AccuracyWarning, ModelError, warn
from fluidlib.models.builders import check_free
from fluidlib.models.fluid import FluidModel
from fluidlib.models.phase_type import PhaseType
from fluidlib.models.validation import MAX_PHASES

TOLERANCE = 1e-8  # of the relative error of a total
_PHASE_TOLERANCE = 1e-7  # and of a value by phase: six digits, with a margin for the estimate
CHEAP_DENSE = 1000  # phases, up to which the dense engine takes about a second


def _relative_errors(values: Array, errors: Array) -> Array:
    """Infinite wherever the estimate or the value can't be believed: negative, NaN or infinite."""
    with np.errstate(all="ignore"):
        relative = np.maximum(errors, -values) / (np.maximum(values, 0) + UNDERFLOW / GOAL)
    return np.where((errors >= 0) & np.isfinite(values + errors), relative, math.inf)


class SparseLaw(StationaryLaw):
    """The law from the sparse path.

    A result whose estimated relative error is too large comes from the dense engine, if there are at most
    1,000 phases or with ``fall_back``, and otherwise brings a warning. Too large means above 1e-10 (by phase
    1e-11) with ``fall_back``, and otherwise above 1e-8, or 1e-7 for a value by phase.

    Attributes
    ----------
    error : float
        The largest estimate of relative error among the totals that the sparse path has returned.
    """

    def __init__(self, model: FluidModel, buffer: float = math.inf, fall_back: bool = False) -> None:
        check_free(model, "the sparse path")
        if not model.rates[model.recurrent].any():
            raise ModelError("every recurrent phase has rate 0, so the level stops for good wherever it is")
        self.model, self.buffer, self._fall_back, self.error = model, buffer, fall_back, 0.0
        self.phase_distribution, self._mirrored = model.phase_distribution, model.drift > 0
        self._tail = Tail(model, -model.rates if self._mirrored else model.rates, buffer)

    @cached_property
    def _dense(self) -> LayeredLaw:
        if len(self.model.rates) > MAX_PHASES:
            raise ModelError(f"this needs the dense engine, whose limit is {MAX_PHASES:,} phases")
        law = LayeredLaw.of(self.model, self.buffer)
        self._rounding = law.rounding
        return law

    def _checked(self, estimate: tuple[Any, Any], ask: Callable[[LayeredLaw], Any]) -> Any:
        """The values if they are good enough, or else the dense engine's answer to ``ask``, or a warning.

        Values by phase have two axes, of which the second is the phases.
        """
        values, errors = np.broadcast_arrays(*map(np.asarray, estimate))
        by_phase = values.ndim > 1 and values.shape[1] > 1
        if self._fall_back:
            tolerance = GOAL / 10 if by_phase else GOAL  # one phase's estimate has less to average over
        else:
            tolerance = _PHASE_TOLERANCE if by_phase else TOLERANCE
        relative = _relative_errors(values, errors)
        poor = relative > tolerance
        if poor.any() and (self._fall_back or len(self.model.rates) <= CHEAP_DENSE):
            return ask(self._dense)
        of_totals = _relative_errors(values.sum(1), errors.sum(1)) if by_phase else relative
        self.error = max(self.error, worst := float(of_totals.max(initial=0)))
        if by_phase and poor.any():
            size = float(np.where(relative < math.inf, abs(values) + errors, math.inf)[poor].max())
            total = f", and their total may be off by {worst:.0e} of itself" if worst > TOLERANCE else ""
            self._warn(
                f"{poor.sum():,} of these {poor.size:,} values by phase may have fewer than six good digits; "
                f"all of those are below {1.1 * size:.1e}{total}"
            )
            values = np.where(values > errors, values, 0)
        elif poor.any():
            self._warn(f"the relative error of the sparse solve may be about {worst:.0e}")
        return np.fmax(values, 0)[()]

    def _warn(self, message: str) -> None:
        hint = '; method="auto" would use the dense engine' if len(self.model.rates) <= MAX_PHASES else ""
        warn(message + hint, AccuracyWarning)

    def _estimate(self, curve: Curve, x: Array, by_phase: bool, extend: bool = True) -> Estimate:
        """A row for each 0 <= x <= buffer. At the buffer it is the limit from below."""
        tail = self._tail.at if extend else self._tail.known
        values, errors = tail(self.buffer - x if self._mirrored else x, by_phase, curve == "pdf")
        if by_phase:
            spread = np.zeros((2, len(x), len(self.model.rates)))
            spread[..., self._tail.chain.states] = values, errors
            values, errors = spread
        else:
            values, errors = values[:, :1], errors[:, :1]
        if curve != "pdf" and (curve == "sf") == self._mirrored:
            whole = self.phase_distribution if by_phase else 1.0
            values, errors = whole - values, errors + 2e-16 * whole
        return values, errors

    def _inside(self, curve: Curve, x: Array, by_phase: bool = True) -> Array:
        values, errors = self._estimate(curve, x, by_phase)
        if by_phase and curve == "cdf":  # a rising level is not at 0
            impossible = np.outer(x == 0, self.model.rates > 0)
            values[impossible] = errors[impossible] = 0

        def ask(dense: LayeredLaw) -> Array:
            return np.asarray(dense._evaluate(curve, x, by_phase)).reshape(values.shape)

        return np.asarray(self._checked((values, errors), ask))

    def _evaluate(self, curve: Curve, x: Any, by_phase: bool) -> Any:
        x = points(x, "x")
        whole = self.phase_distribution if by_phase else np.ones(1)  # totals need no array of all the phases
        require(100 * x.size * whole.size, f"a curve at {x.size:,} points", "ask for fewer at a time")
        values = self._everywhere(curve, x, whole, lambda x: self._inside(curve, x, by_phase))
        values = values if curve == "pdf" else np.minimum(values, whole)
        return values if by_phase else values[..., 0][()]

    @cached_property
    def empty(self) -> Array:  # type: ignore[override]
        return np.asarray(self.cdf(0, by_phase=True))

    @cached_property
    def full(self) -> Array:  # type: ignore[override]
        if self.buffer == math.inf:
            return np.zeros(len(self.model.rates))
        values, errors = self._estimate("sf", np.array([self.buffer]), True)
        values[:, self.model.down] = errors[:, self.model.down] = 0
        return np.ravel(self._checked((values, errors), lambda dense: dense.full))

    @property
    def masses(self) -> Array:
        """``empty``, and ``full`` if the buffer is finite."""
        return np.array([self.empty, self.full][: 1 + (self.buffer < math.inf)])

    @property
    def rounding(self) -> float:
        """The relative error of the totals so far."""
        return max(self.error, self._rounding)

    @cached_property
    def loss_rate(self) -> float:  # type: ignore[override]
        """Under overload it is the drift, plus what an empty buffer fails to drain."""
        if self.buffer == math.inf:
            return 0.0
        value, error = (each.item() for each in self._tail.at(np.array([self.buffer]), column=1))
        if self._mirrored:
            value += self.model.drift
            error += self._tail._inherited[0][0] * (self.phase_distribution @ abs(self.model.rates))
        return float(self._checked((value, error), lambda dense: dense.loss_rate))

    def _at_boundaries(self) -> tuple[float, float]:
        if self.buffer == math.inf:
            return float(self.cdf(0)), 0.0
        full = self._checked(self._estimate("sf", np.array([self.buffer]), False), lambda dense: dense.full)
        return float(self.cdf(0)), float(full.sum())

    def _moment(self, k: int) -> float:
        B = np.float64(self.buffer)
        value, error = self._tail.integral(lambda x: k * (B - x if self._mirrored else x) ** (k - 1))
        estimate = (B**k - value, error + 2e-16 * B**k) if self._mirrored else (value, error)
        return float(self._checked(estimate, lambda dense: dense.moment(k)))

    def var(self) -> float:
        """The variance."""
        first, first_error = self._tail.integral(np.ones_like)
        second, second_error = self._tail.integral(lambda x: 2 * x)
        estimate = second - first * first, second_error + (2 * abs(first) + first_error) * first_error
        return float(self._checked(estimate, LayeredLaw.var))

    def _quantile(self, below: Array, above: Array) -> Any:
        """Search among the segments so far, and again if checking what was found adds one."""
        count = -1
        while count < len(self._tail.segments):
            count = len(self._tail.segments)
            x = np.ravel(_Unchecked(self)._quantile(below, above))
            errors = self._quantile_errors(x, below.ravel(), above.ravel())
        endless = above.ravel() == 0  # the upper end is known exactly, and may be infinite
        found = self._checked((np.where(endless, 0, x), errors), lambda dense: dense._quantile(below, above))
        return np.where(endless, self._upper_end(), np.ravel(found)).reshape(below.shape)[()]

    def _quantile_errors(self, x: Array, below: Array, above: Array) -> Array:
        """The doubt in the probability, over the density. A quantile in an atom has none, if surely there."""
        x = np.minimum(x, min(self.buffer, 1e300))
        (sf, sf_error), (cdf, cdf_error), (pdf, pdf_error) = (
            np.hstack(self._estimate(curve, x, False)).T for curve in ("sf", "cdf", "pdf")
        )
        excess = np.where(below <= above, cdf - below, above - sf)  # positive if x is past the quantile
        error = np.where(below <= above, cdf_error, sf_error)
        into_atom = np.select([x == 0, x == self.buffer], [excess, -excess], -math.inf)
        certain = (into_atom >= error) | (below == 0) | (above == 0)
        with np.errstate(all="ignore"):
            return np.where(certain, 0, (abs(excess) + error) / np.maximum(pdf - pdf_error, 0))

    def _upper_end(self) -> float:
        return self.buffer if self.model.recurrent[self.model.up].any() else 0.0

    def phase_type(self) -> PhaseType:
        """The same law as a phase-type law, from the dense engine."""
        return self._dense.phase_type()

    def phase_type_parts(self) -> tuple[Array, Array, Array]:
        """As the dense engine gives them."""
        return self._dense.phase_type_parts()


class _Unchecked(Distribution):
    """A sparse law's totals as they stand, for the search for a quantile."""

    def __init__(self, law: SparseLaw) -> None:
        self._law = law

    def _curve(self, curve: Curve, x: Array) -> Array:
        law = self._law
        return law._everywhere(curve, x, np.ones(1), lambda x: law._estimate(curve, x, False, False)[0])

    def _scale(self) -> float:
        segments = self._law._tail.segments
        return segments[0].length / 100 if segments else self._law._upper_end()

    def _moment(self, k: int) -> float:
        return self._law._moment(k)
