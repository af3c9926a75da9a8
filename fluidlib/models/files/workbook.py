"""Excel workbooks."""

import io
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any
from zipfile import ZipFile

from fluidlib.errors import ModelError
from fluidlib.models.files import screening, table
from fluidlib.models.fluid import FluidModel

MAX_BYTES = screening.TEXT_BYTES
MAX_ROWS = 2**20  # of a sheet in Excel


def read(path: Path, notes: list[str]) -> FluidModel:
    """Read the sheet that holds a table; of several, the one that was open."""
    from openpyxl import load_workbook

    data = path.read_bytes()
    with ZipFile(io.BytesIO(data)) as archive:
        screening.check_archive(archive, MAX_BYTES)
        if "[Content_Types].xml" not in archive.namelist():
            raise ModelError("this archive is not a workbook; if NumPy wrote it, rename it to end in .npz")
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="openpyxl")  # about styles and extensions
        values, formulas = (
            load_workbook(io.BytesIO(data), read_only=True, data_only=cached, keep_links=False)
            for cached in (True, False)
        )
        sheets = sorted(values.worksheets, key=lambda s: (s.sheet_state != "visible", s is not values.active))
        tables = {s.title: rows for s in sheets if (rows := table.find(_grid(s, formulas[s.title])))}
    if not tables:
        raise ModelError(table.NO_TABLE)
    title, *others = tables
    if others:
        notes.append(f"read sheet {title!r}; to read {others[0]!r}, save the workbook with that sheet open")
    width = len(tables[title][0].cells)
    for row in tables[title]:  # a workbook leaves out the blanks that end a row
        row.cells.extend([""] * (width - len(row.cells)))
    try:
        return table.to_model(tables[title], notes)
    except ModelError as error:
        raise ModelError(f"sheet {title!r}: {error}") from None


def _grid(values: Any, formulas: Any) -> Iterator[list[table.Cell]]:
    values.reset_dimensions()  # the declared ones are often wrong
    formulas.reset_dimensions()
    for _, cached, typed in zip(range(MAX_ROWS), values.rows, formulas.rows):
        yield [_content(cell, source.data_type == "f") for cell, source in zip(cached, typed)]


def _content(cell: Any, is_formula: bool) -> table.Cell:
    value = cell.value
    if value is None:
        if is_formula and cell.data_type != "str":
            return table.Unreadable("the formula has no stored value; open the workbook and save it again")
        return ""
    if cell.data_type == "d":
        return table.Unreadable(
            f"{value} is a date, which a spreadsheet makes of entries like 1/3 or 2.5; "
            "format the cell as a number and type it again"
        )
    return float(value) if cell.data_type == "n" else str(value)


def write(model: FluidModel, path: Path) -> None:
    """Write one sheet, whose names are text and whose numbers have all their digits."""
    from openpyxl import Workbook

    screening.check_bytes(30 * model.generator.size, MAX_BYTES, "unpacked, the file")  # at the least
    book = Workbook()
    sheet = book.worksheets[0]
    sheet.title, sheet.freeze_panes = "model", "C2"
    for i, row in enumerate(table.to_rows(model), 1):
        for j, value in enumerate(row, 1):
            # Given a float, openpyxl would keep 16 digits of the 17.
            sheet.cell(i, j, str(value)).data_type = "s" if isinstance(value, str) else "n"
    book.save(path)
    with ZipFile(path) as archive:
        screening.check_archive(archive, MAX_BYTES)
