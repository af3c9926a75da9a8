"""The Markov-modulated fluid model."""

import math
from collections.abc import Iterable
from contextlib import suppress
from functools import cached_property
from typing import Any, TypeVar

import numpy as np

from fluidlib._numerics import Array
from fluidlib._numerics.kronecker_sum import KroneckerChain, outer_product
from fluidlib._numerics.mmatrix import inverse, stationary_vector, subgenerator
from fluidlib._numerics.sparse import Chain
from fluidlib._numerics.threads import few_threads
from fluidlib.display import SHOWN, html_table
from fluidlib.errors import ModelError, warn_if_poor
from fluidlib.models import _superposition, validation
from fluidlib.models.immutable import Immutable

Kind = TypeVar("Kind", bound="FluidModel")


class FluidModel(Immutable):
    """A level that moves at ``rates[i]`` while a Markov chain is in phase i. It is immutable.

    Parameters
    ----------
    generator : (n, n) array, list or sparse matrix
        Each row must sum to 0 within 1e-7 of its exit rate; the diagonal is then derived from the other
        entries. Transient phases are allowed, but only one closed class. A dense matrix may have 8,000
        phases, and a sparse one 5,000,000, with 100,000,000 transitions.
    rates : (n,) vector or (n, n) diagonal matrix
        Net rates, of any sign or zero, in any order.
    names : sequence of n strings, optional
        The names of the phases. By default, their indices.

    Attributes
    ----------
    rates : (n,) array
        As given.
    up, down, still : arrays of int
        The indices of the phases whose rate is positive, negative and zero.
    recurrent : (n,) array of bool
        The phases of the closed class.

    See Also
    --------
    FluidQueue : A model that knows its inflow and its outflow.
    on_off_sources, superpose, load_model : Other ways to get a model.
    stationary : The long-run law of its level.

    Examples
    --------
    >>> import fluidlib as fl
    >>> fl.FluidModel([[-1, 1], [3, -3]], [-1, 1], names=["off", "on"]).drift
    -0.5
    """

    rates: Array
    up: Array
    down: Array
    still: Array
    recurrent: Array
    _parts: tuple["FluidModel", ...] = ()  # the independent models that `superpose` made it of
    inflow: Array  # only a queue, or a model from a builder of sources, has it
    _copies: "tuple[FluidModel, int, float] | None" = None  # the arguments of `identical_sources`
    _labels: validation.Labels

    def __init__(self, generator: Any, rates: Any, names: Iterable[Any] | None = None) -> None:
        matrix = validation.generator_matrix(generator)
        rates = validation.phase_vector(rates, matrix.shape[0], "rates")
        labels = validation.phase_labels(names, len(rates))
        matrix = validation.rebuild_generator(matrix, labels)
        self._set_phases(rates, labels, validation.closed_class(matrix, labels), _stored=matrix)

    def _set_phases(self, rates: Array, labels: validation.Labels, recurrent: Array, **chain: Any) -> None:
        self._set(
            rates=rates,
            _labels=labels,
            up=(rates > 0.0).nonzero()[0],
            down=(rates < 0.0).nonzero()[0],
            still=(rates == 0.0).nonzero()[0],
            recurrent=recurrent,
            **chain,
        )

    @cached_property
    def _stored(self) -> Any:
        """The generator, dense or sparse as it came. A superposition's is built when it is asked for."""
        matrix = validation.generator_matrix(_superposition.generator(self._parts))
        self._set(_stored=validation.rebuild_generator(matrix, self._labels))
        return self._stored

    @cached_property
    def generator(self) -> Array:
        """The generator: dense up to 8,000 phases, and sparse above."""
        matrix = self._stored
        as_it_is = isinstance(matrix, np.ndarray) or len(self.rates) > validation.MAX_PHASES
        self._set(generator=matrix if as_it_is else matrix.toarray())
        return self.generator

    @cached_property
    def sparse_generator(self) -> Any:
        """The generator as a read-only ``csr_array``, with sorted indices and no stored zeros."""
        matrix = self._stored
        self._set(
            sparse_generator=validation.compressed(matrix) if isinstance(matrix, np.ndarray) else matrix
        )
        return self.sparse_generator

    @property
    def _matrix(self) -> Any:
        """The form of the generator that is the cheaper at this size."""
        return self.generator if len(self.rates) <= validation.SMALL else self.sparse_generator

    @property
    def names(self) -> tuple[str, ...]:
        """The names of the phases."""
        return self._labels if isinstance(self._labels, tuple) else self._labels.spelt

    def __getstate__(self) -> dict[str, Any]:
        derived = ("generator", "_chain", "_stored") if self._parts else ("generator", "_chain")
        state = {key: value for key, value in vars(self).items() if not key.endswith(derived)}
        if "_stored" in state:  # a sweep drops whatever has the name of a cached property
            state["_given"] = state.pop("_stored")
        return state

    def __setstate__(self, state: dict[str, Any]) -> None:
        renamed = {"names": "_labels", "generator": "_stored"}  # in pickles of earlier versions
        renamed["_given"] = "_stored"
        self._set(**{renamed.get(key, key): value for key, value in state.items()})

    @cached_property
    @few_threads
    def phase_distribution(self) -> Array:
        """The stationary law of the phase."""
        n = len(self.rates)
        if self._parts:
            law = outer_product([part.phase_distribution for part in self._parts])
        elif n > validation.MAX_PHASES or (self._is_sparse and self._chain.stationary[1] < 1e-13):
            law = np.zeros(n)
            law[self._chain.states], error = self._chain.stationary
            warn_if_poor(error, "the relative error of the stationary law of the phase")
        else:
            law = stationary_vector(self.generator)
        self._set(phase_distribution=law)
        return law

    @cached_property
    def _chain(self) -> Chain | KroneckerChain:
        if _superposition.is_solved_by_parts(self._parts):
            return _superposition.chain(self._parts, np.flatnonzero(self.recurrent))
        return Chain.ordered(self.sparse_generator, np.flatnonzero(self.recurrent))

    @cached_property
    def _is_sparse(self) -> bool:
        """Whether the sparse path is much the quicker."""
        n = len(self.rates)
        if n >= 500 and _superposition.is_solved_by_parts(self._parts):
            return True
        if n < 600 or n > validation.MAX_PHASES:
            return n > validation.MAX_PHASES
        stored = self._stored
        entries = np.count_nonzero(stored) if isinstance(stored, np.ndarray) else stored.nnz
        return bool(
            entries < n * n / 100 and isinstance(self._chain, Chain) and self._chain.fill < n * n / 25
        )

    @cached_property
    def drift(self) -> float:
        """The long-run mean of the rate."""
        return float(self.phase_distribution.dot(self.rates))

    @property
    def _jump_rate(self) -> float:
        """The long-run number of changes of phase per unit of time."""
        parts = self._parts or [self]
        return sum(float(part.phase_distribution @ -part._matrix.diagonal()) for part in parts)

    @cached_property
    def direction(self) -> int:
        """The sign of the drift, which is 0 if it is within the rounding of its own terms."""
        rounding = 4 * math.ulp(1.0) * self.phase_distribution.dot(abs(self.rates))
        return 0 if abs(self.drift) <= rounding else 1 if self.drift > 0 else -1

    def at_load(self, load: float) -> "FluidModel":
        """Scale the upward rates so that the mean rise is ``load`` times the mean fall.

        Parameters
        ----------
        load : float
            Positive. An unbounded buffer is stable if it is below 1.
        """
        flux = self.phase_distribution * self.rates
        rise, fall = flux[self.up].sum(), -flux[self.down].sum()
        if not (rise and fall and load > 0):
            raise ModelError("a load must be positive, and needs recurrent phases that rise and that fall")
        return self._with_rates(self.rates * np.where(self.rates > 0, load * fall / rise, 1))

    def mirrored(self) -> "FluidModel":
        """The level reversal: the same chain, with every rate negated."""
        if not self._parts:
            return self._with_rates(0.0 - self.rates)
        model, parts = FluidModel.__new__(FluidModel), tuple(part.mirrored() for part in self._parts)
        model._set_phases(0.0 - self.rates, self._labels, self.recurrent, _parts=parts)
        return model

    def _with_rates(self, rates: Array) -> "FluidModel":
        return self._share_law(FluidModel(self._stored, rates, self._labels))

    def _share_law(self, model: Kind) -> Kind:
        """Hand the phase's law, if it is known, to a new model of the same chain."""
        if "phase_distribution" in vars(self):
            model._set(phase_distribution=self.phase_distribution)
        return model

    def _share_chain(self, model: Kind) -> Kind:
        """Hand over the generator too, and its sparse order, which a search would build each time."""
        if self._is_sparse:
            model._set(_is_sparse=True, _chain=self._chain)
        if "_stored" in vars(self):
            model._set(_stored=self._stored)
        return self._share_law(model)

    @few_threads
    def reversed(self) -> "FluidModel":
        """The time reversal: the same rates, and the generator ``pi[j] Q[j, i] / pi[i]``."""
        validation.check_dense(len(self.rates), "time reversal")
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
        return self.rates, self._matrix, self.names

    def summary(self) -> str:
        """The numbers of phases and the drift, in a line."""
        counts = f"{len(self.up)} up, {len(self.down)} down, {len(self.still)} still"
        drift = f", drift {self.drift:.6g}" if self._has_phase_distribution() else ""
        return f"{len(self.rates)} phases ({counts}){drift}"

    def _has_phase_distribution(self) -> bool:
        """A large chain may be refused by the solver, and can be shown all the same."""
        with suppress(ModelError, MemoryError):
            return self.phase_distribution is not None
        return False

    def _repr_html_(self) -> str:
        shown, columns = slice(SHOWN), []
        if not (self._parts and len(self.rates) > validation.MAX_PHASES):  # too costly to build for show
            corner = self._matrix[shown, shown]
            columns = list(corner.T if isinstance(corner, np.ndarray) else corner.T.toarray())
        law = self.phase_distribution if self._has_phase_distribution() else [""] * SHOWN
        rows = zip(self.names[shown], self.rates, law, *columns)
        caption = self.summary() + f"; the first {SHOWN} are shown" * (len(self.rates) > SHOWN)
        return html_table(caption, ["phase", "rate", "probability", *self.names[: len(columns)]], rows)


def check_fluid(model: object, dense: str = "") -> None:
    """Refuse other kinds of model, and a large one if ``dense`` names work that needs dense matrices."""
    if not isinstance(model, FluidModel):
        raise TypeError(f"this function takes a FluidModel or a FluidQueue, not a {type(model).__name__}")
    if dense:
        validation.check_dense(len(model.rates), dense)
