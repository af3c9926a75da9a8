"""The smallest buffer that keeps the loss below a target."""

import math
import warnings
from functools import cache

import numpy as np

from fluidlib.errors import NEAR_CRITICAL, AccuracyWarning, ModelError, warn_if_poor
from fluidlib.laws.stationary import default
from fluidlib.models.fluid import FluidModel, check_fluid
from fluidlib.numerics.threads import few_threads

SMALLEST_LOSS = 1e-280  # relative to the loss with no buffer; below it probabilities underflow


@few_threads
def size_buffer(model: FluidModel, *, loss_rate: float) -> float:
    """The smallest buffer that spills at most ``loss_rate`` of fluid per unit time.

    Examples
    --------
    >>> round(size_buffer(FluidModel([[-1, 1], [3, -3]], [-1, 1]), loss_rate=1e-30), 6)
    33.642897
    """
    from scipy.optimize import brentq

    check_fluid(model)
    pi = model.phase_distribution
    unbuffered = float(pi @ np.maximum(model.rates, 0))
    if loss_rate >= unbuffered:
        return 0.0
    if not loss_rate > SMALLEST_LOSS * unbuffered:
        raise ModelError(f"loss_rate must be above {SMALLEST_LOSS * unbuffered:.0e}; got {loss_rate}")
    if loss_rate <= model.drift:
        raise ModelError(f"every buffer loses more than the drift, {model.drift:.6g}; drain faster")

    @cache
    def solve(buffer: float) -> tuple[float, float]:
        """The loss rate, and the relative error that rounding may cause in it."""
        with warnings.catch_warnings(action="ignore", category=AccuracyWarning):
            law = default(model, buffer)
            return law.loss_rate, law.rounding

    def excess(buffer: float) -> float:
        loss, rounding = solve(buffer)
        if rounding > 1e-2:
            raise ModelError(
                f"the drift is so close to 0 that rounding decides the loss of a buffer of {buffer:.0e}"
            )
        return math.log(max(loss / loss_rate, 1e-300))

    high = float(pi @ abs(model.rates) / (pi @ -model._matrix.diagonal()))  # the level moved per jump
    while excess(high) > 0:
        high *= 4
    while excess(high / 4) <= 0:
        high /= 4
    margin = 1e-11 if model._is_sparse else 1e-13
    buffer = brentq(excess, high / 4, high, xtol=1e-300, rtol=margin)
    while excess(buffer) > 0:  # land on the side that meets the target
        buffer, margin = buffer * (1 + margin), 4 * margin
    warn_if_poor(solve(buffer)[1], NEAR_CRITICAL)
    return float(buffer)
