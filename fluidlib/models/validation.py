"""Turn what users pass into checked arrays, or say what is wrong with it."""

from collections import Counter
from collections.abc import Iterable
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from fluidlib.errors import ModelError
from fluidlib.numerics import Array
from fluidlib.numerics.mmatrix import diagonal

MAX_PHASES = 8000
ROW_TOLERANCE = 1e-7  # of a row's sum, relative to its exit rate


def check_size(phases: int) -> None:
    """Refuse a model that is too large, before anything is allocated for it."""
    if phases > MAX_PHASES:
        raise ModelError(f"{phases:,} phases are more than the limit of {MAX_PHASES:,}; lump some phases")


def real_array(values: Any, what: str) -> Array:
    """A fresh dense array of finite floats."""
    check_size(max(values.shape, default=0) if hasattr(values, "shape") else _length(values))
    try:
        array = values.toarray() if sparse.issparse(values) else np.asarray(values)
        if array.dtype.kind in "cUS":
            raise TypeError
        array = np.array(array, dtype=float, order="C")
    except (TypeError, ValueError):
        raise ModelError(f"{what} must hold real numbers only, in rows of equal length") from None
    if not np.isfinite(array).all():
        where = np.argwhere(~np.isfinite(np.atleast_1d(array)))[0].tolist()
        raise ModelError(f"entry {where} of {what} is NaN or infinite; every entry must be finite")
    return array


def _length(values: Any) -> int:
    return len(values) if isinstance(values, list | tuple) else 0


def square_matrix(values: Any, what: str) -> Array:
    """A square matrix with at least one row."""
    matrix = real_array(values, what)
    if matrix.ndim != 2 or matrix.shape[0] != matrix.shape[1] or not matrix.size:
        raise ModelError(f"{what} must be a square matrix with a row per phase; its shape is {matrix.shape}")
    return matrix


def phase_vector(values: Any, size: int, what: str) -> Array:
    """One number per phase, from a vector or a diagonal matrix."""
    array = real_array(values, what)
    if array.shape == (size, size) and size > 1:
        if np.count_nonzero(array) > np.count_nonzero(array.diagonal()):
            raise ModelError(f"{what} is a matrix with entries off its diagonal; give one number per phase")
        return array.diagonal().copy()
    if array.size != size or max(array.shape, default=1) != size:
        raise ModelError(f"{what} must have one entry for each of the {size} phases; got shape {array.shape}")
    return array.ravel()


def non_negative_vector(values: Any, size: int, what: str) -> Array:
    """The same, with no negative entry. One number stands for all."""
    vector = phase_vector([values] * size if np.isscalar(values) else values, size, what)
    if vector.min() < 0:
        raise ModelError(f"{what} cannot be negative, but is {vector.min():g} in phase {vector.argmin()}")
    return vector


def phase_names(names: Iterable[Any] | None, size: int) -> tuple[str, ...]:
    """Distinct names; by default the indices."""
    labels = tuple(map(str, range(size) if names is None else names))
    if len(labels) != size or isinstance(names, str):
        raise ModelError(f"names must be a list with one name for each of the {size} phases")
    if len(set(labels)) < size:
        repeated = Counter(labels).most_common(1)[0][0]
        raise ModelError(f"duplicate phase name {repeated!r}: give each phase a name of its own")
    return labels


def rebuild_generator(matrix: Array, names: tuple[str, ...]) -> Array:
    """Check a generator, and derive its diagonal from the other entries, in place."""
    on_diagonal = diagonal(matrix)
    given = on_diagonal.copy()
    on_diagonal[:] = 0
    if matrix.min() < 0:
        i, j = np.argwhere(matrix < 0)[0]
        raise ModelError(
            f"negative transition rate {matrix[i, j]:g} in row {names[i]!r}, column {names[j]!r}: "
            "only the diagonal of a generator may be negative"
        )
    exits = matrix.sum(1)
    off = abs(given + exits) > ROW_TOLERANCE * exits
    if off.any():
        i = off.argmax()
        if np.allclose(given + exits, 1, atol=0.02) and given.min() >= 0:
            cause = "every row sums to 1, so this is a transition-probability matrix P; try rate * (P - I)"
        elif np.allclose(matrix.sum(0), -given, rtol=0.01, atol=0) and not np.allclose(
            exits, -given, 0.01, 0
        ):
            cause = "the columns do sum to 0, so it looks transposed; a row holds the rates out of a phase"
        else:
            cause = f"check the row for a mistyped rate, or set its diagonal to {-exits[i]:.12g}"
        raise ModelError(f"row {names[i]!r} of the generator sums to {given[i] + exits[i]:g}, not 0: {cause}")
    on_diagonal -= exits
    return matrix


def closed_class(generator: Array, names: tuple[str, ...]) -> Array:
    """Mark the phases that the chain never leaves. They must form one class."""
    n = len(generator)
    if np.count_nonzero(generator) == n * n:
        return np.ones(n, dtype=bool)
    if n <= 32:  # repeated squaring is quicker than building a graph
        reach = (generator > 0) + np.eye(n)
        closed = np.linalg.matrix_power(reach, 2 ** n.bit_length()).min(0) > 0
        if closed.any():
            return closed
    graph = sparse.coo_array(generator > 0)
    count, labels = connected_components(graph, connection="strong")
    sources, targets = labels[graph.row], labels[graph.col]
    classes = np.setdiff1d(np.arange(count), sources[sources != targets])
    if len(classes) > 1:
        first, second = (names[(labels == label).argmax()] for label in classes[:2])
        raise ModelError(
            f"the generator has {len(classes)} closed classes: phases {first!r} and {second!r} never reach "
            "each other; add the missing transition, or model each class on its own"
        )
    return labels == classes[0]


def check_buffer(buffer: float) -> float:
    """A positive capacity, which may be infinite."""
    if not float(buffer) > 0:
        raise ModelError(f"the buffer must be positive, or math.inf if unbounded; got {buffer}")
    return float(buffer)
