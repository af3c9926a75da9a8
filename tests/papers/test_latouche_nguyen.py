import json

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import fluidlib as fl
from fluidlib import cli
from fluidlib.laws.simulation import SamplePath
from fluidlib.papers.latouche_nguyen import algorithms, paths, statements, theorems
from tests.random_models import random_model

BALANCED = fl.FluidModel([[-1, 1], [1, -1]], [1, -1])


@settings(max_examples=10)
@given(st.integers(0, 999), st.sampled_from(["dense", "zero rates"]))
def test_the_theorems_hold_with_phases_in_any_order(seed, kind):
    models = theorems.three_drifts(random_model(seed, kind), 0.6)
    assert max(theorems.section_7(models["negative"], 1 + 2j).values()) < 1e-9
    assert max(algorithms.theorem_9_1(models["negative"]).values()) < 1e-9
    for model in models.values():
        assert max(theorems.crossing_gaps(model, 0.3).values()) < 1e-9
        assert max(theorems.identities(model).values()) < 1e-9
        assert theorems.section_8(model, 0.5, 2)["Theorem 8.5 against escape"] < 1e-9


def test_escape_at_zero_drift_has_the_closed_form():
    assert_allclose(theorems.theorem_8_5(BALANCED, 0, 3), [[0.25, 0.75], [0, 1]], atol=1e-12)


def test_remark_8_4_fails_on_the_simplest_model():
    assert_allclose(theorems.deviation(BALANCED), [0.5, -0.5])
    assert_allclose(theorems.section_8(BALANCED, 1, 1)["(42) h+ = Psi h-"], 1)


def test_the_stack_of_a_known_path():
    model = fl.FluidModel(np.ones((3, 3)) - 3 * np.eye(3), [1, -1, 0])
    times, levels = np.array([0, 1, 2, 3, 4, 5, 9.0]), np.array([0, 1, 1, 2, 1, 2, 0.0])
    (busy,) = paths.excursions(SamplePath(model, np.inf, times, levels, np.array([0, 2, 0, 1, 0, 1])))
    assert busy.pushes == [(4, 6, 1, 2), (0, 7, 0, 1)]  # a pause in a rise pushes nothing


def test_an_unstable_load_is_refused():
    with pytest.raises(fl.ModelError, match="between 0 and 1"):
        theorems.three_drifts(random_model(0), 1.2)


def test_remark_8_4_is_the_only_gap_of_section_8_and_appears_once():
    models = theorems.three_drifts(random_model(0, "zero rates"), 0.6)
    checks = statements.worst(theorems.section_8(model, 0.5, 2) for model in models.values())
    assert checks.pop("h- < Psi_hat h+")
    assert [name for name, gap in checks.items() if gap > 1e-9] == ["Remark 8.4, (42) and (43)"]


def test_the_worst_case_keeps_a_failure():
    checks = statements.worst([{"gap": 0.0, "Psi > 0": True}, {"gap": np.nan, "Psi > 0": False}])
    assert np.isnan(checks["gap"]) and checks["Section 3 (Psi is positive), Psi > 0"] is False


def test_the_notebook_runs_on_an_overloaded_model_with_transient_and_still_phases(tmp_path):
    generator = [[-1, 1, 0, 0], [0, -2, 1, 1], [0, 3, -4, 1], [0, 1, 1, -2]]
    fl.save_model(fl.FluidModel(generator, [1, 3, -1, 0]), tmp_path / "own.json")
    options = ["--quick", "--out", str(tmp_path / "out"), "-p", "model", str(tmp_path / "own.json")]
    assert cli.main(["reproduce", "latouche_nguyen", *options]) == 0
    claims = json.loads(next((tmp_path / "out").rglob("claims.json")).read_text())["claims"]
    gaps = [claim["computed"] for claim in claims if "/Theorem 3.1, " in claim["id"]]
    assert gaps and max(gaps) < 1e-8
    assert {claim["verdict"] for claim in claims} == {"measured"}
