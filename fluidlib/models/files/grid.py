"""The one place where a grid of cells, from text or from a sheet, becomes variables."""

import re
from collections.abc import Iterable
from itertools import chain, islice, product
from typing import Any

import numpy as np

from fluidlib.errors import ModelError
from fluidlib.models import validation
from fluidlib.models.files import names, numerals, table, transitions
from fluidlib.models.files.table import Cell, Row
from fluidlib.models.files.variables import Variables
from fluidlib.numerics import Array

COMMENT = re.compile(r"%|#(?![A-Z/0]+[!?]|N/A)")  # but not a spreadsheet's #REF!
AS_LIST = "a list of transitions needs the header 'from,to,rate'"


def contents(grid: Iterable[list[Cell]], notes: list[str]) -> Variables:
    """A list of transitions, a table with headings, or a bare matrix."""
    grid = iter(grid)
    top = list(islice(grid, table.MARGIN))
    for number, cells in enumerate(top):
        if columns := transitions.columns(cells):
            listed = [
                [Row(0, row).name(j) for j in columns[:2]] + [str(Row(0, row).at(columns[2]))]
                for row in chain(top[number + 1 :], grid)
            ]
            return transitions.from_text(np.array(listed, dtype=object).reshape(-1, 3), notes)
    whole = top + list(islice(grid, validation.MAX_PHASES + table.MARGIN))
    if found := table.find(whole):
        return table.contents(found, notes)
    rows = _block(whole)
    validation.check_size(len(rows) - 2)
    headings = [re.fullmatch(r"(?:V|X|Var)(\d+)", rows[0].text(j)) for j in rows[0].filled()]
    if rows[1:] and names.counts(match and match[1] for match in headings):  # made up by R or MATLAB
        skip = max(0, len(rows[1].cells) - len(headings))
        if not skip or names.counts(row.text(0) for row in rows[1:]):
            return _bare([Row(row.number, [""] * skip + row.cells[skip:]) for row in rows[1:]])
    return _bare(rows) if _is_bare(rows) else table.contents(rows, notes)


def _is_numeric(cell: Cell) -> bool:
    return isinstance(cell, table.Unreadable) or numerals.is_number(cell) or numerals.is_missing(cell)


def _is_bare(rows: list[Row]) -> bool:
    """Whether there are no names. Numbers name the phases if they border a square, with a blank corner."""
    left = min(row.filled()[0] for row in rows)
    top, side = [rows[0].text(j) for j in rows[0].filled()], [row.text(left) for row in rows[1:]]
    if not all(map(_is_numeric, top + side)):
        return False
    blank_diagonal = not any(row.text(left + i) for i, row in enumerate(rows))
    return (
        bool(rows[0].text(left))
        or blank_diagonal
        or (names.counts(top) and names.counts(side) and len(top) != len(side) and len(side) > 1)
    )


def _block(grid: Iterable[list[Cell]]) -> list[Row]:
    """The rows that hold numbers, and the header above them; no comments, titles or notes."""
    rows = [row for number, cells in enumerate(grid, 1) if (row := Row(number, cells)).filled()]
    rows = [row for row in rows if not COMMENT.match(row.text(row.filled()[0]))]
    numeric = [
        i
        for i, row in enumerate(rows)
        if any(numerals.is_number(cell) or isinstance(cell, table.Unreadable) for cell in row.cells)
    ]
    if not numeric:
        raise ModelError(table.NO_TABLE)
    first, last = numeric[0], numeric[-1]
    headed = first and len(rows[first - 1].filled()) >= max(2, len(rows[first].filled()) - 1)
    return rows[first - bool(headed) : last + 1]


def _numbers(rows: list[Row], columns: Iterable[int]) -> tuple[Array, Array]:
    """Values, which are NaN where missing, and their rounding."""
    columns = list(columns)
    marks = numerals.decimal_marks(row.at(j) for row in rows for j in columns)

    def number(row: Row, column: int) -> tuple[float, float]:
        cell = row.at(column)
        try:
            if isinstance(cell, table.Unreadable):
                raise ModelError(cell)
            return (np.nan, 0.0) if numerals.is_missing(cell) else numerals.parse(cell, marks)
        except ModelError as error:
            raise ModelError(f"{row.place(column)}: {error}") from None

    parsed = np.array([np.array([number(row, j) for j in columns]) for row in rows])
    return parsed[..., 0], parsed[..., 1]


