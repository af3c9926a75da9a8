"""Quantiles of a law whose every value costs an inversion, and has few digits."""

import math
import warnings
from abc import abstractmethod
from collections.abc import Callable
from typing import Any

import numpy as np

from fluidlib.errors import AccuracyWarning
from fluidlib.numerics import Array
from fluidlib.numerics.distribution import Distribution
from fluidlib.numerics.inversion import Errors


class InvertedLaw(Errors, Distribution):
    @abstractmethod
    def _jumps(self) -> Array:
        """The points at which there may be an atom, in order, and 0 among them."""

    def _quantile(self, below: Array, above: Array) -> Any:
        """The search may pass through poor values: only those at its result count."""
        record = self._error, self.relative_error
        with warnings.catch_warnings(action="ignore", category=AccuracyWarning):
            x = np.asarray(super()._quantile(below, above))
        self._error, self.relative_error = record
        smooth = np.isfinite(x) & ~np.isin(x, self._jumps())
        self.cdf(x[smooth & (below <= above)])
        self.sf(x[smooth & (below > above)])
        return x[()]

    def _first_reaching(self, rising: Callable[[Array], Array], target: Array, top: Array) -> Array:
        """Look at the atoms, then use Brent's method on the logarithm, which is nearly straight in a tail."""
        from scipy.optimize import brentq

        def excess(x: float, q: float) -> float:
            return math.copysign(1, q) * (
                math.log(max(abs(float(rising(np.array(x)))), 1e-300)) - math.log(abs(q))
            )

        jumps, found = self._jumps(), top.copy()
        after = np.maximum.accumulate(rising(jumps))
        for k in np.isfinite(top).nonzero()[0]:
            q, passed = target[k], int(np.searchsorted(after, target[k]))
            if passed < len(jumps) and (passed == 0 or excess(jumps[passed] * (1 - 1e-12), q) < 0):
                found[k] = jumps[passed]
                continue
            low, high = jumps[passed - 1], min([top[k], *jumps[passed : passed + 1] * (1 - 1e-12)])
            shrink = 0.25
            while excess(nearer := low + (high - low) * shrink, q) > 0 and nearer > low:
                high, shrink = nearer, shrink**2
            found[k] = brentq(excess, nearer, high, (q,), 1e-300, 1e-9, 500) if excess(high, q) > 0 else high
        return found
