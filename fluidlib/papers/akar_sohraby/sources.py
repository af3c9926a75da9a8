"""The traffic of Section 6, and the scale of other traffic."""

from dataclasses import dataclass

import numpy as np

from fluidlib.errors import ModelError
from fluidlib.models.builders import hyperexponential_sources
from fluidlib.models.fluid import FluidModel


@dataclass(frozen=True)
class Sources:
    """Identical three-state sources: the paper's K, T_on, c_on and rho_s."""

    count: int
    mean_on: float
    cv_on: float
    activity: float

    def at_load(self, load: float) -> FluidModel:
        """The queue whose drain makes the utilisation ``load``."""
        if not (0 < self.activity < 1 and load > 0):
            raise ModelError(f"need 0 < activity < 1 and a positive load; got {self.activity} and {load}")
        return hyperexponential_sources(
            self.count,
            mean_on=self.mean_on,
            mean_off=self.mean_on * (1 - self.activity) / self.activity,
            cv_on=self.cv_on,
            drain=self.count * self.activity / load,
        )


def level_unit(model: object) -> float:
    """The mean distance that the level moves between changes of phase, or 1 if there is no such thing."""
    if not isinstance(model, FluidModel):
        return 1.0
    speed, changes = np.array([abs(model.rates), -model.generator.diagonal()]) @ model.phase_distribution
    return float(speed / changes) if speed and changes else 1.0
