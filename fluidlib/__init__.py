"""Markov-modulated fluid queues."""

from fluidlib.errors import AccuracyWarning, ConvergenceError, ModelError, UnstableError
from fluidlib.laws.sizing import size_buffer
from fluidlib.laws.stationary import stationary
from fluidlib.models.builders import hyperexponential_sources, on_off_sources
from fluidlib.models.fluid import FluidModel
from fluidlib.riccati.methods import first_return

__version__ = "0.1.0"
__all__ = [
    "AccuracyWarning",
    "ConvergenceError",
    "FluidModel",
    "ModelError",
    "UnstableError",
    "first_return",
    "hyperexponential_sources",
    "on_off_sources",
    "size_buffer",
    "stationary",
]
