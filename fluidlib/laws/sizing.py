"""The smallest buffer, or the least capacity, that meets a target.

Each is the root of ``log(measure / target)``, which is nearly straight where the target is small. It is
bracketed, found by Brent's method, and then moved by rounding to the side on which the target is met.
"""

import math
import warnings
from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np

from fluidlib._engine.dense.multi_regime import MultiRegime
from fluidlib._numerics.progress import progress
from fluidlib._numerics.threads import few_threads
from fluidlib.errors import AccuracyWarning, ModelError, warn_if_poor
from fluidlib.laws._tails import effective_bandwidth
from fluidlib.laws.stationary import stationary
from fluidlib.models._regimes import Model, regimes_of
from fluidlib.models.builders import check_free, superpose
from fluidlib.models.fluid import FluidModel
from fluidlib.models.validation import check_buffer

SMALLEST_LOSS = 1e-280  # relative to the loss with no buffer; below it probabilities underflow
_MEASURES: dict[str, Callable[[Any], float]] = {
    "loss_rate": lambda law: law.loss_rate,
    "loss_fraction": lambda law: law.loss_fraction,
    "empty_probability": lambda law: float(law.cdf(0)),
}


@few_threads
def size_buffer(
    model: Model,
    *,
    loss_rate: float | None = None,
    loss_fraction: float | None = None,
    empty_probability: float | None = None,
) -> float:
    """The smallest buffer that meets a target. Give exactly one.

    With noise the loss has no bound as the buffer shrinks, so every finite target needs some buffer.

    With feedback the buffer lies above the last threshold. If the target is met there already, the result
    is the next float above it. The loss may then rise with the buffer as well as fall: the search doubles
    the room above the threshold until the target is met, and can miss a dip between two of its trials.

    Parameters
    ----------
    model : FluidModel, FeedbackModel or BrownianModel
        It need not be stable.
    loss_rate : float, optional
        The most fluid that may be spilt per unit time.
    loss_fraction : float, optional
        The most of the inflow that may be spilt, for a model that knows its inflow: a `FluidQueue`, or one
        from a builder of sources.
    empty_probability : float, optional
        The largest share of time that the buffer may be empty, for storage that must not run out.

    Returns
    -------
    float
        The size of the buffer, which is 0 if the target is met with none.

    Raises
    ------
    ModelError
        No buffer meets the target. The message gives the best that any can do.

    See Also
    --------
    size_capacity : The drain for a given buffer.
    stationary : The law that a buffer gives.

    References
    ----------
    For the laws that the search solves, see docs/methods/dense.md and docs/methods/sparse.md.

    Examples
    --------
    >>> import fluidlib as fl
    >>> model = fl.FluidModel([[-1, 1], [3, -3]], [-1, 1])
    >>> round(fl.size_buffer(model, loss_rate=1e-30), 6)
    33.642897
    >>> round(fl.size_buffer(model.mirrored(), empty_probability=1e-30), 6)
    33.642897
    """
    name, target = _target(
        model, loss_rate=loss_rate, loss_fraction=loss_fraction, empty_probability=empty_probability
    )
    regimes, variances, thresholds, feedback = regimes_of(model)
    top, floor = regimes[-1], max(thresholds, default=0.0)
    scale = _mean_move(top, variances[-1])
    # A taller buffer helps without end only if the level drifts away from the boundary that is measured.
    bounded = top.direction == (-1 if name == "empty_probability" else +1)

    with progress("size_buffer", "buffers") as advance:
        search = _Search(name, target, advance, lambda room: stationary(model, buffer=_above(floor, room)))
        if feedback or variances.any():
            noisy_loss = not floor and variances.any() and name != "empty_probability"
            unbuffered = math.inf if noisy_loss else search.measure(0.0 if floor else 1e-16 * scale)
        else:
            unbuffered = _unbuffered(top, name)
        if target >= unbuffered:
            return floor and _above(floor, 0.0)
        if bounded and not feedback:
            _check_limit(model, top, name, target)
        if feedback and name == "empty_probability" and not _rises_above(model, floor, scale):
            raise ModelError(
                f"in the long run the level stays at or below {floor:g}, so with every buffer the "
                f"{_words(name)} is {unbuffered:.6g}"
            )
        _check_range(
            name,
            target,
            unbuffered if unbuffered < math.inf else top.phase_distribution @ variances[-1] / scale,
        )

        high, factor = (scale / 64, 2) if feedback else (scale, 4)
        while search.excess(high) > 0:
            high *= factor
            settled = high > scale and abs(search.excess(high) - search.excess(high / factor)) < 1e-11
            if feedback and bounded and settled and search.excess(high) > 0:
                advice = "drain more slowly" if name == "empty_probability" else "drain faster"
                raise ModelError(
                    f"no buffer was found that meets the target: the {_words(name)} settles at "
                    f"{search.measure(high):.6g}; {advice}"
                )
        while search.excess(high / factor) <= 0:
            high /= factor
        return floor + search.least(high / factor, high, top._is_sparse, floor)


