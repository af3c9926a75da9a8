"""A fluid model that knows its inflow and its outflow, and not only their difference."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from fluidlib.models import validation
from fluidlib.models.builders import net_rates, superpose
from fluidlib.models.fluid import FluidModel
from fluidlib.numerics import Array


class FluidQueue(FluidModel):
    """In phase i, fluid arrives at ``inflow[i]`` and is served at up to ``outflow[i]``, oldest first.

    Examples
    --------
    >>> FluidQueue([[-1, 1], [3, -3]], inflow=[0, 2], outflow=[1, 1]).rates
    array([-1.,  1.])
    """

    inflow: Array
    outflow: Array

    def __init__(self, generator: Any, inflow: Any, outflow: Any, names: Iterable[Any] | None = None) -> None:
        generator = validation.generator_matrix(generator)
        inflow = validation.non_negative_vector(inflow, generator.shape[0], "inflow")
        outflow = validation.non_negative_vector(outflow, generator.shape[0], "outflow")
        super().__init__(generator, net_rates(inflow, -outflow), names)
        self._set(inflow=inflow, outflow=outflow)

    @classmethod
    def independent(cls, source: FluidModel, server: FluidModel) -> "FluidQueue":
        """The rates of ``source`` flow in and those of ``server`` out. The server's phase changes fastest."""
        both = superpose(source, server)
        inflow, outflow = np.repeat(source.rates, len(server.rates)), np.tile(server.rates, len(source.rates))
        return both._share_law(cls(both._stored, inflow, outflow, both._labels))

    def _identity(self) -> tuple[Any, ...]:
        return self.inflow, self.outflow, self._matrix, self.names
