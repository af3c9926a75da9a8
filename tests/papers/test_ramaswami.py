import json

import numpy as np
import pytest

import fluidlib as fl
from fluidlib import cli
from fluidlib.papers import ramaswami as paper
from tests.random_models import random_model


def random_flow(seed):
    model = random_model(seed, "dense")
    return paper.Flow(model.generator, model.rates, 0.6)


@pytest.mark.parametrize("seed", range(2))
def test_the_identities_hold_on_other_models(seed):
    flow = random_flow(seed)
    gaps = paper.matrix_exponential_form(flow, [0, 1]) | paper.duality(flow, 0.7) | paper.discrete_time(flow)
    assert max(gaps.values()) < 1e-9


def test_the_checks_notice_the_wrong_scaling():
    flow = random_flow(0)
    flow.psi = fl.first_return(flow.model).psi
    assert paper.matrix_exponential_form(flow, [1])["Theorem 2.1, (2.6)"] > 1e-3


def test_theorem_2_1_counts_visits_when_the_speeds_are_equal():
    flow = paper.Flow([[-2, 2], [1, -1]], [1, -1], 0.5)
    np.testing.assert_allclose(flow.c, 1)
    assert max(paper.crossing_statements(flow, 1.5, 2).values()) < 1e-8


@pytest.mark.parametrize(("rates", "load"), [([1, 0], 0.5), ([1, 1], 0.5), ([1, -1], 0)])
def test_a_model_outside_the_paper_is_refused(rates, load):
    with pytest.raises(fl.ModelError):
        paper.Flow([[-2, 2], [1, -1]], rates, load)


def test_the_check_of_2_9_notices_a_wrong_psi_even_if_k_is_formed_from_it():
    flow = random_flow(0)
    flow.psi = 0.99 * flow.psi
    T11, _, T21, _ = flow.blocks(flow.T)
    flow.K = (T11 + flow.psi @ T21) / flow.c[flow.one]
    assert paper.matrix_exponential_form(flow, [1])["Theorem 2.2, (2.9)"] > 1e-4


def test_the_dual_law_with_phases_added_is_the_default_one():
    model = paper.beyond_the_paper(random_flow(1))
    table, law = paper.dual_law(model, 1), fl.stationary(model)
    assert len(model.still) == 1 and not model.recurrent[0]
    np.testing.assert_allclose(table["density at 1"], law.pdf(1, by_phase=True), atol=1e-9)
    np.testing.assert_allclose(table["alpha"].sum(), law.sf(0), atol=1e-9)


def test_the_notebook_runs_on_an_overloaded_model_with_transient_and_still_phases(tmp_path):
    generator = [[-1, 1, 0, 0], [0, -2, 1, 1], [0, 3, -4, 1], [0, 1, 1, -2]]
    fl.save_model(fl.FluidModel(generator, [1, 3, -1, 0]), tmp_path / "own.json")
    options = ["--quick", "--out", str(tmp_path / "out"), "-p", "model", str(tmp_path / "own.json")]
    assert cli.main(["reproduce", "ramaswami", *options]) == 0
    claims = json.loads(next((tmp_path / "out").rglob("claims.json")).read_text())["claims"]
    gaps = [claim["computed"] for claim in claims if "/Theorem 3.1, " in claim["id"]]
    assert gaps and max(gaps) < 1e-8
    assert {claim["verdict"] for claim in claims} == {"measured"}