@few_threads
def size_capacity(
    source: FluidModel, *, buffer: float, loss_rate: float | None = None, loss_fraction: float | None = None
) -> float:
    """The least constant drain at which a source's buffer meets a target. Give exactly one.

    Parameters
    ----------
    source : FluidModel
        Its rates are its inflow, so build it with ``drain=0``; otherwise the result is the drain to add.
    buffer : float
        The size of the buffer, which must be finite.
    loss_rate : float, optional
        The most fluid that may be spilt per unit time. For 0, the result is the peak rate.
    loss_fraction : float, optional
        The most of the inflow that may be spilt.

    Returns
    -------
    float
        The drain, which is at most the peak rate.

    See Also
    --------
    effective_bandwidth : The usual estimate, which needs no stationary law.
    size_buffer : The buffer for a given drain.

    References
    ----------
    For the laws that the search solves, see docs/methods/dense.md and docs/methods/sparse.md.

    Examples
    --------
    >>> import fluidlib as fl
    >>> source = fl.FluidModel([[-1, 1], [3, -3]], [0, 2])
    >>> round(fl.size_capacity(source, buffer=33.642897, loss_rate=1e-30), 6)
    1.0
    """
    check_free(source, "size_capacity")
    if (buffer := check_buffer(buffer)) == math.inf:
        raise ModelError(
            "an unbounded buffer loses nothing at any drain above the mean rate; give a finite one"
        )
    name, target = _target(superpose(source), loss_rate=loss_rate, loss_fraction=loss_fraction)
    pi, mean, peak = source.phase_distribution, source.drift, float(source.rates[source.recurrent].max())
    if name == "loss_fraction":
        target *= float(pi @ getattr(source, "inflow", source.rates))
    if not (target and peak > 0):
        return max(peak, 0.0)
    if source.rates[source.recurrent].min() == peak:  # a constant flow loses all that is not drained
        return max(peak - target, 0.0)
    _check_range("loss_rate", target, float(pi @ np.maximum(source.rates, 0)))

    def law(drain: float) -> Any:
        model = superpose(source, FluidModel([[0]], [-drain]))
        return stationary(source._share_chain(model), buffer=buffer)

    with progress("size_capacity", "drains") as advance:
        search = _Search("loss_rate", target, advance, law)
        low = max(mean - target, 0.0)  # what is not drained is lost
        if not low and (source.rates.min() >= 0 or search.excess(0.0) <= 0):
            return 0.0
        high = _first_drain(source, buffer, target)
        while high < peak and search.excess(high) > 0:
            low, high = high, min(2 * high - low, peak)
        return search.least(low, high, source._is_sparse)


class _Search:
    """One measure of the laws ``law(x)``, which falls as x rises. Each x is solved once."""

    def __init__(
        self, name: str, target: float, advance: Callable[[int], None], law: Callable[[float], Any]
    ) -> None:
        @cache
        def solve(x: float) -> tuple[float, float]:
            with warnings.catch_warnings(action="ignore", category=AccuracyWarning):  # only the last counts
                found = law(x)
                value = _MEASURES[name](found)
            advance(1)
            return value, found.rounding

        self._name, self._target, self._solve = name, target, solve

    def measure(self, x: float) -> float:
        return self._solve(x)[0]

    def excess(self, x: float) -> float:
        """Positive while the target is missed."""
        value, error = self._solve(x)
        if error > 1e-2 and value * (1 + error) > self._target / 2 and value * (1 - error) < self._target * 2:
            raise ModelError(
                f"at {x:.6g} rounding decides the {_words(self._name)}, as when the drift is very close to 0"
            )
        return math.log(max(value / self._target, 1e-300))

    def least(self, low: float, high: float, sparse: bool, offset: float = 0.0) -> float:
        """The root between a miss and a success, to the digits that the solver has in ``offset + x``."""
        from scipy.optimize import brentq

        margin = 1e-11 if sparse else 1e-13
        x = low
        if self.excess(low) > 0:
            x = brentq(self.excess, low, high, xtol=max(math.ulp(offset), 1e-300), rtol=margin)
        while self.excess(x) > 0 and x < high:
            x, margin = min(x + margin * (offset + x), high), 4 * margin
        warn_if_poor(
            self._solve(x)[1],
            f"as when the drift is very close to 0, the relative error of the {_words(self._name)}",
        )
        return float(x)


