"""Excel workbooks."""

import io
import re
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any
from zipfile import ZipFile

from fluidlib.errors import ModelError
from fluidlib.models.files import grid, names, numerals, screening, table, variables
from fluidlib.models.fluid import FluidModel

MAX_BYTES = screening.TEXT_BYTES
MAX_ROWS = 2**20  # of a sheet in Excel


def read(path: Path, notes: list[str]) -> FluidModel:
    """The model of a file that holds all of it."""
    return variables.to_model(contents(path, notes), notes)


def contents(path: Path, notes: list[str], role: str = "Q") -> variables.Variables:
    """The sheet that holds a table (of several, the open one); or one of transitions and one of rates."""
    sheets = _sheets(path)
    tables = {title: rows for title, cells in sheets.items() if (rows := table.find(cells))}
    found: dict[str, dict[str, variables.Variables]] = {"Q": {}, "R": {}}
    failures = []
    for title, cells in sheets.items():
        if not any(
            numerals.is_number(cell) or isinstance(cell, table.Unreadable) for row in cells for cell in row
        ):
            continue
        is_rates = (
            role == "R" or title.strip() in variables.SPELLINGS["R"] or names.RATE_HEADING.fullmatch(title)
        )
        for kind in "RQ" if is_rates else "QR":
            try:
                remarks: list[str] = []
                read = grid.contents(cells, remarks) if kind == "Q" else grid.rates(cells)
                if kind == "R" and role == "Q" and title in tables and len(tables[title][0].filled()) > 3:
                    continue
            except ModelError as error:
                failures.append((kind != role, title not in tables, f"sheet {title!r}: {error}"))
                continue
            if kind == role == "Q" and title in tables and "R" in read:
                if others := [other for other in tables if other != title]:
                    notes.append(
                        f"read sheet {title!r}; to read {others[0]!r}, save the workbook with that sheet open"
                    )
                notes += remarks
                return read
            notes += remarks
            found[kind][title] = read
            break
        else:
            if role == "Q" and is_rates and title not in tables and found["Q"]:
                raise ModelError(failures[-2][2])
            if title in tables and role == "Q":
                raise ModelError(min(failures[-2:])[2])
    if not found[role]:
        raise ModelError(min(failures)[2] if failures else table.NO_TABLE)
    for kind, what in (("Q", "generator"), ("R", "rates"))[role == "R" :]:
        if len(titles := list(found[kind])) > 1:
            raise ModelError(f"either sheet {titles[0]!r} or {titles[1]!r} may hold the {what}; keep one")
    (first,), rates = found[role].values(), next(iter(found["R"].values()), {})
    if role == "Q" and "R" in first and rates:
        raise ModelError(
            f"the rates may be those beside the generator or in sheet {[*found['R']][0]!r}; keep one"
        )
    return first | rates


def _sheets(path: Path) -> dict[str, list[list[table.Cell]]]:
    """The cells of each sheet, the open one first."""
    from openpyxl import load_workbook

    data = path.read_bytes()
    with ZipFile(io.BytesIO(data)) as archive:
        screening.check_archive(archive, MAX_BYTES)
        if "[Content_Types].xml" not in archive.namelist():
            raise ModelError("this archive is not a workbook; if NumPy wrote it, rename it to end in .npz")
        parts = {name: archive.read(name) for name in archive.namelist() if name.endswith(".xml")}
    # Programs that cannot calculate store 0 for each formula, and ask the spreadsheet to do it.
    pending = bool(re.search(rb'fullCalcOnLoad="(1|true)"', parts.get("xl/workbook.xml", b"")))
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="openpyxl")  # about styles and extensions
        values, formulas = (
            load_workbook(io.BytesIO(data), read_only=True, data_only=cached, keep_links=False)
            for cached in (True, False)
        )
        sheets = sorted(values.worksheets, key=lambda s: (s.sheet_state != "visible", s is not values.active))
        return {
            s.title: _merged(list(_grid(s, formulas[s.title], pending)), parts[s._worksheet_path])
            for s in sheets
        }


def _merged(rows: list[list[table.Cell]], xml: bytes) -> list[list[table.Cell]]:
    """Mark the cells that a merged number covers, and add the blanks that end a row."""
    from openpyxl.utils import range_boundaries

    width = max(map(len, rows), default=0)
    for row in filter(None, rows):
        row.extend([""] * (width - len(row)))
    for span in map(bytes.decode, re.findall(rb'mergeCell ref="([A-Z]+\d+:[A-Z]+\d+)"', xml)):
        left, top, right, bottom = range_boundaries(span)
        if top <= len(rows) and numerals.is_number(table.Row(top, rows[top - 1]).at(left - 1)):
            mark = table.Unreadable(f"{span} is merged, so its number may fill one cell or all; unmerge it")
            for row in filter(None, rows[top - 1 : bottom]):
                row[left - 1 : right] = [mark] * len(row[left - 1 : right])
    return rows


def _grid(values: Any, formulas: Any, pending: bool) -> Iterator[list[table.Cell]]:
    values.reset_dimensions()  # the declared ones are often wrong
    formulas.reset_dimensions()
    for _, cached, typed in zip(range(MAX_ROWS), values.rows, formulas.rows):
        yield [_content(cell, source.data_type == "f", pending) for cell, source in zip(cached, typed)]


def _content(cell: Any, is_formula: bool, pending: bool) -> table.Cell:
    value = cell.value
    if is_formula and ((value is None and cell.data_type != "str") or (pending and value == 0)):
        return table.Unreadable(
            "the formula was never calculated, and has no stored value; recalculate and save the workbook"
        )
    if value is None:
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
