"""Programs keep working. ``released/`` has the names and the notebooks' code of 40537d1; never edit it."""

import importlib
import json
import subprocess
import sys
from operator import attrgetter
from pathlib import Path

import pytest

from fluidlib import cli

RELEASED = Path(__file__).with_name("released")


def test_every_module_path_keeps_its_functions_and_classes():
    for path, names in json.loads((RELEASED / "names.json").read_text()).items():
        module = importlib.import_module(path)
        for name in names.split():
            assert attrgetter(name)(module) is not None


def test_a_moved_module_is_reached_in_every_old_way():
    code = """
import fluidlib as fl
assert fl.riccati.methods.first_return is fl.first_return and fl.laws.band.Band is fl.engine.band.Band
from fluidlib.riccati import sda, doubling
from fluidlib.riccati.qbd import *
assert list(sda.ALGORITHMS) == ["sda", "sda-ss", "adda"] and logarithmic_reduction
doubling.MAX_DOUBLINGS = 7
assert fl.engine.doubling.MAX_DOUBLINGS == 7 and not hasattr(fl, "nothing")
"""
    subprocess.run([sys.executable, "-c", code], check=True)


@pytest.mark.parametrize("notebook", sorted(RELEASED.glob("*.ipynb")), ids=attrgetter("stem"))
def test_a_released_notebook_runs_and_fails_no_claim(notebook, tmp_path):
    assert cli.main(["reproduce", str(notebook), "--quick", "--out", str(tmp_path)]) == 0
