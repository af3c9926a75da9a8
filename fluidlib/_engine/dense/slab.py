"""The exit probabilities of a band of levels, a *slab*, and of two slabs one on top of the other.

A slab has the reflection blocks Psi (entering at the bottom) and Psi* (at the top), and the transmission
blocks T and T*. Psi is (up, down), and T is (up, up). Together they form the stochastic matrix
``[[T, Psi], [Psi*, T*]]``. A path that crosses the lower slab bounces at the junction any number of times. So
with lower slab 1 and upper 2,

    Psi = Psi1 + T1 Psi2 N T1*,    T = T1 (T2 + Psi2 N Psi1* T2),    N = (I - Psi1* Psi2)^-1,

and likewise from the top. The row sums of ``I - Psi1* Psi2`` are the chances of getting out before the next
bounce, which are known without subtracting. That keeps the relative accuracy of every entry. Stacking a slab
on itself is a step of the doubling algorithms that [latouche_nguyen, Section 9] surveys.

In a stack of transforms, the last downward phase is the discount's (see `equation`). At Re s < 0 its column
is negative, and may be huge: the slab *grows*, and the row sums are then found in whichever way cancels less.
"""

from collections.abc import Callable
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from fluidlib._numerics import Array
from fluidlib._numerics.exponential import small_exponential
from fluidlib._numerics.mmatrix import LAPACK_SIZE, diagonal, inverse, row_sums

TAME = 4.0  # a row that loses less than this to the discount, in modulus, has a sum that does not cancel
CEILING = 1e140  # of an entry, so that a path too long to matter cannot overflow


def grows(exits: Array) -> bool:
    """Whether these are transforms at some Re s < 0. In a stack, the last phase is the discount's."""
    return exits.ndim > 2 and bool(((exits[..., -1].real < 0) | (abs(exits[..., -1]) > TAME)).any())


def _capped(exits: Array) -> Array:
    """A row grows with its discount column, which so gives early notice."""
    return exits / np.maximum(abs(exits) / CEILING, 1) if (abs(exits[..., -1]) > 1e100).any() else exits


@lru_cache(64)
def directions(up: int, moving: int) -> Array:
    """Two rows of 0 and 1, which mark the upward phases and the downward ones."""
    return np.eye(2).repeat([up, moving - up], 1)


class Slab(NamedTuple):
    """A stochastic matrix on the moving phases, or a stack of them.

    Upward rows enter at the bottom and downward rows at the top. Upward columns leave at the top
    and downward columns at the bottom. So the diagonal blocks transmit and the others reflect.
    """

    exits: Array
    up: slice
    down: slice

    @classmethod
    def of(cls, exits: Array, up: int) -> "Slab":
        """Rescale the rows in place to sum to 1, so rounding can't build up. The first ``up`` rise."""
        sums = row_sums(exits)
        if exits.ndim == 2:
            exits /= sums[:, None]
        else:
            sums[abs(exits[..., -1]) > TAME] = 1
            exits *= (1 / sums)[..., None]  # complex division is slow
        return cls(exits, slice(0, up), slice(up, exits.shape[-1]))

    def mirrored(self) -> "Slab":
        return Slab(self.exits, self.down, self.up)


class Junction:
    """The level where two slabs meet, and a path bounces between them until one lets it through.

    Attributes
    ----------
    flipped : bool
        Whether the pair is held upside down, so that N is the smaller of the two possible inverses, or in a
        growing pair the one without the discount's phase. If so, "down" below means up.
    leaving : (down, moving) array
        From a downward pass, the exits before the next one: ``[Psi1* T2, T1*]``.
    visits : (down, down) array
        N, the mean number of downward passes.
    """

    def __init__(self, lower: Slab, upper: Slab) -> None:
        up, down = lower.up, lower.down
        growing = grows(lower.exits) or (upper is not lower and grows(upper.exits))
        if growing:
            lower, upper = (Slab(_capped(each.exits), up, down) for each in (lower, upper))
        # Invert on the smaller side, or on the one without the discount.
        self.flipped = growing or down.stop - down.start > up.stop - up.start
        if self.flipped:
            lower, upper, up, down = upper.mirrored(), lower.mirrored(), down, up
        self.lower, self.upper = lower, upper
        # On single matrices dot is matmul. It costs half as much to call, but it copies the blocks.
        small = lower.exits.ndim == upper.exits.ndim == 2 and len(lower.exits) <= LAPACK_SIZE
        self._product: Callable[..., Array] = np.ndarray.dot if small else np.matmul
        self.leaving = self._product(lower.exits[..., down, up], upper.exits[..., up, :])
        at_bottom = self.leaving[..., down]
        returning = at_bottom.copy()
        at_bottom[...] = lower.exits[..., down, down]
        leak = row_sums(self.leaving)
        if growing:
            leak = np.where(row_sums(abs(self.leaving)) > TAME, 1 - row_sums(returning), leak)
        self.visits = inverse(returning, leak)
        if growing and leak.dtype.kind == "f":  # the sum over the bounces may diverge
            self.visits[~(row_sums(self.visits) > 0).all(-1)] = np.nan

    def exits(self, values: Array) -> Array:
        """For each phase at the junction, the mean at the exit of each column of (moving, k) ``values``."""
        (_, up, down), upper = self.lower, self.upper.exits
        falling = self.visits @ (self.leaving @ values)
        rising = upper[..., up, down] @ falling + upper[..., up, up] @ values[up]
        return np.concatenate([falling, rising] if self.flipped else [rising, falling], -2)

    def crossings(self, arriving: Array) -> Array:
        """The mean number of passes in each phase, given rows of first arrivals at the junction."""
        (lower, up, down), upper = self.lower, self.upper.exits
        product, rising = self._product if arriving.ndim == 2 else np.matmul, arriving[..., up]
        falling = product(arriving[..., down] + product(rising, upper[..., up, down]), self.visits)
        rising = rising + product(falling, lower[..., down, up])
        return np.concatenate([falling, rising] if self.flipped else [rising, falling], -1)

    def stacked(self) -> Slab:
        """The pair as one slab."""
        (lower, up, down), upper, product = self.lower, self.upper.exits, self._product
        # First the exits of a path that enters the upper slab, at either edge.
        exits = product(upper[..., down], product(self.visits, self.leaving))
        exits[..., up] += upper[..., up]
        exits[..., up, :] = product(lower[..., up, up], exits[..., up, :])
        exits[..., up, down] += lower[..., up, down]
        return Slab.of(exits, (down if self.flipped else up).stop)


