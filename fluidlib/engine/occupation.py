"""The level at a given time, by inverting the discounted time that it spends at each level and phase."""

import math
from collections.abc import Callable
from functools import cached_property, partial

import numpy as np

from fluidlib.engine.course import Course, Discounted
from fluidlib.engine.endless import Endless
from fluidlib.engine.layers import Layers
from fluidlib.engine.straight import Straight
from fluidlib.engine.terrain import Model, Terrain
from fluidlib.numerics import Array
from fluidlib.numerics.inversion import RELATIVE, Inversion

Measure = Callable[[Layers, Array], Array]  # from points x, to a row by phase for each s and x

FADED = 40.0  # an atom that has faded by this power of e is left in the transform
WELL_CONDITIONED = 1e4


class Occupation:
    """A start at ``level``, followed until the times ``t``. If ``faded``, the faint atoms are not set apart."""

    def __init__(
        self, model: Model, start: Array, level: float, buffer: float, t: Array, faded: bool = True
    ) -> None:
        self._model, self._level, self._n, self._horizon = model, level, len(start), float(t.max())
        self._start, terrain = start, Terrain.of(model, 0, buffer, [level])
        self._eligible = ~terrain.variances.any(0)
        self.complete = True
        if faded:
            lasting = np.zeros(self._n, dtype=bool)
            for Q, rates in zip(terrain.generators, terrain.rates):
                changes = (Q * (rates[:, None] != rates)).sum(1)
                lasting |= np.isin(rates, rates[changes * t.min() < FADED])
            self.complete, self._eligible = bool(lasting[self._eligible].all()), self._eligible & lasting
        # Beyond the reach of a path by the horizon, the top may be whatever is cheapest.
        noise = 40 * math.sqrt(terrain.variances.max() * self._horizon)
        reach = 2 * (level + self._horizon * abs(terrain.rates).max() + noise) or 1.0
        self._top = buffer if buffer < reach else math.inf
        self._open, self._reach = self._top == math.inf, reach
        self.straight = self._set_apart()

    def _set_apart(self, absorbing: tuple[bool, bool] = (False, False)) -> Straight:
        terrain = Terrain.of(self._model, 0, self._top, [self._level], absorbing)
        source = int(np.searchsorted(terrain.levels, self._level))
        # A path that starts held makes no jump in time.
        return Straight(terrain, source, self._start, self._eligible, ~terrain.gates[source].holding)

    @cached_property
    def _course(self) -> Course:
        """With a half-line at the top where that is accurate, and otherwise with a band that is as good."""
        course = self.straight.course
        if self._open:
            top = course.solve(np.array([10 / self._horizon])).layers.regions[-1]
            if not (isinstance(top, Endless) and top.condition() < WELL_CONDITIONED):
                self._top = self._reach
                return self._set_apart((False, True)).course
        return course

    def front(self, t: Array, side: int) -> Array:
        """The highest level that a path can be on (side +1), or the lowest."""
        course, position = self.straight.course, np.full(len(t), self._level)
        terrain, k, left = course.terrain, course.source, t
        speeds = np.where(terrain.variances > 0, np.inf, side * terrain.rates)
        speeds = np.where(course.visited[1::2], speeds, -np.inf).max(1)
        ahead, behind = (k, k - 1)[::side]
        if not (
            0 <= ahead < len(speeds) and speeds[ahead] > -np.inf
        ):  # even the slowest path may have to leave
            if (
                0 <= behind < len(speeds)
                and -np.inf < speeds[behind] < 0
                and terrain.gates[k][side > 0][course.visited[2 * k]].all()
            ):
                return np.clip(position + side * speeds[behind] * t, *terrain.levels[behind : behind + 2])
        while 0 <= (region := k - (side < 0)) < len(speeds) and speeds[region] > 0:
            bottom, top = terrain.levels[region : region + 2]
            moving = left > 0
            position[moving] = np.clip(terrain.levels[k] + side * speeds[region] * left[moving], bottom, top)
            k, left = k + side, left - ((top - bottom) / speeds[region] if top < math.inf else math.inf)
        return position

    def invert(
        self, measure: Measure, t: Array, x: Array, phase: Array | None, beside: Array, max_terms: float
    ) -> tuple[Array, Array]:
        """Values and errors of a measure, at each t and x, in each phase or else in total; without the atoms."""
        course = self._course
        run = partial(self._invert, measure, max_terms=max_terms)
        values, errors = run(course.solve, t, x, phase, beside)
        poor = (errors > RELATIVE * (abs(values) + beside)) & (abs(values) < 1e-4)
        home = int(not self._open and course.terrain.regimes[-1].direction > 0)
        if poor.any() and self._level != course.terrain.levels[-home]:
            # What fades toward a tiny stationary value has its saddle beyond the pole at s = 0. The paths that
            # have yet to reach the wall have no such pole, and the others are no likelier than in the long run.
            outward = self._set_apart((not home, bool(home) or course.terrain.absorbing[1])).course

            def homed(s: Array) -> Discounted:
                first = outward.solve(s).ended[home]
                arrivals = np.pad(first, ((0, 0), (0, len(course.start) - first.shape[1])))
                return course.solve(s, start=arrivals, source=-home % len(course.terrain.levels))

            items = t[poor], x[poor], None if phase is None else phase[poor]
            after, after_error = run(homed, *items, beside[poor])
            before, before_error = run(outward.solve, *items, beside[poor] + abs(after))
            better = before_error + after_error < errors[poor]
            chosen = poor.nonzero()[0][better]
            values[chosen], errors[chosen] = (before + after)[better], (before_error + after_error)[better]
        return values, errors

    def _invert(
        self,
        measure: Measure,
        solve: Callable[[Array], Discounted],
        t: Array,
        x: Array,
        phase: Array | None,
        beside: Array,
        max_terms: float,
    ) -> tuple[Array, Array]:
        levels, column = np.unique(x, return_inverse=True)
        width = 1 if phase is None else self._n

        def transform(s: Array, columns: Array) -> Array:
            used, index = np.unique(columns // width, return_inverse=True)
            layers, pairs, *_ = solve(s)
            rows = measure(layers, levels[used]) @ pairs[:, : self._n].reshape(len(pairs), width, -1).sum(2)
            values = rows[:, index, columns % width]
            return (
                np.where((s.real < 0)[:, None] & (values.real < 0), np.nan, values)
                if s.dtype.kind == "f"
                else values
            )

        order = max(self._course.order, math.isqrt(self._course.order * len(levels) // 16))
        column = column * width + (0 if phase is None else phase)
        done = Inversion(
            transform, t, column, beside, modes=self._course.modes, phases=order, max_terms=max_terms
        )
        return done.values, done.errors
