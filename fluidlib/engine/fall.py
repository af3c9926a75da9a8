"""The transform of the time that the level takes to fall. A rise is the fall of the mirrored model."""

import math

import numpy as np

from fluidlib.engine.band import slab
from fluidlib.engine.equation import discounted, moving_phases
from fluidlib.engine.slab import Junction, Slab
from fluidlib.engine.steady import Steady
from fluidlib.models.fluid import FluidModel
from fluidlib.models.validation import check_size
from fluidlib.numerics import Array
from fluidlib.numerics.laplace import in_batches
from fluidlib.numerics.mmatrix import first_entry, subgenerator


class Fall:
    """A descent by ``distance``, with a ceiling ``room`` above the start.

    Time counts only in the phases where ``clock`` is 1. No path is faster than ``delay``, and those
    that never change their rate arrive at the ``atom_times``.
    """

    def __init__(
        self, model: FluidModel, start: Array, distance: float, room: float, clock: Array | None = None
    ) -> None:
        self.model, self.start, self.distance, self.room = model, start, distance, room
        rates, timed = model.rates, clock is None and distance > 0 and len(model.down) > 0
        self.clock = np.ones(len(rates)) if clock is None else clock
        self._pace = -1 / rates.min() if timed else 0.0
        self.delay = distance * self._pace
        self._steady = steady = Steady(model.generator, rates, start, (rates < 0) & timed)
        durations = distance / -rates[steady.phases]
        self.atom_times, self.atoms = durations, steady.survivors(durations).diagonal()
        returns = (rates[model.recurrent] < 0).any()
        self._lost = model.recurrent * (not returns)  # no path arrives once it is in these phases
        self.certain = returns and (room < math.inf or model.direction <= 0)
        self.finite_mean = returns and (room < math.inf or model.direction < 0)

    def transforms(self, s: Array, delayed: bool) -> Array:
        """Two columns: E[exp(-s T)] without the atoms, and the chance that an exponential time comes first.

        Unless ``delayed``, T counts from the delay: each unit of descent takes its least time off the clock.
        """
        steady, n = self._steady, len(self.start)
        clock, lost = (np.append(row, row[steady.phases]) for row in (self.clock, self._lost))
        progress = np.maximum(clock + steady.rates * self._pace * (not delayed), 0)

        def transform(s: Array) -> Array:
            moving, held = (
                discounted(steady.generator, s[:, None] * rate + lost) for rate in (progress, clock)
            )
            exits = self._exits(moving, held, steady.rates, steady.start)
            missed = exits[:, -1] + exits[:, :-1] @ (steady.rates > 0)
            return np.column_stack([exits[:, :n] @ (self.model.rates < 0), missed])

        return in_batches(transform, s, len(clock))

    def marked(self, k: int, rate: float) -> float:
        """The chance that a Poisson process of this rate has k points before the arrival."""
        check_size(k * len(self.start))
        marks = rate * self.clock
        jumps = np.kron(np.eye(k), self.model.generator) + np.kron(np.eye(k, k=1), np.diag(marks))
        generator = discounted(subgenerator(jumps), np.kron(np.eye(k)[-1], marks))
        start = np.kron(np.eye(k)[0], self.start)
        return float(self._exits(generator, generator, np.tile(self.model.rates, k), start)[-1])

    def _exits(self, moving: Array, held: Array, rates: Array, start: Array) -> Array:
        """By phase: downward on arrival, upward if the level escapes for good, and last if discounted."""
        rates = np.append(rates, -1.0)
        phases, above = moving_phases(rates), slab(moving, rates, self.room)
        if self.room < math.inf:
            ceiling = np.zeros_like(above.exits)
            ceiling[..., above.down] = first_entry(held, phases[above.down])[..., phases, :]
            above = Junction(above, Slab(ceiling, above.up, above.down)).stacked()
        exits = Junction(slab(moving, rates, self.distance), above).exits(np.eye(len(rates))[phases])
        return np.matvec(exits.mT, start @ first_entry(moving, phases)[..., :-1, :])
