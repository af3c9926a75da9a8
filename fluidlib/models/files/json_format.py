"""fluidlib's own format: versioned JSON."""

import json
from pathlib import Path
from typing import Any

from fluidlib.errors import ModelError
from fluidlib.models.files import diagonal, encoding, screening
from fluidlib.models.fluid import FluidModel

FORMAT = 1
MAX_BYTES = screening.TEXT_BYTES


def read(path: Path, notes: list[str]) -> FluidModel:
    """Check the version, and hand the document to the reader of its kind."""
    try:
        document = json.loads(encoding.decode(path.read_bytes(), notes), object_pairs_hook=_object)
    except json.JSONDecodeError as error:
        raise ModelError(
            f"not valid JSON at line {error.lineno}, column {error.colno}: {error.msg}"
        ) from None
    version = document.get("format") if isinstance(document, dict) else None
    if type(version) not in (int, float) or version is None or version < FORMAT:
        raise ModelError(f'not a fluidlib model, which is a JSON object with "format": {FORMAT}')
    if version != FORMAT:
        raise ModelError(f"format {version} is newer than this fluidlib reads ({FORMAT}); upgrade fluidlib")
    kind = str(document.get("kind", "fluid"))
    if kind not in KINDS:
        raise ModelError(f"unknown kind of model {kind!r}; this fluidlib reads {', '.join(KINDS)}")
    return KINDS[kind](document, notes)


def _object(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    fields: dict[str, Any] = {}
    for key, value in pairs:
        if key in fields:
            raise ModelError(f'the field "{key}" is given twice; keep one')
        fields[key] = value
    return fields


def _fluid(document: dict[str, Any], notes: list[str]) -> FluidModel:
    for key in ("generator", "rates"):
        if key not in document:
            raise ModelError(f'the field "{key}" is missing')
    if not isinstance(document.get("names"), list | None):
        raise ModelError('"names" must be a list of strings')
    return diagonal.from_arrays(document["generator"], document["rates"], document.get("names"), notes)


KINDS = {"fluid": _fluid}


def write(model: FluidModel, path: Path) -> None:
    """Write a field, or a row of the generator, on each line."""
    fields = {"format": FORMAT, "kind": "fluid", "names": model.names, "rates": model.rates.tolist()}
    lines = "".join(f'  "{key}": {json.dumps(value)},\n' for key, value in fields.items())
    rows = ",\n".join(f"    {json.dumps(row.tolist())}" for row in model.generator)
    path.write_text(f'{{\n{lines}  "generator": [\n{rows}\n  ]\n}}\n', encoding="utf-8")
