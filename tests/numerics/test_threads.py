from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from threading import local

import numpy as np
import pytest
import threadpoolctl
from threadpoolctl import threadpool_info, threadpool_limits

import fluidlib as fl
from fluidlib._engine.dense.stationary import LayeredLaw
from fluidlib._numerics import mmatrix, sparse, threads

MODEL = fl.on_off_sources(5, mean_on=1, mean_off=1.5, drain=2.5)


def counts():
    return {pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"}


@pytest.fixture(autouse=True)
def two_threads(monkeypatch):
    monkeypatch.setattr(threads, "_holders", [])  # an unfinished Record of another test holds the limit
    monkeypatch.setattr(threads, "_lowered", [])
    with threadpool_limits(2, "blas"):
        yield


@pytest.fixture(params=["owned", "free"])
def ownership(request):
    """Inside ``threadpool_limits`` this thread owns OpenBLAS's setting; a user's thread seldom does."""
    if request.param == "free":
        getattr(threadpoolctl.OpenBLASController, "clear_controlling_thread", lambda: None)()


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
        seen.update(library.get() for library in blas)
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


def test_a_pool_of_solves_leaves_the_setting_as_it_was_and_the_user_in_control(ownership):
    def solve(k):
        return fl.stationary(fl.on_off_sources(3, mean_on=1, mean_off=1.5, drain=1.6 + k / 100)).mean()

    with ThreadPoolExecutor(2) as pool:
        list(pool.map(solve, range(40)))
        assert counts() == {2}
        with threadpool_limits(1):  # while the pool's threads are alive
            assert counts() == {1}
    assert counts() == {2}


def test_the_limit_holds_until_the_last_thread_leaves(ownership):
    with ThreadPoolExecutor(1) as pool, ExitStack() as theirs:
        with threads.blas_threads():
            pool.submit(theirs.enter_context, threads.blas_threads()).result()
        assert counts() == {1}
        pool.submit(theirs.close).result()
        assert counts() == {2}


def test_a_setting_of_each_thread_as_in_mkl_is_restored_in_its_own(monkeypatch):
    own = local()
    blas = threads._Blas(lambda: getattr(own, "count", 4), lambda count: setattr(own, "count", count), False)
    monkeypatch.setattr(threads, "_libraries", lambda: [blas])
    with ThreadPoolExecutor(1) as pool, ExitStack() as theirs:
        pool.submit(blas.set, 3).result()
        with threads.blas_threads():
            pool.submit(theirs.enter_context, threads.blas_threads()).result()
            assert blas.get() == 1
        pool.submit(theirs.close).result()
        assert (blas.get(), pool.submit(blas.get).result()) == (4, 3)


def test_a_setting_that_the_user_makes_meanwhile_stays():
    with threads.blas_threads():
        threadpool_limits(3, "blas")
    assert counts() == {3}


def test_the_strictest_open_block_decides(monkeypatch):
    monkeypatch.setattr(threads, "idle_cores", lambda: 2)
    with threadpool_limits(4, "blas"):
        with threads.blas_threads(threads.LARGE):
            with threads.blas_threads(), threads.blas_threads(threads.LARGE):
                assert (counts(), threads.worker_count()) == ({1}, 2)
            assert threads.few_threads(counts)() == counts() == {2}
        assert counts() == {4}


def test_a_large_sparse_solve_leaves_the_cores_to_its_own_threads(monkeypatch):
    seen, real = set(), sparse.Chain.flow
    monkeypatch.setattr(threads, "idle_cores", lambda: 2)
    model = fl.on_off_sources(700, mean_on=1, mean_off=1.5, drain=300.5)
    assert model.drift < 0
    monkeypatch.setattr(sparse.Chain, "flow", lambda *args: seen.update(counts()) or real(*args))
    fl.stationary(model)
    assert (seen, counts()) == ({1}, {2})


def test_the_dense_engine_behind_a_sparse_law_has_its_threads(monkeypatch):
    seen, law_of = [], LayeredLaw.of
    monkeypatch.setattr(threads, "idle_cores", lambda: 2)
    law = fl.stationary(fl.on_off_sources(700, mean_on=1, mean_off=1.5, drain=300.5))
    monkeypatch.setattr("fluidlib._engine.sparse.stationary.GOAL", 1e-30)  # so that no value is good enough
    monkeypatch.setattr(LayeredLaw, "of", lambda *args: seen.append(counts()) or law_of(MODEL))
    law.sf(1)
    assert seen == [{2}]
