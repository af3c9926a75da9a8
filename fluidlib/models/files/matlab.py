"""MATLAB files, up to version 7."""

import io
import struct
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from scipy import sparse

from fluidlib.errors import ModelError
from fluidlib.models.files import names, screening, variables
from fluidlib.models.fluid import FluidModel

MAX_BYTES = screening.ARRAY_BYTES
HEADER = 128  # bytes; the last two give the byte order
MATRIX, COMPRESSED = 14, 15  # types of data element
PRIMITIVES = {1, 2, 3, 4, 5, 6, 7, 9, 12, 13, 16, 17, 18}


def read(path: Path, notes: list[str]) -> FluidModel:
    """Read Q, R and names, and no other variable."""
    from scipy.io import loadmat, whosmat

    data = path.read_bytes()
    version4 = 0 in data[:4]
    if not version4 and data[HEADER - 2 : HEADER] not in (b"IM", b"MI"):
        raise ModelError("this is not a whole MATLAB file; in MATLAB, use save(file, 'Q', 'R', '-v7')")
    listed = whosmat(io.BytesIO(data))
    present = [name for name, _, _ in listed]
    arrays = {}
    for role, name in variables.choose(present).items():
        index = present.index(name)
        _, shape, kind = listed[index]
        if kind in ("struct", "object", "function", "opaque") or (kind == "cell" and role != "names"):
            raise ModelError(f"{name} is a {kind}; save Q and R as matrices, and names as a cell array")
        variables.check_shape(name, shape)
        source = data if version4 else _variable(data, index)
        arrays[role] = value = loadmat(io.BytesIO(source), variable_names=[name], spmatrix=False)[name]
        if sparse.issparse(value) and value.format == "csc":
            value.check_format(full_check=True)
    if "names" in arrays:
        arrays["names"] = [_name(entry) for entry in arrays["names"].ravel()]
    return variables.to_model(arrays, notes)


def _name(entry: Any) -> str:
    if isinstance(entry, np.ndarray):
        return "".join(map(str, entry.ravel()))
    return str(entry).rstrip()  # the rows of a char matrix are padded


def _variable(data: bytes, index: int) -> bytes:
    """A file of one variable, unpacked and checked: SciPy trusts the tags, and crashes on bad ones."""
    order = "<I" if data[HEADER - 2 : HEADER] == b"IM" else ">I"
    kind, body = list(_elements(memoryview(data)[HEADER:], order))[index]
    if kind == COMPRESSED:
        (size,) = struct.unpack_from(order, zlib.decompressobj().decompress(body, 8), 4)
        screening.check_bytes(size, MAX_BYTES, "unpacked, a variable")
        stream = zlib.decompressobj()
        body = memoryview(stream.decompress(body, size + 16))[8:]
        if not stream.eof:
            raise ValueError("a compressed variable does not end")
    _check_tags(body, order)
    return data[:HEADER] + struct.pack(order + "I", MATRIX, len(body)) + body


def _elements(data: memoryview, order: str) -> Iterator[tuple[int, memoryview]]:
    """The type and content of each data element."""
    while len(data) >= 8:
        kind, size = struct.unpack_from(order + "I", data)
        if kind >> 16:  # the small form: size, type and content share eight bytes
            yield kind & 0xFFFF, data[4:8]
            data = data[8:]
        elif size > len(data) - 8:
            raise ValueError("a variable runs past its end")
        else:
            yield kind, data[8 : 8 + size]
            data = data[8 + size + (0 if kind == COMPRESSED else -size % 8) :]


def _check_tags(matrix: memoryview, order: str, in_cell: bool = False) -> None:
    """A matrix is flags, shape, name and data; a cell array's data are matrices of text."""
    elements = list(_elements(matrix, order))
    if not elements:
        return
    (flags,) = struct.unpack_from(order, elements[0][1])
    is_cell, is_text = flags & 0xFF == 1, flags & 0xFF == 4
    if in_cell and not is_text:
        raise ModelError("names must be a cell array of text, such as {'off', 'on'}")
    shape = tuple(np.frombuffer(elements[1][1], order[0] + "u4").tolist())
    if len(elements[0][1]) != 8 or len(shape) < 2 or (is_text and len(elements) != 4):
        raise ValueError("a variable has a bad header")
    if in_cell:
        screening.check_bytes(int(np.prod(shape, dtype=float)), len(matrix), "a damaged name")
    for kind, content in elements[3:]:
        if is_cell and kind == MATRIX:
            _check_tags(content, order, in_cell=True)
        elif kind not in PRIMITIVES:
            raise ValueError(f"unknown data type {kind}")


def write(model: FluidModel, path: Path) -> None:
    """Write Q and the diagonal matrix R, as BuTools takes them, and names as a cell array."""
    from scipy.io import savemat

    labels = np.array([names.escape(name) for name in model.names], dtype=object)
    with path.open("wb") as file:
        savemat(file, {"Q": model.generator, "R": np.diag(model.rates), "names": labels}, do_compression=True)
