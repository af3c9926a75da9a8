"""Saved models that a reader of format 1 would get wrong."""

import json
from pathlib import Path

import numpy as np
import pytest
from scipy import io

import fluidlib as fl
from fluidlib import cli
from tests.random_models import random_model

TESTS = Path(__file__).parents[1]
Q, SLOW = [[-1, 1], [3, -3]], [[-0.25, 0.25], [3, -3]]
PINNED = {
    "queue": fl.FluidQueue(Q, [0, 2], [1, 1], ["off", "on"], empty_generator=SLOW),
    "feedback": fl.FeedbackModel([fl.FluidModel(Q, [-1, 2]), fl.BrownianModel(Q, [-1, 1], [0, 0.5])], [2]),
}


def edited(tmp_path, name, **fields):
    document = json.loads((TESTS / "format_2" / f"{name}.json").read_text()) | fields
    (path := tmp_path / "model.json").write_text(json.dumps(document))
    return path


@pytest.mark.parametrize("name", PINNED)
def test_a_pinned_file_opens_and_is_solved(name, capsys):
    path = TESTS / "format_2" / f"{name}.json"
    assert fl.load_model(path) == PINNED[name]
    assert cli.main(["solve", str(path), "--json", "--buffer", "3"]) == 0
    assert json.loads(capsys.readouterr().out)["mean"] == fl.stationary(PINNED[name], buffer=3).mean()
    assert cli.main(["solve", str(path)]) == 0


def test_round_trips_are_exact_and_say_format_2(tmp_path):
    one, other = random_model(1, "stiff", phases=6), random_model(2, "stiff", phases=6)
    models = [
        fl.FluidQueue(one.generator, abs(one.rates), abs(other.rates), empty_generator=other.generator),
        fl.FeedbackModel(
            [fl.BrownianModel(one.generator, one.rates, abs(other.rates)), other],
            [1 / 3],
            boundary_generators={1: one.generator},
        ),
    ]
    for model in models:
        fl.save_model(model, path := tmp_path / "model.json")
        assert fl.load_model(path) == model and json.loads(path.read_text())["format"] == 2
        with pytest.raises(fl.ModelError, match="only .json"):
            fl.save_model(model, tmp_path / "model.npz")


@pytest.mark.parametrize("name", ["fluid", "queue", "brownian", "feedback"])
def test_every_other_model_stays_in_format_1(name, tmp_path):
    fl.save_model(fl.load_model(old := TESTS / "format_1" / f"{name}.json"), new := tmp_path / "model.json")
    assert json.loads(new.read_text()) == json.loads(old.read_text())


@pytest.mark.parametrize("name", PINNED)
def test_a_file_that_understates_its_format_is_read_in_full(name, tmp_path):
    with pytest.warns(UserWarning, match='needs "format": 2'):
        assert fl.load_model(edited(tmp_path, name, format=1)) == PINNED[name]


def test_named_variables_and_transposes(tmp_path):
    queue, flows = fl.FluidQueue(Q, [0, 2], 1, empty_generator=SLOW), {"Rin": [0, 2], "Rout": [1, 1]}
    io.savemat(tmp_path / "a.mat", {"Q": Q, "empty_generator": SLOW} | flows)
    np.savez(tmp_path / "a.npz", Q=np.transpose(Q), empty_generator=np.transpose(SLOW), **flows)
    assert fl.load_model(tmp_path / "a.mat") == queue == fl.load_model(tmp_path / "a.npz", transpose=True)
    assert fl.load_model(edited(tmp_path, "queue", empty_generator=[[0, 0.25], [3, 0]])) == PINNED["queue"]
    io.savemat(tmp_path / "b.mat", {"Q": Q, "Q0": SLOW} | flows)
    with pytest.warns(UserWarning, match="Q0 was left out"):
        fl.load_model(tmp_path / "b.mat")
    np.savez(tmp_path / "b.npz", Q=Q, R=[-1, 1], empty_generator=SLOW)
    with pytest.raises(fl.ModelError, match="only a queue"):
        fl.load_model(tmp_path / "b.npz")


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({"kind": "fluid", "rates": [-1, 1]}, 'only "kind": "queue"'),
        ({"empty_generator": [[0]]}, "empty_generator must have"),
        ({"empty_generator": "none"}, "empty_generator must hold real"),
        ({"empty_generator": [[-1, 2], [3, -3]]}, "in empty_generator, row 'off'"),
        ({"kind": "feedback", "empty_generator": None, "regimes": [1]}, "list of models"),
        ({"kind": "feedback", "empty_generator": None, "regimes": [{"kind": "noisy"}]}, "unknown kind"),
    ],
)
def test_a_bad_file(fields, message, tmp_path):
    with pytest.raises(fl.ModelError, match=message):
        fl.load_model(edited(tmp_path, "queue", **fields))