def cayley_slab(generator: Array, up: int) -> Slab:
    """One trapezoidal step in the level. It is not an exact slab, but a tall stack of it is.

    A Cayley transform keeps the invariant subspaces of ``generator``, which is G, per unit of level, and Psi
    depends only on those. The two weights are those of alternating-directional doubling
    [latouche_nguyen, Section 9]: each side's fastest exit rate, the least that leave no entry negative.
    Complex coefficients get one weight, which keeps the step a contraction.
    """
    exit_rate = abs(generator.diagonal(0, -2, -1))
    on_each_side = exit_rate[..., None, :] * directions(up, generator.shape[-1])
    weights = np.maximum.reduce(on_each_side, -1, initial=1e-300)
    fastest = np.maximum(weights, weights[..., ::-1])
    if generator.dtype.kind == "c":
        return _cayley(generator, up, fastest * _direction(generator))
    if generator.ndim == 2 and len(generator) > 100 and generator.all():
        # A longer step saves up to two doublings, but puts negative entries on the diagonal. They
        # cost no accuracy if there is no small entry for them to cancel in. The 100, the 4 and the
        # 0.01 are choices: they keep the test cheap, and the cancellation under two digits.
        slab = _cayley(generator, up, np.maximum(np.sqrt(fastest * exit_rate.min()), fastest / 4))
        small = slab.exits < 0.01 / len(generator)
        if small.sum() == small.trace():  # only diagonal entries are small
            return slab
    # A side whose phases never jump would have the weight 0, so each gets a millionth of the fastest more.
    return _cayley(generator, up, weights + 1e-6 * fastest)


def _direction(generator: Array) -> Array:
    """The direction of s if, by Gershgorin's discs, every eigenvalue points that way; else 1.

    A real weight would hardly damp those that are nearly imaginary. The last phase is the discount's.
    The discs are taken twice as wide, so that the eigenvalues point that way with room to spare.
    """
    live = generator[..., :-1, :-1]
    centres = -live.diagonal(0, -2, -1)
    direction = np.exp(1j * np.angle(centres.sum(-1, keepdims=True)))
    radii = row_sums(abs(live)) - abs(centres)
    return np.where(((centres / direction).real > 2 * radii).all(-1, keepdims=True), direction, 1)


def _cayley(generator: Array, up: int, weights: Array) -> Slab:
    """``V (V - G)^-1 (W + G) W^-1``, which is stochastic.

    V and W are diagonal: the ``implicit`` and the ``explicit`` weights. The last axis of ``weights`` holds
    alpha and beta. Upward phases have beta in V and alpha in W, and downward ones the reverse.
    """
    n = generator.shape[-1]
    explicit = weights.dot(directions(up, n))
    implicit = weights[..., ::-1].dot(directions(up, n))
    # Off the diagonal, (implicit - G)^-1 (explicit + G) is (alpha + beta) (implicit - G)^-1.
    exits = inverse(generator, implicit)
    exits *= implicit[..., None]
    ratio = implicit / explicit
    exits *= (ratio + 1.0)[..., None, :]
    stays = diagonal(exits)
    direct = stays - ratio
    stays.fill(0)
    stays[...] = 1.0 - row_sums(exits)
    np.copyto(stays, direct, where=abs(ratio) < 1.0)  # equal, but one cancels less
    return Slab(exits, slice(0, up), slice(up, n))


def thin_slab(transfer: Array, up: int) -> Slab:
    """The exact slab across which the flux is multiplied by ``exp(transfer)``, a matrix close to I.

    ``transfer`` is ``G diag(sign r) height``. That relates the flux at the top to the flux at the bottom.
    Solving its downward part for the flux at the bottom relates what leaves to what enters.
    """
    u, d = slice(up), slice(up, None)
    E = small_exponential(transfer)
    through = inverse(-E[..., d, d], E[..., d, d].sum(-1))
    E[..., u, d] = -E[..., u, d] @ through
    E[..., u, u] += E[..., u, d] @ E[..., d, u]
    E[..., d, u] = through @ E[..., d, u]
    E[..., d, d] = through
    return Slab.of(E, up)