def _bare(rows: list[Row]) -> Variables:
    """Numbers alone: find the one square within them that can be a generator."""
    columns = sorted(set().union(*(row.filled() for row in rows)))
    values, slack = _numbers(rows, columns)
    height, width = values.shape
    readings: dict[str, tuple[slice, slice, Any]] = {}
    for top, left in product((0, 1), repeat=2):  # pandas numbers its columns and rows
        if (top and not names.counts(values[0, left:])) or (left and not names.counts(values[top:, 0])):
            continue
        if not (top and left) and not rows[0].text(columns[0]) and not np.isnan(values.diagonal()).all():
            continue  # a blank corner, and no blank diagonal
        rest, inner = np.s_[top:, left:], (np.s_[top:-1], np.s_[left:-1])
        for where, (i, j, rates) in {
            "no rates": (*rest, None),
            "rates in the last column": (rest[0], inner[1], np.s_[top:, -1]),
            "rates in the last row": (inner[0], rest[1], np.s_[-1, left:]),
            "rates in the first column": (rest[0], np.s_[left + 1 :], np.s_[top:, left : left + 1]),
            "rates in the first row": (np.s_[top + 1 :], rest[1], np.s_[top : top + 1, left:]),
        }.items():
            square = values[i, j]
            if len(square) == square.shape[1] > 1 and not (
                rates and "first" in where and names.counts(values[rates].ravel())
            ):
                readings["numbered " * (top or left) + "matrix with " + where] = i, j, rates
    if not readings:
        raise ModelError(
            f"{height} rows of {width} numbers are no square matrix, with or without rates; {AS_LIST}"
        )
    likely = [name for name, (i, j, _) in readings.items() if _may_generate(values[i, j])]
    if width == 3 and values.min() >= 0 and values[:, 2].all() and not (values[:, :2] % 1).any():
        raise ModelError(
            f"this may be a matrix or a list: a matrix needs its negative diagonal, and {AS_LIST}"
        )
    if likely[1:]:
        raise ModelError(f"this may be a {likely[0]} or a {likely[1]}; add a header: 'phase,rate,off,on'")
    i, j, rates = readings[(likely or list(readings))[0]]
    for k, m in np.argwhere(np.isnan(values)):
        inside = k in range(height)[i] and m in range(width)[j]
        on_diagonal = inside and k - i.start == m - j.start
        is_corner = k < i.start and m < j.start
        if not (on_diagonal or is_corner) and (
            not inside or rows[k].text(columns[m]) or columns[m] >= len(rows[k].cells)
        ):
            raise ModelError(f"{rows[k].place(columns[m])} has no number; was the file cut short?")
    matrix = np.where(np.eye(len(values[i, j]), dtype=bool), values[i, j], np.nan_to_num(values[i, j]))
    found = {"Q": matrix, "typed slack": (slack[i, j].sum(1), slack[i, j].sum(0))}
    return found | ({"R": values[rates]} if rates else {})


def _may_generate(square: Array) -> bool:
    given = np.nan_to_num(square.diagonal())
    jumps = np.nan_to_num(square) - np.diag(given)
    balanced = any(np.allclose(jumps.sum(axis), -given, rtol=0.03, atol=0) for axis in (0, 1))
    return bool(jumps.min() >= 0 and (balanced or not given.any()))


def rates(grid: Iterable[list[Cell]]) -> Variables:
    """A row, a column or a diagonal matrix of rates; or phases beside or above their rates."""
    grid = list(grid)
    rows = _block(grid)
    if rows[0].number == 2 and grid[0] == ["x"] and {len(row.cells) for row in rows} == {2}:
        rows.insert(0, Row(1, ["", "rate"]))  # as R's write.table saves a vector
    columns = sorted(set().union(*(row.filled() for row in rows)))
    header = rows[0]
    headed = not all(_is_numeric(header.at(j)) for j in columns[-1:]) or not header.text(columns[0])
    if headed and len(rows) == 2 and len(columns) > 1:
        return _by_name([header.name(j) for j in header.filled()], _numbers(rows[1:], header.filled())[0][0])
    titled = [j for j in columns if headed and names.RATE_HEADING.fullmatch(header.text(j))]
    rows = rows[headed:]
    if len(titled) == 1 and len(columns) > 1:
        others = [j for j in columns if j != titled[0]]
        label = next((j for j in others if names.PHASE_HEADING.fullmatch(header.text(j))), others[0])
        return _by_name([row.name(label) for row in rows], _numbers(rows, titled)[0][:, 0])
    if len(columns) == 2 and (headed or not all(_is_numeric(row.at(columns[0])) for row in rows)):
        return _by_name([row.name(columns[0]) for row in rows], _numbers(rows, columns[1:])[0][:, 0])
    values = _numbers(rows, columns)[0]
    if len(columns) == 2 and len(rows) > 1 and (len(rows) > 2 or values[0, 1] or values[1, 0]):
        raise ModelError(
            "two columns of numbers may be phases and their rates, or rates with decimal commas; "
            "add the header 'phase,rate', or use decimal points"
        )
    if min(values.shape) > 1 and np.count_nonzero(values) > np.count_nonzero(values.diagonal()):
        raise ModelError("the rates must be one row, one column or a diagonal matrix")
    return {"R": values}


def _by_name(labels: list[str], values: Array) -> Variables:
    return {"R": dict(zip(validation.phase_names(labels, len(labels)), values))}
