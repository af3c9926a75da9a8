"""Ruin with renewal claims."""

import json
import math

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize

import fluidlib as fl
from fluidlib.storage import DATA

PEERS = json.loads((DATA / "reference" / "peers.json").read_text())
ERLANG, EXPONENTIAL = fl.PhaseType([1, 0], [[-2, 2], [0, -2]]), fl.PhaseType([1], [[-1]])


@pytest.mark.parametrize("case", PEERS["renewal_ruin"])
def test_the_reference(case):
    laws = {name: fl.PhaseType(**case[name]) for name in ("waiting", "claim_size")}
    ruin = fl.ruin_probability(case["reserve"], premium=case["premium"], **laws)
    assert_allclose(ruin, case["ruin"], rtol=case["rtol"])


def test_exponential_claims_follow_lundbergs_root():
    root = optimize.brentq(lambda r: (2 / (2 + 1.5 * r)) ** 2 - (1 - r), 1e-6, 1, xtol=1e-15)
    reserve = np.array([[0], [3], [400]])
    ruin = fl.ruin_probability(
        reserve, premium=1.5, waiting=ERLANG, claim_size=EXPONENTIAL, horizon=[1e5, math.inf]
    )
    assert_allclose(ruin, (1 - root) * np.exp(-root * reserve) * [1, 1], rtol=1e-8)


def test_exponential_waits_are_poisson_claims():
    options = {"premium": 1.2, "claim_size": ERLANG, "horizon": [0, 1e-3, 5, math.inf]}
    renewal = fl.ruin_probability(20, waiting=fl.PhaseType([0.5, 0.5], -np.eye(2)), **options)
    assert_allclose(renewal, fl.ruin_probability(20, claim_rate=1, **options), rtol=1e-7)


@pytest.mark.parametrize(("no_wait", "no_claim"), [(0, 0), (0.3, 0.2)])
def test_a_horizon_against_simulation(no_wait, no_claim):
    rng, shape, horizon = np.random.default_rng(0), (40_000, 60), np.array([0, 0.5, 4])
    times = (rng.gamma(2, 0.5, shape) * (rng.random(shape) > no_wait)).cumsum(1)
    claims = (rng.exponential(1, shape) * (rng.random(shape) > no_claim)).cumsum(1)
    ruined = (np.where(1 + 0.9 * times < claims, times, np.inf).min(1)[:, None] <= horizon).mean(0)
    waiting, size = fl.PhaseType([1 - no_wait, 0], ERLANG.T), fl.PhaseType([1 - no_claim], [[-1]])
    exact = fl.ruin_probability(1, premium=0.9, waiting=waiting, claim_size=size, horizon=horizon)
    assert (abs(ruined - exact) <= 4.5 * np.sqrt(exact * (1 - exact) / shape[0])).all()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, "either"),
        ({"claim_rate": 1, "waiting": ERLANG}, "either"),
        ({"waiting": 2.0}, "PhaseType"),
        ({"waiting": fl.PhaseType([0], [[-1]])}, "always 0"),
        ({"claim_rate": -1}, "claim_rate"),
    ],
)
def test_bad_claims(options, message):
    with pytest.raises(fl.ModelError, match=message):
        fl.ruin_probability(1, premium=2, claim_size=EXPONENTIAL, **options)
