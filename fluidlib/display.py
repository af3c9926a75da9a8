"""Small tables, for Jupyter and for the terminal."""

from collections.abc import Iterable, Sequence
from html import escape
from typing import Any

SHOWN = 12  # phases; a larger model shows its first few


def _text(cell: Any) -> str:
    return f"{cell + 0.0:.6g}" if isinstance(cell, float) else str(cell)


def html_table(caption: str, header: Sequence[Any], rows: Iterable[Sequence[Any]]) -> str:
    """Every cell is escaped, and kept from MathJax. A wide table scrolls."""

    def row(tag: str, cells: Sequence[Any]) -> str:
        return "<tr>" + "".join(f"<{tag}>{escape(_text(cell))}</{tag}>" for cell in cells) + "</tr>"

    body = row("th", header) * bool(header) + "".join(row("td", cells) for cells in rows)
    table = f'<table class="tex2jax_ignore mathjax_ignore"><caption>{escape(caption)}</caption>{body}</table>'
    return f'<div style="max-width: 100%; overflow-x: auto">{table}</div>'


def text_table(rows: Iterable[Sequence[Any]]) -> str:
    """Aligned columns."""
    cells = [[_text(cell) for cell in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(*cells)]
    return "\n".join("  ".join(map(str.ljust, row, widths)).rstrip() for row in cells)
