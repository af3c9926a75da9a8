"""One point of a sweep, and how it travels to a worker that shares no disk with the caller.

Pickles pass only between the caller and its workers. None is ever read from a file.
"""

import io
import platform
import tempfile
from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache, partial
from pathlib import Path
from threading import Lock
from types import ModuleType
from typing import Any

import cloudpickle
from threadpoolctl import threadpool_limits

from fluidlib.storage import PACKAGE
from fluidlib.sweeps.fingerprint import library_digest, map_files, named_files

_REGISTRY_LOCK = Lock()  # cloudpickle's list of modules is global, and executors pickle in threads


@dataclass
class Outcome:
    """What a point returned, or why it failed."""

    value: Any = None
    error: str | None = None

    @classmethod
    def of(cls, error: BaseException) -> "Outcome":
        """The outcome of a point that raised ``error``."""
        return cls(error=f"{type(error).__name__}: {error}")

    def __reduce__(self) -> tuple[Any, ...]:
        return _unpack_outcome, (cloudpickle.dumps((self.value, self.error)),)


@dataclass
class Task:
    """A call that returns an `Outcome`. Pickling it packs the user's ``modules`` and the files it names."""

    function: Callable[..., Any]
    point: dict[str, Any]
    modules: set[ModuleType]
    library: str

    def __call__(self) -> Outcome:
        return _attempt(self.function, **self.point)

    def __reduce__(self) -> tuple[Any, ...]:
        call = self.function, self.point
        try:
            files = {name: (_identity(name), Path(name).read_bytes()) for name in named_files(call)}
            packed = _pack(call, self.modules)
        except Exception as error:
            return partial, (Outcome, None, f"it cannot be sent to a worker: {error}")
        return partial, (_attempt, _run_packed, packed, files, _identity(PACKAGE), self.library)


def _attempt(function: Callable[..., Any], /, *arguments: Any, **keywords: Any) -> Outcome:
    try:
        value = function(*arguments, **keywords)
    except (Exception, SystemExit) as error:
        return Outcome.of(error)
    return value if isinstance(value, Outcome) else Outcome(value)


def _run_packed(packed: bytes, files: dict[Any, tuple[Any, bytes]], package: Any, library: str) -> Any:
    if _identity(PACKAGE) != package and library_digest() != library:
        raise RuntimeError(f"the worker on {platform.node()} has a different fluidlib; install the same one")
    with tempfile.TemporaryDirectory(prefix="fluidlib-") as scratch, threadpool_limits(1):
        copies = {}
        for name, (identity, content) in files.items():
            if _identity(name) != identity:
                copy = Path(tempfile.mkdtemp(dir=scratch), Path(name).name)
                copy.write_bytes(content)
                copies[name] = type(name)(copy)
        function, point = map_files(cloudpickle.loads(packed), copies.__getitem__, copies.__contains__)
        return function(**point)


def _identity(name: str | Path) -> tuple[str, int, int] | None:
    """Equal in two processes only if the name leads both to the very same file."""
    try:
        status = Path(name).stat()
    except OSError:
        return None
    return platform.node(), status.st_dev, status.st_ino


def _pack(call: Any, modules: set[ModuleType]) -> bytes:
    with _REGISTRY_LOCK:
        registered = cloudpickle.list_registry_pickle_by_value()
        added = [module for module in modules if module.__name__ not in registered]
        try:
            for module in added:
                cloudpickle.register_pickle_by_value(module)
            return _Pickler.dumps(call)
        except Exception:  # a module holds a lock or an open file, so the worker has to import it
            pass
        finally:
            for module in added:
                cloudpickle.unregister_pickle_by_value(module)
        return _Pickler.dumps(call)


class _Pickler(cloudpickle.Pickler):
    """Also sends a script's cached functions, which a worker could not import."""

    @classmethod
    def dumps(cls, value: Any) -> bytes:
        cls(buffer := io.BytesIO()).dump(value)
        return buffer.getvalue()

    def reducer_override(self, value: Any) -> Any:
        if type(value).__name__ == "_lru_cache_wrapper":
            return _cached, (value.__wrapped__, value.cache_parameters())
        return super().reducer_override(value)


def _cached(function: Callable[..., Any], options: dict[str, Any]) -> Any:
    return lru_cache(**options)(function)


def _unpack_outcome(packed: bytes) -> Outcome:
    return Outcome(*cloudpickle.loads(packed))
