"""NumPy archives."""

import math
from pathlib import Path
from zipfile import ZipFile

import numpy as np
from numpy.lib import format as npy
from scipy import sparse

from fluidlib.errors import ModelError
from fluidlib.models import validation
from fluidlib.models.files import names, screening, variables
from fluidlib.models.fluid import FluidModel
from fluidlib.numerics import Array

MAX_BYTES = screening.ARRAY_BYTES


def read(path: Path, notes: list[str]) -> FluidModel:
    """The model of a file that holds all of it."""
    return variables.to_model(contents(path, notes), notes)


def contents(path: Path, notes: list[str], role: str = "Q") -> variables.Variables:
    """The members that have a known name, or the one matrix of ``scipy.sparse.save_npz``."""
    with ZipFile(path) as archive:
        present = [name.removesuffix(".npy") for name in archive.namelist() if name.endswith(".npy")]
        if not present:
            raise ModelError("this archive holds no arrays; if it is a workbook, rename it to end in .xlsx")
        arrays = {name: _array(archive, name) if name in variables.KNOWN else None for name in present}
        if {"format", "shape", "data"} <= set(present):
            screening.check_archive(archive, MAX_BYTES)
            validation.check_size(int(_array(archive, "shape").max()))
            matrix = sparse.load_npz(path)  # which never unpickles
            if hasattr(matrix, "check_format"):
                matrix.check_format(full_check=True)
            return arrays | {role: matrix}
    if (labels := arrays.get("names")) is not None:
        return arrays | {"names": labels.astype(str).ravel()}
    return arrays


def _array(archive: ZipFile, name: str) -> Array:
    with archive.open(f"{name}.npy") as file:
        read_header = npy.read_array_header_1_0 if npy.read_magic(file)[0] == 1 else npy.read_array_header_2_0
        shape, _, dtype = read_header(file)
        if dtype.hasobject:
            raise ModelError(
                f"{name} is pickled, which could run code and is never loaded; "
                "save a plain array of numbers or strings (a sparse matrix, with scipy.sparse.save_npz)"
            )
        variables.check_shape(name, shape)
        screening.check_bytes(math.prod(shape) * dtype.itemsize, MAX_BYTES, name)
        file.seek(0)
        return npy.read_array(file, allow_pickle=False)


def write(model: FluidModel, path: Path) -> None:
    """Write Q, R as a vector, and names."""
    labels = np.array([names.escape(name) for name in model.names])
    with path.open("wb") as file:
        np.savez_compressed(file, Q=model.generator, R=model.rates, names=labels)
