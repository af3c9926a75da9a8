"""The experiments of Bean, O'Reilly and Taylor, apart from their notebook."""

import json
from collections import Counter

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import fluidlib as fl
from fluidlib.papers.bean_oreilly_taylor import densities, examples, lemmas
from fluidlib.papers.claims import judge
from fluidlib.storage import DATA

PUBLISHED = json.loads((DATA / "published" / "bean_oreilly_taylor.json").read_text())["claims"]


def test_ninety_counts_match_and_eight_differ_as_recorded():
    verdicts = Counter(
        judge("", run.iterations, PUBLISHED[f"table{name}/{algorithm}/iterations"]).verdict
        for name, case in examples.cases().items()
        for algorithm, run in case.runs.items()
    )
    assert verdicts == {"reproduced": 90, "differs": 8}


def test_settings_reach_the_algorithms():
    def count(algorithm, **settings):
        return examples.cases(**settings)["1"].runs[algorithm].iterations

    assert count("A1", tol=1e-6) < count("A1") < count("A1", s="1+1j")
    assert count("A1", max_iter=10) is None
    assert count("A13", uniformization=120) == count("A13") + 2


@settings(max_examples=20)
@given(
    st.integers(1, 3),
    st.integers(1, 3),
    st.integers(0, 2),
    st.integers(0, 999),
    st.sampled_from([0.5, 2 + 1j]),
)
def test_lemmas_3_and_4(up, down, still, seed, s):
    gaps = lemmas.identities(examples.Case(examples.random_model(up, down, still, seed), s))
    assert max(gaps["Lemma 3"], gaps["Lemma 4"], gaps["G12 G22^-1 is one step of A9 behind"]) < 1e-12


def test_each_misprint_fails_as_printed_and_holds_as_corrected():
    frame = lemmas.misprints(examples.Case(examples.random_model(3, 2, 2), 2 + 1j))
    assert set(frame["as printed"]) == {"fails"} and set(frame["corrected"]) == {"holds"}


def test_example_5b_needs_three_upward_phases():
    case = examples.cases()["5b"]
    as_ruled = examples.Case(fl.FluidModel(case.model.generator, [1, 1, -1, -1, -1]), case.s)
    printed = PUBLISHED["table5b/A5/iterations"]["published"]
    assert case.runs["A5"].iterations == printed != as_ruled.runs["A5"].iterations


def test_the_second_matrix_of_example_6_is_no_generator_as_printed():
    with pytest.raises(fl.ModelError):
        fl.FluidModel(examples.example("6 null").generator[[2, 3, 0, 1]], [1, 1, -1, -1])


@pytest.mark.parametrize("name", ["6 null", "6 positive"])
def test_inversion_meets_the_closed_form(name):
    model, t = examples.example(name), np.array([0.1, 3.0])
    assert_allclose(densities.density(model, t)[:, 1, 0], densities.closed_form(t, model), atol=1e-9)
