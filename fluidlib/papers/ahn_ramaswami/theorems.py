"""The statements of Sections 3 to 6, evaluated on a model."""

from itertools import islice

import numpy as np
import pandas as pd
from numpy.linalg import eigvals, inv, solve

from fluidlib.models.fluid import FluidModel
from fluidlib.papers.ahn_ramaswami.experiments import working_theta
from fluidlib.papers.runs import equation_at, iterates
from fluidlib.riccati.ahn_ramaswami import blocks, matrices, uniformized
from fluidlib.riccati.iteration import largest
from fluidlib.riccati.methods import first_return
from fluidlib.riccati.qbd import logarithmic_reduction


def identities(model: FluidModel, s: complex) -> dict[str, float]:
    """The gap in each identity, with Psi from ``method="auto"``, which uses none of them."""
    equation = equation_at(model, s)
    s, theta, result = equation.s.item(), working_theta(equation), first_return(model, equation.s)
    (up, down, still), (P, c) = blocks(equation), uniformized(equation, theta)
    A0, A1, A2 = matrices(equation, theta)
    I, psi = np.eye(len(c)), result.psi
    order = np.concatenate([model.up, model.down, model.still])
    Qs = model.generator[np.ix_(order, order)] - s * I

    # Theorem 3: the downward columns of G-hat(s, x) are W exp(H x).
    W = np.vstack([psi, I[down, down], solve(-Qs[still, still], Qs[still, up] @ psi + Qs[still, down])])
    H = Qs[down] @ W / c[down, None]
    G = np.zeros_like(A0)
    G[:, down] = W @ inv(I[down, down] - H / theta)  # (1)-(3)
    U = A1 + A0 @ G  # (9)
    steps = first_return(model, s, method="AR3", uniformization=theta).iterations
    *_, reduced = islice(logarithmic_reduction(A0, A1, A2), steps)
    return {
        "Theorem 3, backward equation": largest(model.rates[order, None] * W @ H + Qs @ W),
        "Theorem 3(c), H against the library's U": largest(H - result.U),
        "Theorem 4": largest(P[up] @ G[:, down] - s / theta * G[up, down] / c[up, None] - psi),
        "Theorem 5": largest(A2 + A1 @ G + A0 @ G @ G - G),
        "Corollary 1": largest(solve(I - U, A2) - G),
        "Theorem 8, the limit": largest(reduced - G),
    }


def monotonicity(model: FluidModel, s: float, count: int = 200) -> dict[str, float]:
    """By how much each inequality fails at a real s over ``count`` steps, and the rates of convergence."""
    equation = equation_at(model, s)
    theta, psi = working_theta(equation), first_return(model, s).psi
    first, second = (iterates(name, equation, theta, count) for name in ("AR1", "AR2"))
    differences = {
        "Lemma 1(b), AR1 increases": np.diff(first, axis=0),
        "Lemma 5(a), AR2 increases": np.diff(second, axis=0),
        "Lemma 6(a), AR2 is above AR1": second - first,
        "Lemma 6(b), AR2 is below Psi": psi - second,
    }
    values = {key: largest(np.minimum(difference, 0)) for key, difference in differences.items()}

    # eta is the spectral radius of R = A0 (I - U)^-1, and U is A1 with Psi as its block 12.
    (up, down, _), (A0, U, _) = blocks(equation), matrices(equation, theta)
    U[up, down] = psi
    eta = largest(eigvals(A0 @ inv(np.eye(len(U)) - U)))
    for name, approximations in (("AR1", first), ("AR2", second)):
        errors = abs(approximations - psi).max((1, 2))
        k = max(1, int((errors > 1e-8).sum()) - 1)  # late, and still clear of rounding
        values[f"{name}, error ratio over eta"] = round(errors[k] / errors[k - 1] / eta, 3)
    return values


def doubling(model: FluidModel, s: complex, count: int = 4) -> pd.DataFrame:
    """The distance from step k of Algorithm 3 to steps ``2^k - 1`` and ``2^k`` of Algorithm 2."""
    equation = equation_at(model, s)
    theta = working_theta(equation)
    linear = iterates("AR2", equation, theta, 2**count)
    rows = [
        [k, largest(psi - linear[2**k - 2]), largest(psi - linear[2**k - 1])]  # step j is at index j - 1
        for k, psi in enumerate(iterates("AR3", equation, theta, count), 1)
    ]
    return pd.DataFrame(rows, columns=["k", "to step 2^k - 1", "to step 2^k"])
