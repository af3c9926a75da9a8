"""Each Brownian phase as a pair of fluid phases, whose densities add up to its own exactly.

Take a phase with drift mu, ``d = variance / 2`` and exit rate q, whose density is f. Replace it by a
telegraph process: one phase that rises at ``c = kappa d``, and one that falls at c. They swap at the rates a
(turning down) and b (turning up), and a jump from another phase enters each with probability 1/2. Subtracting
their two balance equations gives their net flux,

    c (f_up - f_down) = ((b - a) c f - c^2 f') / (a + b + q).

This is the Brownian flux ``mu f - d f'`` if ``a + b + q = kappa^2 d`` and ``b - a = mu kappa``. On a level,
the sum of the two fluxes is ``kappa d f``, and Ito's equation keeps ``d f`` continuous.

Any kappa that leaves a and b non-negative will do, but for rounding. At a distance h from a level that
absorbs them the two cancel, and lose a factor ``1 / (kappa h)``. A larger kappa rounds the drift in
proportion.
"""

import numpy as np

from fluidlib._engine.dense.equation import discounted
from fluidlib._engine.dense.layers import BoundaryRule
from fluidlib._engine.dense.multi_regime import MultiRegime
from fluidlib._numerics import Array
from fluidlib._numerics.mmatrix import subgenerator
from fluidlib.errors import warn_if_poor

HARMLESS = 1e5  # a factor that may be lost to rounding, which leaves eleven digits


