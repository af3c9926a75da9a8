"""Models built from others: many sources into one buffer, and jumps."""

import math
from collections.abc import Iterable, Sequence
from functools import partial
from itertools import product
from typing import Any

import numpy as np
from scipy import sparse

from fluidlib._numerics import Array
from fluidlib._numerics.kronecker_sum import outer_product, outer_sum
from fluidlib._numerics.mmatrix import subgenerator
from fluidlib.errors import ModelError
from fluidlib.models import _superposition, validation
from fluidlib.models.fluid import FluidModel, check_fluid
from fluidlib.models.phase_type import PhaseType
from fluidlib.models.validation import (
    MAX_TRANSITIONS,
    DeferredNames,
    Labels,
    check_size,
    check_sparse_size,
    non_negative_vector,
)


def net_rates(*flows: Any) -> Array:
    """The sum of signed flows. One within rounding of 0 is 0: a phase that creeps up has no atom at 0."""
    return _rounded(np.asarray(sum(flows)), sum(map(abs, flows)))


def _rounded(total: Array, scale: Any) -> Array:
    return np.where(abs(total) < 4 * np.finfo(float).eps * scale, 0.0, total)


def empty_generator(model: object) -> Array | None:
    """A queue's own generator for an empty buffer. Any other model has None."""
    return getattr(model, "empty_generator", None)


def _boundary_generators(model: object) -> dict[str, Array]:
    """A queue's own generators for an empty and a full buffer, by name. Any other model has none."""
    names = "empty_generator", "full_generator"
    return {name: matrix for name in names if (matrix := getattr(model, name, None)) is not None}


def check_free(model: FluidModel, what: str, dense: bool = False) -> None:
    """Refuse all but a fluid model whose phase takes no notice of the level."""
    check_fluid(model, what * dense)
    for name in _boundary_generators(model):
        cause = " (or paused server)" if name == "empty_generator" else ""
        raise ModelError(
            f"{what} cannot take account of a queue's {name}{cause}; "
            "to leave it out, use fl.FluidQueue(queue.generator, queue.inflow, queue.outflow)"
        )


def superpose(first: FluidModel, *others: FluidModel) -> FluidModel:
    """Independent models that feed one buffer, so that their rates add up and their phases multiply.

    The result remembers its parts, and `stationary` solves a large one without forming the joint generator.
    That reaches 5,000,000 phases, or 22 unlike on-off sources, if memory allows and no part has more than
    1,000 phases. Values then keep eight digits, or warn. See docs/methods/sparse.md.

    Parameters
    ----------
    first, *others : FluidModel
        The models. For a drain, add ``FluidModel([[0]], [-drain])``.

    Returns
    -------
    FluidModel
        A phase is one phase of each model, and the last model's changes fastest.

    See Also
    --------
    identical_sources : A far smaller model of many copies of one source.

    Examples
    --------
    >>> import fluidlib as fl
    >>> source = fl.FluidModel([[-1, 1], [3, -3]], [0, 2], ["off", "on"])
    >>> fl.superpose(source, source).names
    ('off | off', 'off | on', 'on | off', 'on | on')
    """
    models = first, *others
    for model in models:
        check_free(model, "superposition")
    _superposition.check_size(models)
    flows = [model.rates for model in models]
    rates = _rounded(outer_sum(flows), outer_sum(list(map(abs, flows))))
    labels = [model._labels for model in models if len(model.rates) > 1] or [first.names]
    whole = FluidModel.__new__(FluidModel)
    whole._set_phases(
        rates,
        validation.phase_labels(_names(partial(_joined_names, labels), labels, "|"), len(rates)),
        outer_product([model.recurrent for model in models]) > 0,
        _parts=tuple(part for model in models for part in model._parts or [model]),
    )
    inflows = [each for each in map(_inflow, models) if each is not None]
    if len(inflows) == len(models):
        whole._set(inflow=outer_sum(inflows))
    return whole


