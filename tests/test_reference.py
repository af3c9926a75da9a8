"""The default solvers against answers computed in 260 digits."""

import json
import math

import numpy as np
import pytest
from numpy.testing import assert_allclose

import fluidlib as fl
from fluidlib.storage import DATA


def cases(*files):
    found = [case for name in files for case in json.loads((DATA / "reference" / f"{name}.json").read_text())]
    return pytest.mark.parametrize("case", found, ids=[case["name"] for case in found])


def model_of(case):
    return fl.FluidModel(case["generator"], case["rates"])


@cases("psi")
def test_psi(case):
    s = complex(*case["s"]) if case["s"][1] else case["s"][0]
    expected = np.array(case["psi_real"]) + 1j * np.array(case["psi_imag"])
    assert_allclose(fl.first_return(model_of(case), s).psi, expected, rtol=case["rtol"])
    assert_allclose(fl.first_return(model_of(case), [s, 1]).psi[0], expected, rtol=case["rtol"])


@cases("stationary", "finite")
@pytest.mark.filterwarnings("ignore::fluidlib.AccuracyWarning")
def test_stationary(case):
    law = fl.stationary(model_of(case), buffer=case["buffer"] or math.inf)
    assert_allclose(law.sf(case["x"]), case["sf"], rtol=case["rtol"])
    assert_allclose(law.mean(), case["mean"], rtol=case["rtol"])
    assert_allclose(law.loss_rate, case.get("loss_rate", 0), rtol=case["rtol"])
    assert_allclose(law.cdf(case["x"]) + law.sf(case["x"]), 1, rtol=1e-12)


@cases("escape")
def test_escape(case):
    escape = fl.escape(model_of(case), level=case["level"], upper=case["upper"])
    assert_allclose(escape.top.sum(1), case["top"], rtol=case["rtol"])


@cases("transient")
@pytest.mark.parametrize("method", ["auto", "series", "transform"])
def test_transient(case, method):
    law = fl.transient(model_of(case), case["t"], phase=case["phase"], method=method)
    assert_allclose(law.sf(case["x"]), case["sf"], rtol=0, atol=case["atol"])
    assert abs(law.sf(case["x"]) - case["sf"]).max() - 1e-13 <= law.error <= case["atol"]
