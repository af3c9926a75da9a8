"""A notebook's parameters: as its cell declares them, as the shell gives them, and as the kernel has them."""

import ast
import json
import math
import os
import re
from collections.abc import Iterator, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

from IPython.core.inputtransformer2 import TransformerManager

from fluidlib.storage import checksum, plain

PATH_KEY = re.compile(r"(^|_)(in|out)?(file|filename|path|dir|directory|folder)s?$", re.IGNORECASE)
FILE_NAME = re.compile(r"\S*\w\.[A-Za-z]\w{1,7}")
LONGEST_VALUE = 10_000  # characters of JSON in the provenance; a longer value is abbreviated


def declared(cell: str) -> dict[str, Any]:
    """The names that a cell assigns, with their values where those are literals, and else None.

    >>> declared("%matplotlib inline\\na, b = 1, abs(-2)")
    {'a': 1, 'b': None}
    """
    python = TransformerManager().transform_cell(re.sub(r"\A\s*%%.*", "", cell))
    return dict(_assignments(ast.parse(python)))


def _assignments(block: ast.AST) -> Iterator[tuple[str, Any]]:
    for statement in ast.iter_child_nodes(block):
        match statement:
            case ast.Assign(targets, value):
                for target in targets:
                    yield from _bindings(target, value)
            case ast.AnnAssign(target, _, ast.expr() as value):
                yield from _bindings(target, value)
            case ast.If() | ast.Try() | ast.ExceptHandler() | ast.With():
                yield from ((name, None) for name, _ in _assignments(statement))


def _bindings(target: ast.expr, value: ast.expr | None) -> Iterator[tuple[str, Any]]:
    match target:
        case ast.Name(name) | ast.Starred(ast.Name(name)):
            default = None
            with suppress(ValueError, TypeError):
                default = value and ast.literal_eval(value)
            yield name, default
        case ast.Tuple(names) | ast.List(names):
            values = value.elts if isinstance(value, ast.Tuple | ast.List) else []
            paired = len(names) == len(values) and ast.Starred not in map(type, names + values)
            for k, inner in enumerate(names):
                yield from _bindings(inner, values[k] if paired else None)


def literal(text: str) -> Any:
    """What the text spells, if that is a number or another literal, and else the text."""
    words = {"true": True, "false": False, "none": None}
    for read in (ast.literal_eval, float, lambda t: complex(t.replace(" ", "").replace("i", "j"))):
        with suppress(ValueError, SyntaxError, TypeError):
            return read(text)
    return words.get(text.lower(), text)


def source(value: Any) -> str:
    """Python that gives the value."""
    return f"float('{value}')" if isinstance(value, float) and not math.isfinite(value) else repr(value)


def anchored(key: str, value: Any, plain_word: bool = False) -> Any:
    """The value with each relative path made absolute, so that it means the same in any folder.

    Text is a path if the parameter's name says so, if it exists, or if it looks like a file to write.
    Where the default is a ``plain_word``, another such word is not a path merely because it exists.
    """
    if type(value) in (list, tuple):
        return type(value)(anchored(key, item, plain_word) for item in value)
    if type(value) is dict:
        return {name: anchored(str(name), item) for name, item in value.items()}
    if not isinstance(value, str) or not value or value.startswith("~") or "://" in value:
        return value
    exists = os.path.exists(value) and not (plain_word and value.isidentifier())  # noqa: PTH110
    to_write = (FILE_NAME.fullmatch(value) or "/" in value) and os.path.isdir(Path(value).parent)  # noqa: PTH112
    return os.path.join(Path.cwd(), value) if PATH_KEY.search(key) or exists or to_write else value  # noqa: PTH118


def snapshot(variables: Mapping[str, Any], names: list[str]) -> str:
    """Run in the kernel: JSON of the named variables, and of the checksums of the files that they name."""
    values = {name: variables[name] for name in names if name in variables}
    files = {
        name: checksum(Path(value))
        for name, value in values.items()
        if isinstance(value, str | Path) and os.path.isfile(value)  # noqa: PTH113
    }
    return json.dumps({"parameters": {name: _kept(values[name]) for name in values}, "files_sha256": files})


def _kept(value: Any) -> Any:
    with suppress(TypeError, ValueError, RecursionError):
        if len(text := json.dumps(plain(value), default=_text, allow_nan=False)) <= LONGEST_VALUE:
            return json.loads(text)
    return _text(value)


def _text(value: Any) -> str:
    text = str(value) if isinstance(value, Path) else re.sub(r" at 0x\w+", "", repr(value))
    return text if len(text) <= LONGEST_VALUE else text[:200] + " ..."
