"""An insurer's reserve: premiums flow in, and claims are jumps down."""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from fluidlib.engine.fall import Fall
from fluidlib.errors import ModelError
from fluidlib.laws.passage import PassageTime
from fluidlib.models.builders import with_jumps
from fluidlib.models.fluid import FluidModel
from fluidlib.models.phase_type import PhaseType
from fluidlib.numerics.distribution import points
from fluidlib.numerics.inversion import Errors
from fluidlib.numerics.threads import few_threads


@few_threads
def ruin_probability(
    reserve: ArrayLike,
    *,
    premium: float,
    claim_rate: float,
    claim_size: PhaseType,
    horizon: ArrayLike = math.inf,
    return_error: bool = False,
) -> Any:
    """The probability that the reserve falls below 0 by the horizon.

    Claims arrive in a Poisson process. Each becomes a descent at unit speed, during which the clock
    stands still. A finite horizon needs an inversion, which keeps six digits down to 1e-100 or warns.
    With ``return_error`` the result is a pair: the probabilities, and an estimate of the error of each.

    Examples
    --------
    >>> size = PhaseType([1], [[-1]])
    >>> print(f"{ruin_probability(100, premium=2, claim_rate=1, claim_size=size):.6g}")
    9.64375e-23
    """
    reserve, horizon = np.broadcast_arrays(points(reserve, "reserve"), points(horizon, "horizon"))
    if not (premium >= 0 and ((reserve >= 0) & (reserve < math.inf) & (horizon >= 0)).all()):
        raise ModelError(
            "the premium, the reserve and the horizon must be at least 0, and the reserve finite"
        )
    model = with_jumps(FluidModel([[0]], [premium]), rate=[claim_rate], size=claim_size, direction=-1)
    earning = np.eye(len(model.rates))[0]
    values, errors = np.zeros(reserve.shape), np.zeros(reserve.shape)
    for amount in np.unique(reserve):
        ruin = PassageTime([Fall(model, earning, amount, math.inf, clock=earning)])
        here = reserve == amount
        values[here], errors[here] = ruin._estimates("cdf", horizon[here])
    # Rounding moves the rate of decay, and the more so the nearer the loading is to 0.
    condition = model.phase_distribution @ abs(model.rates) / model.drift if model.direction > 0 else 1
    errors += 1e-15 * (10 + condition * (horizon == math.inf)) * values * (1 - np.log(values + 1e-300))
    Errors()._report(values, errors)
    values = np.minimum(values, 1)
    return (values[()], errors[()]) if return_error else values[()]
