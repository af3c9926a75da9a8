"""The slowest mode of the tail, roughly: a tilt just below the decay rate, and its two eigenvectors.

The decay rate is the positive root of L(tilt), the largest eigenvalue of ``Q + tilt R``. L is convex and 0 at
0, so it is negative exactly below the root, and bisection finds it. For a sparse chain, L < 0 if
``-(Q + tilt R)`` has a positive inverse. For independent parts, L is the sum of theirs, and its eigenvectors
are the Kronecker products of theirs. The vectors serve only to scale and to weigh errors, so a few percent
will do.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from fluidlib._numerics import Array
from fluidlib._numerics.kronecker_sum import KroneckerChain, outer_product
from fluidlib._numerics.sparse import Chain

SPAN = 160.0  # the longest segment, in e-folds of the tail; a longer one needs more frequencies


class Decay(NamedTuple):
    """A rate just below that of the tail's decay, and roughly its left and right eigenvectors."""

    tilt: float
    left: Array
    right: Array


def decay(chain: Chain | KroneckerChain, pi: Array, rates: Array, buffer: float) -> Decay:
    """To within one e-fold over a segment. ``pi`` and ``rates`` are in the chain's order."""
    up = rates > 0
    ceiling = float((chain.exits[up] / rates[up]).min())  # beyond it, a diagonal entry is positive
    if isinstance(chain, KroneckerChain):
        parts = [(chain.balanced(k)[0], shares) for k, shares in enumerate(chain.split(rates))]

        def roots(tilt: float) -> list[float]:
            return [np.linalg.eigvals(Q + tilt * np.diag(shares)).real.max() for Q, shares in parts]

        if tilt := _bisect(lambda tilt: sum(roots(tilt)) < 0, ceiling, buffer):
            return Decay(tilt, *_vectors_of_parts(chain, tilt * rates, roots(tilt)))
    elif tilt := _bisect(lambda tilt: _is_positive(chain, -tilt * rates, pi), ceiling, buffer):
        return Decay(tilt, *_vectors(chain, -tilt * rates, pi))
    return Decay(0.0, pi, np.ones(len(pi)))


def _bisect(is_below: Callable[[float], bool], high: float, buffer: float) -> float:
    low = 0.0
    while (high - low) * min(buffer, SPAN / (low or 1e-300)) > 1 and high > 1e-200:
        tilt = math.sqrt(low * high) if low else high / 8
        low, high = (tilt, high) if is_below(tilt) else (low, tilt)
    return low


def _is_positive(chain: Chain, shift: Array, pi: Array) -> bool:
    """Whether ``pi (diag(shift) - Q)^-1`` is, and stays in range."""
    try:
        visits = chain.factors(shift[None]).solve(pi)
    except RuntimeError:  # exactly singular
        return False
    return bool(((visits > 0) & (visits < 1e250)).all())


def _vectors(chain: Chain, shift: Array, pi: Array) -> tuple[Array, Array]:
    """By inverse iteration with ``diag(shift) - Q``, which is nearly singular."""
    factors: Any = chain.factors(shift[None])
    return (
        _perron(lambda x: factors.solve(x * chain.exits), pi),
        _perron(lambda x: factors.solve(x * chain.exits, "T"), np.ones(len(pi))),
    )


def _vectors_of_parts(chain: KroneckerChain, tilted: Array, roots: list[float]) -> tuple[Array, Array]:
    pairs = []
    for k, (shares, root) in enumerate(zip(chain.split(tilted), roots)):
        part = chain.part(k)
        shift = root - shares + 1e-9 * (part.exits.max() + abs(shares).max())
        pairs.append(_vectors(part, shift, chain.laws[k] + 1e-300))
    left, right = (np.maximum(outer_product(each), 1e-300) for each in zip(*pairs))
    return left, right


def _perron(apply: Callable[[Array], Array], vector: Array) -> Array:
    """Iterate until even the smallest entries have settled to a few percent."""
    for _ in range(100):
        previous, vector = vector, apply(vector)
        vector = np.maximum(vector / vector.max(), 1e-300)
        if (abs(vector - previous) <= 0.03 * previous).all():
            break
    return vector
