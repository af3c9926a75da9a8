import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import fluidlib as fl
from tests.random_models import random_model


def test_the_closed_form_of_one_source():
    law, x = fl.stationary(fl.FluidModel([[-1, 1], [3, -3]], [-1, 1]), method="regenerative"), np.arange(5.0)
    assert_allclose(law.sf(x), np.exp(-2 * x) / 2)
    assert_allclose(law.empty, [0.5, 0])


@settings(derandomize=True, deadline=None, max_examples=80)
@given(st.integers(0, 999), st.sampled_from(["dense", "sparse", "zero rates", "transient"]))
def test_agrees_with_auto(seed, kind):
    model, x = random_model(seed, kind), [0, 0.3, 5]
    law, reference = fl.stationary(model, method="regenerative"), fl.stationary(model)
    assert_allclose(law.cdf(x, by_phase=True), reference.cdf(x, by_phase=True), atol=1e-12)
    assert_allclose(law.moment(2), reference.moment(2), rtol=1e-9)


@pytest.mark.parametrize(
    ("generator", "rates"), [([[0]], [-1]), ([[-1, 1], [1, -1]], [0, -1]), ([[-1, 1], [0, 0]], [1, -1])]
)
def test_without_a_recurrent_upward_phase_the_buffer_is_empty(generator, rates):
    model = fl.FluidModel(generator, rates)
    law = fl.stationary(model, method="regenerative")
    assert_allclose(law.empty, model.phase_distribution)
    assert law.mean() == law.sf(0) == 0
