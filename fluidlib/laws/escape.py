"""How the free level leaves an interval."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from fluidlib.engine.band import slab
from fluidlib.engine.equation import discounted, moving_phases, stopped, transform_points
from fluidlib.engine.slab import Junction
from fluidlib.errors import ModelError
from fluidlib.models.fluid import FluidModel, check_fluid
from fluidlib.numerics import Array
from fluidlib.numerics.laplace import in_batches
from fluidlib.numerics.mmatrix import first_entry
from fluidlib.numerics.threads import few_threads


class Escape(NamedTuple):
    """``E[exp(-s T); the exit is at that edge, in phase j]`` from phase i, in ``[..., i, j]``.

    The fields are ``top`` and ``bottom``.
    """

    top: Array
    bottom: Array


@few_threads
def escape(model: FluidModel, *, level: float, upper: float, lower: float = 0, s: ArrayLike = 0) -> Escape:
    """The probabilities of leaving ``[lower, upper]`` at each edge, or the transforms of the time it takes.

    The level is free: nothing holds it at 0, and the model need not be stable. The result is an `Escape`.
    A path leaves when it crosses an edge, so one that starts on an edge and moves inward stays.
    One edge may be infinite. Every entry has a small relative error, at zero drift too.

    Examples
    --------
    >>> escape(FluidModel([[-1, 1], [1, -1]], [1, -1]), level=0, upper=3).top
    array([[0.25, 0.  ],
           [0.  , 0.  ]])
    """
    if not (
        lower <= level <= upper and math.isfinite(level) and min(level - lower, upper - level) < math.inf
    ):
        raise ModelError(
            f"lower <= level <= upper must hold, with a finite edge; got {lower}, {level}, {upper}"
        )
    check_fluid(model, dense="escape")
    n, rates = len(model.rates), np.append(model.rates, -1.0)
    moving = moving_phases(rates)

    def transform(s: Array) -> Array:
        generator = discounted(model.generator, s[:, None] + stopped(model))
        below, above = slab(generator, rates, level - lower), slab(generator, rates, upper - level)
        exits = first_entry(generator, moving) @ Junction(below, above).exits(np.eye(n + 1)[moving])
        return exits[:, :n, :n]

    exits = in_batches(transform, transform_points(s), n)
    top, bottom = (model.rates > 0) & (upper < math.inf), (model.rates < 0) & (lower > -math.inf)
    return Escape(exits * top, exits * bottom)
