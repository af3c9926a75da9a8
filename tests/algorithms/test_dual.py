import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import fluidlib as fl
from tests.random_models import random_model


@settings(derandomize=True, deadline=None, max_examples=40)
@given(st.integers(0, 10**6), st.sampled_from(["dense", "sparse", "zero rates", "transient"]))
def test_it_agrees_with_the_default_method(seed, kind):
    model = random_model(seed, kind, phases=8)
    law, expected = fl.stationary(model, method="dual"), fl.stationary(model)
    x = expected.mean() * np.array([0, 1, 5])
    np.testing.assert_allclose(law.sf(x, by_phase=True), expected.sf(x, by_phase=True), atol=1e-11)
    np.testing.assert_allclose(law.empty, expected.empty, atol=1e-11)
    np.testing.assert_allclose(law.phase_type().pdf(x), expected.pdf(x), rtol=1e-9)
    assert law.var() == pytest.approx(expected.var(), rel=1e-9)


def test_one_source_has_an_exponential_tail():
    law = fl.stationary(fl.FluidModel([[-1, 1], [3, -3]], [-1, 2]), method="dual").phase_type()
    np.testing.assert_allclose([law.alpha[0], law.T[0, 0]], [3 / 4, -1 / 2])


@pytest.mark.parametrize(
    ("generator", "rates"), [([[0]], [-1]), ([[-1, 1], [1, -1]], [-1, 0]), ([[-1, 1], [0, 0]], [1, -1])]
)
def test_a_level_that_stops_rising_stays_at_zero(generator, rates):
    law = fl.stationary(fl.FluidModel(generator, rates), method="dual")
    assert (law.sf(0), law.mean(), law.phase_type().mean(), law.empty.sum()) == (0, 0, 0, 1)


def test_lost_digits_are_reported():
    with pytest.warns(fl.AccuracyWarning):
        fl.stationary(random_model(2, "stiff"), method="dual")


def test_it_needs_an_unbounded_stable_buffer():
    with pytest.raises(fl.UnstableError):
        fl.stationary(random_model(0, load=1.2), method="dual")
    with pytest.raises(ValueError, match="finite buffer"):
        fl.stationary(random_model(0), buffer=1, method="dual")
