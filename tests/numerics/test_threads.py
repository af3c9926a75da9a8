import numpy as np
import pytest
from threadpoolctl import threadpool_info, threadpool_limits

import fluidlib as fl
from fluidlib.numerics import mmatrix, threads

MODEL = fl.on_off_sources(5, mean_on=1, mean_off=1.5, drain=2.5)


def counts():
    return {pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"}


@pytest.fixture(autouse=True)
def two_threads(monkeypatch):
    monkeypatch.setattr(threads, "_holders", [])  # an unfinished Record of another test holds the limit
    with threadpool_limits(2, "blas"):
        yield


@pytest.mark.parametrize(
    "call",
    [
        lambda: fl.first_return(model=MODEL, s=1j, method="auto"),
        lambda: fl.stationary(MODEL, buffer=3).var(),
        lambda: fl.transient(MODEL, 1.3, level=1, buffer=2).mean(),
        lambda: fl.passage_time(MODEL, level=1, target=0).sf(2.1),
        lambda: fl.escape(MODEL, level=1, upper=2),
        lambda: fl.size_buffer(MODEL, loss_rate=1e-3),
    ],
)
def test_a_small_model_gets_one_thread_and_the_setting_returns(call, monkeypatch):
    seen, real = set(), mmatrix._inverse_by_lapack
    blas = threads._libraries()

    def watched(*args):
        seen.update(library.get_num_threads() for library in blas)
        return real(*args)

    monkeypatch.setattr(mmatrix, "_inverse_by_lapack", watched)
    call()
    assert (seen, counts()) == ({1}, {2})


@pytest.mark.parametrize(("idle", "expected"), [(1, 1), (2, 2), (64, 2)])
def test_a_large_one_gets_the_idle_cores_up_to_the_users_setting(idle, expected, monkeypatch):
    monkeypatch.setattr(threads, "idle_cores", lambda: idle)
    with threads.blas_threads(threads.LARGE):
        assert counts() == {expected}


def test_the_setting_returns_after_an_error():
    with pytest.raises(ValueError):
        fl.first_return(MODEL, np.nan)
    assert counts() == {2}
