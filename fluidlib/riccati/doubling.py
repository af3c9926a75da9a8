"""The default algorithm: stack a slab on itself until it is as good as infinitely tall."""

from collections.abc import Iterator

import numpy as np

from fluidlib.numerics import Array
from fluidlib.riccati.iteration import iterate
from fluidlib.riccati.slab import Junction, Slab, cayley_slab

TOLERANCE = 1e-14  # of the relative change in each entry
MAX_DOUBLINGS = 1200  # covers the range of floating point
TINY = 1e-300


def half_line(generator: Array, up: int) -> Slab:
    """The slab of infinite height. It reflects by Psi at the bottom, and by its dual at the top."""
    return iterate(doublings(generator, up), TOLERANCE, MAX_DOUBLINGS)[0]


def doublings(generator: Array, up: int) -> Iterator[tuple[Slab, float]]:
    """Ever taller slabs, each with the largest relative change in its reflections."""
    slab = cayley_slab(generator, up)
    u, d = slab.up, slab.down
    while True:
        junction = Junction(slab, slab)
        if _forgets(slab.exits[..., u, u]) and _forgets(slab.exits[..., d, d]):
            yield _limit(slab, junction), 0.0
        old, slab = slab.exits, junction.stacked()
        new = slab.exits
        yield slab, max(_change(old[..., u, d], new[..., u, d]), _change(old[..., d, u], new[..., d, u]))


def _change(old: Array, new: Array) -> float:
    return float((abs(new - old) / (abs(new) + TINY)).max(initial=0))


def _forgets(through: Array) -> bool:
    """Has a transmission block rank one in every entry, so that the exit ignores the entrance?"""
    if through.ndim > 2 or through.dtype.kind == "c" or not through.size:
        return False
    product = through.item(0, 0) * through.item(-1, -1)
    if abs(product - through.item(0, -1) * through.item(-1, 0)) > 4 * TOLERANCE * product:
        return False
    return through.max() > 0 and _change(np.outer(through.sum(1), _exit_law(through)), through) <= TOLERANCE


def _exit_law(through: Array) -> Array:
    return through.sum(0) / through.sum()


def _limit(slab: Slab, junction: Junction) -> Slab:
    """Finish in closed form: over slabs that forget, a path is a random walk that remembers its direction.

    This saves the steps that a load near 1 would cost, as a shift does, and keeps every entry accurate.
    """
    exits, up, down = slab
    law, passing = np.zeros((2, len(exits))), np.zeros((len(exits), 2))
    for k, side in enumerate((up, down)):
        law[k, side], passing[side, k] = _exit_law(exits[side, side]), exits[side, side].sum(1)
    (rise, turn_down), (turn_up, fall) = (junction.crossings(law) @ passing).tolist()
    bias = rise - fall if rise + fall < 1 else turn_up - turn_down  # equal, but one cancels less
    walk = np.array([[0.0, 1.0], [1.0, 0.0]])  # the infinite slab of the walk; with no bias it always returns
    if bias > 0:
        walk[0] = bias / turn_up, turn_down / turn_up
    elif bias < 0:
        walk[1] = turn_up / turn_down, -bias / turn_down
    limit = passing @ walk @ law
    limit[up, down] += exits[up, down]
    limit[down, up] += exits[down, up]
    return Slab.of(limit, up.stop)
