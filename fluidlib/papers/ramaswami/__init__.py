"""Ramaswami (1999): the theorems, and the numbers behind the figures."""

from fluidlib.papers.ramaswami.experiments import (
    convergence,
    convergence_figure,
    convergence_statements,
    tail_figure,
    tail_statements,
    tails,
)
from fluidlib.papers.ramaswami.flow import Flow
from fluidlib.papers.ramaswami.theorems import (
    crossing_statements,
    discrete_time,
    duality,
    matrix_exponential_form,
    phase_type,
    remarks,
)

__all__ = [
    "Flow",
    "convergence",
    "convergence_figure",
    "convergence_statements",
    "crossing_statements",
    "discrete_time",
    "duality",
    "matrix_exponential_form",
    "phase_type",
    "remarks",
    "tail_figure",
    "tail_statements",
    "tails",
]
