"""Exact simulation: the check on the solvers that shares nothing with them."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from itertools import chain
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import stdtrit

from fluidlib.laws.start import check_level, starting_law
from fluidlib.models.fluid import FluidModel
from fluidlib.models.validation import MAX_PHASES, check_buffer
from fluidlib.numerics import Array
from fluidlib.numerics.distribution import points

MAX_JUMPS = 10**8
BLOCK = 2**16
BATCHES = 32


def simulate(
    model: FluidModel,
    horizon: float,
    *,
    level: float = 0,
    phase: Any = None,
    buffer: float = math.inf,
    rng: Any = None,
) -> "SamplePath":
    """An exact path up to ``horizon``, with no time step, of at most 1e8 jumps.

    The level is held at 0 and at the buffer, and the model need not be stable.

    Parameters
    ----------
    phase : index, name or probability vector
        By default the stationary law of the phase.
    rng : seed or ``numpy.random.Generator``

    Returns
    -------
    SamplePath

    Examples
    --------
    >>> estimate = simulate(FluidModel([[-1, 1], [3, -3]], [-1, 1]), 1e5, rng=1).mean()
    >>> bool(estimate.low < 0.25 < estimate.high)
    True
    """
    buffer, start = check_buffer(buffer), starting_law(model, phase)
    level, rng = check_level(level, buffer), np.random.default_rng(rng)
    if not 0 < horizon < math.inf:
        raise ValueError(f"the horizon must be positive and finite; got {horizon}")
    generator = model.sparse_generator
    exit_rates = abs(generator.diagonal())
    # The phase's law is costly in a large model, so it is left unsolved if no path can reach the limit.
    short = len(start) > MAX_PHASES and horizon * exit_rates.max() <= MAX_JUMPS
    expected = horizon * ((start if short else model.phase_distribution) @ exit_rates)
    if expected > MAX_JUMPS:
        raise ValueError(
            f"this path has about {expected:.0e} jumps, and the limit is {MAX_JUMPS:.0e}; shorten it"
        )

    following = _Following(generator, rng)
    current, size = int(rng.choice(len(start), p=start)), min(int(1.2 * expected) + 16, BLOCK)
    visits, times, levels = [], [np.zeros(1)], [np.array([level])]
    while times[-1][-1] < horizon:
        walk = [current] + [current := following[current]() for _ in range(size)]
        block = np.array(walk[:-1])
        with np.errstate(divide="ignore"):  # an absorbing phase lasts for ever
            ends = times[-1][-1] + np.cumsum(rng.standard_exponential(size) / exit_rates[block])
        ends = np.minimum(ends[: np.searchsorted(ends, horizon) + 1], horizon)
        visits.append(block[: len(ends)])
        moves = model.rates[visits[-1]] * np.diff(ends, prepend=times[-1][-1])
        times.append(ends)
        levels.append(_held(float(levels[-1][-1]), moves, buffer))
        size = min(2 * size, BLOCK)
    return SamplePath(model, buffer, np.concatenate(times), np.concatenate(levels), np.concatenate(visits))


class _Following(dict[int, Callable[[], int]]):
    """For each phase, a function that draws the next one. It is made at the first visit."""

    def __init__(self, generator: Any, rng: np.random.Generator) -> None:
        self.generator, self.rng = generator, rng

    def __missing__(self, phase: int) -> Callable[[], int]:
        row = slice(*self.generator.indptr[phase : phase + 2])
        rates, targets = self.generator.data[row], self.generator.indices[row]
        lists = _destinations(targets[rates > 0], rates[rates > 0].cumsum(), phase, self.rng)
        self[phase] = chain.from_iterable(lists).__next__
        return self[phase]


def _destinations(targets: Array, bounds: Array, phase: int, rng: np.random.Generator) -> Iterator[list[int]]:
    """Ever longer lists of the phases that follow this one. ``bounds`` are its cumulative rates."""
    size = 16
    while True:
        yield (
            targets[np.searchsorted(bounds, bounds[-1] * rng.random(size))].tolist()
            if len(targets)
            else [phase]
        )
        size = min(2 * size, 2048)


def _held(level: float, moves: Array, buffer: float) -> Array:
    """The level after each move."""
    levels = []
    for move in moves.tolist():
        level += move
        level = 0.0 if level < 0 else buffer if level > buffer else level
        levels.append(level)
    return np.array(levels)


class Estimate(NamedTuple):
    """A time average and its confidence interval: ``(value, low, high)``."""

    value: Any
    low: Any
    high: Any


@dataclass(frozen=True, eq=False, repr=False)
class SamplePath:
    """At ``times[k]`` the level is ``levels[k]``, and the phase becomes ``phases[k]``.

    Each average is an `Estimate`. Its interval comes from the means of 32 equal batches, and holds only
    if each of those spans many busy periods.
    """

    model: FluidModel
    buffer: float
    times: Array
    levels: Array
    phases: Array

    def _sojourn(self, t: ArrayLike) -> Array:
        t = points(t, "t")
        if ((t < 0) | (t > self.times[-1])).any():
            raise ValueError(f"t must lie between 0 and the horizon, {self.times[-1]:g}")
        return np.minimum(np.searchsorted(self.times, t, "right"), len(self.phases)) - 1

    def phase(self, t: ArrayLike) -> Any:
        """The phase at time t."""
        return self.phases[self._sojourn(t)]

    def level(self, t: ArrayLike) -> Any:
        """The level at time t."""
        k = self._sojourn(t)
        return np.clip(
            self.levels[k] + self.model.rates[self.phases[k]] * (t - self.times[k]), 0, self.buffer
        )

    def corners(self) -> tuple[Array, Array]:
        """Times and levels between which the path is a straight line."""
        rates = self.model.rates[self.phases]
        hits = (rates != 0) & np.isin(self.levels[1:], [0, self.buffer])
        arrivals = self.times[:-1][hits] + np.diff(self.levels)[hits] / rates[hits]
        times = np.union1d(self.times, np.minimum(arrivals, self.times[-1]))
        return times, self.level(times)

    def mean(self, confidence: float = 0.95) -> Estimate:
        """The average level."""
        return self._average(
            lambda start, end, moving, held, rate: (start + end) / 2 * moving + end * held, confidence
        )

    def loss_rate(self, confidence: float = 0.95) -> Estimate:
        """The fluid spilt per unit time."""
        return self._average(
            lambda start, end, moving, held, rate: np.maximum(rate, 0) * held * (end == self.buffer),
            confidence,
        )

    def sf(self, x: ArrayLike, confidence: float = 0.95) -> Estimate:
        """The fraction of time with the level above x."""

        def time_above(x: float, start: Array, end: Array, moving: Array, held: Array, rate: Array) -> Array:
            rise = np.maximum(np.maximum(start, end) - x, 0)
            return np.minimum(rise / np.where(rate, abs(rate), 1), moving) + held * (end > x)

        x = points(x, "x")
        rows = [self._average(partial(time_above, level), confidence) for level in x.flat]
        return Estimate(*np.reshape(np.transpose(rows), (3, *x.shape)))

    def cdf(self, x: ArrayLike, confidence: float = 0.95) -> Estimate:
        """The fraction of time with the level at most x."""
        value, low, high = self.sf(x, confidence)
        return Estimate(1 - value, 1 - high, 1 - low)

    def _average(self, integral: Callable[..., Array], confidence: float) -> Estimate:
        """``integral`` gets each sojourn's first and last level, its times moving and held, and its rate."""
        if not 0 < confidence < 1:
            raise ValueError(f"the confidence must lie between 0 and 1; got {confidence}")
        edges = np.linspace(0, self.times[-1], BATCHES + 1)
        sojourns, at_edges, means = self._sojourn(edges), self.level(edges), []
        for k, (first, last) in enumerate(zip(sojourns, sojourns[1:] + 1)):
            durations = np.diff(np.r_[edges[k], self.times[first + 1 : last], edges[k + 1]])
            levels = np.r_[at_edges[k], self.levels[first + 1 : last], at_edges[k + 1]]
            rate = self.model.rates[self.phases[first:last]]
            moving = np.minimum(np.diff(levels) / np.where(rate, rate, np.inf), durations)
            means.append(integral(levels[:-1], levels[1:], moving, durations - moving, rate).sum() / edges[1])
        value = float(np.mean(means))
        margin = float(
            stdtrit(BATCHES - 1, (1 + confidence) / 2) * np.std(means, ddof=1) / math.sqrt(BATCHES)
        )
        return Estimate(value, value - margin, value + margin)

    def __repr__(self) -> str:
        return f"<SamplePath: {len(self.phases) - 1:,} jumps up to time {self.times[-1]:g}>"
