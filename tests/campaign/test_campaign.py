"""A small part of the campaign, and a check that its judge can tell right from wrong."""

import math

import pytest

from tests.campaign import models
from tests.campaign.trials import TRIALS, examine, library
from tests.campaign.verdicts import Examiner, judge


@pytest.mark.parametrize("seed", range(len(TRIALS)))
def test_each_answer_is_right_or_warns(seed):
    answers = examine(seed)
    failed = [answer for answer in answers if answer.verdict in ("SILENT WRONG", "exception")]
    assert answers and not failed


def test_every_trial_meets_every_kind():
    assert math.gcd(len(TRIALS), len(models.KINDS)) == 1


@pytest.mark.parametrize(
    ("value", "doubt", "estimate", "verdict"),
    [
        (1.0000001e-90, 0, None, "right"),
        (1.00001e-90, 0, None, "SILENT WRONG"),
        (0, 0, None, "SILENT WRONG"),
        (math.nan, 0, None, "SILENT WRONG"),
        (-1e-200, 1, None, "SILENT WRONG"),
        (1.00001e-90, 0, 2e-5, "warned and wrong"),
        (1.001e-90, 0, 2e-5, "warned, estimate too low"),
        (1e-90, 0, 2e-5, "false warning"),
        (1e-90, 1e-94, None, "unchecked"),
        (1e-80, 1e-94, None, "SILENT WRONG"),
    ],
)
def test_the_judge(value, doubt, estimate, verdict):
    assert judge([0.5, value], [0.5, 1e-90], [0, doubt], estimate)[0] == verdict


def test_an_exception_is_kept_with_its_reproducer():
    examiner = Examiner(7)
    examiner.ask("ruin", library.ruin_probability(-1.0, premium=2), (0, 0))
    (answer,) = examiner.answers
    assert (answer.verdict, answer.reproducer) == ("exception", "fl.ruin_probability(-1.0, premium=2)")
