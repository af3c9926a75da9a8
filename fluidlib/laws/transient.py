"""The law of the level at a given time."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from fluidlib.algorithms import sericola
from fluidlib.engine.band import Band
from fluidlib.engine.equation import discounted
from fluidlib.engine.layers import Layers
from fluidlib.errors import warn_if_poor
from fluidlib.laws.start import Steady, check_level, starting_law
from fluidlib.models.fluid import FluidModel, check_fluid
from fluidlib.models.validation import check_buffer
from fluidlib.numerics import Array
from fluidlib.numerics.distribution import Curve, Curves, check_order, points, snap
from fluidlib.numerics.laplace import Inverter, in_batches
from fluidlib.numerics.threads import few_threads
from fluidlib.numerics.tridiagonal import Node, occupation_times

METHODS = ("auto", "transform", "series")
MAX_SERIES_SECONDS = 600


@few_threads
def transient(
    model: FluidModel,
    t: ArrayLike,
    *,
    level: float = 0,
    phase: Any = None,
    buffer: float = math.inf,
    method: str = "auto",
) -> "TransientLaw":
    """The law of the level at time t, which is held at 0 and at the buffer. It need not be stable.

    Parameters
    ----------
    t : scalar or array
        An array is broadcast against the levels that the law is asked about.
    phase : index, name or probability vector
        By default the stationary law of the phase.
    method : "auto", "transform" or "series"
        The transform is inverted numerically, and takes any start and any t. Sericola's series is
        exact next to the jumps too, but costs the square of t, and needs a path that starts at 0 or
        cannot reach it, and cannot overflow. "auto" takes the series where it is cheap.

    Returns
    -------
    TransientLaw

    Examples
    --------
    >>> law = transient(FluidModel([[-1, 1], [3, -3]], [-1, 1]), [1, 1000], phase=0)
    >>> law.sf(0).round(6)
    array([0.39321, 0.5    ])
    """
    check_fluid(model, dense="transient")
    if method not in METHODS:
        raise ValueError(f"unknown method {method!r}; choose from {', '.join(METHODS)}")
    t, buffer = points(t, "t"), check_buffer(buffer)
    if not ((t >= 0) & (t < math.inf)).all():
        raise ValueError("t must be finite and at least 0; for the limit, use fl.stationary")
    return TransientLaw(model, t, check_level(level, buffer), starting_law(model, phase), buffer, method)


class TransientLaw(Curves):
    """The level at the times ``t``.

    Attributes
    ----------
    error : float
        An estimate of the largest error in the values returned so far: absolute, or relative for
        values above 1.
    """

    def __init__(
        self, model: FluidModel, t: Array, level: float, start: Array, buffer: float, method: str
    ) -> None:
        self.model, self.t, self.level, self.buffer = model, t, level, buffer
        changes = (model.generator * (model.rates[:, None] != model.rates)).sum(1)
        lasting = np.isin(model.rates, model.rates[changes * min(t.flat, default=0) < 40])
        self._steady = Steady(model.generator, model.rates, start, lasting)  # the other atoms are below 1e-17
        self._inverter = Inverter(model.generator)
        self._series = {
            time: sericola.Series(model, start, time, level, fronts)
            for time in np.unique(t).tolist()
            if (fronts := self._series_fronts(time, method)) is not None
        }

    def _series_fronts(self, t: float, method: str) -> Array | None:
        """The fronts, if the series is to be used at this time."""
        fronts = sericola.front_rates(self.model, t, self.level, self.buffer)
        cost = math.inf if fronts is None else sericola.seconds(self.model, t, fronts)
        if method == "series" and cost > MAX_SERIES_SECONDS:
            cause = "needs a path that starts at 0 or cannot reach it, and cannot overflow"
            cause = cause if fronts is None else f"would take about {cost:.0e} seconds"
            raise ValueError(f'at t = {t:g} the series {cause}; use method="auto"')
        kinks = np.abs(self.model.generator.diagonal()).min() * t < 30  # they fade like the slowest phase
        budget = {"auto": 3.0 if kinks else 0.05, "transform": 0, "series": math.inf}[method]
        return fronts if cost <= budget or t == 0 else None

    @property
    def error(self) -> float:
        errors = [series.error for series in self._series.values()]
        return max(errors + [self._inverter.error] * (len(errors) < np.unique(self.t).size), default=0.0)

    def _curve(self, curve: Curve, x: Array) -> Array:
        t, x = np.broadcast_arrays(self.t, x)
        x = snap(x, self._position(t[..., None], self.model.rates[self._steady.phases]))
        values = np.zeros(x.shape + self.model.rates.shape)
        for time, series in self._series.items():
            values[t == time] = series.curve(curve, x[t == time])
        rest = ~np.isin(t, list(self._series))
        if rest.any():
            values[rest] = self._inverted_curve(curve, t[rest], x[rest])
        return values

    def _inverted_curve(self, curve: Curve, t: Array, x: Array) -> Array:
        n, rates = len(self.model.rates), self.model.rates
        lowest, highest = self._position(t, rates.min()), self._position(t, rates.max())
        inside = (lowest <= x) & (x <= highest if curve == "pdf" else x < highest)
        whole = np.zeros_like(inside) if curve == "pdf" else ~inside & ((x < lowest) == (curve == "sf"))
        # Outside the reach of the path the answer is 0 or the law of the phase, which has no kinks.
        asked = np.where(inside, x, -1.0)

        def measure(layers: Layers, x: Array) -> Array:
            rows = layers.curve(curve, np.maximum(x, 0))
            if (x < 0).any():
                rows[:, x < 0] = (layers.interiors.sum(0) + layers.masses.sum(0))[:, None]
            return rows[..., :n]

        values, chosen = np.zeros((len(x), n)), inside | whole
        scale = 1 / np.maximum(highest - lowest, 1e-300)[chosen] if curve == "pdf" else 1.0
        if chosen.any():
            values[chosen] = np.maximum(self._invert(measure, t[chosen], asked[chosen], scale), 0)
        if curve != "pdf":
            steady, above = self._steady, self._position(t[:, None], rates[self._steady.phases]) > x[:, None]
            values[:, steady.phases] += steady.survivors(t) * (above == (curve == "sf"))
        return values

    def _position(self, t: Array, rate: Any) -> Array:
        return np.clip(self.level + rate * t, 0, self.buffer)

    def _invert(self, measure: Callable[[Layers, Array], Array], t: Array, x: Array, scale: Any) -> Array:
        """Invert a measure of the occupation at the pairs (t, x), sharing the work of equal t."""

        def transform(s: Array, items: Array) -> Array:
            _, first, row = np.unique(t[items], return_index=True, return_inverse=True)
            levels, column = np.unique(x[items], return_inverse=True)
            size = math.ceil(len(self._steady.rates) * max(1, len(levels) / 16) ** 0.5)
            table = in_batches(lambda s: measure(self._occupation(s, t.max()), levels), s[first], size)
            return table[row, :, column]

        return self._inverter(transform, t, scale)

    def _occupation(self, s: Array, horizon: float) -> Layers:
        """The time spent at each level and phase, discounted at the rates s."""
        rates = np.append(self._steady.rates, -1.0)
        generator = discounted(self._steady.generator, s[:, None] + 0 * self._steady.rates)
        out_of_reach = 2 * (self.level + horizon * abs(self.model.rates).max()) or 1.0
        levels = sorted({0.0, self.level, min(self.buffer, out_of_reach)})
        bands = [Band(generator, rates, height) for height in np.diff(levels)]
        solve = partial(_discounted_times, levels.index(self.level), np.append(self._steady.start, 0))
        return Layers(levels, bands, [generator] * len(levels), solve)

    def moment(self, k: int) -> Any:
        """E[level ** k], in the shape of t."""
        return self._moment(int(k), self.t, 0.0)[()] if check_order(k) else np.ones(self.t.shape)[()]

    @few_threads
    def _moment(self, k: int, t: Array, origin: float) -> Array:
        """The moment about 0, the starting level or the buffer."""
        n, values, steady = len(self.model.rates), np.zeros(t.shape), self._steady
        for time, series in self._series.items():
            values[t == time] = series.moment(k, origin)
        rest = ~np.isin(t, list(self._series))
        if rest.any():
            t = t[rest]
            straight = (
                steady.survivors(t)
                * (self._position(t[:, None], self.model.rates[steady.phases]) - origin) ** k
            )

            def measure(layers: Layers, _: Array) -> Array:
                return layers.moment(k, int(np.searchsorted(layers.levels, origin)))[:, None, :n]

            scale = abs(straight).sum(1) + abs(self.level - origin) ** k
            values[rest] = straight.sum(1) + self._invert(measure, t, 0 * t, scale).sum(1)
        return values

    def mean(self) -> Any:
        """The mean level."""
        return self.moment(1)

    def summary(self) -> dict[str, Any]:
        """The few numbers that describe the law, by name."""
        values = {"t": self.t, "mean": self.mean(), "P(empty)": self.cdf(0), "error": self.error}
        return {
            name: np.array2string(np.asarray(value), precision=6, threshold=8)
            for name, value in values.items()
        }

    def var(self) -> Any:
        """The variance."""
        origins = np.array([0, self.level, self.buffer])
        nearest = origins[
            abs(np.asarray(self.mean())[..., None] - origins).argmin(-1)
        ]  # so that little cancels
        first, second = np.zeros((2, *self.t.shape, 1))
        for origin in np.unique(nearest):
            for k, values in (1, first), (2, second):
                values[nearest == origin] = self._moment(k, self.t[nearest == origin], origin)[:, None]
        variance = np.maximum(second - first**2, 0)
        if np.ptp(self.model.rates) > 0:  # otherwise it is 0, whatever cancels
            cancelled = (first**2 / np.maximum(variance, 1e-20 * second + 1e-300)).max(initial=0)
            warn_if_poor(self.error * cancelled, "the variance cancels: its relative error")
        return variance[..., 0][()]


def _discounted_times(source: int, start: Array, nodes: list[Node]) -> list[Array]:
    for node in nodes:  # the last phase is where the discount ends a path
        node.leak[-1] = 1
        for rates in node.within, *node.to.values():
            rates[..., -1, :] = 0
    return occupation_times(nodes, source, start)
