"""The paths that change their rate only at a threshold. They make the atoms of a law."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from fluidlib.engine.course import Course
from fluidlib.engine.steady import Steady
from fluidlib.engine.terrain import Terrain
from fluidlib.numerics import Array


class Leg(NamedTuple):
    """Paths that move together from ``level`` at one rate, from the time ``begin`` until ``end``."""

    begin: float
    end: float
    level: float
    rate: float
    steady: Steady

    def position(self, t: Array) -> Array:
        return self.level + self.rate * (np.clip(t, self.begin, self.end) - self.begin)

    def masses(self, t: Array) -> Array:
        """The probability of each of ``steady.phases``, which is 0 before and after the leg."""
        during, masses = (self.begin <= t) & (t < self.end), np.zeros((len(t), len(self.steady.phases)))
        if during.any():
            times, index = np.unique(t[during], return_inverse=True)
            masses[during] = self.steady.survivors(times - self.begin)[index]
        return masses


class Straight:
    """The straight paths in the ``eligible`` phases that start in the ``leaving`` ones, leg by leg.

    ``course`` has a copy of their phases, after the others, which holds a path until its rate changes.
    Ignoring the copy in a transform removes the atoms without a subtraction. ``arrivals`` are the times and
    the masses of those on an absorbing edge.
    """

    def __init__(self, terrain: Terrain, source: int, start: Array, eligible: Array, leaving: Array) -> None:
        self._terrain, self._eligible = terrain, eligible
        self.arrivals: list[tuple[float, float]] = []
        straight = start * (eligible & leaving)
        self.legs = list(self._legs(source, 0.0, straight))
        copied = np.unique(np.concatenate([[], *(leg.steady.phases for leg in self.legs)])).astype(int)

        def with_copy(generator: Array, rates: Array) -> Array:
            same = (rates[copied, None] == rates) & np.isin(np.arange(len(rates)), copied)
            same[np.arange(len(copied)), copied] = True
            rows = [generator[copied] * ~same, (generator[copied] * same)[:, copied]]
            return np.block([[generator, np.zeros((len(rates), len(copied)))], rows])

        if len(copied):
            terrain = terrain.expanded(np.append(np.arange(len(start)), copied), with_copy)
        self.course = Course(terrain, source, np.append(start - straight, straight[copied]))

    def _legs(self, k: int, time: float, mass: Array) -> Iterator[Leg]:
        terrain, level = self._terrain, float(self._terrain.levels[k])
        gate, ends = terrain.gates[k], terrain.ends(k)
        if mass[ends].any():
            self.arrivals.append((time, float(mass[ends].sum())))
        held = np.where(gate.holding & ~ends, terrain.rates[min(k, len(terrain.rates) - 1)], np.nan)
        if mass[~np.isnan(held)].any():
            labels = np.nan_to_num(held, nan=np.inf)
            yield Leg(
                time,
                math.inf,
                level,
                0.0,
                Steady(terrain.on_levels[k], labels, mass, self._eligible & (labels < np.inf)),
            )
        for side, region, leaving in (+1, k, gate.rising), (-1, k - 1, gate.falling):
            for rate in (
                np.unique(terrain.rates[region, leaving & (mass > 0)]).tolist() if leaving.any() else ()
            ):
                rates = terrain.rates[region]
                steady = Steady(
                    terrain.generators[region], rates, mass * leaving, self._eligible & (rates == rate)
                )
                duration = (terrain.levels[k + side] - level) / rate
                yield Leg(time, time + duration, level, rate, steady)
                if duration < math.inf:
                    arriving = np.zeros(len(mass))
                    arriving[steady.phases] = steady.survivors(np.array([duration]))[0]
                    yield from self._legs(k + side, time + duration, arriving)
