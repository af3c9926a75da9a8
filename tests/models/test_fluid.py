import pickle

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import sparse, stats

import fluidlib as fl
from tests.random_models import KINDS, random_model

Q = [[-1, 1], [3, -3]]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (([[-1, 1]], [1]), "square"),
        (([], []), "square"),
        (([[-1, 1], [1]], [1, -1]), "equal length"),
        (([[-1, "a"], [1, -1]], [1, -1]), "real numbers"),
        ((Q, [1j, 1]), "real numbers"),
        ((Q, [1, np.nan]), r"entry \[1\] of rates"),
        ((Q, [1, 2, 3]), "each of the 2 phases"),
        ((Q, [[1, 1], [0, -1]]), "off its diagonal"),
        ((Q, [1, -1], ["a", "a"]), "duplicate"),
        (([[1, -1], [1, -1]], [1, -1], ["a", "b"]), "row 'a', column 'b'"),
        (([[-1, 1], [3, -2]], [1, -1]), "row '1'.*mistyped"),
        (([[-1, 3], [1, -3]], [1, -1]), "transposed"),
        (([[0.5, 0.5], [0.1, 0.9]], [1, -1]), "transition-probability"),
        ((np.zeros((2, 2)), [1, -1]), "2 closed classes"),
        ((np.kron(np.eye(20), Q), np.ones(40)), "20 closed classes"),
        ((sparse.coo_array((10**7, 10**7)), [1]), "limit"),
    ],
)
def test_errors_name_their_cause(arguments, message):
    with pytest.raises(fl.ModelError, match=message):
        fl.FluidModel(*arguments)


def test_input_forms_agree_and_nothing_can_be_changed():
    generator = np.array(Q, dtype=float)
    model = fl.FluidModel(generator, [-1, 2])
    generator[0, 1] = 7
    assert (
        model
        == fl.FluidModel(sparse.csr_matrix(Q), sparse.diags([-1.0, 2.0]))
        == fl.FluidModel(Q, [[-1], [2]])
    )
    for each in model, pickle.loads(pickle.dumps(model)):
        with pytest.raises(AttributeError):
            each.rates = None
        for array in each.generator, each.rates, each.phase_distribution:
            with pytest.raises(ValueError, match="read-only"):
                array[0] = 0


@given(st.integers(0, 999), st.sampled_from(KINDS))
def test_the_phase_distribution_balances_every_phase(seed, kind):
    model = random_model(seed, kind)
    pi, exits = model.phase_distribution, -model.generator.diagonal()
    assert_allclose(pi @ np.maximum(model.generator, 0), pi * exits, rtol=1e-13)
    assert np.array_equal(pi > 0, model.recurrent)


@pytest.mark.parametrize("activity", [0.01, 0.4, 0.999])
def test_many_sources_are_binomial_and_reversible_despite_underflow(activity):
    model = fl.on_off_sources(1000, mean_on=activity, mean_off=1 - activity, drain=500)
    assert_allclose(model.phase_distribution, stats.binom.pmf(range(1001), 1000, activity), 1e-11, 1e-280)
    assert_allclose(model.reversed().generator, model.generator, rtol=1e-11)


def test_reversal_of_a_cycle_runs_it_backwards():
    cycle = fl.FluidModel([[-1, 1, 0], [0, -2, 2], [4, 0, -4]], [1, 0, -3])
    assert_allclose(cycle.reversed().generator, [[-1, 0, 1], [2, -2, 0], [0, 4, -4]])
    assert cycle.mirrored().drift == -cycle.drift


def test_hyperexponential_sources_have_the_stated_mean_and_variation():
    one = fl.hyperexponential_sources(1, mean_on=2, mean_off=3, cv_on=3, drain=0)
    start, time = one.generator[0, 1:] * 3, -1 / one.generator.diagonal()[1:]
    assert_allclose([start @ time, 2 * start @ time**2], [2, 4 * (1 + 9)])
    many = fl.hyperexponential_sources(6, mean_on=2, mean_off=3, cv_on=3, drain=0)
    assert_allclose(
        np.bincount(many.rates.astype(int), many.phase_distribution), stats.binom.pmf(range(7), 6, 0.4)
    )


def test_lumped_sources_have_the_law_of_their_superposition():
    on, off = fl.PhaseType([1, 0], [[-2, 2], [0, -2]]), fl.PhaseType([0.3, 0.7], [[-1, 0], [0, -0.2]])
    one = fl.phase_type_sources(1, on=on, off=off, drain=0, peak=0.1)
    lumped = fl.phase_type_sources(4, on=on, off=off, drain=0.3, peak=0.1)
    whole = fl.superpose(one, one, one, one, fl.FluidModel([[0]], [-0.3]))
    assert (len(lumped.rates), len(whole.rates), len(whole.still)) == (35, 256, 64)  # 3 * 0.1 - 0.3 is 0
    assert_allclose(fl.stationary(lumped).sf([0, 1]), fl.stationary(whole).sf([0, 1]), rtol=1e-11)
    for too_large in lambda: fl.superpose(*[one] * 20), lambda: fl.identical_sources(one, 10**6, drain=1):
        with pytest.raises(fl.ModelError, match="limit"):
            too_large()
