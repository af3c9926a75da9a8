"""The time that the level takes to reach a target: busy periods, and times to empty and to overflow."""

import math
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from fluidlib.errors import AccuracyWarning, warn
from fluidlib.laws.escape import first_entry, first_move, slab
from fluidlib.laws.start import Steady, check_level, starting_law
from fluidlib.models.fluid import FluidModel
from fluidlib.models.validation import check_buffer, check_size
from fluidlib.numerics import Array
from fluidlib.numerics.distribution import Curve, Distribution
from fluidlib.numerics.laplace import Inverter, in_batches
from fluidlib.numerics.mmatrix import subgenerator
from fluidlib.riccati.equation import discounted, moving_phases, transform_points
from fluidlib.riccati.slab import Junction, Slab

MAX_MOMENT = 12


def passage_time(
    model: FluidModel, *, level: float = 0, target: float, phase: Any = None, buffer: float = math.inf
) -> "PassageTime":
    """The law of the first time after 0 that the level, held at 0 and at the buffer, is at ``target``.

    If ``level == target`` it is the return time, which is 0 from a phase that does not move the level.
    So ``level=0, target=0`` from an upward phase is the busy period.

    Parameters
    ----------
    phase : index, name or probability vector
        By default the stationary law of the phase.

    Examples
    --------
    >>> model = FluidModel([[-1, 1], [3, -3]], [-1, 1])
    >>> print(f"{passage_time(model, level=0, target=0, phase=1).mean():.6g}")
    1
    """
    buffer, start = check_buffer(buffer), starting_law(model, phase)
    level, target = check_level(level, buffer), check_level(target, buffer, "target")
    falls = []
    for sign, room in (+1, buffer - level), (-1, level):
        distance, rates = sign * (level - target), sign * model.rates
        part = start * ((rates > 0) & (room > 0) if level == target else distance > 0)
        if part.any():
            falls.append(Fall(model if sign > 0 else model.mirrored(), part, distance, room))
    return PassageTime(falls, at_once=float(start[sum((fall.start for fall in falls), 0 * start) == 0].sum()))


