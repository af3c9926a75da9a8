"""The layout that CSV and xlsx share: a header, then a row per phase."""

from collections import Counter
from collections.abc import Iterable, Iterator
from functools import cache
from typing import NamedTuple

import numpy as np

from fluidlib.errors import ModelError
from fluidlib.models import validation
from fluidlib.models.files import diagonal, names, numerals
from fluidlib.models.fluid import FluidModel

Cell = str | float
MARGIN = 200  # rows or columns of titles and notes around the table
NO_TABLE = "found no table: it needs a header such as 'phase,rate,off,on', and below it a row for each phase"


class Unreadable(str):
    """Stands for a cell that holds neither text nor a number, and says what it holds."""


class Row(NamedTuple):
    """The cells of a row, and its number in the file."""

    number: int
    cells: list[Cell]

    def at(self, column: int) -> Cell:
        return self.cells[column] if column < len(self.cells) else ""

    def text(self, column: int) -> str:
        cell = self.at(column)
        return names.tidy(cell) if isinstance(cell, str) else f"{cell:.15g}"

    def name(self, column: int) -> str:
        cell = self.at(column)
        if isinstance(cell, Unreadable):
            raise ModelError(f"{self.place(column)}: {cell}")
        return names.from_cell(cell) if isinstance(cell, str) else self.text(column)

    def filled(self) -> list[int]:
        return [column for column, cell in enumerate(self.cells) if cell != "" and self.text(column)]

    def place(self, column: int) -> str:
        letters, column = "", column + 1
        while column:
            column, letter = divmod(column - 1, 26)
            letters = chr(ord("A") + letter) + letters
        return f"cell {letters}{self.number}"


def to_rows(model: FluidModel) -> Iterator[list[Cell]]:
    """The table of a model."""
    labels = [names.to_cell(name) for name in model.names]
    yield ["phase", "rate", *labels]
    for label, rate, row in zip(labels, model.rates.tolist(), model.generator):
        yield [label, rate, *row.tolist()]


def find(grid: Iterable[list[Cell]]) -> list[Row] | None:
    """The header and the rows below it that are not empty, if the grid has a table."""
    rows = (Row(number, cells) for number, cells in enumerate(grid, 1) if any(c != "" for c in cells))
    found: list[Row] = []
    for count, row in enumerate(row for row in rows if row.filled()):
        if found and count < MARGIN and len(found) <= 3 and _is_better_header(row, found[0]):
            found = []
        if found or _is_header(row):
            found.append(row)
        elif count > MARGIN:
            break
        if len(found) == 1 and len(row.filled()) > validation.MAX_PHASES + 2:
            validation.check_size(len(row.filled()) - 2)
        if len(found) > validation.MAX_PHASES + MARGIN:
            raise ModelError(f"the table has more rows than the limit of {validation.MAX_PHASES:,} phases")
    return found if found[1:] else None


def _is_header(row: Row) -> bool:
    filled = row.filled()
    return len(filled) > 1 and any(names.RATE_HEADING.fullmatch(row.text(j)) for j in filled)


def _is_better_header(row: Row, first: Row) -> bool:
    """A title such as 'rate, Mb/s' gives way to a wider header."""
    return len(row.filled()) > len(first.filled()) and _is_header(row)


def to_model(table: list[Row], notes: list[str]) -> FluidModel:
    """The model in a table. Phases take the order of the columns and the spelling of the rows."""
    header, *body = table
    label, rate, columns = _columns(header, body)
    rows = _match_rows(header, body, label, rate, columns)
    _check_widths(header, rows)
    columns = list(rows)
    marks = numerals.decimal_marks(row.at(j) for row in rows.values() for j in (rate, *columns))
    parse = cache(lambda cell: numerals.parse(cell, marks))

    def number(row: Row, column: int) -> tuple[float, float]:
        cell = row.at(column)
        try:
            if isinstance(cell, Unreadable):
                raise ModelError(cell)
            return parse(cell) if cell else numerals.parse(cell, marks)  # a cache confuses 0.0 and -0.0
        except ModelError as error:
            where = f"row {row.name(label)!r}, column {header.name(column)!r}"
            raise ModelError(f"{row.place(column)} ({where}): {error}") from None

    size = len(rows)
    matrix, rates, slack = np.empty((size, size)), np.empty(size), np.empty(size)
    for i, row in enumerate(rows.values()):
        rates[i] = number(row, rate)[0]
        matrix[i], slacks = np.transpose([number(row, j) for j in columns])
        slack[i] = slacks.sum()
    if np.isnan(rates).all():
        raise ModelError(f"the rate column, under {header.place(rate)}, is empty; give each phase its rate")
    for i in np.isnan(rates).nonzero()[0][:1]:
        row = rows[columns[i]]
        notes.append(f"the rate of {row.name(label)!r}, in {row.place(rate)}, is blank; blank rates are 0")
    matrix[np.isnan(matrix) & ~np.eye(size, dtype=bool)] = 0
    labels = [row.name(label) for row in rows.values()]
    return diagonal.build(matrix, np.nan_to_num(rates), labels, slack.item, notes)


