"""Tables 1-5: iteration counts, convergence, and the evidence on the cells that differ."""

from dataclasses import replace
from functools import partial

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from scipy.stats import spearmanr

from fluidlib.papers.bean_oreilly_taylor.examples import ALGORITHMS, Case
from fluidlib.papers.claims import Claim
from fluidlib.papers.record import Record, cpu_times
from fluidlib.riccati.iteration import iterate, largest

# Each algorithm beside its dual; A1 and A4 are their own.
PAIRS = [
    ("A1", "A4"),
    ("A2", "A3"),
    ("A5", "A6"),
    ("A7", "A8"),
    ("A9", "A10"),
    ("A11", "A13"),
    ("A12", "A14"),
]
ORDERINGS = [(1, 2), (2, 4), (1, 3), (3, 4), (7, 5), (8, 6), (9, 13), (10, 11), (12, 11), (14, 13)]


def table(record: Record, name: str, case: Case, repeats: int) -> list[Claim]:
    """Show the table of one example. Returns its timings, for ``rankings``."""
    rows, timings = [], []
    for algorithm, run in case.runs.items():
        count = record.claim(f"table{name}/{algorithm}/iterations", run.iterations)
        row = [algorithm, count.published, count.computed, count.verdict]
        seconds = f"table{name}/{algorithm}/seconds"
        if run.iterations is None:
            printed = record.claim(seconds, None).published if record.is_published(seconds) else None
            rows.append(row + [None, printed, None, None])
            continue
        mean, spread = cpu_times(partial(_solve, case, algorithm), repeats)
        timings.append(record.claim(seconds, mean))
        rows.append(row + [case.error(run.result.psi), timings[-1].published, mean, spread])
    columns = [
        "algorithm",
        "paper iterations",
        "iterations",
        "verdict",
        "error",
        "paper seconds",
        "seconds",
        "spread",
    ]
    frame = pd.DataFrame(rows, columns=columns, dtype=object)
    record.claim(f"table{name}/error", max(frame["error"].dropna(), default=None))
    caption = f"Table {name}. Example {name} at s = {case.s:g}, with uniformization rate {case.theta:g}."
    record.table(f"table{name}", frame, caption, inexact=["error", "seconds", "spread"])
    return timings


def _solve(case: Case, algorithm: str) -> None:
    """The iteration alone: checking the input and building Q(s) are the same for all."""
    iterate(ALGORITHMS[algorithm](case.equation, case.theta), case.tol, case.max_iter)


def rankings(record: Record, timings: dict[str, list[Claim]]) -> None:
    """Compare the order of our times with the order of the printed ones."""
    if not record.as_published:
        print("The printed times belong to the paper's parameters, so there is no ranking to compare.")
        return
    rows = []
    for name, claims in timings.items():
        timed = [claim for claim in claims if claim.published is not None]
        printed, ours = np.array([(claim.published, claim.computed) for claim in timed]).T
        correlation = record.claim(
            f"rankings/{name}/correlation", spearmanr(printed, ours).statistic
        ).computed
        best = printed.argmin()
        rows.append([name, len(timed), correlation, timed[best].id.split("/")[-2], ours[best] / ours.min()])
    columns = ["example", "algorithms timed", "rank correlation", "paper fastest", "its time over our best"]
    caption = "Spearman's correlation between the printed times and ours; 1 is the same order."
    record.table("rankings", pd.DataFrame(rows, columns=columns), caption, inexact=columns[2::2])


def evidence(cases: dict[str, Case]) -> dict[str, float | None]:
    """What explains the eight cells that differ."""
    three, four = cases["3b"], cases["4"]
    mirror, shifted = replace(three, model=three.model.mirrored()), replace(four, s=four.s + 0.1)

    def gap(first: Case, one: str, second: Case, other: str) -> float:
        return largest(first.iterates(one, 8) - second.iterates(other, 8))

    reductions = ("A11", "A12", "A13", "A14")
    return {
        "Example 4 is 3b mirrored": max(gap(four, name, mirror, name) for name in ALGORITHMS),
        **{f"Example 4 at s + 0.1, {name}": shifted.runs[name].iterations for name in reductions},
        "A6 is A3 in Example 4": gap(four, "A6", four, "A3"),
        **{f"A5 is A2 in Example {n}": gap(cases[n], "A5", cases[n], "A2") for n in ("3a", "3b", "5a")},
    }


def convergence(record: Record, cases: dict[str, Case]) -> None:
    """Plot what the stopping rule sees at each step."""
    figure, axes = plt.subplots(2, 4, figsize=(11, 6), sharex=True, sharey=True)
    steps: dict[str, list] = {"algorithm": list(ALGORITHMS)}
    for panel, (name, case) in zip(axes.flat, cases.items()):
        for colour, pair in enumerate(PAIRS):
            for algorithm, style in zip(pair, ("-", "--")):
                changes = np.maximum(case.runs[algorithm].result.history, 1e-17)
                panel.loglog(np.arange(len(changes)) + 1, changes, f"C{colour}{style}", label=algorithm)
        panel.axhline(case.tol, color="grey", linestyle=":", label="tolerance")
        panel.set(title=f"Example {name}", ylim=(1e-17, 10))
        below = [(run.result.history <= 1e-8).nonzero()[0] for run in case.runs.values()]
        steps[f"Example {name}"] = [int(where[0]) + 1 if len(where) else None for where in below]
    axes[-1, -1].axis("off")
    axes[-1, -1].legend(*axes[0, 0].get_legend_handles_labels(), ncols=2, loc="center")
    figure.supxlabel("iteration")
    figure.supylabel(r"largest change in $\Psi$ (A1-A10) or $G$ (A11-A14)")
    caption = (
        "The change at each step. Duals share a colour, as do A1 and A4, and their curves often coincide."
    )
    record.figure("convergence", figure, caption)
    record.table(
        "convergence", pd.DataFrame(steps, dtype=object), "The first step whose change is at most 1e-8."
    )


def orderings(record: Record, cases: dict[str, Case]) -> None:
    """Check the inequalities of Section 4 between counts. No convergence counts as more than any number."""
    counts = np.array([[run.iterations or np.inf for run in case.runs.values()] for case in cases.values()])
    pairs = {f"N{i} >= N{j}": (counts[:, i - 1], counts[:, j - 1]) for i, j in ORDERINGS}
    pairs["every N >= N4"] = (counts.min(1), counts[:, 3])
    rows = []
    for statement, (more, fewer) in pairs.items():
        claim = record.claim(f"orderings/{statement}", int((more < fewer).sum()))
        rows.append([statement, np.isfinite(np.minimum(more, fewer)).sum(), claim.computed, claim.verdict])
    frame = pd.DataFrame(rows, columns=["statement", "cases decided", "exceptions", "verdict"])
    record.table(
        "orderings", frame, "The orderings in the seven cases. One is undecided if neither side converges."
    )
