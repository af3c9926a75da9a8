"""fluidlib's own format: versioned JSON."""

import json
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from fluidlib.errors import ModelError
from fluidlib.models.brownian import BrownianModel
from fluidlib.models.feedback import FeedbackModel
from fluidlib.models.files import diagonal, encoding, screening, variables
from fluidlib.models.fluid import FluidModel
from fluidlib.models.queue import FluidQueue

Model = FluidModel | FeedbackModel | BrownianModel
FORMAT = 1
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


def _object(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    fields: dict[str, Any] = {}
    for key, value in pairs:
        if key in fields:
            raise ModelError(f'the field "{key}" is given twice; keep one')
        fields[key] = value
    return fields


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
    return FluidQueue(source.generator, source.rates, _field(document, "outflow"), source.names)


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
        if isinstance(value, np.ndarray) and value.ndim == 2:
            return "[\n" + ",\n".join(f"    {json.dumps(row.tolist())}" for row in value) + "\n  ]"
        return json.dumps(value, default=np.ndarray.tolist)

    fields = ",\n".join(
        f'  "{key}": {text(value)}' for key, value in ({"format": FORMAT} | _document(model)).items()
    )
    path.write_text(f"{{\n{fields}\n}}\n", encoding="utf-8")
