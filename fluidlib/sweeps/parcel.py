"""What goes to a worker, as a pickle that is the same in every process: its digest is the key.

The user's functions, classes and modules go by value, as they are in the caller's memory.
Pickles pass only between the caller and its workers. None is ever read from a file.
"""

import hashlib
import importlib
import io
import os
import pickle
import re
import sys
import threading
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property, lru_cache
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any

import cloudpickle
import numpy as np

from fluidlib.sweeps.usage import is_own, was_edited

LOCKS = {type(make()): make for make in (threading.Lock, threading.RLock)}
BOOKKEEPING = "__slotnames__", "__firstlineno__", "__doc__"  # what Python adds to a class
FILE_NAME = re.compile(r".{1,250}\.[A-Za-z]\w{0,6}")


@dataclass
class Aside:
    """A value that no result depends on, such as a time limit. It arrives bare, and is not in the digest."""

    value: Any


@dataclass
class _Slot:
    """Stands for something that `Parcel.open` supplies."""

    kind: str
    name: Any


class Parcel:
    """A value's pickle. A ``problem`` forbids storing its result, and with no ``content`` it cannot go."""

    def __init__(self, value: Any) -> None:
        pickler = _Pickler(buffer := io.BytesIO())
        try:
            pickler.dump(value)
            while imported := pickler.imported():
                pickler.dump(imported)
            self.content, self.problem = buffer.getvalue(), pickler.problem
        except Exception as error:  # an object's own __reduce__ may raise anything
            self.content, self.problem = b"", str(error) or repr(error)
        self.digest = hashlib.sha256(self.content).hexdigest()
        self.asides, self.modules, self.names = pickler.asides, pickler.modules, pickler.names
        self.paths, self.files = pickler.paths, pickler.files
        self.caches = pickler.caches

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"caches": []}

    def open(self, modules: dict[str, ModuleType], copies: dict[Any, Any], at_home: bool) -> Any:
        """Rebuild the value, with its modules in ``modules`` and its paths leading to their ``copies``."""

        def supply(kind: str, name: Any) -> Any:
            if kind == "aside":
                return self.asides[name]
            if kind == "path":
                return copies.get(Path(name), Path(name))
            if name not in modules:
                modules[name] = ModuleType(name)
                if name in self.names and not at_home:  # an import in a function's body finds this state
                    with suppress(ImportError):
                        modules[name] = importlib.import_module(name)
            return modules[name] if kind == "module" else vars(modules[name])

        class Unpickler(pickle.Unpickler):
            def persistent_load(self, aside: Any) -> Any:
                return supply(*aside)

        unpickler = Unpickler(io.BytesIO(self.content))
        value = unpickler.load()
        with suppress(EOFError):
            while True:
                unpickler.load()  # the modules that it may import
        return value


