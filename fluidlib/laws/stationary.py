"""The stationary law of a buffer, by any of the methods."""

import math
from collections.abc import Callable

from fluidlib.errors import UnstableError
from fluidlib.laws.akar_sohraby import forward_backward, forward_only, sign
from fluidlib.laws.base import StationaryLaw
from fluidlib.laws.dual import dual
from fluidlib.laws.layered import LayeredLaw
from fluidlib.laws.regenerative import regenerative
from fluidlib.laws.spectral import spectral
from fluidlib.models.fluid import FluidModel
from fluidlib.models.validation import check_buffer

Solver = Callable[[FluidModel, float], StationaryLaw]


def auto(model: FluidModel, buffer: float) -> StationaryLaw:
    return LayeredLaw([model], [0.0, buffer], [model.generator] * 2)


UNBOUNDED: dict[str, Solver] = {
    "auto": auto,
    "regenerative": regenerative,
    "dual": dual,
    "sign": sign,
    "spectral": spectral,
}
FINITE: dict[str, Solver] = {
    "auto": auto,
    "forward-backward": forward_backward,
    "forward-only": forward_only,
    "spectral": spectral,
}


def stationary(model: FluidModel, *, buffer: float = math.inf, method: str = "auto") -> StationaryLaw:
    """The long-run law of the level, which is held at 0 and at ``buffer``.

    Parameters
    ----------
    buffer : float
        The capacity. If it is infinite the drift must be negative, or ``UnstableError`` is raised.
    method : str
        "auto" keeps a small relative error in every probability. The others are the papers':
        see ``docs/api.md``.

    Examples
    --------
    >>> law = stationary(FluidModel([[-1, 1], [3, -3]], [-1, 1]))
    >>> print(f"{law.mean():.6g} {law.sf(100):.6g}")
    0.25 6.91948e-88
    """
    buffer = check_buffer(buffer)
    solvers, kind = (FINITE, "a finite") if buffer < math.inf else (UNBOUNDED, "an unbounded")
    if method not in solvers:
        raise ValueError(f"there is no method {method!r} for {kind} buffer; choose from {', '.join(solvers)}")
    if buffer == math.inf and model.direction >= 0:
        drift = f"{model.drift:.6g}" + ("" if model.direction else " (0, to rounding)")
        raise UnstableError(
            f"the drift is {drift}, and an unbounded buffer has a stationary law only if it is negative; "
            "give a finite buffer, or drain faster"
        )
    return solvers[method](model, buffer)
