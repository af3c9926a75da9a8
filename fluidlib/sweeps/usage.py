"""What a process really used, as Python's audit events tell it, and whether this disk still has that.

A record is ``{"modules": {name: [path, digest]}, "files": {path: digest}}``; a digest is None for
what was looked for and not found. An installed package counts as a whole, under its top name.
"""

import hashlib
import importlib
import os
import sys
import sysconfig
import threading
from collections.abc import Iterable
from contextlib import suppress
from functools import cache
from importlib.machinery import PathFinder
from importlib.util import cache_from_source, source_from_cache
from pathlib import Path
from typing import Any

import psutil

from fluidlib.storage import DATA, PACKAGE, checksum

Record = dict[str, Any]
SITES = {"site-packages", "dist-packages"}
SYSTEM = [Path(sysconfig.get_path("stdlib")).resolve(), PACKAGE, DATA, *map(Path, ("/proc", "/sys", "/dev"))]

_STARTED = psutil.Process().create_time()
_loaded: dict[str, Any] = {}  # the stamp that each module's file had when it ran
_first_seen: dict[str, Any] = {}
_watching: list["Usage"] = []
_thread = threading.local()


class Usage:
    """What is used inside ``with`` blocks. It adds up over them, since one may leave data for the next."""

    def __init__(self, absolute: bool = False) -> None:
        self.absolute = absolute  # otherwise the caller's folder stands for this process's
        self.files: dict[str, str | None] = {}
        self.written: set[Path] = set()
        self.outputs: set[str] = set()
        self.sought: set[str] = set()
        self.packages: dict[str, str | None] = {}

    def __enter__(self) -> "Usage":
        _watching.append(self)
        return self

    def __exit__(self, *_: Any) -> None:
        _watching.remove(self)

    def note(self, name: str, flags: int) -> None:
        path = Path(name).absolute()
        if flags & (os.O_WRONLY | os.O_TRUNC | os.O_EXCL):
            if flags & (os.O_TRUNC | os.O_EXCL):
                self.written.add(path)
            self.outputs.add(str(path) if self.absolute else name)
        elif self.written.isdisjoint([path, *path.parents]) and place(str(path)) == "own":
            self.files.setdefault(str(path) if self.absolute else name, digest(path))

    def record(self, sent: Iterable[str] = ()) -> Record:
        """Also lists the files ``written``, and the modules not ``sent`` that are ``outdated`` here."""
        missing = self.sought - sys.modules.copy().keys()
        modules: dict[str, Any] = {name: [None, None] for name in missing if not locate(name)}
        names = sys.modules.copy().keys() - set(sent)
        for name in names:
            if is_own(name):
                modules[name] = [file := _file(name), digest(file)]
            elif (file := _file(name)) and place(file) == "installed":
                path = _whole(file)
                if path not in self.packages:
                    self.packages[path] = digest(path, deep=True)
                modules[Path(path).name.partition(".")[0]] = [path, self.packages[path]]
        return {
            "modules": modules,
            "files": self.files.copy(),
            "written": sorted(self.outputs),
            "outdated": sorted(filter(is_outdated, names)),
        }


class Disk:
    """Checks records against this machine, looking at each module once."""

    def __init__(self) -> None:
        importlib.invalidate_caches()
        self._module = cache(self._look)

    def differences(self, record: Record) -> list[str]:
        """The modules and files that are not here as the record has them."""
        changed = [name for name, (path, was) in record["modules"].items() if self._module(name, path) != was]
        return changed + [name for name, was in record["files"].items() if digest(name) != was]

    def _look(self, name: str, path: str | None) -> str | None:
        if not (file := locate(name) or path):
            return None
        return digest(_whole(file), deep=True) if place(file) == "installed" else digest(file)


def locate(name: str) -> str | None:
    """The file that an import would find on the path, without running anything."""
    folders, file = None, None
    for part in name.split("."):
        if not part.isidentifier() or not (spec := PathFinder.find_spec(part, folders)):
            return None
        folders, file = list(spec.submodule_search_locations or ()), spec.origin
        file = file or next((each for each in folders if place(each) == "installed"), None)
    return file


def digest(name: str | Path, deep: bool = False) -> str | None:
    """Of a file's content, of a folder's names, or (``deep``) of a package's files."""
    before, _thread.busy = getattr(_thread, "busy", False), True
    try:
        if (path := Path(name)).is_file():
            return _checksum(path.absolute(), _stamp(path)) if deep else checksum(path)
        names = sorted(set(os.listdir(path)) - {"__pycache__", "tests" if deep else ""})  # noqa: PTH208
        parts = [(each, deep and digest(path / each, deep)) for each in names]
        return hashlib.sha256(repr(parts).encode()).hexdigest()
    except (OSError, ValueError):
        return None
    finally:
        _thread.busy = before


