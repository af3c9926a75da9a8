"""The experiments of Akar and Sohraby, on small cases."""

import numpy as np
import pytest

import fluidlib as fl
from fluidlib.papers import akar_sohraby as paper

SOURCES = paper.Sources(count=10, mean_on=1000, cv_on=2**0.5, activity=0.4)


def test_the_drain_gives_the_load():
    model = SOURCES.at_load(0.8)
    drain = -model.rates.min()
    assert (model.drift + drain) / drain == pytest.approx(0.8)


def test_an_impossible_activity_is_refused():
    with pytest.raises(fl.ModelError, match="activity"):
        paper.Sources(10, 1, 2, activity=1).at_load(0.9)


@pytest.mark.parametrize(("load", "buffer"), [(0.9, 10000), (0.9999, 100)])
def test_only_forward_only_fails(load, buffer):
    model = SOURCES.at_load(load)
    assert paper.accepted_residual(paper.forward_only, model, buffer) is None
    assert paper.accepted_residual(paper.forward_backward, model, buffer) < 1e-9


def test_a_small_residual_does_not_make_a_tail_right():
    errors = paper.errors_by_buffer(SOURCES.at_load(0.9), [100, 1e6])
    assert errors["FB residual"].max() < 1e-13
    assert errors["FB tail error"][0] < 1e-11
    assert errors["FB tail error"][1] > 0.99


def test_the_parts_add_up_to_the_density():
    sources = paper.Sources(4, 2, 4, 0.4)
    curves = paper.densities([sources], load=0.7, buffer=20, points=9)
    expected = fl.stationary(sources.at_load(0.7), buffer=20).pdf(curves["level"])
    np.testing.assert_allclose(curves["forward"] + curves["backward"], expected, rtol=1e-8)
