"""What .mat and .npz files share: the variables Q, R and, optionally, names."""

import math
from collections.abc import Collection
from typing import Any

from fluidlib.errors import ModelError
from fluidlib.models import validation
from fluidlib.models.files import diagonal, names
from fluidlib.models.fluid import FluidModel

SPELLINGS = {"Q": ("Q", "q", "generator"), "R": ("R", "r", "rates"), "names": ("names",)}


def choose(present: Collection[str]) -> dict[str, str]:
    """The file's own name for each variable."""
    chosen = {}
    for role, spellings in SPELLINGS.items():
        if matches := [name for name in spellings if name in present]:
            chosen[role] = matches[0]
        elif role != "names":
            listed = ", ".join(map(repr, list(present)[:10])) or "nothing"
            raise ModelError(f"no variable {role}: save the generator as Q, the rates as R; found {listed}")
    return chosen


def check_shape(name: str, shape: tuple[int, ...]) -> None:
    """Refuse an array by the shape that it declares."""
    validation.check_size(max(shape, default=0))
    if math.prod(shape) > validation.MAX_PHASES**2:
        raise ModelError(f"{name} has shape {shape}, past the limit of {validation.MAX_PHASES:,} phases")


def to_model(arrays: dict[str, Any], notes: list[str]) -> FluidModel:
    """The model that the variables describe."""
    labels = [names.unescape(str(name)) for name in arrays["names"]] if "names" in arrays else None
    return diagonal.from_arrays(arrays["Q"], arrays["R"], labels, notes)
