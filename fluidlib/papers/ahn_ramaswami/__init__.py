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
from fluidlib.papers.ahn_ramaswami.theorems import (
    doubling,
    identities,
    limits,
    monotonicity,
    taboo_identities,
    taboo_score,
    worst,
)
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
    "limits",
    "monotonicity",
    "outcomes",
    "path_figure",
    "path_table",
    "remark_2",
    "sources",
    "taboo_identities",
    "taboo_score",
    "transient_costs",
    "transient_figure",
    "transient_statements",
    "transient_tails",
    "worst",
    "wrong_limit",
]
