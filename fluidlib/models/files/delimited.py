"""CSV and TSV files."""

import csv
import io
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from fluidlib.errors import ModelError
from fluidlib.models.files import encoding, screening, table
from fluidlib.models.fluid import FluidModel

MAX_BYTES = screening.TEXT_BYTES


def read(path: Path, notes: list[str]) -> FluidModel:
    """Read with the separator that the file declares, or else the one that gives the widest header."""
    text = encoding.decode(path.read_bytes(), notes)
    declared = re.match(r'"?sep=([^\r\n"])', text, re.IGNORECASE)
    separators = declared[1] if declared else ",;\t|"
    tables = [found for separator in separators if (found := table.find(_grid(text, separator)))]
    if not tables:
        raise ModelError(f"{table.NO_TABLE}, with commas, semicolons or tabs between the cells")
    # A name may itself look like a header, so the one that `write` makes comes first.
    best = max(tables, key=lambda rows: (rows[0].cells[:2] == ["phase", "rate"], len(rows[0].filled())))
    return table.to_model(best, notes)


def _grid(text: str, separator: str) -> Iterator[list[table.Cell]]:
    try:
        for cells in csv.reader(io.StringIO(text, newline=""), delimiter=separator, skipinitialspace=True):
            yield list(cells)
    except csv.Error:  # a long line is one oversized field under the wrong separator
        return


def write(model: FluidModel, path: Path) -> None:
    """Write UTF-8, with the byte-order mark that Excel needs if a name is not ASCII."""
    codec = "utf-8" if "".join(model.names).isascii() else "utf-8-sig"
    with path.open("w", encoding=codec, newline="") as file:
        separator = "," if path.suffix.lower() == ".csv" else "\t"
        # Quoted, a name stays in one cell whichever separator a spreadsheet assumes.
        risky = re.search("[,;\t]", "".join(model.names))
        quoting: Any = csv.QUOTE_NONNUMERIC if risky else csv.QUOTE_MINIMAL
        writer = csv.writer(file, delimiter=separator, lineterminator="\n", quoting=quoting)
        writer.writerows(table.to_rows(model))
