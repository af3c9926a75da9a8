"""The stationary law of a feedback model whose phase jumps when the level reaches a boundary.

With E the exits of a region at a boundary, and P that boundary's (n, n) matrix of jumps, the chain on the
levels has ``E P`` in place of E (see `layers`). Nothing else changes.
"""

import math
from functools import cached_property
from typing import Any

import numpy as np

from fluidlib._engine.dense.multi_regime import MultiRegime
from fluidlib._engine.dense.stationary import LayeredLaw
from fluidlib._numerics import Array
from fluidlib.models._hysteresis import Hysteresis
from fluidlib.models.feedback import FeedbackModel


class JumpLaw(LayeredLaw):
    """The law of a model with ``boundary_jumps``."""

    def __init__(self, model: FeedbackModel, buffer: float = math.inf) -> None:
        process = MultiRegime.of(model, 0, buffer)
        super().__init__(
            model, process.regimes, process.levels.tolist(), process.on_levels, rules=process.rules
        )

    @cached_property
    def arrival_rates(self) -> Array:
        """How often the level reaches each boundary in each phase, before the jump; shaped as ``masses``."""
        rates = np.zeros((len(self.masses) + 1, self.masses.shape[1]))
        for k, (region, inflow) in enumerate(zip(self._layers.regions, self._layers.inflows)):
            exits, up, down = region.slab
            outflow = inflow @ exits / self._total
            rates[k + 1, region.moving[up]] += outflow[up]
            rates[k, region.moving[down]] += outflow[down]
        return rates[:-1]


class HysteresisLaw(JumpLaw):
    """The law of a model from `hysteresis`."""

    model: Hysteresis

    @property
    def switching_rate(self) -> float:
        """How often the mode switches from low to high, and so how often back, per unit time."""
        return float(self.arrival_rates[len(self.model.thresholds), : len(self.model.low.rates)].sum())

    def summary(self) -> dict[str, Any]:
        """The few numbers that describe the law, by name."""
        in_high = float(self.phase_distribution[len(self.model.low.rates) :].sum())
        return super().summary() | {"P(high)": in_high, "switching rate": self.switching_rate}
