"""One point of a sweep, and how it runs on a worker that may share no disk with the caller."""

import os
import platform
import tempfile
import uuid
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from threading import Lock
from types import ModuleType
from typing import Any

import cloudpickle
from threadpoolctl import threadpool_limits

from fluidlib.storage import PACKAGE
from fluidlib.sweeps.fingerprint import library_digest, map_files, named_files
from fluidlib.sweeps.parcel import Parcel
from fluidlib.sweeps.usage import Record, Usage, forget_own_modules

_usages: dict[str, Usage] = {}  # of the latest sweep in this process
_LOCK = Lock()


@dataclass
class Outcome:
    """What a point returned, or why it failed, and the record of what it ``used``."""

    value: Any = None
    error: str | None = None
    used: Record | None = field(default=None, compare=False, repr=False)

    @classmethod
    def of(cls, error: BaseException) -> "Outcome":
        """The outcome of a point that raised ``error``."""
        return cls(error=f"{type(error).__name__}: {error}")

    def __reduce__(self) -> tuple[Any, ...]:
        return _unpack_outcome, (cloudpickle.dumps((self.value, self.error, self.used)),)


@dataclass
class Task:
    """A call that returns an `Outcome`. Pickling it sends its ``parcels`` and the files that they name."""

    function: Callable[..., Any]
    point: dict[str, Any]
    modules: set[ModuleType]  # the parcels find these for themselves
    library: str
    parcels: tuple[Parcel, ...] = ()
    sweep: str = field(default_factory=lambda: uuid.uuid4().hex)

    def __post_init__(self) -> None:
        self.parcels = self.parcels or (Parcel(self.function), Parcel(self.point))

    def __call__(self) -> Outcome:
        if self.sweep not in _usages:  # a cached call would hide the files that it read
            for parcel in self.parcels:
                for function in parcel.caches:
                    function.cache_clear()
        return _watch(partial(self.function, **self.point), self.parcels, _usage(self.sweep, at_home=True))

    def __reduce__(self) -> tuple[Any, ...]:
        try:
            for parcel in self.parcels:
                if not parcel.content:
                    raise TypeError(parcel.problem)
            names = named_files([self.function, self.point, [list(each.paths) for each in self.parcels]])
            files = {name: (_identity(name), Path(name).read_bytes()) for name in names}
        except (OSError, TypeError) as error:
            return partial, (Outcome, None, f"it cannot be sent to a worker: {error}")
        caller = platform.node(), os.getpid(), _identity(PACKAGE)
        return partial, (_attempt, _run_sent, self.parcels, files, caller, self.library, self.sweep)


def _attempt(function: Callable[..., Any], /, *arguments: Any, **keywords: Any) -> Outcome:
    try:
        value = function(*arguments, **keywords)
    except (Exception, SystemExit) as error:
        return Outcome.of(error)
    return value if isinstance(value, Outcome) else Outcome(value)


def _usage(sweep: str, at_home: bool) -> Usage:
    """A worker starts each sweep without the user's modules of the one before."""
    with _LOCK:
        if sweep not in _usages:
            if not at_home:
                forget_own_modules()
            _usages.clear()
            _usages[sweep] = Usage()
        return _usages[sweep]


def _watch(call: Callable[[], Any], parcels: tuple[Parcel, ...], usage: Usage) -> Outcome:
    with usage:
        outcome = _attempt(call)
    if outcome.used is None:  # a call that runs a process of its own brings that one's record
        outcome.used = usage.record(set().union(*(each.modules for each in parcels)))
    for name in outcome.used["outdated"]:
        if any(name.partition(".")[0] in each.names for each in parcels):
            cause = f"{name} has changed since this Python process started; restart it, or use no executor"
            return Outcome(error=cause)
    return outcome


def _run_sent(
    parcels: tuple[Parcel, ...], files: dict[Any, Any], caller: tuple[Any, ...], library: str, sweep: str
) -> Outcome:
    if _identity(PACKAGE) != caller[2] and library_digest() != library:
        raise RuntimeError(f"the worker on {platform.node()} has a different fluidlib; install the same one")
    at_home = caller[:2] == (platform.node(), os.getpid())
    usage = _usage(sweep, at_home)
    with tempfile.TemporaryDirectory(prefix="fluidlib-") as scratch, threadpool_limits(1):
        copies = {}
        for name, (identity, content) in files.items():
            if _identity(name) != identity:
                copy = Path(tempfile.mkdtemp(dir=scratch), Path(name).name)
                copy.write_bytes(content)
                copies[name] = type(name)(copy)

        def call() -> Any:
            modules: dict[str, ModuleType] = {}
            opened = [parcel.open(modules, copies, at_home) for parcel in parcels]
            function, point = map_files(opened, copies.__getitem__, copies.__contains__)
            return function(**point)

        usage.written.add(Path(scratch))
        outcome = _watch(call, parcels, usage)
    if outcome.used:
        read = outcome.used["files"]
        outcome.used["files"] = {name: read[name] for name in read if not name.startswith(scratch)}
    return outcome


def _identity(name: str | Path) -> tuple[str, int, int] | None:
    """Equal in two processes only if the name leads both to the very same file."""
    try:
        status = Path(name).stat()
    except OSError:
        return None
    return platform.node(), status.st_dev, status.st_ino


def _unpack_outcome(packed: bytes) -> Outcome:
    return Outcome(*cloudpickle.loads(packed))
