import json
import sys

import pytest

from fluidlib.cli import main
from fluidlib.compendium.notebook import SHIPPED, Notebook
from fluidlib.papers.claims import judge
from fluidlib.storage import NOTEBOOKS

RECORD = "from fluidlib.papers.record import Record\nrecord = Record({!r})"


def computed(folder):
    return {
        claim["id"]: claim["computed"] for claim in json.loads((folder / "claims.json").read_text())["claims"]
    }


def test_parameters_arrive_with_their_types_on_this_interpreter(write_notebook, tmp_path):
    path = write_notebook(
        "mine",
        "s = 1\nlabel = ''\nlimit = 1.0\nquick = False",
        RECORD.format("mine"),
        f"import sys\nassert sys.executable == {sys.executable!r}",
        "for key, value in dict(s=s * 2, label=label, limit=-limit, quick=quick).items():\n"
        "    record.claim(key, value)\nrecord.finish()",
    )
    hostile, out = "\"'; 1/0 # {x}\n", tmp_path / "out {1}"
    settings = ["-p", "s", "-2+3i", "-p", "label", hostile, "-p", "limit", "inf"]
    assert main(["reproduce", path, "--quick", "--out", str(out), *settings]) == 0
    assert computed(out) == {
        "mine/s": "-4+6j",
        "mine/label": hostile,
        "mine/limit": "-inf",
        "mine/quick": True,
    }


def test_a_failing_notebook_is_named_and_the_others_run(write_notebook, tmp_path, capsys):
    bad = write_notebook("bad", "x = 0", "1 / x")
    good = write_notebook("good", "x = 0", RECORD.format("good"), "record.claim('x', x)\nrecord.finish()")
    assert main(["reproduce", bad, good, "--out", str(tmp_path / "out")]) == 1
    assert "bad: failed at cell 2 (1 / x): ZeroDivisionError" in capsys.readouterr().out
    assert computed(tmp_path / "out")["good/x"] == 0


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["akar_sohraby", "-p", "sauces", "3"], "sources"),
        (["akar_sohraby", "-p", "sources", "many"], "not the text 'many'"),
        (["nobody"], "bean_oreilly_taylor"),
    ],
)
def test_bad_arguments_are_refused_before_anything_runs(arguments, message, tmp_path, capsys):
    assert main(["reproduce", *arguments, "--out", str(tmp_path / "out")]) == 2
    assert message in capsys.readouterr().err
    assert not (tmp_path / "out").exists()


def test_every_notebook_is_run_and_indexed():
    assert {path.stem for path in NOTEBOOKS.glob("*.ipynb")} == {*SHIPPED, "index"}
    index = (NOTEBOOKS / "index.ipynb").read_text()
    assert all(f"({name}.ipynb)" in index and "quick" in Notebook(name).defaults for name in SHIPPED)


@pytest.mark.parametrize(
    ("value", "verdict"), [(15, "reproduced"), (19, "differs"), (18, "failed"), (None, "failed")]
)
def test_a_known_difference_is_pinned(value, verdict):
    assert judge("id", value, {"published": 15, "known": 19, "rule": "equal"}).verdict == verdict
