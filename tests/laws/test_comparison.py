import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import solve_sylvester

import fluidlib as fl
from fluidlib.algorithms.table import ALGORITHMS
from tests.random_models import random_model

MODEL = random_model(1, phases=7)


def mine(eq):
    psi = 0 * eq.Q12
    while True:
        yield psi  # the start too, and in place
        psi += solve_sylvester(eq.K(psi), eq.U(psi), -eq.Q12 - eq.Q11 @ psi - psi @ eq.U(psi))


def biased(eq):
    return (0.999 * psi for psi in mine(eq))


def not_a_number(eq):
    yield eq.Q12 * np.nan


def transposed(eq):
    yield eq.Q12.T


def raises(eq):
    yield 1 / 0


def returns(eq):
    return eq.Q12


def gives_up(eq):
    yield eq.Q12 / 100


def vandal(eq):
    eq.Q12[...] = 0
    yield from mine(eq)


@pytest.mark.parametrize("s", [0, 2 + 1j, [0.5, 3]])
def test_a_function_is_a_method(s):
    assert_allclose(fl.first_return(MODEL, s, method=mine).psi, fl.first_return(MODEL, s).psi, atol=1e-13)


def test_a_built_in_function_is_a_method_too():
    by_function, by_name = (fl.first_return(MODEL, 1, method=each) for each in (ALGORITHMS["A9"], "A9"))
    assert np.array_equal(by_function.history, by_name.history)


def test_a_direct_method_yields_once():
    assert fl.first_return(MODEL, method=lambda eq: iter([fl.first_return(eq.model).psi])).iterations == 2


@pytest.mark.parametrize(
    ("method", "error", "message", "outcome"),
    [
        (biased, fl.ConvergenceError, "biased .* does not solve", "wrong limit"),
        (vandal, fl.ConvergenceError, "does not solve", "wrong limit"),
        (not_a_number, fl.ConvergenceError, "NaN", "breakdown"),
        (gives_up, fl.ConvergenceError, "stopped yielding", "no convergence"),
        (transposed, ValueError, "transposed yielded shape", "breakdown"),
        (raises, ZeroDivisionError, "division", "breakdown"),
        (returns, TypeError, "must yield", "breakdown"),
    ],
)
def test_each_fault_is_named(method, error, message, outcome, recwarn):
    with pytest.raises(error, match=message):
        fl.first_return(MODEL, method=method)
    table = fl.compare_methods(MODEL, methods=[method, "A4"])
    assert table.outcome.to_dict() == {method.__name__: outcome, "A4": "converged"}
    assert len(recwarn) == (error is not fl.ConvergenceError)


def test_the_other_root_is_a_wrong_limit():
    overloaded = fl.FluidModel([[-1, 1], [2, -2]], [1, -1])  # the roots are 1/2 and 1
    with pytest.raises(fl.ConvergenceError, match="no transform"):
        fl.first_return(overloaded, method=lambda eq: iter([np.ones((1, 1))]))


def test_every_method_by_default():
    table = fl.compare_methods(MODEL, 1)
    assert list(table.index) == ["auto", *ALGORITHMS]
    assert list(table) == ["outcome", "iterations", "error", "residual", "seconds"]
    assert (table.outcome == "converged").all() and table.error.max() < 1e-9
    assert list(fl.compare_methods(MODEL, methods=[mine, mine]).index) == ["mine", "mine (2)"]
    with pytest.raises(ValueError, match="unknown method"):
        fl.compare_methods(MODEL, methods=["A15"])
