"""The one place where named variables become a model. Every format yields them."""

import math
from collections.abc import Collection, Mapping
from typing import Any

import numpy as np
from scipy import sparse

from fluidlib.errors import ModelError
from fluidlib.models import validation
from fluidlib.models.files import diagonal, names
from fluidlib.models.fluid import FluidModel
from fluidlib.models.queue import FluidQueue

Variables = dict[str, Any]
SPELLINGS = {
    "Q": ("Q", "q", "generator", "T"),
    "R": ("R", "r", "rates", "C", "c"),
    "Rin": ("Rin", "inflow"),
    "Rout": ("Rout", "outflow"),
    "d": ("d",),
    "variances": ("S", "variances"),
    "empty": ("empty_generator", "Q0"),
    "names": ("names",),
}
KNOWN = {name for spellings in SPELLINGS.values() for name in spellings}
RATES = {*SPELLINGS["R"], *SPELLINGS["Rin"]}
GIVE_RATES = "rates=... (on the command line, --rates FILE)"


def choose(present: Collection[str]) -> dict[str, str]:
    """The file's own name for each variable: the first of its spellings."""
    chosen = {role: name for role, known in SPELLINGS.items() for name in known[::-1] if name in present}
    for role in "QR":
        if role not in chosen:
            raise _missing(role, present)
    return chosen


def _missing(role: str, present: Collection[str]) -> ModelError:
    listed = ", ".join(map(repr, list(present)[:10])) or "nothing"
    return ModelError(f"no variable {role}: save the generator as Q, the rates as R; found {listed}")


def check_shape(name: str, shape: tuple[int, ...]) -> None:
    """Refuse a dense array by the shape that it declares."""
    if math.prod(shape) > validation.MAX_PHASES**2:
        raise ModelError(
            f"{name} has shape {shape}, past the limit of {validation.MAX_PHASES:,} phases; save it sparse"
        )


def to_model(arrays: Variables, notes: list[str], rates: Any = None, transpose: bool = False) -> FluidModel:
    """The model that the variables describe. A variable that was not read is None.

    ``rates`` come from elsewhere: a vector, a mapping from phase to rate, or a second file's variables.
    """
    generator = _generator(arrays)
    size = generator.shape[0]
    labels = None if arrays.get("names") is None else [names.unescape(str(x)) for x in arrays["names"]]
    empty = arrays.get("empty_generator")
    if empty is None and _shape(arrays.get("Q0")) == generator.shape:
        notes.append("Q0 was left out; if it is the generator of an empty buffer, name it empty_generator")
    if rates is not None:
        if any(_fits(arrays.get(name), size) for name in RATES):
            raise ModelError("the file holds rates, and others were given beside it; keep one of the two")
        arrays = arrays | (rates if isinstance(rates, SecondFile) else {"R": rates})
    if hasattr(arrays.get("R"), "items") and not sparse.issparse(arrays["R"]):
        labels, order, values = names.align(labels, dict(arrays["R"].items()), size, "unordered" in arrays)
        if empty is not None and _shape(empty) == generator.shape:
            empty = validation.square_matrix(empty, "empty_generator")[order][:, order]
        generator, arrays = generator[order][:, order], arrays | {"R": values}
    elif arrays.get("unordered") and not RATES.isdisjoint(arrays):
        raise ModelError(
            "the rates may follow the phases' order of appearance or that of the alphabet; "
            "give each rate its phase's name, in two columns headed 'phase,rate'"
        )
    inflow, outflow = _flows(arrays, size)
    if any(_fits(arrays.get(name), size) for name in SPELLINGS["variances"]):
        notes.append("S or variances was left out; for a Brownian model, see the JSON format")
    generator = generator.T if transpose else generator
    if isinstance(arrays.get("typed slack"), tuple):  # from a table, by rows and by columns
        model = diagonal.build(generator, inflow, labels, arrays["typed slack"][transpose].item, notes)
    else:
        model = diagonal.from_arrays(generator, inflow, labels, notes)
    if outflow is None:
        if empty is not None:
            raise ModelError("only a queue has an empty_generator; give inflow and outflow, not net rates")
        return model
    matrix = diagonal.completed(generator, model.names, []) if sparse.issparse(generator) else model.generator
    empty = diagonal.of_empty_buffer(empty, model.names, notes, transpose)
    return FluidQueue(matrix, inflow, outflow, model.names, empty_generator=empty)


