"""Read and write models: spreadsheets, MATLAB and NumPy files, and JSON."""

import os
from pathlib import Path
from types import ModuleType

from fluidlib import storage
from fluidlib.errors import ModelError, warn
from fluidlib.models.files import delimited, json_format, matlab, npz, screening, workbook
from fluidlib.models.files.json_format import Model
from fluidlib.models.fluid import FluidModel

__all__ = ["load_model", "save_model"]

# Each module has read(path, notes), write(model, path) and MAX_BYTES. Notes become warnings.
FORMATS = {
    ".csv": delimited,
    ".tsv": delimited,
    ".txt": delimited,
    ".xlsx": workbook,
    ".mat": matlab,
    ".npz": npz,
    ".json": json_format,
}


def load_model(path: str | os.PathLike[str]) -> Model:
    """Read a model, in the format that the suffix names.

    Parameters
    ----------
    path : str or path
        A table with a row per phase (``.csv``, ``.tsv``, ``.txt``, ``.xlsx``), the arrays
        ``Q`` and ``R`` (``.mat``, ``.npz``), or fluidlib's ``.json``.

    Raises
    ------
    ModelError
        The file holds no valid model. The message names the file, the place and the likely mistake.
    OSError
        The file cannot be opened.

    Warns
    -----
    UserWarning
        A rounded diagonal was rebuilt, or a code page or a sheet had to be chosen.

    Examples
    --------
    >>> load_model(storage.DATA / "samples" / "voice.csv").names
    ('silent', 'one talking', 'both talking')
    """
    path = Path(path)
    notes: list[str] = []
    with path.open("rb") as file:
        start = file.read(512)
    try:
        screening.check_signature(start, path.suffix.lower())
        reader = _format(path)
        screening.check_bytes(path.stat().st_size, reader.MAX_BYTES)
        model: Model = reader.read(path, notes)
    except ModelError as error:
        raise ModelError(f"{path}: {error}") from None
    except Exception as error:  # the parsers of other libraries fail on damaged files in many ways
        detail = " ".join(str(error).split())[:120] or type(error).__name__
        raise ModelError(f"{path}: the file is damaged or cut short ({detail}); save it again") from error
    for note in notes:
        warn(f"{path}: {note}", UserWarning)
    return model


def save_model(model: Model, path: str | os.PathLike[str]) -> None:
    """Write a model atomically, so that `load_model` returns the same bits and names.

    Parameters
    ----------
    model : FluidModel, or in JSON any kind of model
    path : str or path
        Its suffix picks the format: any that `load_model` reads.
    """
    path = Path(path)
    try:
        if not isinstance(model, Model):
            raise ModelError(f"cannot save a {type(model).__name__}; call save_model(model, path)")
        writer = _format(path)
        if type(model) is not FluidModel and writer is not json_format:
            raise ModelError(f"only .json can hold a {type(model).__name__}")
        with storage.atomic(path) as scratch:
            writer.write(model, scratch)
            screening.check_bytes(scratch.stat().st_size, writer.MAX_BYTES)
    except ModelError as error:
        raise ModelError(f"{path}: {error}") from None


def _format(path: Path) -> ModuleType:
    suffix = path.suffix.lower()
    if suffix not in FORMATS:
        kind = f"{suffix} files" if suffix else "files without a suffix"
        raise ModelError(f"{kind} are not supported; save the model as one of {', '.join(FORMATS)}")
    return FORMATS[suffix]
