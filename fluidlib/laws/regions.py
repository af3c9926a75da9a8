"""Stretches of levels with one generator and one set of rates: a finite band, or a half-line.

Each turns the flux that enters it (upward at its bottom, downward at its top) into the time spent
inside. Flux is the rate of crossings of a level, by moving phase: the density times the speed.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterator
from functools import cached_property

import numpy as np
from scipy.special import beta, comb

from fluidlib.numerics import Array
from fluidlib.numerics.distribution import Curve
from fluidlib.numerics.exponential import CACHED_ENTRIES, STEP, Semigroup
from fluidlib.numerics.mmatrix import inverse, subgenerator
from fluidlib.riccati.doubling import half_line
from fluidlib.riccati.equation import level_generator
from fluidlib.riccati.slab import Junction, Slab, thin_slab


class Region(ABC):
    """Leading axes of the generator are a stack of problems. Heights are measured from the bottom."""

    slab: Slab

    def __init__(self, generator: Array, rates: Array) -> None:
        self.rates = rates
        self.G, self.moving, self._still_time = level_generator(generator, rates)
        self.rises = rates[self.moving] > 0
        self.up_count = int(np.count_nonzero(self.rises))

    def time(self, flux: Array) -> Array:
        """Rows of flux as rows of time in every phase."""
        time = np.empty(flux.shape[:-1] + self.rates.shape, dtype=flux.dtype)
        time[..., self.moving] = flux / abs(self.rates[self.moving])
        time[..., self.rates == 0] = flux @ self._still_time
        return time

    @abstractmethod
    def curve(self, curve: Curve, inflow: Array, x: Array) -> Array:
        """A row for each x: the flux there, or its integral below or above x."""

    @abstractmethod
    def moment(self, k: int, inflow: Array, from_top: bool = False) -> Array:
        """One row: the integral of the flux times the k-th power of the distance from an edge."""


class HalfLine(Region):
    """All the levels above a boundary, with a negative drift. The upward flux is ``inflow exp(K x)``."""

    def __init__(self, generator: Array, rates: Array) -> None:
        super().__init__(generator, rates)
        self.slab = exits, up, down = half_line(self.G, self.up_count)
        self.psi, dual, escape = exits[up, down], exits[down, up], exits[down, down].sum(1)
        G = self.G
        self.K = G[up, up] + self.psi @ G[down, up]
        # K's diagonal would cancel, so find positive rows with scale K = -loss instead. They follow
        # from Z K = U Z, where U is the dual's and Z = (I - Psi dual)^-1.
        Z = inverse(self.psi @ dual, self.psi @ escape)
        climb = inverse(G[up, up] + G[up, down] @ dual, G[up, down] @ escape)
        self._scale = scale = climb.sum(0) @ Z
        self._transposed = self.K.T * scale / scale[:, None], Z.sum(0) / scale
        self._total = inverse(*self._transposed)

    @cached_property
    def _semigroup(self) -> Semigroup:
        return Semigroup(*self._transposed)

    def _flux(self, scaled: Array) -> Array:
        rising = scaled * self._scale
        return np.concatenate([rising, rising @ self.psi], -1)

    def curve(self, curve: Curve, inflow: Array, x: Array) -> Array:
        start = inflow[: self.up_count] / self._scale
        start = self._total @ start if curve == "sf" else start
        return self._flux(self._semigroup.apply(start, x, integrate=curve == "cdf"))

    def moment(self, k: int, inflow: Array, from_top: bool = False) -> Array:
        scaled = self._total @ (inflow[: self.up_count] / self._scale)
        for order in range(1, k + 1):
            scaled = order * (self._total @ scaled)
        return self._flux(scaled[None])

    def phase_type_parts(self, inflow: Array) -> tuple[Array, Array, Array]:
        """The density reversed in time: K transposed, and scaled by the total flux in each upward phase."""
        inflow, total = inflow[: self.up_count], self.moment(0, inflow)[0, : self.up_count]
        used = total > 1e-290
        if not used.any():
            return np.zeros((1, len(self.rates))), -np.ones((1, 1)), np.ones(1)
        starts = self.time(np.hstack([np.eye(self.up_count), self.psi]) * total[:, None])
        total, exits = total[used], inflow[used] / total[used]
        return starts[used], subgenerator(self.K[used][:, used].T * total / total[:, None], exits), exits


class Band(Region):
    """A finite stretch, built by doubling a thin slab and evaluated by halving it again."""

    def __init__(self, generator: Array, rates: Array, height: float) -> None:
        super().__init__(generator, rates)
        fastest = abs(self.G.diagonal(0, -2, -1)).max(initial=1e-300)
        self._depth = max(0, math.ceil(math.log2(fastest / STEP) + math.log2(height)))
        self._thickness = math.ldexp(height, -self._depth)
        self._transfer = self.G * np.where(self.rises, self._thickness, -self._thickness)
        # A truncated series misses long paths through a sparse chain: start thinner for those.
        extra = min(len(self.moving) // 13, 8).bit_length()
        slab = thin_slab(self._transfer / 2**extra, self.up_count)
        for _ in range(extra):
            slab = Junction(slab, slab).stacked()
        self._thin = slab
        self._stride = 1 if self._depth * self.G.size <= CACHED_ENTRIES else math.isqrt(self._depth) or 1
        self._kept = []
        for rung in range(self._depth):
            junction = Junction(slab, slab)
            if rung % self._stride == 0:
                self._kept.append(junction)
            slab = junction.stacked()
        self.slab = slab

    def _descend(self) -> Iterator[tuple[Junction, float]]:
        """Each junction with the height of its halves, tallest first. Those not kept are rebuilt."""
        for first in reversed(range(0, self._depth, self._stride)):
            junctions = [self._kept[first // self._stride]]
            while len(junctions) < min(self._stride, self._depth - first):
                slab = junctions[-1].stacked()
                junctions.append(Junction(slab, slab))
            while junctions:
                height = math.ldexp(self._thickness, first + len(junctions) - 1)
                yield junctions.pop(), height

    def _halves(self, junction: Junction, inflow: Array) -> tuple[Array, Array]:
        """The flux that enters the lower half, and the upper half."""
        exits, *sides = junction.lower
        arriving = np.empty_like(inflow)
        for side in sides:
            arriving[..., side] = inflow[..., side] @ exits[..., side, side]
        middle = junction.crossings(arriving)
        return np.where(self.rises, inflow, middle), np.where(self.rises, middle, inflow)

    def _taylor(self, inflow: Array) -> Iterator[Array]:
        """The flux in the thin slab as a series in the fraction crossed, from the edge where it enters."""
        outflow = inflow @ self._thin.exits
        term = np.stack([np.where(self.rises, inflow, outflow), np.where(self.rises, outflow, inflow)])
        size, k = abs(term), 0
        while k == 0 or (abs(term) > 1e-17 * size).any():
            yield np.where(self.rises, term[0], (-1) ** k * term[1])
            k += 1
            term = term @ self._transfer / k
            size = size + abs(term) + 1e-290

    def curve(self, curve: Curve, inflow: Array, x: Array) -> Array:
        here, x = np.repeat(inflow[..., None, :], len(x), -2), x[:, None]
        passed = np.zeros_like(here)  # enters the slabs that lie wholly on the side being integrated
        for junction, height in self._descend():
            lower, upper = self._halves(junction, here)
            high = x >= height
            here, x = np.where(high, upper, lower), x - high * height
            if curve != "pdf":
                passed = np.add(*self._halves(junction, passed))
                passed += lower * high if curve == "cdf" else upper * ~high
        below, above = x / self._thickness, np.maximum(self._thickness - x, 0) / self._thickness
        crossed = np.where(self.rises, below, above)
        if curve == "pdf":
            return np.asarray(sum(term * crossed**k for k, term in enumerate(self._taylor(here))))
        behind = self.rises == (curve == "cdf")
        total, power, geometric = np.zeros_like(here), np.ones_like(crossed), np.zeros_like(crossed)
        for k, term in enumerate(self._taylor(np.stack([here, passed]))):
            geometric, power = geometric + power, power * crossed
            ahead = (below if curve == "cdf" else above) * geometric  # 1 - power, without cancellation
            total = total + (term[0] * np.where(behind, power, ahead) + term[1]) / (k + 1)
        return self._thickness * total

    def moment(self, k: int, inflow: Array, from_top: bool = False) -> Array:
        # Row r sums, over the slabs of one height, their inflow times their distance to the power r.
        rows = inflow[..., None, :] * (np.arange(k + 1) == 0)[:, None]
        for junction, height in self._descend():
            near, far = self._halves(junction, rows)[:: -1 if from_top else 1]
            for r in range(k):  # the binomial theorem, by Pascal's triangle
                far[..., r + 1 :, :] += height * far[..., r:-1, :]
            rows = near + far
        rest = np.arange(k, -1, -1)[:, None]
        total = sum(
            term * np.where(self.rises != from_top, 1 / (rest + j + 1), beta(rest + 1, j + 1))
            for j, term in enumerate(self._taylor(rows))
        )
        return (comb(k, rest) * self._thickness ** (rest + 1) * total).sum(-2, keepdims=True)
