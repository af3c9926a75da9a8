"""Laplace inversion by the Euler algorithm of Abate and Whitt."""

from collections.abc import Callable
from functools import cache

import numpy as np
from scipy.special import betainc

from fluidlib.numerics import Array

DAMPING = 24.0  # aliasing is exp(-DAMPING) of f(3t); rounding grows by exp(DAMPING / 2)
TERMS = 40


def nodes(t: Array, first: int = 0, last: int = TERMS) -> Array:
    """The points s at which the inversion at t samples the transform; shape ``t.shape + (terms,)``."""
    return (DAMPING + 2j * np.pi * np.arange(first, last)) / (2 * t[..., None])


@cache
def weights(terms: int) -> Array:
    """The alternating signs times Euler's binomial average of order TERMS, stretched over ``terms``."""
    k = np.arange(1, terms)
    stretched = k * TERMS / terms
    return np.exp(DAMPING / 2) * np.r_[0.5, (-1.0) ** k * betainc(stretched, TERMS - stretched, 0.5)]


def invert(transform: Callable[[Array], Array], t: Array) -> Array:
    """The smooth function with this transform, at the times t > 0.

    ``transform`` gets every point in one array, and may add axes after it.

    >>> invert(lambda s: 1 / (s + 1), np.array([1.0])).round(9)
    array([0.36787944])
    """
    samples = np.moveaxis(transform(nodes(t)).real, (0, 1), (-2, -1))
    return np.moveaxis(samples @ weights(TERMS) / t, -1, 0)
