"""The stationary law of a model with noise, in one regime or in several."""

import math

import numpy as np

from fluidlib.engine.stationary import LayeredLaw
from fluidlib.engine.terrain import Terrain
from fluidlib.engine.twins import Twins
from fluidlib.models.brownian import BrownianModel
from fluidlib.models.feedback import FeedbackModel
from fluidlib.models.fluid import FluidModel
from fluidlib.numerics import Array


class BrownianLaw(LayeredLaw):
    """The law of the `Twins`, added up in pairs."""

    def __init__(self, model: BrownianModel | FeedbackModel, buffer: float) -> None:
        terrain = Terrain.of(model, 0, buffer)
        twins = Twins(terrain)
        self._pairs = twins.pairs
        regimes = list(map(FluidModel, twins.generators, twins.rates))
        super().__init__(model, regimes, terrain.levels.tolist(), twins.on_levels, gates=twins.gates)
        if buffer < math.inf:  # the reflection pushes back at half the variance times the density
            self.loss_rate += float(self.pdf(buffer, by_phase=True) @ terrain.variances[-1] / 2)

    def _by_phase(self, values: Array) -> Array:
        return np.maximum(values @ self._pairs, 0)  # twins cancel where a threshold absorbs
