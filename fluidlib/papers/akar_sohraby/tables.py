"""Tables 1 and 2, beside the paper's."""

import math
from collections.abc import Mapping, Sequence

import pandas as pd

from fluidlib.algorithms.akar_sohraby.subspaces import forward_backward, sign
from fluidlib.compendium.record import Record
from fluidlib.papers.akar_sohraby.residuals import (
    FINITE_METHODS,
    Method,
    accepted_residual,
    table1_entry,
)
from fluidlib.papers.akar_sohraby.sources import Sources

Table1 = Mapping[tuple[str, float, float | str], float | str]


def report_table1(record: Record, entries: Table1) -> None:
    """Judge and show values of `table1_entry`, by scheme, buffer and load. A new scheme is only measured."""
    rows = []
    for (name, buffer, load), entry in entries.items():
        label = load if isinstance(load, str) else f"{load:.15g}"  # six digits would not tell 1.000001 from 1
        residual, outcome = (None, entry) if isinstance(entry, str) else (entry, "solved")
        key = f"table1/{name}/buffer {buffer:g}/load {label}"
        keep = record.claim if name in ("sign", "FB", "FO") else record.measure
        claim = (
            keep(f"{key}/outcome", outcome) if outcome == "unstable" else keep(f"{key}/residual", residual)
        )
        rows.append([name, buffer, label, claim.published, residual, outcome, claim.verdict])
    frame = pd.DataFrame(rows, columns=["scheme", "buffer", "load", "paper", "ours", "outcome", "verdict"])
    record.table("table1", frame, "Table 1. The residual of each scheme, by buffer and load.", ["ours"])


def report_table2(record: Record, entries: Mapping[int, tuple[int, float | None]], buffer: float) -> None:
    """Judge and show the number of phases and the residual, by the number of sources."""
    rows = []
    for count, (phases, residual) in entries.items():
        size = record.claim(f"table2/{count} sources/phases", phases)
        error = record.claim(f"table2/{count} sources/residual", residual)
        rows.append([count, size.published, phases, error.published, residual, error.verdict])
    columns = ["sources", "paper phases", "phases", "paper residual", "residual", "verdict"]
    caption = f"Table 2. The residual of FB by the number of sources, with a buffer of {buffer:g}."
    record.table("table2", pd.DataFrame(rows, columns=columns), caption, ["residual"])


def table1(record: Record, sources: Sources, loads: Sequence[float], buffers: Sequence[float]) -> None:
    """The residual of each scheme, by buffer and load."""
    cases: list[tuple[str, Method, float]] = [("sign", sign, math.inf)]
    cases += [(name, FINITE_METHODS[name], buffer) for buffer in buffers for name in ("FB", "FO")]
    models = {load: sources.at_load(load) for load in loads}
    entries: Table1 = {
        (name, B, load): table1_entry(method, models[load], B) for name, method, B in cases for load in loads
    }
    report_table1(record, entries)


def table2(record: Record, family: Sequence[Sources], load: float, buffer: float) -> None:
    """The residual of the forward-backward scheme as the model grows."""
    models = {sources.count: sources.at_load(load) for sources in family}
    entries = {
        K: (len(model.rates), accepted_residual(forward_backward, model, buffer))
        for K, model in models.items()
    }
    report_table2(record, entries, buffer)
