"""Finished points of a sweep: a JSON file for each, named by its key. See docs/sweeps.md."""

import hashlib
import json
import math
from pathlib import Path
from typing import Any

import numpy as np

from fluidlib.storage import write_text

FORMAT = 2
FIELDS = {1: ["result"], 2: ["result", "used"]}


class Store:
    """A folder of results, which several sweeps may share."""

    def __init__(self, folder: Path) -> None:
        folder.mkdir(parents=True, exist_ok=True)
        self.folder = folder

    def __setitem__(self, key: str, value: Any) -> None:
        self.put(key, value, None)

    def __getitem__(self, key: str) -> Any:
        return self.get(key)[0]

    def put(self, key: str, value: Any, used: Any) -> None:
        """Keep a result with the record of what it ``used``."""
        entry = _entry(key, FORMAT, {"result": encode(value), "used": used})
        write_text(self.folder / f"{key}.json", json.dumps(entry, allow_nan=False))

    def get(self, key: str) -> tuple[Any, Any]:
        """A result and its record, if any. A damaged entry, or one in an unknown format, is a KeyError."""
        try:
            entry = json.loads((self.folder / f"{key}.json").read_text("utf-8"))
            fields = {name: entry[name] for name in FIELDS[entry["format"]]}
            if entry == _entry(key, entry["format"], fields):
                return decode(entry["result"]), entry.get("used")
        except (OSError, ValueError, TypeError, KeyError):
            pass
        raise KeyError(key)


def _entry(key: str, version: int, fields: dict[str, Any]) -> dict[str, Any]:
    checksum = hashlib.sha256(json.dumps([key, *fields.values()]).encode()).hexdigest()
    return {"format": version, "checksum": checksum, **fields}


def encode(value: Any) -> Any:
    """A value in strict JSON, or a TypeError if it would not come back as it is."""
    kind = type(value)
    if value is None or kind in (bool, int, str):
        return value
    if kind is float:
        return value if math.isfinite(value) else {"float": str(value)}
    if kind is complex:
        return {"complex": [encode(value.real), encode(value.imag)]}
    if kind is list:
        return [encode(item) for item in value]
    if kind is tuple:
        return {"tuple": encode(list(value))}
    if kind is dict:
        return {"dict": [[encode(key), encode(item)] for key, item in value.items()]}
    if (kind is np.ndarray or isinstance(value, np.generic)) and value.dtype.char in "?bhilqBHILQefdFDU":
        if kind is np.ndarray:
            return {
                "array": encode(value.ravel().tolist()),
                "dtype": value.dtype.str,
                "shape": [*value.shape],
            }
        return {"scalar": encode(value.item()), "dtype": value.dtype.str}
    raise TypeError(f"JSON cannot hold this {kind.__name__}")


def decode(data: Any) -> Any:
    """The inverse of `encode`."""
    match data:
        case list():
            return [decode(item) for item in data]
        case {"float": text}:
            return float(text)
        case {"complex": parts}:
            return complex(*decode(parts))
        case {"tuple": items}:
            return tuple(decode(items))
        case {"dict": pairs}:
            return dict(decode(pairs))
        case {"array": items, "dtype": dtype, "shape": shape}:
            return np.array(decode(items), dtype).reshape(shape)
        case {"scalar": item, "dtype": dtype}:
            return np.array(decode(item), dtype)[()]
    return data
