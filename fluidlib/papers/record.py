"""What a notebook shows and keeps: its claims, tables and figures."""

import io
import json
import logging
import os
import re
import time
from collections import Counter
from collections.abc import Callable, Collection
from dataclasses import asdict
from pathlib import Path
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from IPython.display import Image, display
from matplotlib.collections import PathCollection
from matplotlib.figure import Figure
from threadpoolctl import threadpool_limits

from fluidlib.papers.claims import NAME_VARIABLE, OUTPUT_VARIABLE, Claim, judge
from fluidlib.storage import DATA, atomic, csv_text, plain, write_text

STYLE = Path(__file__).with_name("figures.mplstyle")


def noisy(value: float) -> str:
    """Mark a timing or a rounding error, whose digits nbval must not compare."""
    return f"~{value:.2e}"


def cpu_times(work: Callable[[], object], repeats: int) -> tuple[float, float]:
    """The mean and the standard deviation of the seconds that ``work`` takes on one BLAS thread."""
    seconds = []
    with threadpool_limits(1):
        for _ in range(repeats):
            start = time.perf_counter()
            work()
            seconds.append(time.perf_counter() - start)
    return float(np.mean(seconds)), float(np.std(seconds))


class Record:
    """Collects a notebook's results, and judges them against ``data/published/<name>.json``.

    ``parameters`` are those that affect the results. Unless they are the ones in that file,
    nothing is compared with the paper.
    """

    def __init__(self, name: str, **parameters: Any) -> None:
        source = DATA / "published" / f"{name}.json"
        content = json.loads(source.read_text("utf-8")) if source.exists() else {}
        self.name, self._source = os.environ.get(NAME_VARIABLE, name), content.get("source", "")
        self.as_published = plain(parameters) == content.get("parameters")
        self._entries: dict[str, dict[str, Any]] = content.get("claims", {})
        self._claims: dict[str, Claim] = {}
        self._captions: dict[str, dict[str, str]] = {"tables": {}, "figures": {}}
        self._folder = Path(os.environ[OUTPUT_VARIABLE]) if OUTPUT_VARIABLE in os.environ else None
        plt.style.use(STYLE)
        logging.getLogger("fontTools").setLevel(logging.ERROR)  # it remarks on the dates inside fonts
        if content and not self.as_published:
            print("These are not the paper's parameters, so nothing is compared with the paper.")

    def is_published(self, key: str) -> bool:
        """Is there a value to compare with, at these parameters?"""
        return self.as_published and key in self._entries

    def claim(self, key: str, computed: Any) -> Claim:
        """Judge a computed value. ``key`` is ``group/.../quantity``, where the group names a table."""
        identifier, computed = f"{self.name}/{key}", plain(computed)
        if self.is_published(key):
            claim = judge(identifier, computed, self._entries[key])
        else:
            rule = self._entries.get(key, {}).get("rule", "relative 1e-6")
            claim = Claim(identifier, None, computed, rule, "measured")
        self._claims[key] = claim
        return claim

    def check(self, group: str, values: dict[str, Any], caption: str) -> None:
        """Judge the statements ``group/key``, and show them as a table."""
        rows = []
        for key, value in values.items():
            claim = self.claim(f"{group}/{key}", value)
            inexact = isinstance(claim.computed, float) and (
                claim.rule.startswith(("factor", "timing"))
                or (claim.rule.startswith("within") and not claim.published)
            )
            ours = noisy(claim.computed) if inexact else claim.computed
            rows.append([key, claim.published, ours, claim.rule, claim.verdict])
        frame = pd.DataFrame(rows, columns=["statement", "paper", "ours", "rule", "verdict"], dtype=object)
        self.table(group, frame.drop(columns=[] if self.as_published else ["paper", "rule"]), caption)

    def table(self, name: str, frame: pd.DataFrame, caption: str, inexact: Collection[str] = ()) -> None:
        """Show and keep a table, without its index. ``inexact`` columns are timings or rounding errors.

        Columns whose name starts with "paper" are left out when nothing is compared with the paper.
        """
        if not self.as_published:
            frame = frame[[column for column in frame if not str(column).startswith("paper")]]
        cells = {column: [_cell(v, column in inexact) for v in frame[column]] for column in frame}
        shown = pd.DataFrame(cells)
        html, text = shown.to_html(index=False, border=0), shown.to_csv(index=False, sep="|")
        _show(caption)
        display({"text/html": html, "text/plain": text}, raw=True)
        self._captions["tables"][name] = caption
        if self._folder:
            write_text(self._folder / "tables" / self.name / f"{name}.csv", csv_text(frame.apply(_unmarked)))

    def figure(self, name: str, figure: Figure, caption: str) -> None:
        """Show and keep a figure. nbval skips pictures, so show the numbers behind it as a table too."""
        self._captions["figures"][name] = caption
        png = io.BytesIO()
        figure.savefig(png, dpi=150, metadata={"Software": None})
        if self._folder:
            stem = self._folder / "figures" / self.name / name
            write_text(Path(f"{stem}.csv"), csv_text(_plotted(figure)))
            with atomic(Path(f"{stem}.png")) as picture, atomic(Path(f"{stem}.pdf")) as drawing:
                picture.write_bytes(png.getvalue())
                figure.set_layout_engine("none")  # it is laid out already, and that is the slow part
                figure.savefig(drawing, metadata={"CreationDate": None})
        display(Image(png.getvalue(), width=round(95 * figure.get_figwidth()), alt=caption))
        plt.close(figure)
        _show(caption)

    def finish(self) -> None:
        """Print the score and every claim that did not reproduce, and keep the claims."""
        claims = list(self._claims.values())
        for verdict, count in sorted(Counter(claim.verdict for claim in claims).items()):
            print(f"{count} {verdict}")
        for claim in claims:
            if claim.verdict in ("differs", "failed"):
                print(f"{claim.verdict}: {claim.id}")
        if self._folder:
            content = {
                "claims": [asdict(claim) for claim in claims],
                "source": self._source,
                **self._captions,
            }
            write_text(self._folder / f"{self.name}.json", json.dumps(content, allow_nan=False))


def _show(caption: str) -> None:
    display({"text/markdown": caption, "text/plain": caption}, raw=True)


def _unmarked(column: pd.Series) -> pd.Series:
    marked = re.compile(r"~-?\d\.\d+e[+-]\d+")
    return pd.Series(
        [float(cell[1:]) if marked.fullmatch(str(cell)) else cell for cell in column], dtype=object
    )


def _plotted(figure: Figure) -> pd.DataFrame:
    """The points of every line, scatter and image in a figure."""
    rows: list[tuple[Any, ...]] = []
    for panel, axes in enumerate(figure.axes, 1):
        series: list[Any] = [
            (line, line.get_xydata()) for line in axes.lines if line.get_transform() == axes.transData
        ]
        series += [
            (dots, dots.get_offsets()) for dots in axes.collections if isinstance(dots, PathCollection)
        ]
        for k, (artist, points) in enumerate(series, 1):
            label = str(artist.get_label())
            rows += [(panel, k if label.startswith("_") else label, x, y) for x, y in np.asarray(points)]
        for image in axes.images:
            rows += [
                (panel, f"row {i}", j, value)
                for (i, j), value in np.ndenumerate(np.asarray(image.get_array()))
            ]
    return pd.DataFrame(rows, columns=["panel", "series", "x", "y"])


def _cell(value: Any, inexact: bool) -> str:
    if value is None or pd.isna(value):
        return "none"
    if isinstance(value, float | np.floating):
        return noisy(float(value)) if inexact else f"{value + 0.0:.6g}"
    return str(value)
