"""Matrix Market files."""

import io
import re
from pathlib import Path

from fluidlib.errors import ModelError
from fluidlib.models import validation
from fluidlib.models.files import encoding, screening, variables

MAX_BYTES = screening.ARRAY_BYTES


def contents(path: Path, notes: list[str], role: str = "Q") -> variables.Variables:
    """The file's one matrix."""
    from scipy.io import mminfo, mmread

    text = encoding.decode(path.read_bytes(), notes).replace("\r\n", "\n").replace("\r", "\n")
    banner, _, body = text.strip().partition("\n")
    if not re.match(r"%%MatrixMarket\s+matrix\s+\w+\s+(real|double|integer)\s", banner, re.IGNORECASE):
        raise ModelError("the first line must be like '%%MatrixMarket matrix coordinate real general'")
    body = re.sub(r"(?m)^\s*%.*\n?", "", body)
    if stray := re.search(r"[^-+.eE0-9 \t\n]", body):  # SciPy would read 1,5 as 1, and 1.5 too if 'integer'
        raise ModelError(f"{stray[0]!r} is no part of a number; write plain numbers with decimal points")
    data = f"{re.sub('(?i)integer', 'real', banner)}\n{body}\n".encode()
    rows, columns, count, layout, _, symmetry = mminfo(io.BytesIO(data))
    if layout == "coordinate":
        validation.check_sparse_size(max(rows, columns), count - rows)
    else:
        variables.check_shape("the matrix", (rows, columns))
    if count > 2 * len(data):
        raise ValueError(f"it promises {count:,} entries")
    matrix = mmread(io.BytesIO(data), spmatrix=False)
    if layout == "coordinate" and (repeats := matrix.nnz - matrix.tocsr().nnz):
        if symmetry != "general":
            raise ModelError("a symmetric file lists each pair once; drop one triangle, or call it 'general'")
        notes.append(f"repeated entries were added up ({repeats} in all)")
    return {role: matrix}
