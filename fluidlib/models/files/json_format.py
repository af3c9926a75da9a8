"""fluidlib's own format: versioned JSON."""

import json
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from scipy import sparse

from fluidlib.errors import ModelError
from fluidlib.models import validation
from fluidlib.models.brownian import BrownianModel
from fluidlib.models.feedback import FeedbackModel
from fluidlib.models.files import diagonal, encoding, screening, variables
from fluidlib.models.fluid import FluidModel
from fluidlib.models.queue import FluidQueue

Model = FluidModel | FeedbackModel | BrownianModel
FORMAT = 1
SPARSE_FORMAT = 1  # of a sparse matrix within the document
MAX_BYTES = screening.TEXT_BYTES


def read(path: Path, notes: list[str], rates: Any = None, transpose: bool = False) -> Model:
    """Check the version, and hand the document to the reader of its kind."""
    document = contents(path, notes)
    if not document.keys() & {"format", "kind"}:
        return variables.to_model(document, notes, rates, transpose)
    version = document.get("format", FORMAT)
    if type(version) not in (int, float) or version < FORMAT:
        raise ModelError(f'not a fluidlib model, which is a JSON object with "format": {FORMAT}')
    if version != FORMAT:
        raise ModelError(f"format {version} is newer than this fluidlib reads ({FORMAT}); upgrade fluidlib")
    kind = str(document.get("kind", "fluid"))
    if kind not in KINDS:
        raise ModelError(f"unknown kind of model {kind!r}; this fluidlib reads {', '.join(KINDS)}")
    if rates is None and not transpose:
        return KINDS[kind](document, notes)
    if kind not in ("fluid", "queue"):
        raise ModelError(f"a {kind} model takes neither rates nor transpose; change the file")
    return variables.to_model(document, notes, rates, transpose)


def contents(path: Path, notes: list[str], role: str = "Q") -> variables.Variables:
    """The fields of the document. A file of rates may be a list, or map each phase to its rate."""
    try:
        document = json.loads(encoding.decode(path.read_bytes(), notes), object_pairs_hook=_object)
    except json.JSONDecodeError as error:
        raise ModelError(
            f"not valid JSON at line {error.lineno}, column {error.colno}: {error.msg}"
        ) from None
    if role == "R" and (not isinstance(document, dict) or variables.RATES.isdisjoint(document)):
        return {"R": document}
    if not isinstance(document, dict):
        raise ModelError('not a fluidlib model, which is a JSON object with "generator" and "rates"')
    if not isinstance(document.get("names"), list | None):
        raise ModelError('"names" must be a list of strings')
    return document


def _object(pairs: list[tuple[str, Any]]) -> Any:
    fields: dict[str, Any] = {}
    for key, value in pairs:
        if key in fields:
            raise ModelError(f'the field "{key}" is given twice; keep one')
        fields[key] = value
    return _sparse_matrix(fields) if "sparse_format" in fields else fields


def _sparse_matrix(fields: dict[str, Any]) -> Any:
    if (version := fields["sparse_format"]) != SPARSE_FORMAT:
        raise ModelError(
            f"this fluidlib reads sparse_format {SPARSE_FORMAT}, not {version!r}; upgrade fluidlib"
        )
    size, rows, columns, values = (np.array(_field(fields, key)) for key in ("size", "from", "to", "values"))
    if size.ndim or values.dtype.kind not in "if" or any(x.dtype.kind != "i" for x in (size, rows, columns)):
        raise ModelError('in a sparse matrix, "size", "from" and "to" are whole numbers, and "values" real')
    validation.check_sparse_size(int(size))
    if not values.shape == rows.shape == columns.shape or not all(
        ((x >= 0) & (x < size)).all() for x in (rows, columns)
    ):
        raise ModelError(f'each of "values" needs a phase from 0 to {size - 1} in "from" and in "to"')
    return sparse.csr_array((values, (rows, columns)), shape=(int(size),) * 2)


def _field(document: dict[str, Any], key: str) -> Any:
    if key not in document:
        raise ModelError(f'the field "{key}" is missing')
    return document[key]


def _fluid(document: dict[str, Any], notes: list[str], rates: str = "rates") -> FluidModel:
    if not isinstance(document.get("names"), list | None):
        raise ModelError('"names" must be a list of strings')
    return diagonal.from_arrays(
        _field(document, "generator"), _field(document, rates), document.get("names"), notes
    )


def _queue(document: dict[str, Any], notes: list[str]) -> FluidQueue:
    source = _fluid(document, notes, rates="inflow")
    return FluidQueue(source._stored, source.rates, _field(document, "outflow"), source.names)


def _brownian(document: dict[str, Any], notes: list[str]) -> BrownianModel:
    fluid = _fluid(document, notes)
    return BrownianModel(fluid.generator, fluid.rates, _field(document, "variances"), fluid.names)


def _feedback(document: dict[str, Any], notes: list[str]) -> FeedbackModel:
    regimes = [
        (_queue if regime.get("kind") == "queue" else _fluid)(regime, notes)
        for regime in _field(document, "regimes")
    ]
    boundaries = document.get("boundary_generators")
    return FeedbackModel(regimes, _field(document, "thresholds"), boundary_generators=boundaries)


KINDS: dict[str, Callable[[dict[str, Any], list[str]], Model]] = {
    "fluid": _fluid,
    "queue": _queue,
    "brownian": _brownian,
    "feedback": _feedback,
}


def _document(model: Model) -> dict[str, Any]:
    if isinstance(model, FeedbackModel):
        levels = {"thresholds": model.thresholds, "boundary_generators": model.boundary_generators}
        return {"kind": "feedback", "regimes": list(map(_document, model.regimes))} | levels
    chain = {"names": model.names, "generator": model.generator}
    if isinstance(model, BrownianModel):
        return {"kind": "brownian", "rates": model.rates, "variances": model.variances} | chain
    if not isinstance(model, FluidQueue):
        return {"kind": "fluid", "rates": model.rates} | chain
    return {"kind": "queue", "inflow": model.inflow, "outflow": model.outflow} | chain


def write(model: Model, path: Path) -> None:
    """Write a field, or a row of a matrix, on each line."""

    def text(value: Any) -> str:
        if sparse.issparse(value):
            screening.check_bytes(10 * value.nnz, MAX_BYTES)  # at the least
            entries = value.tocoo()
            value = {"sparse_format": SPARSE_FORMAT, "size": value.shape[0]}
            value |= {"from": entries.row, "to": entries.col, "values": entries.data}
        if isinstance(value, np.ndarray) and value.ndim == 2:
            return "[\n" + ",\n".join(f"    {json.dumps(row.tolist())}" for row in value) + "\n  ]"
        return json.dumps(value, default=np.ndarray.tolist)

    fields = ",\n".join(
        f'  "{key}": {text(value)}' for key, value in ({"format": FORMAT} | _document(model)).items()
    )
    path.write_text(f"{{\n{fields}\n}}\n", encoding="utf-8")
