"""The exact path of a fluid model whose phase does not depend on the level."""

from collections.abc import Callable, Iterator
from itertools import chain
from typing import Any

import numpy as np

from fluidlib._numerics import Array
from fluidlib.laws.paths.path import SamplePath
from fluidlib.models.fluid import FluidModel
from fluidlib.models.validation import MAX_PHASES

MAX_JUMPS = 10**8
BLOCK = 2**16


def check_length(count: float, what: str = "jumps") -> None:
    """Refuse a path that would not fit in memory."""
    if count > MAX_JUMPS:
        raise ValueError(
            f"this path has about {count:.0e} {what}, and the limit is {MAX_JUMPS:.0e}; shorten it"
        )


def fluid_path(
    model: FluidModel, horizon: float, level: float, start: Array, buffer: float, rng: np.random.Generator
) -> SamplePath:
    """The phases are drawn a block at a time, and the level follows them."""
    if model._parts and len(start) > MAX_PHASES:
        return _merged_path(model, horizon, level, start, buffer, rng)
    generator = model.sparse_generator
    exit_rates = abs(generator.diagonal())
    # The phase's law is costly in a large model, so it is left unsolved if no path can reach the limit.
    short = len(start) > MAX_PHASES and horizon * exit_rates.max() <= MAX_JUMPS
    expected = horizon * ((start if short else model.phase_distribution) @ exit_rates)
    check_length(expected)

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


def _merged_path(
    model: FluidModel, horizon: float, level: float, start: Array, buffer: float, rng: np.random.Generator
) -> SamplePath:
    """Independent parts are drawn one at a time, so that their joint generator is never built."""
    parts, first = model._parts, int(rng.choice(len(start), p=start))
    check_length(horizon * model._jump_rate)
    stride, times, steps = len(start), [np.zeros(1)], [np.array([first])]
    for part in parts:
        stride //= (size := len(part.rates))
        path = fluid_path(part, horizon, 0.0, np.eye(1, size, first // stride % size)[0], buffer, rng)
        times.append(path.times[1:-1])
        steps.append(np.diff(path.phases) * stride)
    order = np.concatenate(times).argsort(kind="stable")
    ends, phases = np.append(np.concatenate(times)[order], horizon), np.concatenate(steps)[order].cumsum()
    levels = _held(level, model.rates[phases] * np.diff(ends), buffer)
    return SamplePath(model, buffer, ends, np.append(level, levels), phases)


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
