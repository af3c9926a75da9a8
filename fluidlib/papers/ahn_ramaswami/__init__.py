"""Ahn and Ramaswami (2005): the experiments, the theorems and the coupled queue."""

from fluidlib.papers.ahn_ramaswami.experiments import (
    compare,
    comparison_figure,
    comparison_statements,
    outcomes,
    remark_2,
    sources,
    wrong_limit,
)
from fluidlib.papers.ahn_ramaswami.queue import busy_period, erlang_test, path_figure, path_table
from fluidlib.papers.ahn_ramaswami.theorems import doubling, identities, monotonicity
from fluidlib.papers.ahn_ramaswami.transient import (
    transient_costs,
    transient_figure,
    transient_statements,
    transient_tails,
)

__all__ = [
    "busy_period",
    "compare",
    "comparison_figure",
    "comparison_statements",
    "doubling",
    "erlang_test",
    "identities",
    "monotonicity",
    "outcomes",
    "path_figure",
    "path_table",
    "remark_2",
    "sources",
    "transient_costs",
    "transient_figure",
    "transient_statements",
    "transient_tails",
    "wrong_limit",
]
