"""Build a model from a generator whose diagonal is blank or rounded."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from fluidlib.errors import ModelError
from fluidlib.models import validation
from fluidlib.models.files import numerals
from fluidlib.models.fluid import FluidModel
from fluidlib.numerics import Array

MAX_ROUNDING = 0.03  # of the exit rate: 0.5, 0.5, -1.1 is a mistake, however few its digits


def from_arrays(generator: Any, rates: Any, names: Sequence[str] | None, notes: list[str]) -> FluidModel:
    """A model from stored numbers, whose typed digits are those of their shortest spelling."""
    matrix = validation.square_matrix(generator, "the generator Q")
    single = getattr(generator, "dtype", None) == np.float32

    def slack(row: int) -> float:
        entries = matrix[row][matrix[row] != 0]
        if single:
            return sum(numerals.rounding(x) + abs(float(np.spacing(x))) for x in entries.astype(np.float32))
        return sum(map(numerals.rounding, entries))

    return build(matrix, rates, names, slack, notes)


def build(
    matrix: Array, rates: Any, names: Sequence[str] | None, slack: Callable[[int], float], notes: list[str]
) -> FluidModel:
    """Fill in the diagonal where it is NaN, or off by less than ``slack(row)``. Changes ``matrix``."""
    labels = validation.phase_names(names, len(matrix))
    blank = np.isnan(matrix.diagonal())
    given = np.nan_to_num(matrix.diagonal())
    np.fill_diagonal(matrix, 0)
    exits = matrix.sum(1)
    np.fill_diagonal(matrix, given)
    gaps = abs(given + exits)
    off = (~blank & (gaps > validation.ROW_TOLERANCE * exits)).nonzero()[0]
    if given.max() > 0 and np.allclose(given + exits, 1, atol=0.02):
        blank[:] = False  # probabilities with blank zeros, which the model's own check explains
    elif off.size and np.allclose(matrix.sum(0) - given, -given, rtol=validation.ROW_TOLERANCE, atol=0):
        raise ModelError(
            f"row {labels[off[0]]!r} of the generator sums to {(given + exits)[off[0]]:g}, not 0: the "
            "columns do sum to 0, so it looks transposed; a row holds the rates out of a phase"
        )
    # Strictly less: 1.3 and -1.4 are not two roundings of one number.
    rounded = [i for i in off if gaps[i] <= MAX_ROUNDING * exits[i] and gaps[i] < slack(i) * (1 - 1e-9)]
    if rounded:
        i, more = rounded[0], f" (and {len(rounded) - 1} more)" if rounded[1:] else ""
        notes.append(
            f"the diagonal of row {labels[i]!r}{more} is off by rounding, and was rebuilt from the "
            f"other rates: {-exits[i]:.12g} in place of {given[i]:.12g}"
        )
    blank[rounded] = True
    np.fill_diagonal(matrix, np.where(blank, -exits, given))
    return FluidModel(matrix, rates, labels)