class _Pickler(pickle._Pickler):
    """cloudpickle's recipes, without what differs between processes: addresses, hashes and line numbers."""

    dispatch_table = cloudpickle.Pickler.dispatch_table

    def __init__(self, file: io.BytesIO, is_trial: bool = False) -> None:
        super().__init__(file, 4)
        self.cloud, self.is_trial, self.problem = cloudpickle.Pickler(io.BytesIO()), is_trial, ""
        self.asides: list[Any] = []
        self.caches: list[Any] = []
        self.modules: set[str] = set()
        self.names: set[str] = set()  # all that the code mentions
        self.paths: set[Path] = set()
        self.files: set[str] = set()  # the paths, and text that looks like one

    def imported(self) -> list[ModuleType]:
        """The user's loaded modules that the code may import when it runs, and that are not in yet."""
        modules = [sys.modules[name] for name in sorted(self.names) if is_own(name) and not was_edited(name)]
        return [module for module in modules if id(module) not in self.memo]  # type: ignore[attr-defined]

    def memoize(self, value: Any) -> None:
        if type(value) not in (str, bytes, tuple, CodeType):  # whether equal ones are shared is chance
            super().memoize(value)  # type: ignore[misc]

    def persistent_id(self, value: Any) -> Any:
        if type(value) is str and FILE_NAME.fullmatch(value) and not value.endswith(".py"):
            self.files.add(value)
        if type(value) is type(Path()):
            self.paths.add(value)
            self.files.add(os.fspath(value))
            return "path", os.fspath(value)
        if type(value) is Aside:
            self.asides.append(value.value)
            return "aside", len(self.asides) - 1
        return (value.kind, value.name) if type(value) is _Slot else None

    def save(self, value: Any, save_persistent_id: bool = True) -> None:
        if type(value) in (set, frozenset) and id(value) not in self.memo:  # type: ignore[attr-defined]
            items = sorted(value, key=lambda item: item if type(item) is str else Parcel(item).digest)
            self.save_reduce(type(value), (items,), obj=value)  # type: ignore[attr-defined]
        else:
            super().save(value, save_persistent_id)  # type: ignore[misc]

    def reducer_override(self, value: Any) -> Any:
        kind = type(value)
        if kind is CodeType:
            self.names.update(value.co_names)
            return self.dispatch_table[kind](value.replace(co_filename="<sweep>", co_firstlineno=1))
        if kind is FunctionType:
            return self._function(value)
        if isinstance(value, type):
            return self._class(value)
        if isinstance(value, ModuleType) and is_own(value.__name__):
            return self._module(value)
        if kind in LOCKS and repr(value).startswith("<unlocked"):
            if not any(value is item for name in self.modules for item in vars(sys.modules[name]).values()):
                self.problem = "a lock is shared with other code"
            return _lock, (kind.__name__,)
        if kind.__name__ == "_lru_cache_wrapper" and _is_sent(value):
            self.caches.append(value)
            return _cached, (value.__wrapped__, value.cache_parameters())
        if kind is cached_property:
            return kind, (value.func,), {"attrname": value.attrname}
        if value is np.random.mtrand._rand:  # scipy.stats laws hold it, and each process seeds it anew
            return getattr, (np.random.mtrand, "_rand")
        cached = {key for key in getattr(value, "__dict__", ()) if _is_cached(kind, key)}
        if cached and isinstance((recipe := (*value.__reduce_ex__(4), None))[2], dict):
            state = {key: item for key, item in recipe[2].items() if key not in cached}
            return *recipe[:2], state, *recipe[3:-1]
        return NotImplemented

    def _function(self, function: FunctionType) -> Any:
        if not _is_sent(function) and self.cloud.reducer_override(function) is NotImplemented:
            return NotImplemented
        make, (code, scope, *others), state, *rest = self.cloud._dynamic_function_reduce(function)
        state[1]["_cloudpickle_submodules"].sort(key=lambda module: module.__name__)
        if is_own(home := scope.get("__name__", "")) and vars(sys.modules[home]) is function.__globals__:
            self.modules.add(home)
            state[1]["__globals__"] |= scope
            scope = _Slot("globals", home)
        return make, (code, scope, *others), state, *rest

    def _class(self, kind: type) -> Any:
        recipe = self.cloud.reducer_override(kind)
        if recipe is NotImplemented and is_own(kind.__module__):
            self.modules.add(kind.__module__)
            recipe = cloudpickle.cloudpickle._dynamic_class_reduce(kind)
        if recipe is NotImplemented or len(recipe) == 2:
            return recipe
        make, (*arguments, label, extra), (members, slots), *rest = recipe
        members = {key: members[key] for key in members if key not in BOOKKEEPING}
        return make, (*arguments, Aside(label), extra), (members, slots), *rest  # the label is random

    def _module(self, module: ModuleType) -> Any:
        """A global that cannot travel becomes one whose use is an error."""
        self.modules.add(module.__name__)
        skipped = "__builtins__", "__loader__", "__spec__", "__cached__", "__warningregistry__"
        members = {key: item for key, item in vars(module).items() if key not in skipped}
        for key, item in {} if self.is_trial else members.copy().items():
            try:
                if not isinstance(item, ModuleType):
                    _Pickler(io.BytesIO(), is_trial=True).dump(item)
            except Exception as error:
                self.problem = f"{module.__name__}.{key} cannot be sent: {error}"
                members[key] = _Missing(self.problem)
        return _same, (_Slot("module", module.__name__),), members


class _Missing:
    """Takes the place of a global that cannot travel."""

    def __init__(self, cause: str) -> None:
        self.cause = cause

    def __reduce__(self) -> Any:
        return _Missing, (self.cause,)

    def __getattr__(self, *_: Any, **__: Any) -> Any:
        raise RuntimeError(self.cause)

    __call__ = __bool__ = __eq__ = __getitem__ = __iter__ = __enter__ = __str__ = __getattr__


def _is_sent(value: Any) -> bool:
    return value.__module__ == "__main__" or is_own(value.__module__)


def _is_cached(kind: type, key: Any) -> bool:
    return isinstance(getattr(kind, str(key), None), cached_property)


def _same(value: Any) -> Any:
    return value


def _lock(name: str) -> Any:
    return threading.RLock() if name == "RLock" else threading.Lock()


def _cached(function: Callable[..., Any], options: dict[str, Any]) -> Any:
    return lru_cache(**options)(function)
