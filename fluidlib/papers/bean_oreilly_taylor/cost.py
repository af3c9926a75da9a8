"""Section 4: the measured cost of a step, against its count of operations."""

from collections.abc import Callable

import pandas as pd
from scipy.stats import spearmanr

from fluidlib.papers.bean_oreilly_taylor.examples import ALGORITHMS, Case, random_model
from fluidlib.papers.record import Record, cpu_times
from fluidlib.riccati.ahn_ramaswami import ar3
from fluidlib.riccati.equation import Equation
from fluidlib.riccati.iteration import Steps

HALF = 64  # phases of each kind; data/published evaluates the operation counts at this size


def second_step(
    algorithm: Callable[[Equation, float], Steps], case: Case, repeats: int
) -> tuple[float, float]:
    """The mean and spread of the seconds that step 2 takes. Step 1 has set-up costs, and many zeros."""
    started = [algorithm(case.equation, case.theta) for _ in range(repeats)]
    for steps in started:
        next(steps)
    return cpu_times(lambda: next(started.pop()), repeats)


def cost_per_step(record: Record, s: complex, repeats: int) -> None:
    """Time each algorithm, and Algorithm 3 of Ahn and Ramaswami, on one model with zero-rate phases."""
    case, rows = Case(random_model(HALF, HALF, HALF), s), []
    for name, algorithm in (ALGORITHMS | {"AR3": ar3}).items():
        mean, spread = second_step(algorithm, case, repeats)
        rows.append([name, record.claim(f"cost/{name}/seconds", mean).published, mean, spread])
    frame = pd.DataFrame(rows, columns=["algorithm", "paper operations / r^3", "seconds", "spread"])
    caption = f"One step with {HALF} phases each of positive, negative and zero rate, so r = {2 * HALF}."
    record.table("cost", frame, caption, inexact=["seconds", "spread"])
    seconds = dict(zip(frame["algorithm"], frame["seconds"]))
    summary = {"AR3 over A13": seconds["AR3"] / seconds["A13"]}
    if record.as_published:
        summary["rank correlation"] = spearmanr(frame["paper operations / r^3"], frame["seconds"]).statistic
    record.check("cost_summary", summary, "Measured times against the operation counts.")
