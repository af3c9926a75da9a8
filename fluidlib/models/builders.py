"""Models built from others: many sources into one buffer, and jumps."""

import math
from itertools import combinations_with_replacement, product
from typing import Any

import numpy as np

from fluidlib.errors import ModelError
from fluidlib.models.fluid import FluidModel, check_fluid
from fluidlib.models.phase_type import PhaseType
from fluidlib.models.validation import check_size, non_negative_vector
from fluidlib.numerics import Array
from fluidlib.numerics.mmatrix import subgenerator


def net_rates(*flows: Any) -> Array:
    """The sum of signed flows. One within rounding of 0 is 0: a phase that creeps up has no atom at 0."""
    total = np.asarray(sum(flows))
    return np.where(abs(total) < 4 * np.finfo(float).eps * sum(map(abs, flows)), 0.0, total)


def superpose(first: FluidModel, *others: FluidModel) -> FluidModel:
    """Independent models that feed one buffer, so that their rates add up and their phases multiply.

    A phase is one phase of each, and the last model's changes fastest. For a drain, add
    ``FluidModel([[0]], [-drain])``. For many copies of one model, ``identical_sources`` is far smaller.

    >>> source = FluidModel([[-1, 1], [3, -3]], [0, 2], ["off", "on"])
    >>> superpose(source, source).names
    ('off | off', 'off | on', 'on | off', 'on | on')
    """
    models = first, *others
    for model in models:
        check_fluid(model)
    check_size(math.prod(len(model.rates) for model in models))
    generator = np.zeros((1, 1))
    for model in models:
        generator = np.kron(generator, np.eye(len(model.rates))) + np.kron(
            np.eye(len(generator)), model.generator
        )
    names = product(*([model.names for model in models if len(model.names) > 1] or [first.names]))
    rates = net_rates(*np.ix_(*(model.rates for model in models))).ravel()
    return FluidModel(generator, rates, map(" | ".join, names))


def identical_sources(source: FluidModel, count: int, *, drain: float) -> FluidModel:
    """``count`` independent copies of a source, drained at a constant rate.

    A phase says how many copies are in each phase of the source, so a source with k phases gives
    ``comb(count + k - 1, k - 1)`` phases. In the first, every copy is in phase 0.
    """
    check_fluid(source)
    if not (count >= 1 and float(count).is_integer()):
        raise ModelError(f"the number of sources must be a positive whole number; got {count}")
    k, count = len(source.rates), int(count)
    check_size(max(count, math.comb(count + k - 1, k - 1)))
    states = np.array([np.bincount(c, minlength=k) for c in combinations_with_replacement(range(k), count)])
    index = {tuple(state): row for row, state in enumerate(states.tolist())}
    jumps, unit = np.zeros((len(states), len(states))), np.eye(k, dtype=int)
    for i, j in np.argwhere(source.generator > 0):
        rows = states[:, i].nonzero()[0]
        targets = [index[tuple(state)] for state in (states[rows] - unit[i] + unit[j]).tolist()]
        jumps[rows, targets] = states[rows, i] * source.generator[i, j]
    names = [", ".join(f"{n} {name}" for n, name in zip(state, source.names) if n) for state in index]
    return FluidModel(subgenerator(jumps), net_rates(states @ source.rates, -drain), names)


def phase_type_sources(
    count: int, *, on: PhaseType, off: PhaseType, drain: float, peak: float = 1
) -> FluidModel:
    """Sources that send at the rate ``peak`` while on, with `PhaseType` on and off times.

    They are lumped as in `identical_sources`.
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
    """Sources with exponential on and off times. In phase i, from 0 to ``count``, i of them are on.

    >>> on_off_sources(2, mean_on=1, mean_off=3, drain=0.75).rates
    array([-0.75,  0.25,  1.25])
    """
    _check_positive(mean_on=mean_on, mean_off=mean_off)
    on, off = PhaseType([1], [[-1 / mean_on]]), PhaseType([1], [[-1 / mean_off]])
    return phase_type_sources(count, on=on, off=off, drain=drain, peak=peak)


def hyperexponential_sources(
    count: int, *, mean_on: float, mean_off: float, cv_on: float, drain: float, peak: float = 1
) -> FluidModel:
    """Sources whose on time is hyperexponential with balanced means, and coefficient of variation ``cv_on``.

    There are ``(count + 1) (count + 2) / 2`` phases.
    """
    _check_positive(mean_on=mean_on, mean_off=mean_off)
    if not 1 <= cv_on < math.inf:
        raise ModelError(f"a hyperexponential time has cv_on >= 1; got {cv_on}")
    short = (1 + math.sqrt((cv_on**2 - 1) / (cv_on**2 + 1))) / 2
    branch = np.array([short, 1 - short])
    on, off = PhaseType(branch, np.diag(-2 * branch / mean_on)), PhaseType([1], [[-1 / mean_off]])
    return phase_type_sources(count, on=on, off=off, drain=drain, peak=peak)


def with_jumps(model: FluidModel, *, rate: Any, size: PhaseType, direction: int = 1) -> FluidModel:
    """Add jumps of the level, up (+1) or down (-1), which come at ``rate[i]`` in phase i.

    A jump becomes a climb or a descent at unit speed, through phases added after the model's own.
    To take out the time that it then lasts, condition on the model's own phases.
    """
    check_fluid(model)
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