def _rises_above(model: Model, floor: float, room: float) -> bool:
    """Whether the level passes its last threshold in the long run."""
    return bool(MultiRegime.of(model, 0, _above(floor, room)).closed_class()[-2].any())


def _words(name: str) -> str:
    return "probability of being empty" if name == "empty_probability" else "loss"


def _above(floor: float, room: float) -> float:
    return max(floor + room, math.nextafter(floor, math.inf))


def _target(model: Model, **targets: float | None) -> tuple[str, float]:
    """The one that was given."""
    given = {name: float(value) for name, value in targets.items() if value is not None}
    if len(given) != 1:
        raise TypeError(f"give exactly one of {', '.join(targets)}")
    ((name, target),) = given.items()
    if not 0 <= target <= (math.inf if name == "loss_rate" else 1):
        raise ModelError(
            f"{name} must be {'above 0' if name == 'loss_rate' else 'between 0 and 1'}; got {target}"
        )
    if name == "loss_fraction" and not hasattr(model, "inflow"):
        raise ModelError(
            "loss_fraction needs the inflow, which net rates don't give; "
            "give a loss_rate, or without thresholds build an fl.FluidQueue"
        )
    return name, target


def _check_range(name: str, target: float, unbuffered: float) -> None:
    if not target > (smallest := SMALLEST_LOSS * unbuffered):
        raise ModelError(f"{name} must be above {smallest:.0e}; got {target}")


def _mean_move(model: FluidModel, variances: Any) -> float:
    """How far the level moves between two jumps of the phase."""
    pi, pace = model.phase_distribution, model._jump_rate
    return (pace and float(pi @ abs(model.rates)) / pace + math.sqrt(pi @ variances / pace)) or 1.0


def _unbuffered(model: FluidModel, name: str) -> float:
    """A measure in the limit of a tiny buffer, for a model with no noise and no feedback."""
    pi = model.phase_distribution
    if name == "empty_probability":  # a still phase is empty if the last moving one fell
        if not model.recurrent[model.still].any():
            return float(pi[model.down].sum())
        return float(stationary(model, buffer=1e-16 * _mean_move(model, 0 * pi)).cdf(0))
    return _as_measure(model, name, float(pi @ np.maximum(model.rates, 0)))


def _as_measure(model: FluidModel, name: str, loss: float) -> float:
    return loss and loss / float(model.phase_distribution @ model.inflow) if name == "loss_fraction" else loss


def _check_limit(model: Model, fluid: FluidModel, name: str, target: float) -> None:
    """Refuse a target that even an unbounded buffer misses."""
    if name == "empty_probability":
        if target <= (best := float(stationary(model).cdf(0))):
            raise ModelError(
                f"the drift is negative, so every buffer is empty with a probability above {best:.6g}; "
                "fill it faster, or drain it more slowly"
            )
    elif target <= (best := _as_measure(fluid, name, fluid.drift)):
        share = f", or {best:.6g} of the inflow" if name == "loss_fraction" else ""
        raise ModelError(f"every buffer loses more than the drift, {fluid.drift:.6g}{share}; drain faster")


def _first_drain(source: FluidModel, buffer: float, target: float) -> float:
    """One that should be enough: the effective bandwidth, or for many sources a normal quantile."""
    pi, mean = source.phase_distribution, source.drift
    depth = max(math.log(float(pi @ abs(source.rates)) / target), 1.0)
    normal = mean + math.sqrt(2 * depth * float(pi @ (source.rates - mean) ** 2))
    return max(min(normal, float(effective_bandwidth(source, depth / buffer))), 1e-3 * abs(normal))