def is_own(name: str) -> bool:
    """Whether a loaded module is the user's: not installed, and not the script, which holds the grid too."""
    return (file := _file(name)).endswith(".py") and place(file) == "own"


def is_outdated(name: str) -> bool:
    """Whether a module's file may have changed since this process loaded it."""
    if not (file := _file(name)) or (stamp := _stamp(file)) is None:
        return bool(file) and file in _loaded
    return bool(stamp != _loaded[file] if file in _loaded else max(stamp[:2]) / 1e9 > _STARTED + 1)


def was_edited(name: str) -> bool:
    """Whether one of the user's modules is known to have changed since this process loaded it."""
    stamp = _stamp(file := _file(name))
    if file in _loaded or not stamp:
        return is_outdated(name)
    compiled = _stamp(cache_from_source(file))
    return _first_seen.setdefault(file, stamp) != stamp or bool(compiled and compiled[0] < stamp[0])


def forget_own_modules() -> None:
    """Have the user's modules loaded afresh."""
    for name in list(filter(is_own, sys.modules.copy())):
        sys.modules.pop(name, None)
    importlib.invalidate_caches()


def _file(name: str) -> str:
    module = sys.modules.get(name)
    if module is None or module is sys.modules.get("__main__"):
        return ""
    with suppress(AttributeError):  # a lazy module must not wake
        if isinstance(file := object.__getattribute__(module, "__dict__").get("__file__"), str):
            return file
    return ""


@cache
def _whole(file: str) -> str:
    """The installed package that a file is part of."""
    path = Path(file).resolve()
    return str(next(each for each in [path, *path.parents] if each.parent.name in SITES))


@cache
def place(file: str) -> str:
    """Whose a file is: "own", "installed" or "system"."""
    path = Path(file).resolve()
    if not path.is_relative_to(PACKAGE) and SITES & set(path.parts):
        return "installed"
    return "system" if any(map(path.is_relative_to, SYSTEM)) else "own"


def _stamp(file: str | Path) -> tuple[int, int, int] | None:
    with suppress(OSError, ValueError):
        status = os.stat(file)  # noqa: PTH116
        return status.st_mtime_ns, status.st_ctime_ns, status.st_size
    return None


@cache
def _checksum(path: Path, stamp: Any) -> str:
    return checksum(path)


def _hear(event: str, arguments: tuple[Any, ...]) -> None:
    if event == "exec" and getattr(arguments[0], "co_name", "") == "<module>":
        _loaded[arguments[0].co_filename] = _stamp(arguments[0].co_filename)
    elif event == "import" and arguments[1]:  # a compiled extension, which loads only once
        _loaded.setdefault(arguments[1], _stamp(arguments[1]))
    elif event in EVENTS and _watching and not getattr(_thread, "busy", False):
        if isinstance(arguments[0], int):
            return
        _thread.busy = True
        try:
            with suppress(OSError, ValueError):  # the call itself will report it
                _note(event, os.fsdecode(arguments[0] or "."), arguments, sys._getframe().f_back)
        finally:
            _thread.busy = False


def _note(event: str, name: str, arguments: tuple[Any, ...], frame: Any) -> None:
    asker = frame.f_globals.get("__name__", "") if frame else ""
    if event == "import":
        for usage in _watching.copy():
            usage.sought.add(name.partition(".")[0])
    elif asker.startswith(("importlib._bootstrap", "_frozen_importlib", "importlib.metadata", "zipimport")):
        own = name.endswith(".pyc") and place(name) == "own"
        if own and Path(source_from_cache(name)).stat().st_mtime_ns >= Path(name).stat().st_mtime_ns:
            Path(name).unlink()  # Python would miss an edit made within one second
    elif asker not in ("linecache", "tokenize"):  # tracebacks and warnings quote the script
        if event == "open" and (arguments[2] & 3 == os.O_RDONLY) and Path(name).is_dir():
            return
        for usage in _watching.copy():
            usage.note(name, arguments[2] if event == "open" else EVENTS[event])


EVENTS = {"open": 0, "import": 0, "os.listdir": 0, "os.scandir": 0, "tempfile.mkdtemp": os.O_EXCL}
sys.addaudithook(_hear)