def _inflow(source: FluidModel) -> Array | None:
    """Rates of one sign are all inflow, or all drain. Of others it must be known."""
    if hasattr(source, "inflow"):
        return source.inflow
    return np.maximum(source.rates, 0) if not (len(source.up) and len(source.down)) else None


def _names(make: Any, parts: Sequence[Labels], separators: str) -> Labels:
    """Compound names can wait, unless a separator within a part might make two of them alike."""
    text = "".join("".join(part) for part in parts if isinstance(part, tuple))
    return tuple(make()) if any(mark in text for mark in separators) else DeferredNames(make)


def _joined_names(parts: Sequence[Labels]) -> Iterable[str]:
    return map(" | ".join, product(*parts))


def identical_sources(source: FluidModel, count: int, *, drain: float) -> FluidModel:
    """Independent copies of a source, drained at a constant rate.

    Parameters
    ----------
    source : FluidModel
        One source, whose rates are what it sends.
    count : int
        The number of copies.
    drain : float
        The rate at which the buffer is served.

    Returns
    -------
    FluidModel
        A phase says how many copies are in each phase of the source, so a source with k phases gives
        ``comb(count + k - 1, k - 1)`` phases. In the first, every copy is in phase 0.

    See Also
    --------
    superpose : Sources that differ.
    on_off_sources, phase_type_sources : Sources given by their on and off times.

    Examples
    --------
    >>> import fluidlib as fl
    >>> source = fl.FluidModel([[-1, 1], [3, -3]], [0, 2], ["off", "on"])
    >>> fl.identical_sources(source, 2, drain=1.5).names
    ('2 off', '1 off, 1 on', '2 on')
    """
    check_free(source, "identical_sources")
    if not (count >= 1 and float(count).is_integer()):
        raise ModelError(f"the number of sources must be a positive whole number; got {count}")
    k, count = len(source.rates), int(count)
    check_sparse_size(count)
    size, fewer = math.comb(count + k - 1, k - 1), math.comb(count + k - 2, k - 1)
    check_sparse_size(size, fewer * _superposition.transitions(source))
    if size * k > 2 * MAX_TRANSITIONS:
        raise ModelError(
            f"{size:,} phases of {k:,} counts each are more than the limit of {2 * MAX_TRANSITIONS:,} counts"
        )
    states, moved = _occupancies(k, count)
    one = source.sparse_generator.tocoo()
    i, j, rates = (part[one.data > 0] for part in (one.row, one.col, one.data))
    rows, phases = moved[:, i], np.arange(size, dtype=np.int32)
    jumps = (states[rows, i] * rates).ravel()
    entries = np.append(jumps, -np.bincount(rows.ravel(), jumps, size))
    generator = sparse.coo_array((entries, (np.append(rows, phases), np.append(moved[:, j], phases))))
    names = _names(partial(_counted_names, source.names, count), [source.names], ",|")
    model = FluidModel(generator, net_rates(states @ source.rates, -drain), names)
    model._set(_copies=(source, count, float(drain)))
    if (inflow := _inflow(source)) is not None:
        model._set(inflow=states @ inflow + max(-drain, 0))
    return model


def _occupancies(k: int, count: int) -> tuple[Array, Array]:
    """The ways to put ``count`` copies in k phases, in falling lexicographic order, and their neighbours.

    With t[m] copies in phase m or later, a way's index is the sum of ``comb(t[m] + k - m - 1, k - m)``
    over m >= 1. The first ways have a copy in phase 0; ``moved[w, i]`` is way w with that copy in phase i.
    """
    binomials = np.ones((k, count + 1), dtype=int)  # comb(t + d - 1, d) at [d, t]
    binomials[0, 0] = 0
    for d in range(1, k):
        binomials[d] = binomials[d - 1].cumsum()
    rest, fewer = np.arange(math.comb(count + k - 1, k - 1)), math.comb(count + k - 2, k - 1)
    states, moved = np.empty((len(rest), k), dtype=int), np.empty((fewer, k), dtype=np.int32)
    states[:, 0], moved[:, 0] = count, rest[:fewer]
    for m in range(1, k):
        states[:, m] = later = np.searchsorted(binomials[k - m], rest, "right") - 1
        states[:, m - 1] -= later
        rest -= binomials[k - m, later]
        moved[:, m] = moved[:, m - 1] + binomials[k - m - 1, later[:fewer] + 1]
    return states, moved


