import math

import pytest
from hypothesis import given
from hypothesis import strategies as st

import fluidlib as fl
from tests.random_models import KINDS, random_model


@pytest.mark.parametrize("loss", [0.1, 1e-30, 1e-200])
def test_one_source_has_a_closed_form(loss):
    # Its loss rate is 0.5 / (3 exp(2 B) - 1).
    buffer = fl.size_buffer(fl.FluidModel([[-1, 1], [3, -3]], [-1, 1]), loss_rate=loss)
    assert buffer == pytest.approx(math.log((0.5 / loss + 1) / 3) / 2, rel=1e-11)


@given(st.integers(0, 999), st.sampled_from(KINDS), st.integers(3, 40))
def test_the_buffer_meets_the_target_and_a_smaller_one_does_not(seed, kind, digits):
    model = random_model(seed, kind)
    target = fl.stationary(model, buffer=1e-12).loss_rate * 10.0**-digits
    buffer = fl.size_buffer(model, loss_rate=target)
    assert fl.stationary(model, buffer=buffer).loss_rate <= target
    assert fl.stationary(model, buffer=buffer * (1 - 1e-9)).loss_rate > target


def test_targets_that_need_no_buffer_or_that_none_meets():
    overloaded = fl.FluidModel([[-3, 3], [1, -1]], [-1, 1])
    assert fl.size_buffer(overloaded, loss_rate=0.75) == 0
    assert fl.stationary(
        overloaded, buffer=fl.size_buffer(overloaded, loss_rate=0.6)
    ).loss_rate == pytest.approx(0.6)
    for target in (0.4, 0, -1, math.nan):
        with pytest.raises(fl.ModelError):
            fl.size_buffer(overloaded, loss_rate=target)


def test_zero_drift_is_sized_while_rounding_allows():
    balanced = fl.FluidModel([[-1, 1], [1, -1]], [-1, 1])  # its loss rate is 0.5 / (1 + B)
    assert fl.size_buffer(balanced, loss_rate=1e-4) == pytest.approx(4999, rel=1e-10)
    with pytest.raises(fl.ModelError, match="rounding"):
        fl.size_buffer(balanced, loss_rate=1e-18)
