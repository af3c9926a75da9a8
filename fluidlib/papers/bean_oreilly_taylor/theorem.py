"""Section 3.4: Theorem 1 and the rates of convergence."""

import numpy as np

from fluidlib.papers.bean_oreilly_taylor.examples import LINEAR, QUADRATIC, Case


def outcomes(case: Case) -> dict[str, str]:
    """How each run ends. It has converged only if it is also at the default solver's Psi."""
    return {
        name: "wrong limit" if run.iterations and case.error(run.result.psi) > 1e-8 else run.outcome
        for name, run in case.runs.items()
    }


def summary(case: Case) -> str:
    """The runs that miss Psi, or "all converge"."""
    missed = [f"{name} {outcome}" for name, outcome in outcomes(case).items() if outcome != "converged"]
    return ", ".join(missed) or "all converge"


def orders(case: Case) -> dict[str, float]:
    """Six more digits take a quadratic algorithm a step or two, and a linear one as long again."""
    half = {name: int(np.argmax(run.result.history <= 1e-6)) + 1 for name, run in case.runs.items()}
    more = {name: run.result.iterations - half[name] for name, run in case.runs.items()}
    shares = [more[name] / half[name] for name in LINEAR]
    return {
        "Section 3.4 (quadratic), most steps from 1e-6 to 1e-12": max(more[name] for name in QUADRATIC),
        "Section 3.4 (linear), least of those steps over the steps to 1e-6": round(min(shares), 2),
        "Section 3.4 (linear), most of those steps over the steps to 1e-6": round(max(shares), 2),
    }
