"""Tables 1-5: iteration counts, convergence, and the evidence on the cells that differ."""

from dataclasses import replace

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from scipy.stats import spearmanr

from fluidlib.compendium.claims import Claim
from fluidlib.compendium.record import Record
from fluidlib.engine.iteration import largest
from fluidlib.papers.bean_oreilly_taylor import speed
from fluidlib.papers.bean_oreilly_taylor.examples import ALGORITHMS, REDUCTIONS, Case, example

MOST_ROUNDS = 30  # the least time of a race has settled by then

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
    rows, timings, seconds = [], [], speed.race(case, min(repeats, MOST_ROUNDS))
    for algorithm, run in case.runs.items():
        count = record.claim(f"table{name}/{algorithm}/iterations", run.iterations)
        row = [algorithm, count.published, count.computed, run.outcome, count.verdict]
        if run.iterations is None:
            rows.append(row + [None, None, None])
            continue
        timings.append(record.claim(f"table{name}/{algorithm}/seconds", seconds[algorithm]))
        rows.append(row + [case.error(run.result.psi), timings[-1].published, seconds[algorithm]])
    counts = ["algorithm", "paper iterations", "iterations", "outcome", "verdict"]
    frame = pd.DataFrame(rows, columns=counts + ["error", "paper seconds", "seconds"], dtype=object)
    record.claim(f"table{name}/error", max(frame["error"].dropna(), default=None))
    caption = f"Table {name}. Example {name} at s = {case.s:g}, with uniformization rate {case.theta:g}."
    record.table(f"table{name}", frame, caption, inexact=["error", "seconds"])
    return timings


def rankings(record: Record, timings: dict[str, list[Claim]]) -> None:
    """Plot our times against the printed ones, and compare their orders."""
    if not record.as_published:
        print("The printed times belong to the paper's parameters, so there is no ranking to compare.")
        return
    speed.plot(record, timings)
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
    """Where T11 is diagonal, A5 takes the steps of A2: the largest gap between their first iterates."""
    return {
        f"A5 is A2 in Example {name}": largest(cases[name].iterates("A5", 8) - cases[name].iterates("A2", 8))
        for name in ("3a", "3b", "4", "5a")
    }


def example_4_as_described(case: Case) -> dict[str, str]:
    """The six counts of Table 4 that change with the blocks where the text of Example 4 puts them."""
    runs = replace(case, model=example("4 as described")).runs
    counts = ", ".join(str(runs[name].iterations or "none") for name in ["A5", "A6", *REDUCTIONS])
    return {"Example 4 (its description), counts of A5, A6 and A11-A14": counts}


def early_steps(record: Record, case: Case) -> None:
    """Show step 3 of each algorithm. A wrong term may leave the limit as it is, but not this."""
    rows = []
    for name in ALGORITHMS:
        psi = case.iterates(name, 3)[-1]
        rows.append([name, psi.sum().real, psi.sum().imag, case.error(psi)])
    frame = pd.DataFrame(rows, columns=["algorithm", "sum, real part", "sum, imaginary part", "error"])
    frame["error"] = [f"{error:.2e}" if error > 1e-10 else "below 1e-10" for error in frame["error"]]
    record.table("early_steps", frame, "The sum of the entries of the third iterate, and its error.")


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
    N = pd.DataFrame(
        [{name: run.iterations or np.inf for name, run in case.runs.items()} for case in cases.values()]
    )
    pairs = {f"Section 4 (orderings), N{i} >= N{j}": (N[f"A{i}"], N[f"A{j}"]) for i, j in ORDERINGS}
    pairs["Section 5 (A4 takes the fewest steps)"] = (N.drop(columns="A4").min(axis=1), N["A4"])
    rows = []
    for statement, (more, fewer) in pairs.items():
        claim = record.claim(f"orderings/{statement}", int((more < fewer).sum()))
        rows.append([statement, np.isfinite(np.minimum(more, fewer)).sum(), claim.computed, claim.verdict])
    frame = pd.DataFrame(rows, columns=["statement", "cases decided", "exceptions", "verdict"])
    caption = f"The orderings in {len(cases)} cases. One is undecided if neither side converges."
    record.table("orderings", frame, caption)