class SecondFile(dict[str, Any]):
    """The variables that hold the rates, from a file of their own."""

    def __init__(self, arrays: Variables) -> None:
        if RATES.isdisjoint(arrays):
            raise _missing("R", arrays)
        if arrays.get("empty_generator") is not None:
            raise ModelError("empty_generator belongs in the generator's file, not in that of the rates")
        super().__init__({name: arrays[name] for name in KNOWN & set(arrays) - {*SPELLINGS["Q"], "names"}})
        if arrays.get("names") is not None and "R" in self:
            labels = validation.phase_names(arrays["names"], len(arrays["names"]))
            self["R"] = dict(zip(labels, _vector(self["R"], len(labels), "R")))


def _shape(value: Any) -> tuple[int, ...]:
    return value.shape if hasattr(value, "shape") else np.array(value, dtype=object).shape


def _fits(value: Any, size: int) -> bool:
    """Whether a variable has a number for each phase."""
    shapes = ((size,), (size, 1), (1, size), (size, size))
    return isinstance(value, Mapping) or _shape(value) in shapes


def _generator(arrays: Variables) -> Any:
    found = [name for name in SPELLINGS["Q"] if arrays.get(name) is not None]
    if not found:
        raise _missing("Q", arrays)
    shapes = {name: _shape(arrays[name]) for name in found}
    first, *others = [name for name, s in shapes.items() if len(s) == 2 and s[0] == s[1] > 1] or found[:1]
    matrix = arrays[first]
    for other in others:
        if (
            shapes[other] != shapes[first]
            or (sparse.csr_array(matrix) != sparse.csr_array(arrays[other])).nnz
        ):
            raise ModelError(f"either {first} or {other} may be the generator; keep one of them")
    if sparse.issparse(matrix):
        validation.check_sparse_size(max(matrix.shape))
        return sparse.csr_array(matrix)
    return (
        matrix
        if isinstance(matrix, np.ndarray) and matrix.ndim == 2
        else validation.square_matrix(matrix, first)
    )


def _vector(value: Any, size: int, name: str) -> Any:
    if sparse.issparse(value) and value.shape == (size, size):
        if value.count_nonzero() > np.count_nonzero(value.diagonal()):
            raise ModelError(f"{name} is a matrix with entries off its diagonal; give one number per phase")
        value = value.diagonal()
    return validation.phase_vector(value, size, name)


def _flows(arrays: Variables, size: int) -> tuple[Any, Any]:
    """The net rates and None, or the inflow and the outflow."""
    given = {name: value for name, value in arrays.items() if value is not None}
    inflow, outflow = (next((n for n in SPELLINGS[role] if n in given), None) for role in ("Rin", "Rout"))
    found = [name for name in SPELLINGS["R"] if name in given]
    nets = [name for name in found if _fits(given[name], size)] or ([] if inflow else found[:1])

    def vector(name: str) -> Any:
        value = given[name]
        if name in ("d", inflow, outflow) and math.prod(_shape(value)) == 1:
            value = np.full(size, np.ravel(value)[0])
        return _vector(value, size, name)

    if not (nets or inflow):
        raise ModelError(
            f"found a generator but no rates: add them as R or a last column, or give {GIVE_RATES}"
        )
    if outflow and "d" in given and not np.array_equal(vector(outflow), vector("d")):
        raise ModelError(f"either {outflow} or d may be the service rate; keep one of them")
    outflow = outflow or ("d" if "d" in given else None)
    if inflow:
        if not outflow:
            raise ModelError(f"{inflow} is an inflow, but there is no outflow Rout or service rate d")
        for name in nets:
            if not np.allclose(vector(name), vector(inflow) - vector(outflow), rtol=1e-12, atol=0):
                raise ModelError(f"the net rates may be {name} or {inflow} - {outflow}; keep one of the two")
        return vector(inflow), vector(outflow)
    name, rates = nets[0], vector(nets[0])
    for other in nets[1:]:
        if not np.array_equal(rates, vector(other)):
            raise ModelError(f"either {name} or {other} may hold the rates; keep one of them")
    capacity = next((x for x in "Cc" if x in found and x not in nets), None)
    if (outflow and rates.min() < 0) or (capacity and not outflow and rates.min() >= 0):
        service = outflow or capacity
        raise ModelError(
            f"the net rates may be {name}, or {name} - {service} if {service} is a service rate; "
            f"save the net rates as R, without {service}"
        )
    return rates, vector(outflow) if outflow else None