def _counted_names(names: Sequence[str], count: int) -> Iterable[str]:
    states = _occupancies(len(names), count)[0].tolist()
    return (", ".join([f"{n} {name}" for n, name in zip(state, names) if n]) for state in states)


def phase_type_sources(
    count: int, *, on: PhaseType, off: PhaseType, drain: float, peak: float = 1
) -> FluidModel:
    """Identical sources that alternate between on and off, for times with `PhaseType` laws.

    Parameters
    ----------
    count : int
        The number of sources.
    on, off : PhaseType
        The laws of the two times. Neither may have an atom at 0.
    drain : float
        The rate at which the buffer is served.
    peak : float
        The rate at which a source sends while it is on.

    Returns
    -------
    FluidModel
        A phase counts the sources in each phase of ``off`` and ``on``, as in `identical_sources`.

    See Also
    --------
    on_off_sources, hyperexponential_sources : Two common cases.

    Examples
    --------
    >>> import fluidlib as fl
    >>> erlang = fl.PhaseType([1, 0], [[-2, 2], [0, -2]])
    >>> off = fl.PhaseType([1], [[-0.5]])
    >>> fl.phase_type_sources(1, on=erlang, off=off, drain=0.5).names
    ('1 off', '1 on1', '1 on2')
    """
    if not (isinstance(on, PhaseType) and isinstance(off, PhaseType)):
        raise TypeError("on and off must be fl.PhaseType laws; for exponential times, see on_off_sources")
    if abs(on.alpha.sum() - 1) + abs(off.alpha.sum() - 1) > 1e-9:
        raise ModelError("on and off times cannot be 0: each alpha must sum to 1")
    jumps = np.block(
        [[off.T, np.outer(off.exit_rates, on.alpha)], [np.outer(on.exit_rates, off.alpha), on.T]]
    )
    sizes = {"off": len(off.T), "on": len(on.T)}
    names = [f"{state}{k + 1 if size > 1 else ''}" for state, size in sizes.items() for k in range(size)]
    source = FluidModel(subgenerator(jumps), np.repeat([0, peak], list(sizes.values())), names)
    return identical_sources(source, count, drain=drain)


def on_off_sources(
    count: int, *, mean_on: float, mean_off: float, drain: float, peak: float = 1
) -> FluidModel:
    """Identical sources with exponential on and off times.

    Parameters
    ----------
    count : int
        The number of sources.
    mean_on, mean_off : float
        The means of the two times.
    drain : float
        The rate at which the buffer is served.
    peak : float
        The rate at which a source sends while it is on.

    Returns
    -------
    FluidModel
        In phase i, from 0 to ``count``, i of the sources are on.

    See Also
    --------
    hyperexponential_sources, phase_type_sources : Other laws of the times.

    References
    ----------
    This is the model of [anick_mitra_sondhi].

    Examples
    --------
    >>> import fluidlib as fl
    >>> fl.on_off_sources(2, mean_on=1, mean_off=3, drain=0.75).rates
    array([-0.75,  0.25,  1.25])
    """
    _check_positive(mean_on=mean_on, mean_off=mean_off)
    on, off = PhaseType([1], [[-1 / mean_on]]), PhaseType([1], [[-1 / mean_off]])
    return phase_type_sources(count, on=on, off=off, drain=drain, peak=peak)