class Telegraph:
    """A process with no noise. Its m phases are the falling halves of the pairs, and then the n given ones.

    Parameters
    ----------
    spare : (n,) array or float
        A rate of swaps to keep in hand, out of which a discount can be taken.
    by_phase : bool
        Keep the digits of the exits in each phase, and not only of their sum.

    Attributes
    ----------
    origin : (m,) array of int
        The given phase that each stands for.
    pairs : (m, n) array of bool
        The same as a matrix, which adds up the halves.
    rates : (regions, m) array
    generators : list of (m, m) arrays
    rules, entries, on_levels
        For each level: how it is left, the (n, m) matrix that places a given phase on it, and its generator.
    """

    def __init__(self, process: MultiRegime, spare: Array | float = 0.0, by_phase: bool = False) -> None:
        n, paired = process.rates.shape[1], np.flatnonzero(process.variances.any(0))
        self.process, self.origin = process, np.append(paired, np.arange(n))
        self._falling, self._rising = np.arange(len(paired)), len(paired) + paired
        self._noisy = noisy = process.variances[:, paired] > 0
        self.pairs = self.origin[:, None] == np.arange(n)
        self._halves = (self.pairs / self.pairs.sum(0)).T

        # These have a row for each region, and a column for each pair.
        mu, d = process.rates[:, paired], np.where(noisy, process.variances[:, paired] / 2, 1)
        leaving = spare - np.array([generator.diagonal() for generator in process.generators])
        least = (abs(mu) + np.hypot(mu, 2 * np.sqrt(d) * np.sqrt(leaving[:, paired]))) / (2 * d)
        self._kappa = kappa = self._chosen_kappa(least, leaving, by_phase)
        both_ways = (spare + np.zeros(n))[paired] + (kappa - least) * (d * (kappa + least) - abs(mu))

        self.rates, self.generators = process.rates[:, self.origin], []
        for k, generator in enumerate(process.generators):
            jumps = self._jumps(generator, self._halves).copy()
            for half, other, sign in (self._rising, self._falling, 1), (self._falling, self._rising, -1):
                swaps = both_ways[k] / 2 + np.maximum(-sign * mu[k], 0) * kappa[k]
                jumps[half, other] = np.where(noisy[k], swaps, jumps[half, other])
                self.rates[k, half] = np.where(noisy[k], sign * kappa[k] * d[k], mu[k])
            self.generators.append(subgenerator(jumps))
        self.rules, self.entries, self.on_levels = zip(*map(self._level, range(len(process.levels))))

    def _chosen_kappa(self, least: Array, leaving: Array, by_phase: bool) -> Array:
        """Between the two kinds of rounding, with a warning if no choice leaves six digits."""
        process, noisy, heights = self.process, self._noisy, np.diff(self.process.levels)
        # A pair must turn, even with no drift and no change of phase.
        natural = np.maximum(least, 1 / (heights.sum() or 1))
        natural = np.where(natural, natural, 1)
        thinnest = heights[heights > 0].min(initial=np.inf)
        kappa = np.maximum(natural, np.sqrt(natural / thinnest))  # the two losses are then equal
        lost = kappa / natural
        # A slow phase crosses a level only from a layer as thin as its path between jumps. A pair cancels
        # there if the level absorbs it: an edge, or a threshold with noise on one side only.
        if by_phase or (noisy != noisy[0]).any():
            speeds = np.where((process.variances == 0) & (process.rates != 0), abs(process.rates), np.inf)
            per_level = np.hstack([leaving / speeds, least * noisy]).max(1, keepdims=True)
            kappa = np.maximum(kappa, np.minimum(per_level / HARMLESS, natural * HARMLESS))
            lost = np.maximum(lost, per_level / kappa)
        warn_if_poor(
            4 * np.finfo(float).eps * lost[noisy].max(initial=0),
            "noise meets a very thin layer or a very slow phase: the relative error",
        )
        return np.asarray(kappa)

    def _jumps(self, generator: Array, entry: Array) -> Array:
        """A phase also jumps to itself, which mixes a pair in a region where it has no noise to do that."""
        if not len(self._falling):
            return generator
        jumps = abs(generator) + np.diag(generator.diagonal() == 0)
        return (jumps[:, self.origin] * entry.sum(0))[self.origin]  # a half is entered from one given phase

    def _level(self, k: int) -> tuple[BoundaryRule, Array, Array]:
        """The rule, the entries and the generator of level k.

        On each noisy side, the *inner* half of a pair moves away from the level, and the *outer* one toward
        it. A phase placed on the level leaves for each noisy side in proportion to kappa. With noise on one
        side only it becomes the outer half, which crosses, or sticks until
        ``d f = mass * speed of the other side``; at a wall it becomes the inner one. A half that arrives
        counts as placed there twice, less one sent back: then the sum of the two fluxes, ``kappa d f``, is
        twice what is placed on that side.
        """
        process, count, same = self.process, len(self.rates), np.eye(len(self.origin))
        rule = BoundaryRule.between(self.rates[k - 1] if k else None, self.rates[k] if k < count else None)
        rule.routes.update(
            process.routes[k] if process.routes else {}
        )  # only a process with no noise has any
        below, above = np.pad(self._kappa * self._noisy, ((1, 1), (0, 0)))[k : k + 2]
        entry, release = self._halves.copy(), 0 * same
        wall = k in (0, count) and not process.absorbing[k // count]
        for side, here, there in (+1, above, below), (-1, below, above):
            if not here.any() or np.isinf(process.levels[k]):
                continue
            inner, outer = (self._rising[here > 0], self._falling[here > 0])[::side]
            here, there, phases = here[here > 0], there[here > 0], self.origin[inner]
            shares = np.where(there > 0, [here, there] / (here + there), [[wall], [not wall]])
            entry[phases] = shares[0, :, None] * same[inner] + shares[1, :, None] * same[outer]
            rule.routes.setdefault(side, same.copy())[outer] = 2 * entry[phases] - same[inner]

            # The pairs with no noise on the other side.
            inner, outer, here, phases = (each[there == 0] for each in (inner, outer, here, phases))
            speed = process.inward_speed(k)[phases] * (0 < k < count)
            to_noise, away = rule.leaving(side), rule.leaving(-side)
            to_noise[inner], away[inner] = True, False
            to_noise[outer], away[outer] = False, speed < 0
            rule.routes.setdefault(-side, same.copy())[inner] = same[outer]
            release[outer, inner] = here * np.maximum(speed, 0)
        return rule, entry, subgenerator(self._jumps(process.on_levels[k], entry) + release)

    def discounted(self, k: int, kill: Array, credit: Array) -> Array:
        """The generators of region k, discounted at the (stack, n) rates ``kill``, less a (stack, m) credit.

        The discount adds to q, so it comes out of the swaps.
        """
        generator = discounted(self.generators[k], kill[..., self.origin] - credit)
        saved = kill[..., self.origin[self._falling]] * self._noisy[k] / 2
        for half, other in (self._rising, self._falling), (self._falling, self._rising):
            generator[..., half, other] -= saved
            generator[..., half, half] += saved
        return generator
