"""Brownian regimes in a feedback model, against closed forms, vanishing noise and simulation."""

import json
import math

import mpmath as mp
import numpy as np
import pytest
from numpy.testing import assert_allclose

import fluidlib as fl
from fluidlib.storage import DATA
from tests.campaign.balance import Balance, floats
from tests.random_models import random_model

PEERS = json.loads((DATA / "reference" / "peers.json").read_text())


def motion(rate, variance):
    return fl.BrownianModel([[0]], [rate], [variance]) if variance else fl.FluidModel([[0]], [rate])


def mixed(seed, faint=0.0):
    """Three regimes, in each of which some phases have the variance ``faint``; never in two running.

    With no noise on either side, a threshold that repels is left upward by convention, and not by a limit.
    """
    rng, regimes, quiet = np.random.default_rng(seed), [], np.zeros(4, dtype=bool)
    for k, load in enumerate((1.4, 1, 0.5)):
        model = random_model(10 * seed + k, "dense", load, phases=4)
        quiet = ~quiet & (rng.random(4) < 0.6)
        variances = np.where(quiet, faint, rng.uniform(0.2, 2, 4))
        regimes.append(fl.BrownianModel(model.generator, model.rates, variances))
    return regimes


@pytest.mark.parametrize("case", PEERS["brownian_regimes"])
def test_the_reference(case):
    model = fl.FeedbackModel(map(motion, case["rates"], case["variances"]), [case["threshold"]])
    assert_allclose(fl.stationary(model).sf(case["x"]), case["sf"], rtol=case["rtol"])


@pytest.mark.parametrize("seed", range(5))
def test_one_phase_has_the_speed_density(seed):
    """Variance times density is exp of the integral of 2 rate / variance."""
    rng, edges = np.random.default_rng(seed), np.array([0, 0.5, 2, 2.1, 9])
    rates, variances = rng.normal(size=4) * [1, 0, 1, 3], 10 ** rng.uniform(-1, 1, 4)
    law = fl.stationary(fl.FeedbackModel(map(motion, rates, variances), edges[1:-1]), buffer=9)
    x, exponents = np.linspace(0, 9, 41), np.append(0, np.cumsum(2 * rates / variances * np.diff(edges)))
    shape = np.exp(np.interp(x, edges, exponents)) / variances[np.searchsorted(edges[1:-1], x, "right")]
    assert_allclose(law.pdf(x), shape * law.pdf(0) / shape[0], rtol=1e-10, atol=1e-280)
    assert_allclose([law.sf(0), law.loss_rate], [1, law.pdf(9) * variances[-1] / 2], rtol=1e-12)


def test_noise_sticks_to_a_regime_that_pushes_back_and_is_lost_to_one_that_leads_away():
    sticky = fl.stationary(fl.FeedbackModel([motion(0, 2), motion(-4, 0)], [1]))
    assert_allclose([sticky.pdf(0.3), sticky.masses[1, 0], sticky.sf(1)], [0.8, 0.2, 0])
    lifted = fl.stationary(fl.FeedbackModel([motion(4, 0), motion(-1, 2)], [1]))
    assert_allclose([lifted.cdf(1), lifted.sf(101)], [0.2, 0.8 * math.exp(-100)], rtol=1e-12)
    away = fl.FeedbackModel([motion(0, 2), motion(4, 0)], [1])
    assert fl.stationary(away, buffer=3).full == pytest.approx(1)
    assert fl.passage_time(away, target=3).mean() == pytest.approx(0.5 + 0.5)
    assert fl.passage_time(away, level=0.25, target=0, buffer=3).probability == pytest.approx(0.75)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(8))
@pytest.mark.parametrize("buffer", [3, math.inf])
def test_no_noise_is_the_limit_of_faint_noise(seed, buffer):
    """With noise everywhere no threshold is special."""
    x = np.array([0.3, 0.9, 1.4, 2.9, 12])
    shared = mixed(seed)[
        0
    ].generator  # faint noise holds the level just off a threshold, under either generator

    def build(faint):
        return fl.FeedbackModel(
            [fl.BrownianModel(shared, each.rates, each.variances) for each in mixed(seed, faint)], [0.6, 1.7]
        )

    if build(0).regimes[-1].drift > 0:
        buffer = 3
    exact, near = (fl.stationary(build(faint), buffer=buffer) for faint in (0, 1e-9))
    assert_allclose(exact.sf(x, by_phase=True), near.sf(x, by_phase=True), rtol=1e-5, atol=1e-7)
    late = fl.transient(build(0), 1e4, level=0.6, buffer=buffer)
    assert_allclose(late.sf(x), exact.sf(x), rtol=1e-6)
    times = (fl.passage_time(build(faint), level=0.2, target=2, phase=1).lst(0.3) for faint in (0, 1e-9))
    assert_allclose(*times, rtol=1e-5, atol=1e-7)