def hyperexponential_sources(
    count: int, *, mean_on: float, mean_off: float, cv_on: float, drain: float, peak: float = 1
) -> FluidModel:
    """Identical sources with exponential off times, and on times that vary more than exponential ones.

    An on time is a mixture of two exponential times, each of which contributes half of its mean.

    Parameters
    ----------
    count : int
        The number of sources.
    mean_on, mean_off : float
        The means of the two times.
    cv_on : float
        The standard deviation of an on time over its mean; at least 1.
    drain : float
        The rate at which the buffer is served.
    peak : float
        The rate at which a source sends while it is on.

    Returns
    -------
    FluidModel
        It has ``(count + 1) (count + 2) / 2`` phases, as in `identical_sources`.

    See Also
    --------
    on_off_sources, phase_type_sources : Other laws of the times.

    References
    ----------
    These are the sources in the experiments of [akar_sohraby].

    Examples
    --------
    >>> import fluidlib as fl
    >>> model = fl.hyperexponential_sources(
    ...     10, mean_on=2, mean_off=3, cv_on=4, drain=5
    ... )
    >>> len(model.rates), round(model.drift, 6)
    (66, -1.0)
    """
    _check_positive(mean_on=mean_on, mean_off=mean_off)
    if not 1 <= cv_on < math.inf:
        raise ModelError(f"a hyperexponential time has cv_on >= 1; got {cv_on}")
    short = (1 + math.sqrt((cv_on**2 - 1) / (cv_on**2 + 1))) / 2
    branch = np.array([short, 1 - short])
    on, off = PhaseType(branch, np.diag(-2 * branch / mean_on)), PhaseType([1], [[-1 / mean_off]])
    return phase_type_sources(count, on=on, off=off, drain=drain, peak=peak)


def with_jumps(model: FluidModel, *, rate: Any, size: PhaseType, direction: int = 1) -> FluidModel:
    """Add jumps to the level of a model.

    A jump becomes a climb or a descent at unit speed, through phases added after the model's own.
    To take out the time that it then lasts, condition on the model's own phases.

    Parameters
    ----------
    model : FluidModel
        How the level moves between the jumps.
    rate : (n,) vector or float
        The rate at which jumps come in each phase.
    size : PhaseType
        The law of the size of a jump.
    direction : 1 or -1
        Whether the jumps go up or down.

    Returns
    -------
    FluidModel
        It has the n phases of ``model``, and then a copy of those of ``size`` for each phase with jumps.

    See Also
    --------
    ruin_probability : An insurer's reserve, whose claims are jumps down.

    Examples
    --------
    The work in an M/M/1 queue at load 1/2 exceeds 2 with the probability exp(-1) / 2:

    >>> import fluidlib as fl
    >>> server = fl.FluidModel([[0]], [-1])
    >>> model = fl.with_jumps(server, rate=0.5, size=fl.PhaseType([1], [[-1]]))
    >>> law = fl.stationary(model)
    >>> print(f"{law.sf(2, by_phase=True)[0] / law.phase_distribution[0]:.6f}")
    0.183940
    """
    check_free(model, "with_jumps", dense=True)
    if direction not in (1, -1) or not isinstance(size, PhaseType):
        raise ModelError("the size of a jump must be an fl.PhaseType, and its direction 1 or -1")
    n, m = len(model.rates), len(size.alpha)
    rate = non_negative_vector(rate, n, "the rate of jumps")
    check_size(n + int(np.count_nonzero(rate)) * m)
    jumping = np.eye(n)[rate > 0]
    starts, ends = np.kron(rate[:, None] * jumping.T, size.alpha), np.kron(jumping, size.exit_rates[:, None])
    jumps = np.block([[model.generator, starts], [ends, np.kron(np.eye(len(jumping)), size.T)]])
    names = [f"{name}, jump {k + 1}" for name in np.array(model.names)[rate > 0] for k in range(m)]
    return FluidModel(
        subgenerator(jumps), np.append(model.rates, [direction] * len(names)), [*model.names, *names]
    )


def _check_positive(**values: float) -> None:
    for name, value in values.items():
        if not 0 < value < math.inf:
            raise ModelError(f"{name} must be positive and finite; got {value}")
