import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import fluidlib as fl
from tests.random_models import random_model

ALGORITHMS = ["sda", "sda-ss", "adda"]


@pytest.mark.parametrize("method", ALGORITHMS)
@settings(derandomize=True, deadline=None, max_examples=60)
@given(
    seed=st.integers(0, 999),
    kind=st.sampled_from(["dense", "sparse", "zero rates", "transient"]),
    load=st.sampled_from([0.05, 0.9, 0.999, 1.1, 20]),
    s=st.sampled_from([0, 0.1, 50, 0.01j, 3j, 200j, 1 - 20j]),
)
def test_agrees_with_auto(method, seed, kind, load, s):
    model = random_model(seed, kind, load)
    assert_allclose(fl.first_return(model, s, method=method).psi, fl.first_return(model, s).psi, atol=1e-9)


def test_adda_is_faster_with_unequal_blocks_and_does_not_overflow():
    model = fl.FluidModel([[-1e3, 1e3, 0], [1, -2, 1], [0, 1e-3, -1e-3]], [1e-3, -1, 1.002e-3])
    for each in model, model.mirrored():
        adda, sda = (fl.first_return(each, method=method) for method in ("adda", "sda"))
        assert_allclose(adda.psi, fl.first_return(each).psi, atol=1e-8)
        assert adda.iterations < sda.iterations


@pytest.mark.parametrize("method", ALGORITHMS)
def test_at_zero_drift_each_step_is_half_the_last(method):
    steps = fl.first_return(random_model(3, load=1), method=method, tol=1e-5).history
    assert_allclose(steps[-3:] / steps[-4:-1], 0.5, rtol=1e-2)


def test_newton_is_a4():
    newton, a4 = (fl.first_return(random_model(0), method=method) for method in ("newton", "A4"))
    assert np.array_equal(newton.history, a4.history)
