"""Run a function over a grid of parameters. pandas and the workers are imported on first use."""

from __future__ import annotations

import itertools
import math
import uuid
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import closing, suppress
from os.path import isdir
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from fluidlib.errors import warn

if TYPE_CHECKING:
    import pandas as pd

    from fluidlib.sweeps.task import Outcome

Point = dict[str, Any]
Grid = Mapping[str, Iterable[Any]] | Iterable[Mapping[str, Any]]


def sweep(
    function: Callable[..., Any],
    grid: Grid,
    executor: Any = None,
    store: str | Path | None = None,
    *,
    jobs: int | None = None,
    progress: bool = True,
) -> pd.DataFrame:
    """Call a function at every point of a grid, in parallel, and tabulate what it returns.

    Parameters
    ----------
    function : callable
        Takes a point as keyword arguments. Returns a dict of results, or one result.
    grid : dict of lists, or list of dicts
        Every combination of the lists' values, the last varying fastest; or the points themselves.
    executor : concurrent.futures.Executor or dask.distributed.Client, optional
        Where the points run; it is left open. By default, local processes with one BLAS thread each.
    store : path, optional
        A folder that keeps each point as it finishes. A later sweep reuses the points whose code and
        inputs are unchanged.
    jobs : int, optional
        The number of local processes. By default, one for each core.
    progress : bool
        Whether to show a progress bar on standard error.

    Returns
    -------
    pandas.DataFrame
        A row for each point, in the grid's order. The columns are the parameters, the returned keys
        (``value`` for a result that is not a dict) and ``error``, which is None unless the point failed.
        A returned key that would hide another column gets the prefix ``result_``.
    """
    if not callable(function):
        raise TypeError(f"sweep takes a function first, not {function!r}")
    points = grid_points(grid)
    outcomes = dict(run_points(function, points, executor, store, jobs, progress))
    return tabulate(points, [outcomes[index] for index in range(len(points))])


def grid_points(grid: Grid) -> list[Point]:
    """The points of a grid, in order."""
    if isinstance(grid, Mapping):
        for key, values in grid.items():
            if isinstance(values, str | bytes | Mapping) or not np.iterable(values):
                raise ValueError(f"grid[{key!r}] must be a list of values; for one, write [{values!r}]")
        grid = [dict(zip(grid, values)) for values in itertools.product(*grid.values())]
    points = list(grid)
    if not points:
        raise ValueError("the grid has no points")
    for point in points:
        if not isinstance(point, Mapping) or not all(isinstance(key, str) for key in point):
            raise ValueError(f"a grid is a dict of lists or a list of dicts, keyed by name; found {point!r}")
        if "error" in point:
            raise ValueError("a parameter cannot be called 'error', which is the column of failures")
    return [dict(point) for point in points]


def run_points(
    function: Callable[..., Any],
    points: list[Point],
    executor: Any,
    store: str | Path | None,
    jobs: int | None,
    progress: bool,
    source: str = "",
) -> Iterator[tuple[int, Outcome]]:
    """Yield each point's index and outcome: the stored ones, then the others as they finish.

    ``source`` is any Python text that the function runs, which counts as its code.
    """
    from tqdm import tqdm

    from fluidlib.sweeps import workers
    from fluidlib.sweeps.fingerprint import key, library_digest
    from fluidlib.sweeps.parcel import Parcel
    from fluidlib.sweeps.store import Store
    from fluidlib.sweeps.task import Outcome, Task
    from fluidlib.sweeps.usage import Disk, digest

    if jobs is not None and (executor is not None or not isinstance(jobs, int | np.integer) or jobs < 1):
        raise ValueError(f"jobs is a number of local processes: 1 or more, with no executor; got {jobs!r}")
    if executor is not None and not hasattr(executor, "submit"):
        raise TypeError(f"executor must be a concurrent.futures executor or a Dask client, not {executor!r}")
    kept = None if store is None else Store(Path(store))
    library, code, disk, run = library_digest(), Parcel(function), Disk(), uuid.uuid4().hex
    parcels = [Parcel(dict(sorted(point.items()))) for point in points]
    problems = {each.problem for each in [code, *parcels] if each.problem and kept}

    def key_of(index: int) -> str:
        return key(parcels[index], [function, sorted(points[index].items())], code.digest, library, source)

    tasks, keys, mentioned = {}, {}, {}
    for index, (point, parcel) in enumerate(zip(points, parcels)):
        if kept and not (code.problem or parcel.problem):
            keys[index] = key_of(index)
            with suppress(KeyError):
                value, used = kept.get(keys[index])
                if used and not disk.differences(used):
                    yield index, Outcome(value)
                    continue
            names = code.files | parcel.files  # compiled code and tests for existence raise no audit event
            mentioned[index] = {name: digest(name) for name in names if not isdir(name)}  # noqa: PTH112
        tasks[index] = Task(function, point, set(), library, (code, parcel), run)

    def keep(store: Store, index: int, value: Any, used: dict[str, Any]) -> None:
        written = {Path(name).absolute() for name in used["written"]}
        files = {name: was for name, was in mentioned[index].items() if Path(name).absolute() not in written}
        record = {"modules": used["modules"], "files": files | used["files"]}
        if used["outdated"]:
            problems.add(f"{used['outdated'][0]} has changed since the Python process that ran them started")
        elif changed := disk.differences(record):
            problems.add(f"{changed[0]} changed during the sweep, or differs on the worker")
        elif key_of(index) != keys[index]:
            problems.add("a file changed during the sweep")
        else:
            store.put(keys[index], value, record)

    finished = workers.run_locally(tasks, jobs) if executor is None else workers.run_on(tasks, executor)
    reused, failed = len(points) - len(tasks), 0
    label = f"sweep ({reused} reused)" if reused else "sweep"
    bar = tqdm(desc=label, total=len(points), initial=reused, unit="point", disable=not progress)
    with closing(finished), bar:
        for index, outcome in finished:
            if isinstance(outcome.value, Mapping):
                outcome.value = dict(outcome.value)
            if outcome.error:
                failed += 1
                bar.set_postfix(failed=failed, refresh=False)
            elif kept and index in keys and outcome.used:
                try:
                    keep(kept, index, outcome.value, outcome.used)
                except TypeError as error:
                    problems.add(str(error))
            bar.update()
            yield index, outcome
    if problems:
        warn(f"some points are not stored, and will run again: {'; '.join(sorted(problems))}", UserWarning)


def tabulate(points: list[Point], outcomes: list[Outcome]) -> pd.DataFrame:
    """A row for each point: its parameters, its results and its error."""
    import pandas as pd

    def column(rows: list[Point], key: str) -> pd.Series:
        cells = np.fromiter((row.get(key, math.nan) for row in rows), dtype=object)  # an array is one cell
        return pd.Series(cells, dtype=object).infer_objects()

    results = [
        each.value if isinstance(each.value, dict) else {} if each.error else {"value": each.value}
        for each in outcomes
    ]
    columns = {key: column(points, key) for key in dict.fromkeys(itertools.chain(*points))}
    for key in dict.fromkeys(itertools.chain(*results)):
        name = key
        while name in columns or name == "error":
            name = f"result_{name}"
        columns[name] = column(results, key)
    return pd.DataFrame(columns | {"error": pd.Series([each.error for each in outcomes], dtype=object)})
