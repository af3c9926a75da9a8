"""What a notebook shows of the things that it runs: source code and matrices."""

import inspect
import textwrap
from typing import Any

import numpy as np
from IPython.display import display
from pygments import highlight
from pygments.formatters import HtmlFormatter
from pygments.lexers import PythonLexer

from fluidlib.display import html_table, text_table

SHOWN = 8  # rows and columns


def source(*functions: Any) -> None:
    """The library's own text of each function, so that it cannot drift from what runs."""
    text = "\n\n".join(textwrap.dedent(inspect.getsource(function)) for function in functions)
    formatter = HtmlFormatter(
        noclasses=True, nobackground=True, prestyles="overflow-x: auto; font-family: monospace"
    )
    display({"text/plain": text, "text/html": highlight(text, PythonLexer(), formatter)}, raw=True)


def matrices(**named: Any) -> None:
    """Matrices side by side, to four digits. A large one shows its corner."""
    tables, texts = [], []
    for name, value in named.items():
        matrix = np.atleast_2d(value)
        rows = [[f"{entry + 0:.4g}" for entry in row] for row in matrix[:SHOWN, :SHOWN].tolist()]
        caption = name + " ({} x {}; its corner)".format(*matrix.shape) * (max(matrix.shape) > SHOWN)
        tables.append(html_table(caption, [], rows))
        texts.append(f"{caption}\n{text_table(rows)}")
    html = (
        f'<div style="display: flex; flex-wrap: wrap; gap: 0 2em; align-items: start">{"".join(tables)}</div>'
    )
    display({"text/plain": "\n".join(texts), "text/html": html}, raw=True)
