"""Models of many sources that feed one buffer."""

import math
from itertools import combinations_with_replacement

import numpy as np

from fluidlib.errors import ModelError
from fluidlib.models.fluid import FluidModel
from fluidlib.models.validation import check_size
from fluidlib.numerics.mmatrix import subgenerator


def identical_sources(source: FluidModel, count: int, *, drain: float) -> FluidModel:
    """``count`` independent copies of a source, drained at a constant rate.

    A phase says how many copies are in each phase of the source, so a source with k phases gives
    ``comb(count + k - 1, k - 1)`` phases. In the first, every copy is in phase 0.
    """
    if not (count >= 1 and float(count).is_integer()):
        raise ModelError(f"the number of sources must be a positive whole number; got {count}")
    k, count = len(source.rates), int(count)
    check_size(math.comb(count + k - 1, k - 1))
    states = np.array([np.bincount(c, minlength=k) for c in combinations_with_replacement(range(k), count)])
    index = {tuple(state): row for row, state in enumerate(states.tolist())}
    jumps, unit = np.zeros((len(states), len(states))), np.eye(k, dtype=int)
    for i, j in np.argwhere(source.generator > 0):
        rows = states[:, i].nonzero()[0]
        targets = [index[tuple(state)] for state in (states[rows] - unit[i] + unit[j]).tolist()]
        jumps[rows, targets] = states[rows, i] * source.generator[i, j]
    names = [", ".join(f"{n} {name}" for n, name in zip(state, source.names) if n) for state in index]
    return FluidModel(subgenerator(jumps), states @ source.rates - drain, names)


def on_off_sources(
    count: int, *, mean_on: float, mean_off: float, drain: float, peak: float = 1
) -> FluidModel:
    """Sources that send at the rate ``peak`` while on, with exponential on and off times.

    In phase i, i sources are on.

    >>> on_off_sources(2, mean_on=1, mean_off=3, drain=0.75).rates
    array([-0.75,  0.25,  1.25])
    """
    _check_positive(mean_on=mean_on, mean_off=mean_off)
    generator = subgenerator(np.array([[0, 1 / mean_off], [1 / mean_on, 0]]))
    return identical_sources(FluidModel(generator, [0, peak], ["off", "on"]), count, drain=drain)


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
    jumps = np.zeros((3, 3))
    jumps[0, 1:], jumps[1:, 0] = branch / mean_off, 2 * branch / mean_on
    source = FluidModel(subgenerator(jumps), [0, peak, peak], ["off", "short", "long"])
    return identical_sources(source, count, drain=drain)


def _check_positive(**values: float) -> None:
    for name, value in values.items():
        if not 0 < value < math.inf:
            raise ModelError(f"{name} must be positive and finite; got {value}")
