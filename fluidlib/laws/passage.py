"""The time that the level takes to reach a target: busy periods, and times to empty and to overflow."""

import math
from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from fluidlib.engine.equation import transform_points
from fluidlib.engine.fall import Fall
from fluidlib.errors import NEAR_CRITICAL, AccuracyWarning, warn, warn_if_poor
from fluidlib.laws.start import check_level, starting_law
from fluidlib.models.fluid import FluidModel, check_fluid
from fluidlib.models.validation import check_buffer
from fluidlib.numerics import Array
from fluidlib.numerics.distribution import Curve, Distribution, snap
from fluidlib.numerics.laplace import Inverter
from fluidlib.numerics.threads import few_threads

MAX_MOMENT = 12


@few_threads
def passage_time(
    model: FluidModel, *, level: float = 0, target: float, phase: Any = None, buffer: float = math.inf
) -> "PassageTime":
    """The law of the first time after 0 that the level, held at 0 and at the buffer, is at ``target``.

    If ``level == target`` it is the return time, which is 0 from a phase that does not move the level.
    So ``level=0, target=0`` from an upward phase is the busy period. The model need not be stable.

    Parameters
    ----------
    phase : index, name or probability vector
        By default the stationary law of the phase.

    Returns
    -------
    PassageTime

    Examples
    --------
    >>> model = FluidModel([[-1, 1], [3, -3]], [-1, 1])
    >>> print(f"{passage_time(model, level=0, target=0, phase=1).mean():.6g}")
    1
    """
    check_fluid(model, dense="passage_time")
    buffer, start = check_buffer(buffer), starting_law(model, phase)
    level, target = check_level(level, buffer), check_level(target, buffer, "target")
    falls = []
    for sign, room in (+1, buffer - level), (-1, level):
        distance, rates = sign * (level - target), sign * model.rates
        part = start * ((rates > 0) & (room > 0) if level == target else distance > 0)
        if part.any():
            falls.append(Fall(model if sign > 0 else model.mirrored(), part, distance, room))
    return PassageTime(falls, at_once=float(start[sum((fall.start for fall in falls), 0 * start) == 0].sum()))


class PassageTime(Distribution):
    """The law of a time, which may be infinite.

    The transform, the probability and the moments (up to order 12) are exact to rounding. A mean beyond
    1e240 jumps is reported as infinite, with a warning; at zero drift with no buffer the moments are
    infinite. The curves come from a numerical inversion.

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
        self._inverter = Inverter(falls[0].model.generator if falls else np.zeros((1, 1)))
        self._jump_time = 1 / (max((abs(fall.model.generator).max() for fall in falls), default=0) or 1.0)
        self.atoms = {0.0: at_once} if at_once else {}
        for fall in falls:
            for time, mass in zip(fall.atom_times.tolist(), fall.atoms.tolist()):
                self.atoms[time] = self.atoms.get(time, 0.0) + mass

    @property
    def error(self) -> float:
        return self._inverter.error

    @cached_property
    @few_threads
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

    @few_threads
    def lst(self, s: ArrayLike) -> Any:
        """``E[exp(-s T); T < inf]``, for Re s >= 0."""
        s = transform_points(s)
        values, rest = np.full(s.shape, self.probability, dtype=s.dtype), s[s != 0]
        values[s != 0] = sum(mass * np.exp(-rest * time) for time, mass in self.atoms.items()) + sum(
            fall.transforms(rest, delayed=True)[:, 0] for fall in self._falls
        )
        return values[()]

    def _curve(self, curve: Curve, x: Array) -> Array:
        values, x = np.zeros(x.shape), snap(x, np.array(list(self.atoms)))
        for fall in self._falls:
            running = (x >= fall.delay if curve == "pdf" else x > fall.delay) & (x < math.inf)
            values[running] += np.maximum(self._continuous(fall, curve, x[running] - fall.delay), 0)
            values[~running] += (curve == "sf") * max(fall.start.sum() - fall.atoms.sum(), 0)
        if curve != "pdf":
            values += sum(mass * ((x >= time) == (curve == "cdf")) for time, mass in self.atoms.items())
            values[x == math.inf] = self._outcomes[int(curve == "sf")]
        return values[..., None]

    def _continuous(self, fall: Fall, curve: Curve, t: Array) -> Array:
        """A curve without the atoms, at times counted from the delay."""
        t = np.clip(t, 1e-60 * self._jump_time, 1e270 * min(self._jump_time, 1))  # beyond these, the limits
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

    def _upper_end(self) -> float:
        return max(self.atoms) if sum(self.atoms.values()) > 1 - 1e-15 else math.inf

    def _first_reaching(self, rising: Callable[[Array], Array], target: Array, top: Array) -> Array:
        """Each value costs an inversion and has few digits: look at the atoms, then use Brent's method."""
        from scipy.optimize import brentq

        tail = -target[target < 0].max(initial=-1)
        if tail < 1e-12:
            raise ValueError(f"a tail of {tail:.0e} is below what an inversion resolves, which is 1e-12")
        warn_if_poor(
            1e-13 / tail, "this quantile is far out for an inversion: the relative error of its tail"
        )
        times = np.array([0.0, *sorted(self.atoms)])
        after = rising(times)
        before = after - [np.inf, *map(self.atoms.get, times[1:].tolist())]
        found = top.copy()
        for k in np.isfinite(top).nonzero()[0]:
            jumps = times[(before < target[k]) & (target[k] <= after)]
            found[k] = (
                jumps[0]
                if len(jumps)
                else brentq(lambda t, q: rising(t) - q, 0, top[k], (target[k],), 1e-300, 1e-10, 500)
            )
        return found

    def var(self) -> float:
        """The variance."""
        variance = super().var()
        if variance < math.inf == self._upper_end():
            warn_if_poor(
                1e-15 * self._mean / (variance or 1e-300) * self._mean,
                "the variance cancels: its relative error",
            )
        return variance

    def _moment(self, k: int) -> float:
        """Rare marks have k points in a time T with probability (rate T)^k / k!, and rare is no harder."""
        if k > MAX_MOMENT:
            raise ValueError(f"moments of a passage time go up to order {MAX_MOMENT}; got {k}")
        if not all(fall.finite_mean for fall in self._falls):
            return math.inf
        if not self._falls:
            return 0.0
        for model in (fall.model for fall in self._falls if fall.room == math.inf):
            condition = model.phase_distribution @ abs(model.rates) / -model.drift
            warn_if_poor(k * np.finfo(float).eps * condition, NEAR_CRITICAL)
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
    @few_threads
    def _mean(self) -> float:
        return self._moment(1)