@pytest.mark.parametrize("seed", range(2))
def test_unlike_regimes_against_simulation(seed):
    model, x = fl.FeedbackModel(mixed(seed), [0.6, 1.7]), np.array([0.3, 0.6, 1.7, 2.5])
    _, low, high = fl.simulate(model, 5e3, buffer=3, step=0.005, rng=seed).sf(x, 0.9999)
    exact = fl.stationary(model, buffer=3).sf(x)
    assert ((low <= exact) & (exact <= high) & (high - low < 0.25)).all()


def test_an_unstable_top_regime_is_refused():
    with pytest.raises(fl.UnstableError):
        fl.stationary(fl.FeedbackModel([motion(-1, 0), motion(0, 1)], [1]))


def test_the_telegraph_model_has_the_tail_of_the_brownian_one():
    model = fl.BrownianModel([[-1, 1], [3, -3]], [-1, 1], [0.3, 0.5])
    ratios = [law.pdf(41) / law.pdf(40) for law in map(fl.stationary, (model, model.telegraph()[0]))]
    assert ratios[0] == pytest.approx(ratios[1], rel=1e-10)


def slow_beside_noise(rate, variance=0):
    return fl.BrownianModel([[-1, 1], [2, -2]], [-1, rate], [1, variance])


@pytest.mark.parametrize("speed", [1e-7, 1e-10, 1e-13])
def test_a_regime_that_only_a_slow_phase_enters(speed):
    """Paths enter at the speed and turn noisy just inside, where all but a share as small are sent back."""
    regimes = [slow_beside_noise(-speed), fl.FluidModel([[-1, 1], [2, -2]], [1, -3])]
    model, generators = fl.FeedbackModel(regimes, [1]), [regimes[0].generator] * 3
    with mp.workdps(60):
        below = floats(Balance(regimes, [0, 1, 3], generators).cdf(0.5))
        arrived = Balance(
            [*regimes, regimes[1]], [0, 1, 2, 3], [None, *generators], s=1, start=(2, 1)
        ).masses[0]
    assert_allclose(fl.stationary(model, buffer=3).cdf(0.5, by_phase=True), below, rtol=1e-6)
    time = fl.passage_time(model, level=2, target=0, phase=1, buffer=3)
    assert_allclose(time.lst(1), floats(arrived.sum()), rtol=1e-6)


@pytest.mark.parametrize(("rate", "variance"), [(-1e-10, 0), (-1e-13, 0), (1, 1e-12), (0, 1e-20)])
def test_an_escape_in_a_slow_phase(rate, variance):
    model = slow_beside_noise(rate, variance)
    with mp.workdps(100):
        truth = Balance([model] * 2, [0, 0.5, 1], [None, model.generator, None], s=1, start=(1, 0)).masses[0]
    assert_allclose(fl.escape(model, level=0.5, upper=1, s=1).bottom[0], floats(truth), rtol=1e-6)


@pytest.mark.parametrize(("rate", "level"), [(-1e-20, 0.5), (0.5, 1e-25)])
def test_too_thin_a_layer_warns_at_the_caller(rate, level):
    with pytest.warns(fl.AccuracyWarning, match="very thin layer") as caught:
        fl.escape(slow_beside_noise(rate), level=level, upper=1)
    assert caught[0].filename == __file__


def test_a_quantile_on_a_flat_stretch_warns():
    """The level sits in one of two wells, and seldom between them."""
    law = fl.stationary(fl.FeedbackModel([motion(-15, 1), motion(15, 1), motion(-15, 1)], [1, 2]))
    assert_allclose(law.ppf(law.cdf(0.1)), 0.1, rtol=1e-9)
    with pytest.warns(fl.AccuracyWarning, match="nearly flat"):
        law.ppf(law.cdf(1.01))


@pytest.mark.parametrize("noise", [0, 1])
@pytest.mark.parametrize("mirrored", [False, True])
def test_a_second_closed_class_behind_a_one_way_threshold_is_refused(mirrored, noise):
    """Phase 0 is transient. After it, the level is drawn to whichever boundary is on its side of 1."""
    generator, sign = [[-1, 1], [0, 0]], -1 if mirrored else 1
    two_way = fl.BrownianModel(generator, [sign, -sign], [noise, 0])
    one_way = fl.FluidModel(generator, [sign, sign])
    model = fl.FeedbackModel([two_way if noise else two_way.fluid, one_way][::sign], [1])
    with pytest.raises(fl.ModelError, match="more than one closed class"):
        fl.stationary(model, buffer=2)
