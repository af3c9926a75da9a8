"""The Markov-modulated fluid model."""

from collections.abc import Iterable
from functools import cached_property
from typing import Any

import numpy as np

from fluidlib.display import SHOWN, html_table
from fluidlib.errors import ModelError
from fluidlib.models import validation
from fluidlib.models.immutable import Immutable
from fluidlib.numerics import Array
from fluidlib.numerics.mmatrix import inverse, stationary_vector, subgenerator
from fluidlib.numerics.threads import few_threads


class FluidModel(Immutable):
    """A level that moves at ``rates[i]`` while a Markov chain is in phase i. It is immutable.

    Parameters
    ----------
    generator : (n, n) array, list or sparse matrix
        Each row must sum to 0 within 1e-7 of its exit rate; the diagonal is then derived from the other
        entries. Transient phases are allowed, but only one closed class.
    rates : (n,) vector or (n, n) diagonal matrix
        Net rates, of any sign or zero, in any order.
    names : sequence of n strings, optional

    Attributes
    ----------
    generator, rates, names
        As given.
    up, down, still : arrays of int
        The indices of the phases whose rate is positive, negative and zero.
    recurrent : (n,) array of bool
        The phases of the closed class.

    Examples
    --------
    >>> FluidModel([[-1, 1], [3, -3]], [-1, 1], names=["off", "on"]).drift
    -0.5
    """

    generator: Array
    rates: Array
    names: tuple[str, ...]
    up: Array
    down: Array
    still: Array
    recurrent: Array

    def __init__(self, generator: Any, rates: Any, names: Iterable[Any] | None = None) -> None:
        matrix = validation.square_matrix(generator, "the generator")
        rates = validation.phase_vector(rates, len(matrix), "rates")
        labels = validation.phase_names(names, len(matrix))
        self._set(
            generator=validation.rebuild_generator(matrix, labels),
            rates=rates,
            names=labels,
            up=(rates > 0).nonzero()[0],
            down=(rates < 0).nonzero()[0],
            still=(rates == 0).nonzero()[0],
            recurrent=validation.closed_class(matrix, labels),
        )

    @cached_property
    @few_threads
    def phase_distribution(self) -> Array:
        """The stationary law of the phase."""
        self._set(phase_distribution=stationary_vector(self.generator))
        return self.phase_distribution

    @cached_property
    def drift(self) -> float:
        """The long-run mean of the rate."""
        return float(self.phase_distribution @ self.rates)

    @cached_property
    def direction(self) -> int:
        """The sign of the drift, which is 0 if it is within the rounding of its own terms."""
        rounding = 4 * np.finfo(float).eps * (self.phase_distribution @ abs(self.rates))
        return 0 if abs(self.drift) <= rounding else 1 if self.drift > 0 else -1

    def at_load(self, load: float) -> "FluidModel":
        """Scale the upward rates so that the mean rise is ``load`` times the mean fall."""
        flux = self.phase_distribution * self.rates
        rise, fall = flux[self.up].sum(), -flux[self.down].sum()
        if not (rise and fall and load > 0):
            raise ModelError("a load must be positive, and needs recurrent phases that rise and that fall")
        return FluidModel(
            self.generator, self.rates * np.where(self.rates > 0, load * fall / rise, 1), self.names
        )

    def mirrored(self) -> "FluidModel":
        """The level reversal: the same chain, with every rate negated."""
        return FluidModel(self.generator, 0.0 - self.rates, self.names)

    @few_threads
    def reversed(self) -> "FluidModel":
        """The time reversal: the same rates, and the generator ``pi[j] Q[j, i] / pi[i]``."""
        if not self.recurrent.all():
            name = self.names[self.recurrent.argmin()]
            raise ModelError(f"phase {name!r} is transient, so time cannot be reversed; remove that phase")
        mantissa, exponent = self._extended_phase_distribution()
        jumps = np.ldexp(self.generator.T * mantissa / mantissa[:, None], exponent - exponent[:, None])
        return FluidModel(subgenerator(jumps), self.rates, self.names)

    def _extended_phase_distribution(self) -> tuple[Array, Array]:
        """The stationary law as mantissas and powers of two, so that it cannot underflow."""
        Q, weights = self.generator, self.phase_distribution
        mantissa, exponent = np.frexp(weights)
        tiny = weights < 1e-200
        while tiny.any():  # rescale the flow into the tiny phases, and solve for them again
            border = ~tiny & Q[:, tiny].any(1)
            shift = exponent[border].max()
            inflow = np.ldexp(mantissa[border], exponent[border] - shift) @ Q[border][:, tiny]
            weights = inflow @ inverse(Q[tiny][:, tiny], Q[tiny][:, ~tiny].sum(1))
            mantissa[tiny], exponent[tiny] = np.frexp(weights)
            exponent[tiny] += shift
            tiny[tiny] = weights < 1e-200 * weights.max()
        return mantissa, exponent

    def _identity(self) -> tuple[Any, ...]:
        return self.generator, self.rates, self.names

    def summary(self) -> str:
        """The numbers of phases and the drift, in a line."""
        counts = f"{len(self.up)} up, {len(self.down)} down, {len(self.still)} still"
        return f"{len(self.rates)} phases ({counts}), drift {self.drift:.6g}"

    def _repr_html_(self) -> str:
        shown = slice(SHOWN)
        rows = zip(self.names[shown], self.rates, self.phase_distribution, *self.generator[shown, shown].T)
        caption = self.summary() + f"; the first {SHOWN} are shown" * (len(self.rates) > SHOWN)
        return html_table(caption, ["phase", "rate", "probability", *self.names[shown]], rows)


def check_fluid(model: object) -> None:
    """Refuse anything else, such as a model with feedback or noise."""
    if not isinstance(model, FluidModel):
        raise TypeError(f"this function takes a FluidModel or a FluidQueue, not a {type(model).__name__}")
