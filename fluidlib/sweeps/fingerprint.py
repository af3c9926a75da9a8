"""Digests of fluidlib itself, and of the files that arguments name."""

import hashlib
import os
import sys
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from importlib.machinery import PathFinder
from modulefinder import ModuleFinder
from pathlib import Path
from typing import Any

from fluidlib.storage import DATA, PACKAGE, checksum
from fluidlib.sweeps import usage
from fluidlib.sweeps.parcel import Parcel

LIBRARY = ((PACKAGE, "*.py"), (DATA, "*.*"))


def library_digest() -> str:
    """A digest of fluidlib's source and data."""
    paths = [path for root, pattern in LIBRARY for path in sorted(root.rglob(pattern))]
    return _hash(*(checksum(path) for path in paths if path.is_file() and path.name[0] != "."))


def map_files(
    value: Any, change: Callable[[Any], Any], is_file: Callable[[Any], bool] = os.path.isfile
) -> Any:
    """Apply ``change`` to each name of a file among some arguments."""
    inner = partial(map_files, change=change, is_file=is_file)
    if isinstance(value, str | Path):
        return change(value) if is_file(value) else value
    if type(value) in (list, tuple):
        return type(value)(map(inner, value))
    if type(value) is dict:
        return {key: inner(item) for key, item in value.items()}
    if type(value) is partial:
        return partial(value.func, *inner(value.args), **inner(value.keywords))
    return value


def named_files(arguments: Any) -> list[Any]:
    """The names of existing files among some arguments."""
    names: list[Any] = []
    map_files(arguments, names.append)
    return names


def key(parcel: Parcel, arguments: Any, *context: str) -> str:
    """The digest of a parcel, of the files that its ``arguments`` name, and of some ``context``."""
    files = map(usage.digest, named_files(arguments))
    return _hash(parcel.digest, sys.version_info[:3], *files, *context)


class Fingerprint:
    """The ``digest`` of a value, as far as it is known without a run; None if a ``problem`` prevents it.

    It covers the user's ``modules`` in the value, and those that it or ``source`` would import.
    """

    def __init__(self, value: Any, source: str = "") -> None:
        parcel = Parcel(value)
        finder: Any = _Finder([each for each in [*sys.path, "."] if usage.place(each) == "own"])
        for code in source, getattr(value, "__code__", ""):
            with suppress(SyntaxError, ImportError):
                compiled = compile(code, "", "exec") if isinstance(code, str) else code
                finder.scan_code(compiled, finder.add_module("__main__"))
        sources = sorted(each.__file__ for each in finder.modules.values() if each.__file__)
        self._files = {Path(name).absolute(): usage.digest(name) for name in sources + named_files(value)}
        self.modules = {sys.modules[name] for name in parcel.modules}
        self.problem = parcel.problem
        self.digest = None if self.problem else key(parcel, [value, sources])

    def is_current(self) -> bool:
        """Whether no file that counts has changed since."""
        return all(usage.digest(path) == was for path, was in self._files.items())


class _Finder(ModuleFinder):
    """Also enters packages that have no ``__init__.py``."""

    def import_module(self, partname: str, fqname: str, parent: Any) -> Any:
        spec = PathFinder.find_spec(partname, (parent.__path__ or []) if parent else self.path)
        if spec and not spec.origin:
            module: Any = self.add_module(fqname)
            module.__path__ = list(spec.submodule_search_locations or ())
            return module
        return super().import_module(partname, fqname, parent)


def _hash(*parts: object) -> str:
    return hashlib.sha256(repr(parts).encode()).hexdigest()
