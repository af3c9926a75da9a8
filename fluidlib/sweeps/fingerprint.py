"""A digest of all that a result depends on, which is the same in every process.

Data count by content, the user's code by its bytecode and whatever that refers to, fluidlib by its
source, and installed packages by their version.
"""

import copyreg
import dis
import hashlib
import os
import re
import sys
import sysconfig
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import cache, cached_property, partial
from pathlib import Path
from types import CodeType, FunctionType, MappingProxyType, ModuleType
from typing import Any

import numpy as np
import scipy

from fluidlib.storage import DATA, PACKAGE, checksum

LIBRARY = ((PACKAGE, "*.py"), (DATA, "*.*"))
# What Python adds to a class, some of it only once the class has been used
BOOKKEEPING = {"__dict__", "__weakref__", "__slotnames__", "__doc__", "__firstlineno__", "__annotations__"}
BOOKKEEPING |= {"__dataclass_fields__", "__dataclass_params__", "_abc_impl"}
IMPORT = re.compile(r"^\s*(?:from\s+(\.*)([\w.]*)\s+)?import\s+(\([^)]*\)|.*)", re.MULTILINE)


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


class Fingerprint:
    """The ``digest`` of a value, which is None if a ``problem`` prevents it.

    ``modules`` are the user's modules that were met on the way.
    """

    def __init__(self, value: Any, source: str = "") -> None:
        """Files named in ``value`` count too, as do the user's modules that ``source`` imports."""
        self.modules: set[ModuleType] = set()
        self.digest: str | None = None
        self.problem = ""
        self._files: dict[Path, tuple[int, int]] = {}
        self._sources: dict[Path, str] = {}
        self._seen: dict[int, tuple[Any, str]] = {}  # holds each value, so that its id is not used again
        self._depth = 0
        try:
            self._follow_imports(source, None)
            content = self._visit([value, self._contents(value), np.__version__, scipy.__version__])
            self.digest = _hash(content, sys.implementation.cache_tag, *sorted(self._sources.values()))
        except Exception as error:  # an object's own __reduce__ may raise anything
            self.problem = str(error)

    def is_current(self) -> bool:
        """Whether no file that counts has been touched since."""
        try:
            return all(_stamp(path) == stamp for path, stamp in self._files.items())
        except OSError:
            return False

    def _visit(self, value: Any) -> str:
        if value is None or value is ... or type(value) in (bool, int, float, complex, str, bytes):
            return _hash(repr(value))
        if id(value) not in self._seen:
            self._seen[id(value)] = value, f"cycle to depth {self._depth}"
            self._depth += 1
            self._seen[id(value)] = value, _hash(type(value).__name__, *map(self._visit, self._parts(value)))
            self._depth -= 1
        return self._seen[id(value)][1]

    def _parts(self, value: Any) -> list[Any]:
        kind = type(value)
        if kind in (list, tuple):
            return list(value)
        if kind in (dict, MappingProxyType):
            return [part for pair in value.items() for part in pair]
        if kind in (set, frozenset):
            return sorted(map(self._visit, value))
        if kind is np.ndarray:
            content = value.tolist() if value.dtype.hasobject else hashlib.sha256(value.tobytes()).digest()
            return [str(value.dtype), value.shape, content]
        if value is np.random.mtrand._rand:  # scipy.stats laws hold it, and each process seeds it anew
            return ["NumPy's global generator"]
        match value:
            case CodeType():  # without its file and line numbers
                arguments = value.co_argcount, value.co_kwonlyargcount, value.co_flags, value.co_varnames
                return [value.co_code, value.co_consts, value.co_names, value.co_exceptiontable, *arguments]
            case FunctionType():
                return self._function(value)
            case ModuleType():
                return self._module(value.__name__)
            case type() if _is_installed(value.__module__):
                return [*self._module(value.__module__), value.__qualname__]
            case type():
                members = {name: item for name, item in vars(value).items() if name not in BOOKKEEPING}
                return [*self._module(value.__module__), value.__qualname__, value.__bases__, members]
            case property():
                return [value.fget, value.fset]
            case cached_property():
                return [value.func]
        if callable(value) and hasattr(value, "cache_info") or kind in (staticmethod, classmethod):
            return [value.__wrapped__]
        return self._state(value)

    def _state(self, value: Any) -> list[Any]:
        """What `copy` would rebuild an object from, without the properties that it has cached."""
        kind = type(value)
        recipe: Any = copyreg.dispatch_table.get(kind, lambda item: item.__reduce_ex__(4))(value)
        if isinstance(recipe, str):
            return [*self._module(getattr(value, "__module__", None) or "builtins"), recipe]
        parts = [list(part) if isinstance(part, Iterator) else part for part in recipe]
        if len(parts) > 2 and isinstance(parts[2], dict):
            cached = {key for key in parts[2] if isinstance(getattr(kind, str(key), None), cached_property)}
            parts[2] = {key: item for key, item in parts[2].items() if key not in cached}
        return [kind, *parts, self._contents(value) if kind is partial else None]

    def _function(self, function: FunctionType) -> list[Any]:
        home = function.__globals__.get("__name__", "")
        parts: list[Any] = self._module(home)
        if _is_installed(home) and getattr(sys.modules[home], function.__qualname__, None) is function:
            return [*parts, function.__qualname__]
        steps = list(_instructions(function.__code__))
        used = {}
        for name, cell in zip(function.__code__.co_freevars, function.__closure__ or ()):
            with suppress(ValueError):  # not assigned yet
                used[name] = cell.cell_contents
        if not _is_installed(home):
            names = [step.argval for step in steps if step.opname in ("LOAD_GLOBAL", "LOAD_NAME")]
            used |= {
                f"global {name}": function.__globals__[name] for name in names if name in function.__globals__
            }
        attributes = sorted({step.argval for step in steps if step.opcode in dis.hasname})
        for step in steps:
            if step.opname == "IMPORT_NAME" and not _is_installed(home):
                self._follow_imports(f"from {step.argval} import {', '.join(attributes)}", None)
        modules = [item for item in used.values() if isinstance(item, ModuleType)]
        for module in modules:  # helpers.scale may have been set since helpers was imported
            if not _is_installed(module.__name__):
                members = {name: vars(module)[name] for name in attributes if name in vars(module)}
                modules += [
                    item for item in members.values() if isinstance(item, ModuleType) and item not in modules
                ]
                parts.append(members)
        defaults = [function.__defaults__, function.__kwdefaults__]
        return [*parts, function.__code__, defaults, self._contents(defaults), used, vars(function)]

    def _module(self, name: str) -> list[Any]:
        if _is_installed(name):
            return [name, str(getattr(sys.modules.get(name.partition(".")[0]), "__version__", ""))]
        if name != "__main__" and name in sys.modules:  # the script's own text also holds the grid
            self.modules.add(sys.modules[name])
            self._add_source(getattr(sys.modules[name], "__file__", None))
        return [name]

    def _add_source(self, file: str | None) -> None:
        if file and (path := Path(file)) not in self._sources and path.is_file() and _is_users(file):
            self._sources[path] = _hash(path.name, self._read(path))
            if path.suffix == ".py":
                self._follow_imports(path.read_text("utf-8", "replace"), path)

    def _follow_imports(self, source: str, origin: Path | None) -> None:
        """Add the user's modules that some source imports, without running them."""
        search = [Path(folder) for folder in [*sys.path, "."] if _is_users(str(Path(folder).absolute()))]
        for dots, package, names in IMPORT.findall(source):
            for name in re.findall(r"[\w.]+", names) or ["*"]:
                folders = [origin.parents[len(dots) - 1]] if dots and origin else search
                for part in filter(None, f"{package}.{name}".split(".")):
                    folders = [Path(folder, part) for folder in folders]
                    for stem in folders:
                        self._add_source(f"{stem.absolute()}.py")
                        self._add_source(str(stem.absolute() / "__init__.py"))
                    folders = [folder for folder in folders if folder.is_dir()]

    def _contents(self, arguments: Any) -> list[str]:
        return [self._read(Path(name)) for name in named_files(arguments)]

    def _read(self, path: Path) -> str:
        self._files[path.absolute()] = _stamp(path)
        return checksum(path)


def _instructions(code: CodeType) -> Iterator[dis.Instruction]:
    yield from dis.get_instructions(code)
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _instructions(constant)


def _is_installed(name: str) -> bool:
    if name == "__main__" or name not in sys.modules:
        return False
    module = vars(sys.modules[name])
    places = [module["__file__"]] if module.get("__file__") else module.get("__path__", ())
    return not any(map(_is_users, places)) if places else module.get("__spec__") is not None


@cache
def _is_users(file: str) -> bool:
    path = Path(file).resolve()
    roots = PACKAGE, Path(sysconfig.get_path("stdlib")).resolve()
    return not ({"site-packages", "dist-packages"} & set(path.parts) or any(map(path.is_relative_to, roots)))


def _stamp(path: Path) -> tuple[int, int]:
    status = path.stat()
    return status.st_mtime_ns, status.st_size


def _hash(*parts: object) -> str:
    return hashlib.sha256(repr(parts).encode()).hexdigest()
