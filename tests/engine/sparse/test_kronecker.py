"""Independent sources, solved in their parts: against the dense engine, and against a lumped model."""

import json
import math
import pickle
import warnings

import numpy as np
import pytest
from numpy.testing import assert_allclose

import fluidlib as fl
from fluidlib import cli
from fluidlib._engine.dense.stationary import LayeredLaw
from fluidlib._numerics import kronecker_sum
from tests.random_sparse import SOURCES, drained, independent_sources


@pytest.fixture(autouse=True)
def no_dense(monkeypatch):
    monkeypatch.setattr("fluidlib._engine.sparse.stationary.CHEAP_DENSE", 0)


def answers(law, x):
    return np.r_[law.sf(x), law.cdf(x), law.pdf(x[1:]), law.mean(), law.var(), law.loss_rate, law.isf(1e-6)]


@pytest.mark.parametrize("kind", SOURCES)
@pytest.mark.parametrize(("load", "buffer"), [(0.7, math.inf), (1.2, 6)])
def test_against_the_dense_engine(kind, load, buffer):
    model = independent_sources(0, kind, load, phases=128)
    law = fl.stationary(model, buffer=buffer, method="sparse")
    x = [0, 0.3, 69 / fl.decay_rate(model) if buffer == math.inf else 5.9]
    ours = answers(law, x)
    assert isinstance(model._chain, kronecker_sum.KroneckerChain) and "_stored" not in vars(model)
    assert_allclose(ours, answers(LayeredLaw.of(model, buffer), x), rtol=1e-9)


@pytest.mark.parametrize("condition", [1, 30, 1e6])
@pytest.mark.parametrize("kind", ["unlike", "classes"])
def test_a_solve_by_eigenvectors_by_schur_forms_and_by_both(kind, condition, monkeypatch):
    monkeypatch.setattr(kronecker_sum, "MAX_CONDITION", condition)
    model, z = independent_sources(1, kind, phases=128), np.array([-0.1 + 0.01j, -0.3 + 2j, 50j])
    row = model.phase_distribution
    exact = [np.linalg.solve((each * np.diag(model.rates) - model.generator).T, row) for each in z]
    with model._chain.resolvents(z, model.rates, 3, lambda count: None) as solve:
        for refine, tolerance in (False, 1e-9), (True, 1e-13):
            ((_, found),) = solve(row, True, refine)
            assert abs(found - exact).sum() < tolerance * np.abs(exact).sum()


@pytest.mark.parametrize("batch", [1, 2**8, 2**15])
@pytest.mark.parametrize("workers", [1, 3])
def test_a_defective_part_among_other_points(batch, workers, monkeypatch):
    """With rates a and b and a peak of 1, a source has a double eigenvalue at z = a - b + 2i sqrt(a b)."""
    monkeypatch.setattr(kronecker_sum, "BATCH", batch)
    monkeypatch.setattr(kronecker_sum, "worker_count", lambda: workers)
    model = drained([fl.FluidModel([[-1, 1], [4, -4]], [0, 1])] * 7, 0.7)
    z, row = np.array([1j, -3 + 4j, 50j, -3 + 4.01j, -0.1 + 2j]), model.phase_distribution
    exact = [np.linalg.solve((each * np.diag(model.rates) - model.generator).T, row) for each in z]
    with model._chain.resolvents(z, model.rates, 2, lambda count: None) as solve:
        ((_, found),) = solve(row, True, True)
    assert_allclose(found, exact, rtol=1e-11)


def test_solutions_that_are_not_kept_are_found_again(monkeypatch):
    monkeypatch.setattr(kronecker_sum, "BLOCK_BYTES", 2**14)
    monkeypatch.setattr(kronecker_sum, "BATCH", 2**9)
    model = independent_sources(2, "unlike", 0.8, phases=64)
    law, dense = fl.stationary(model, method="sparse"), LayeredLaw.of(model)
    assert not law._tail.segments[0]._kept
    assert_allclose(law.sf([0.5, 40], by_phase=True), dense.sf([0.5, 40], by_phase=True), rtol=1e-8)


def test_near_a_load_of_1_it_is_right_or_warns():
    model = independent_sources(0, "unlike", 1 - 1e-5, phases=64)
    with warnings.catch_warnings(record=True, action="always", category=fl.AccuracyWarning) as warned:
        mean = fl.stationary(model, method="sparse").mean()
    assert mean == pytest.approx(LayeredLaw.of(model).mean(), rel=1e-3 if warned else 1e-8)


def nudged(count, drain):
    """On-off sources that differ by 1e-12, and the model of like ones."""
    sources = [fl.on_off_sources(1, mean_on=1 + k * 1e-12, mean_off=2, drain=0) for k in range(count)]
    lumped = fl.on_off_sources(count, mean_on=1, mean_off=2, drain=drain)
    return fl.superpose(*sources, fl.FluidModel([[0]], [-drain])), lumped


def test_every_call_beyond_the_dense_limit(tmp_path, capsys):
    model, lumped = nudged(13, 6.3)
    law, exact = pickle.loads(pickle.dumps(fl.stationary(model))), fl.stationary(lumped)
    assert_allclose(answers(law, x := [0, 1, 60]), answers(exact, x), rtol=1e-8)
    assert exact.sf(60) < 1e-20 and fl.decay_rate(model) == pytest.approx(fl.decay_rate(lumped), rel=1e-9)
    mean = fl.simulate(model, 1e4, rng=0).mean(0.999)
    assert mean.low < exact.mean() < mean.high

    fl.save_model(model, file := tmp_path / "sources.json")
    assert (
        file.stat().st_size < 5000 and "8192 phases" in model._repr_html_() and "_stored" not in vars(model)
    )
    assert cli.main(["solve", str(file), "--buffer", "3", "--at", "1", "--json"]) == 0
    loss = json.loads(capsys.readouterr().out)["loss_rate"]
    assert loss == pytest.approx(fl.stationary(lumped, buffer=3).loss_rate, rel=1e-8)


def test_the_sizing_calls():
    (model, lumped), (source, class_of_sources) = nudged(9, 4.4), nudged(9, 0)
    buffers = [fl.size_buffer(each, loss_fraction=1e-20) for each in (model, lumped)]
    drains = [fl.size_capacity(each, buffer=5, loss_rate=1e-9) for each in (source, class_of_sources)]
    assert_allclose([buffers[0], drains[0]], [buffers[1], drains[1]], rtol=1e-9)
    assert "_stored" not in vars(model) | vars(source)


def test_what_would_not_fit_is_refused_at_once(monkeypatch):
    with pytest.raises(fl.ModelError, match="8,388,608 phases.*22 on-off sources"):
        nudged(23, 10)
    monkeypatch.setattr("fluidlib._numerics.memory.free_bytes", lambda: 2**27)
    with pytest.raises(fl.ModelError, match="131,072 phases would fill about 0.2 GiB.*each source less"):
        fl.stationary(nudged(17, 8.3)[0])


def test_a_large_chain_that_is_not_in_parts_is_refused_with_the_estimate(monkeypatch):
    monkeypatch.setattr("fluidlib._numerics.memory.free_bytes", lambda: 2**30)
    model = nudged(14, 6.3)[0]
    with pytest.raises(fl.ModelError, match=r"16,384 phases would fill about [\d,.]+ GiB.*fl.superpose"):
        fl.stationary(fl.FluidModel(model.generator, model.rates))
