"""PRISM's explicit files: the transitions of a CTMC (.tra), and state rewards as the rates (.srew)."""

import io
import re
from pathlib import Path

import numpy as np

from fluidlib.errors import ModelError
from fluidlib.models import validation
from fluidlib.models.files import encoding, screening, transitions
from fluidlib.models.files.variables import Variables

MAX_BYTES = screening.ARRAY_BYTES


def contents(path: Path, notes: list[str], role: str = "Q") -> Variables:
    """The first line counts the states and the lines below it. States are numbered from 0."""
    text = encoding.decode(path.read_bytes(), notes)
    rewards = path.suffix.lower() == ".srew"
    if kind := re.search(r"^# Transitions \((?!CTMC)(\w+)\)", text, re.MULTILINE):
        raise ModelError(f"these are the probabilities of a {kind[1]}; export the rates of a CTMC")
    lines = io.StringIO(text, newline=None)
    counts = next((line.split() for line in lines if line.strip() and not line.startswith("#")), [])
    if len(counts) != 2 or not all(map(str.isdecimal, counts)):
        raise ModelError("the first line must count the states and the entries, as PRISM's does for a CTMC")
    size, count = map(int, counts)
    validation.check_sparse_size(size, count)
    width, body = 2 if rewards else 3, lines.read()  # a transition may end in its action's name
    entries = np.empty((0, width))
    if body.strip():
        entries = np.loadtxt(io.StringIO(body), usecols=None if rewards else range(width), ndmin=2)
    if entries.shape != (count, width):
        raise ModelError(f"the first line promises {count} entries of {width} numbers; found {entries.shape}")
    states, values = entries[:, :-1], entries[:, -1]
    if not ((states >= 0) & (states < size) & (states == states.round())).all():
        raise ModelError(f"the states must be numbered from 0 to {size - 1}")
    first, last = states[:, 0].astype(int), states[:, -1].astype(int)
    if not rewards:
        return {"Q": transitions.generator(first, last, values, size, [])}
    if len(np.unique(first)) < count:
        raise ModelError("a state has two rewards; export one reward structure")
    return {"R": np.bincount(first, values, size)}
