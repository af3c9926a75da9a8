"""The flux inside a finite band of levels, given the flux that enters it at the two edges.

The row of flux f(x), over the moving phases, solves ``f' = f G D``, where G is the generator per unit of
level and D is +1 in upward phases and -1 in downward ones. Half its modes grow, so it can't be integrated
across a thick band. Instead a Taylor series gives a slab of height ``height / 2^depth``, and ``depth``
doublings give the band (see `slab`).

To find the flux at x, go back down: the flux into a slab gives the flux through its middle, which gives the
flux into each half. Keep the half that holds x, until it is thin enough for the series. That takes only
vectors, and only positive terms. Integrals and moments add up the halves that are passed over.
"""

import math
from collections.abc import Iterator

import numpy as np
from scipy.special import beta, comb

from fluidlib._engine.dense.region import Region
from fluidlib._engine.dense.slab import Junction, Slab, thin_slab
from fluidlib._numerics import Array
from fluidlib._numerics.distribution import Curve
from fluidlib._numerics.exponential import CACHED_ENTRIES, STEP
from fluidlib._numerics.mmatrix import row_sums


class Band(Region):
    """A finite stretch, built by doubling a thin slab and evaluated by halving it again."""

    def __init__(self, generator: Array, rates: Array, height: float) -> None:
        super().__init__(generator, rates)
        self._depth = max(0, math.ceil(math.log2(height) - math.log2(thickest(self.G)))) if height else 0
        self._thickness = math.ldexp(height, -self._depth)
        self._transfer = self.G * np.where(self.rises, self._thickness, -self._thickness)
        self._thin = slab = first_slab(self._transfer, self.up_count)
        # If the junctions would not fit in memory, keep every stride-th, and rebuild the others when needed.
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

    def _locate(self, curve: Curve, inflow: Array, x: Array) -> tuple[Array, Array, Array]:
        """For each x: the flux into its thin slab; the sum of that into those below it (for the cdf) or
        above it (for the sf); and its height within its own."""
        here = np.repeat(inflow[..., None, :], len(x), -2)
        passed = np.zeros_like(here)
        for junction, height in self._descend():
            lower, upper = self._halves(junction, here)
            high = x >= height
            here, x = np.where(high, upper, lower), x - high * height
            if curve != "pdf":
                passed = np.add(*self._halves(junction, passed))
                passed += lower * high if curve == "cdf" else upper * ~high
        return here, passed, x

    def curve(self, curve: Curve, inflow: Array, x: Array) -> Array:
        here, passed, x = self._locate(curve, inflow, x[:, None])
        below, above = x / self._thickness, np.maximum(self._thickness - x, 0) / self._thickness
        crossed = np.where(self.rises, below, above)
        if curve == "pdf":
            return np.asarray(sum(term * crossed**k for k, term in enumerate(self._taylor(here))))
        # Integrate the series over the part of the slab that a phase has crossed, or over the part ahead.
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


def thickest(G: Array) -> float:
    """The greatest height that a Taylor series may cover."""
    return float(2 * STEP / np.fmax.reduce(row_sums(abs(G)), None, initial=1e-300))


def first_slab(transfer: Array, up: int) -> Slab:
    """A truncated series misses long paths through a sparse chain: start thinner for those."""
    extra = min(transfer.shape[-1] // 13, 8).bit_length()
    if extra and transfer.ndim == 2 and 2 * np.count_nonzero(transfer) > transfer.size:
        # Halving divides the remainder of the series by 2^16, and the paths of up to two jumps by at most 4.
        size = abs(transfer)
        least = (size + size[:, ::5] @ size[::5] / 2).min()  # some of those paths give a lower bound
        term = np.ones(len(size))  # the row sums of a term of the series, in modulus
        for k in range(1, 17):
            term = size @ term / k
        extra = next((k for k in range(extra) if term.max() / 2 ** (14 * k) < 1e-16 * least), extra)
    slab = thin_slab(transfer / 2**extra, up)
    for _ in range(extra):
        slab = Junction(slab, slab).stacked()
    return slab