class Fall:
    """A descent by ``distance``, with a ceiling ``room`` above the start.

    Time counts only in the phases where ``clock`` is 1. No path is faster than ``delay``, and those
    that never change their rate arrive at the ``atom_times`` after it.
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
        return np.matvec(exits.mT, start @ first_move(moving, rates)[..., :-1, :])


class PassageTime(Distribution):
    """The law of a time, which may be infinite.

    The transform, the probability and the moments are exact to rounding. The curves come from a
    numerical inversion, with the atoms and the least possible delay taken out first.

    Attributes
    ----------
    probability : float
        That the time is finite. ``sf`` includes the rest, and if there is any, the moments are infinite.
    atoms : dict
        The times that have a probability of their own. ``pdf`` leaves them out.
    error : float
        An estimate of the largest error in the values of curves returned so far.
    """

    def __init__(self, falls: list[Fall], at_once: float = 0.0) -> None:
        self._falls, self._at_once = falls, at_once
        self._inverter = Inverter(max((len(fall.start) for fall in falls), default=1))
        self._jump_time = 1 / (max((abs(fall.model.generator).max() for fall in falls), default=0) or 1.0)
        self.atoms = {0.0: at_once} if at_once else {}
        for fall in falls:
            for time, mass in zip(fall.atom_times.tolist(), fall.atoms.tolist()):
                self.atoms[time] = self.atoms.get(time, 0.0) + mass

    @property
    def error(self) -> float:
        return self._inverter.error

    @cached_property
    def _outcomes(self) -> Array:
        """The probabilities that the time is finite and infinite."""
        total = np.array([self._at_once, 0.0])
        for fall in self._falls:
            if fall.certain:
                total[0] += fall.start.sum()
            else:
                total += fall.transforms(np.zeros(1), delayed=True)[0] + [fall.atoms.sum(), 0]
        return total / total.sum()

    @property
    def probability(self) -> float:
        return float(self._outcomes[0])

    def lst(self, s: ArrayLike) -> Any:
        """``E[exp(-s T); T < inf]``, for Re s >= 0."""
        s = transform_points(s)
        values, rest = np.full(s.shape, self.probability, dtype=s.dtype), s[s != 0]
        values[s != 0] = sum(mass * np.exp(-rest * time) for time, mass in self.atoms.items()) + sum(
            fall.transforms(rest, delayed=True)[:, 0] for fall in self._falls
        )
        return values[()]

    def _curve(self, curve: Curve, x: Array) -> Array:
        values = np.zeros(x.shape)
        for fall in self._falls:
            running = (x >= fall.delay if curve == "pdf" else x > fall.delay) & (x < math.inf)
            values[running] += self._continuous(fall, curve, x[running] - fall.delay)
            values[~running] += (curve == "sf") * max(fall.start.sum() - fall.atoms.sum(), 0)
        if curve != "pdf":
            values += sum(mass * ((x >= time) == (curve == "cdf")) for time, mass in self.atoms.items())
            values[x == math.inf] = self._outcomes[int(curve == "sf")]
        return values[..., None]

    def _continuous(self, fall: Fall, curve: Curve, t: Array) -> Array:
        """A curve without the atoms, at times counted from the delay."""
        t = np.where(t > 0, t, 1e-14 * self._jump_time)  # the limit from the right

        if curve == "cdf":
            return self._tilted_cdf(fall, t)

        def transform(s: Array, _: Array) -> Array:
            arrived, missed = np.moveaxis(fall.transforms(s, delayed=False), -1, 0)
            if curve == "pdf":
                return arrived
            return (missed + np.expm1(-s[..., None] * (fall.atom_times - fall.delay)) @ fall.atoms) / s

        return self._inverter(transform, t, 1 / np.maximum(t, self._jump_time) if curve == "pdf" else 1.0)

    def _tilted_cdf(self, fall: Fall, t: Array) -> Array:
        """Invert about the best Chernoff bound, so that an early, rare arrival keeps its digits."""
        exponents = np.geomspace(0.5, 600, 20)
        bounds = fall.transforms(exponents / t[:, None], delayed=False)[..., 0]
        bounds = np.where(bounds > 1e-280, bounds * np.exp(exponents), np.inf)
        best = exponents[bounds.argmin(1), None]

        def transform(s: Array, items: Array) -> Array:
            s = s + best[items] / t[items, None]
            return np.exp(best[items]) * fall.transforms(s, delayed=False)[..., 0] / s

        return self._inverter(transform, t, np.minimum(bounds.min(1), 1))

    def summary(self) -> dict[str, Any]:
        """The few numbers that describe the law, by name."""
        return {"P(finite)": self.probability} | super().summary()

    def time_scale(self) -> float:
        """The mean if it is finite, and otherwise the least delay plus the time of a jump."""
        delay = max((fall.delay for fall in self._falls), default=0.0)
        return self._mean if 0 < self._mean < math.inf else delay + self._jump_time

    def _scale(self) -> float:
        return self.time_scale()

    def _moment(self, k: int) -> float:
        """Rare marks have k points in a time T with probability (rate T)^k / k!, and rare is no harder."""
        if k > MAX_MOMENT:
            raise ValueError(f"moments of a passage time go up to order {MAX_MOMENT}; got {k}")
        if not all(fall.finite_mean for fall in self._falls):
            return math.inf
        if not self._falls:
            return 0.0
        if k > 1 and self._mean == math.inf:
            return math.inf
        rate = 1e-220 ** (1 / k) / self._mean if k > 1 else 1e-260 / self._jump_time
        chance = sum(fall.marked(k, rate) for fall in self._falls)
        if chance > 1e-17:
            warn("this time is longer than 1e240 jumps, which is reported as infinite", AccuracyWarning)
            return math.inf
        with np.errstate(over="ignore"):
            return float(math.factorial(k) * (np.float64(chance) ** (1 / k) / rate) ** k)

    @cached_property
    def _mean(self) -> float:
        return self._moment(1)