def _columns(header: Row, body: list[Row]) -> tuple[int, int, list[int]]:
    """The columns of the names, of the rates, and of the phases."""
    filled = header.filled()
    leftmost = min(filled[0], body[0].filled()[0])
    phases = {row.text(leftmost) for row in body}  # a phase may itself be called 'state' or 'drift'
    headings = [j for j in filled if j == leftmost or header.text(j) not in phases]
    label = next((j for j in headings if names.PHASE_HEADING.fullmatch(header.text(j))), leftmost)
    rate = next(j for j in headings + filled if names.RATE_HEADING.fullmatch(header.text(j)))
    if rate == label:
        raise ModelError(f"row {header.number} has no column of names; add one on the left, headed 'phase'")
    return label, rate, [j for j in filled if j not in (label, rate)]


def _match_rows(header: Row, body: list[Row], label: int, rate: int, columns: list[int]) -> dict[int, Row]:
    """The row of each phase's column, leaving out rows and columns of notes."""
    exact: dict[str, int] = {}
    for j in columns:
        if exact.setdefault(header.name(j), j) != j:
            raise _duplicate(header, j)
    spellings = Counter(map(names.folded, exact))
    loose = {names.folded(name): j for name, j in exact.items() if spellings[names.folded(name)] == 1}
    rows: dict[int, Row] = {}
    for row in body:
        numeric = any(numerals.is_number(row.at(j)) for j in columns)
        complete = len(rows) == len(columns)
        if complete and not (numeric and numerals.is_number(row.at(rate))):
            continue
        name = row.name(label)
        column = exact.get(name, loose.get(names.folded(name))) if row.text(label) else None
        if column is None:
            if numeric and names.folded(name) not in ("total", "sum") and row.cells != header.cells:
                raise ModelError(
                    f"{row.place(label)}: the header has no column for phase {name!r}; "
                    "check that each phase is spelt alike in its row and its column"
                )
        elif column not in rows:
            rows[column] = row
        elif numeric:
            raise _duplicate(row, label)
    for j in columns:
        if j not in rows and not _holds_notes(header, rows.values(), j):
            raise ModelError(
                f"{header.place(j)}: column {header.name(j)!r} has no row; add the missing row "
                "(was the file cut short?), or remove the column if it is no phase"
            )
    if not rows:
        raise ModelError(NO_TABLE)
    return dict(sorted(rows.items()))


def _duplicate(row: Row, column: int) -> ModelError:
    name = row.name(column)
    return ModelError(f"{row.place(column)}: duplicate phase name {name!r}; give each phase its own name")


def _holds_notes(header: Row, rows: Iterable[Row], column: int) -> bool:
    if names.folded(header.text(column)).rstrip("s") in ("note", "comment", "description", "sum", "total"):
        return True
    cells = [row.at(column) for row in rows if numerals.normal(row.text(column))]
    return bool(cells) and not any(map(numerals.is_number, cells))


def _check_widths(header: Row, rows: dict[int, Row]) -> None:
    """Blanks are zeros, so a row that is too long or too short must not pass for one with blanks."""
    headed = header.filled()
    unheaded = sorted(set(range(headed[0], max(len(row.cells) for row in rows.values()))) - set(headed))
    typed_diagonal = any(row.text(column) for column, row in rows.items())
    for column, row in rows.items():
        for j in unheaded:
            if numerals.is_number(row.at(j)):
                raise ModelError(
                    f"{row.place(j)} has a number but no heading; if commas mark both decimals and "
                    "columns, use decimal points or separate the columns with semicolons"
                )
        if len(row.cells) < column + typed_diagonal:
            raise ModelError(f"row {row.number} ends before its diagonal; was the file cut short?")
