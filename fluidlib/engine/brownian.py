"""The stationary law of reflected Markov-modulated Brownian motion."""

import math

import numpy as np

from fluidlib.engine.stationary import LayeredLaw
from fluidlib.models.brownian import BrownianModel
from fluidlib.numerics import Array


class BrownianLaw(LayeredLaw):
    """The law of the telegraph model, whose twins turn round at a boundary in no time, added up in pairs."""

    def __init__(self, model: BrownianModel, buffer: float) -> None:
        fluid, origin = model.telegraph(buffer)
        noisy = model.variances[origin] > 0
        self._pairs = origin[:, None] == np.arange(len(model.rates))
        twins = (origin[:, None] == origin) & (fluid.rates[:, None] != fluid.rates)
        boundary = np.where(noisy[:, None], twins, fluid.generator)
        super().__init__(model, [fluid], [0.0, buffer], [boundary] * 2, timeless=noisy)
        if buffer < math.inf:  # the reflection pushes back at half the variance times the density
            self.loss_rate += float(self.pdf(buffer, by_phase=True) @ model.variances / 2)

    def _by_phase(self, values: Array) -> Array:
        return values @ self._pairs
