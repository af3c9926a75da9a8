"""A stored point is reused if nothing that it used has changed, and only then."""

import functools
import importlib
import os
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from pathlib import Path

import loky
import pytest

from fluidlib import sweep
from fluidlib.cli import main


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "site-packages").mkdir()
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.syspath_prepend(tmp_path / "site-packages")
    yield
    sys.modules.pop("aid", None)


@pytest.fixture
def live():
    """A worker that outlives a sweep, as Dask's do."""
    with loky.ProcessPoolExecutor(1) as pool:
        yield pool


def run(function, executor=None):
    """The result or the error, once a second sweep has reused the point."""

    def timed():
        return {"value": function(), "clock": time.perf_counter_ns()}

    first, again = (sweep(timed, [{}], executor, "store", progress=False) for _ in range(2))
    assert first.equals(again)
    return first.error[0] or first.value[0]


def imports():
    import aid

    return aid.K


def test_a_live_worker_reloads_a_module_imported_in_the_body(live):
    for k in (1, 2):
        Path("aid.py").write_text(f"K = {k}")
        assert run(imports, live) == k


def test_a_helper_with_a_lock_keeps_its_modified_globals(live):
    Path("aid.py").write_text("import threading\nL = threading.Lock()\nK = 1\ndef f():\n with L: return K")
    aid = importlib.import_module("aid")
    for aid.K in (2, 3):
        assert run(lambda: aid.f(), live) == run(aid.f, live) == run(imports, live) == aid.K
    aid.K = (k for k in [1])
    with pytest.warns(UserWarning, match="not stored"):
        assert "cannot be sent" in run(lambda: aid.f(), live)


def test_an_upgraded_package_with_no_version_is_noticed_and_its_old_copy_refused(live):
    Path("site-packages/aid.py").write_text("K = 1")
    assert run(imports, live) == 1
    Path("site-packages/aid.py").write_text("K = 20")
    assert "restart" in run(imports, live)
    assert run(imports) == 20


def test_threads_refuse_a_module_that_was_edited_after_it_was_loaded():
    Path("aid.py").write_text("K = 1")
    with ThreadPoolExecutor(1) as pool:
        assert sweep(imports, [{}], pool, "store", progress=False).value[0] == 1
        Path("aid.py").write_text("K = 20")
        assert "restart" in run(imports, pool)


@dataclass
class Reader:
    path: Path

    def __call__(self):
        return self.path.read_text()


@pytest.mark.parametrize(
    "function",
    [
        Reader(Path("in/a")),
        (lambda path: lambda: path.read_text())(Path("in/a")),
        lambda: "".join(path.read_text() for path in Path("in").iterdir()),
    ],
)
def test_a_file_counts_however_it_is_named(function):
    Path("in").mkdir()
    with ThreadPoolExecutor(1) as pool:
        for text in "12":
            Path("in/a").write_text(text)
            assert run(function, pool) == text


def test_a_file_that_was_missing_counts():
    with ThreadPoolExecutor(1) as pool:
        assert not run(lambda: Path("extra.csv").exists(), pool)
        Path("extra.csv").touch()
        assert run(lambda: Path("extra.csv").exists(), pool)


@functools.cache
def cached_text():
    return Path("data").with_suffix(".txt").read_text()


def test_a_cache_does_not_hide_a_file():
    with ThreadPoolExecutor(1) as pool:
        for text in "12":
            Path("data.txt").write_text(text)
            assert run(cached_text, pool) == text


SCRIPT = """
import dataclasses, enum, sys, time, scipy.stats, fluidlib as fl
class Kind(enum.Enum): A = 1
@dataclasses.dataclass
class Result: names: frozenset = frozenset("abcdef")
law, model = scipy.stats.expon(), fl.FluidModel([[-1, 1], [1, -1]], [1, -2])
def point(x): return law.mean() + fl.stationary(model).mean() + Kind.A.value, len(Result().names), time.time()
print(fl.sweep(point, {"x": GRID}, store="store", jobs=1).value[0])
assert fl.sweep(Result, [{}]).value[0] == Result()
"""


def test_a_new_process_reuses_a_point_after_edits_to_the_grid_and_other_lines():
    printed = set()
    for seed, grid in enumerate(["[1]", "[1, 2]"]):
        Path("script.py").write_text("\n" * seed + SCRIPT.replace("GRID", grid))
        environment = os.environ | {"PYTHONHASHSEED": str(seed)}
        printed.add(subprocess.check_output([sys.executable, "script.py"], env=environment))
    assert len(printed) == 1 and len(list(Path("store").iterdir())) == 2


def test_a_notebook_follows_what_its_kernel_used(write_notebook):
    cell = """import json, os, time
value = __import__("aid").K + int(open("in" + str(x)).read())
claims = [dict(id="mine/" + k, computed=v, verdict="measured") for k, v in [("v", value), ("t", time.time())]]
with open(os.environ["FLUIDLIB_OUTPUT"] + "/mine.json", "w") as file: json.dump({"claims": claims}, file)"""
    command = ["sweep", write_notebook("mine", "x = 1", cell), "--over", "x", "1"]
    rows = []
    for k, text in [(10, "1"), (10, "1"), (20, "1"), (20, "2")]:
        Path("aid.py").write_text(f"K = {k}")
        Path("in1").write_text(text)
        assert main(command) == 0
        rows.append(Path("results/sweeps/mine/sweep.csv").read_text().splitlines()[1].split(","))
    assert [row[1] for row in rows] == ["11", "11", "21", "22"] and rows[0] == rows[1]
