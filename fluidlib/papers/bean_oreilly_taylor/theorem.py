"""Section 3.4: Theorem 1 and the rates of convergence, on cases that strain them."""

from dataclasses import replace

import numpy as np
import pandas as pd

from fluidlib.compendium.record import Record
from fluidlib.laws.first_return import safe_rate
from fluidlib.models.builders import on_off_sources
from fluidlib.models.fluid import FluidModel
from fluidlib.papers.bean_oreilly_taylor.examples import LINEAR, QUADRATIC, Case, example, random_model
from fluidlib.papers.runs import least_theta

MAX_STEPS = 5000  # the theorem is about the limit, so the paper's 100 steps are too few


def hard_cases() -> dict[str, Case]:
    """Cases with Re s > 0 and a rate that Section 2 allows.

    The proof of Lemma 2 asks for more, ``max (s - T_ii) / |c_i|``. All but one of the cases have
    that rate, with Re s for s, so that a failure cannot be put down to the weaker bound.
    """

    def case(model: FluidModel, s: complex) -> Case:
        return Case(model, s, max_iter=MAX_STEPS, uniformization=least_theta(model, s.real))

    general = random_model(up=3, down=2, still=2)
    sources = on_off_sources(10, mean_on=1, mean_off=10 / (0.8 * 0.9) - 1, drain=0.8)  # load 0.9
    return {
        "zero drift at s = 0.1": case(example("1"), 0.1),
        "stiff at s = 2+i": case(example("5a"), 2 + 1j),
        "unequal rates at s = 2+i": case(general, 2 + 1j),
        "unequal rates at s = 30": case(general, 30),
        "unequal rates at s = 30 with the rate of Section 2": Case(general, 30, max_iter=MAX_STEPS),
        "on-off sources at s = 2+10i": case(sources, 2 + 10j),
    }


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


def theorem_1(record: Record, cases: dict[str, Case]) -> None:
    """Show each run's outcome, and run the cases that fail again at the library's rate."""
    frame = pd.DataFrame({name: outcomes(case) for name, case in cases.items()})
    record.table("outcomes", frame.reset_index(names="algorithm"), "How each run ends.")
    found = {f"Theorem 1, {name}": summary(case) for name, case in cases.items()}
    for name, case in cases.items():
        if summary(case) != "all converge":
            raised = replace(case, uniformization=safe_rate(case.equation, "A13"))
            found[f"the library's rate in place of: {name}"] = summary(raised)
    record.check("theorem", found, "Theorem 1 in each case, and the remedy where it fails.")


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
