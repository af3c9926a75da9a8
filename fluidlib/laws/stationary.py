"""The stationary law of a buffer, by any of the methods."""

import math
from contextlib import suppress
from functools import partial
from itertools import pairwise

from fluidlib._engine.dense.brownian import BrownianLaw
from fluidlib._engine.dense.jumps import HysteresisLaw, JumpLaw
from fluidlib._engine.dense.multi_regime import MultiRegime
from fluidlib._engine.dense.stationary import LayeredLaw
from fluidlib._engine.law import StationaryLaw
from fluidlib._engine.sparse.stationary import SparseLaw
from fluidlib._numerics.threads import few_threads
from fluidlib.algorithms import table
from fluidlib.algorithms.foreign import name_of
from fluidlib.algorithms.table import Solver
from fluidlib.errors import ModelError, UnstableError
from fluidlib.laws import _foreign_law
from fluidlib.laws._foreign_law import Scheme
from fluidlib.laws.checked import CheckedLaw
from fluidlib.models._hysteresis import Hysteresis
from fluidlib.models._regimes import regimes_of
from fluidlib.models.brownian import BrownianModel
from fluidlib.models.builders import _boundary_generators, check_free
from fluidlib.models.feedback import FeedbackModel, _jumps_of
from fluidlib.models.fluid import FluidModel
from fluidlib.models.validation import MAX_PHASES, check_buffer, check_dense


def default(model: FluidModel, buffer: float) -> LayeredLaw | SparseLaw:
    """The sparse path where it is the faster, with the dense engine behind it up to its limit."""
    if _boundary_generators(model):
        return LayeredLaw.of(model, buffer)
    if len(model.rates) > MAX_PHASES:
        return SparseLaw(model, buffer)
    if model._is_sparse and model._chain.stationary[1] < 1e-12:
        with suppress(ModelError):  # no memory for the factors
            return SparseLaw(model, buffer, fall_back=True)
    return LayeredLaw.of(model, buffer)


UNBOUNDED: dict[str, Solver] = {"auto": default, "sparse": SparseLaw, **table.UNBOUNDED}
FINITE: dict[str, Solver] = {"auto": default, "sparse": SparseLaw, **table.FINITE}


@few_threads
def stationary(
    model: FluidModel | FeedbackModel | BrownianModel,
    *,
    buffer: float = math.inf,
    method: str | Scheme = "auto",
) -> StationaryLaw:
    """The long-run law of the level, which is held at 0 and at ``buffer``.

    Parameters
    ----------
    model : FluidModel, FeedbackModel or BrownianModel
        How the level moves.
    buffer : float
        The capacity. If it is infinite the drift must be negative, or `UnstableError` is raised.
    method : str or function
        "auto" keeps a small relative error in every probability. "sparse" never forms a dense matrix: "auto"
        takes it above 8,000 phases, and below wherever it is faster and as accurate. The others are the
        papers': a value of theirs that differs from "auto" by more than 1e-6 of itself comes with an
        `AccuracyWarning`. All but "auto" need a FluidModel with no ``empty_generator`` or ``full_generator``.

        - "sign" (unbounded buffer): [akar_sohraby, Appendix A]
        - "forward-backward", "forward-only" (finite buffer): [akar_sohraby, Appendix B]
        - "dual" (unbounded): [ramaswami, Theorem 3.3]
        - "regenerative" (unbounded): [latouche_nguyen, Theorem 5.1]
        - "spectral" (any buffer): eigenvectors

        A function of your own is called as ``method(model, buffer)``, and returns a function F of one level:
        ``F(x)`` is the row of P(level <= x, phase), and at the buffer its limit from below. The masses, the
        tail and the quantiles are read from F, the density from ``F'(x) diag(rates) = F(x) generator``, and
        the moments by quadrature. Each is checked like a paper's. A NaN in F raises `ConvergenceError`.

    Returns
    -------
    StationaryLaw
        With the curves, quantiles and moments of the level, the masses ``empty`` and ``full``, and the
        ``loss_rate``.

    See Also
    --------
    compare_stationary : Several methods on one model, side by side.
    size_buffer : The smallest buffer that meets a target for the loss.
    transient : The law at a given time.

    References
    ----------
    For the default method, see docs/methods/dense.md and docs/methods/sparse.md.

    Examples
    --------
    >>> import math
    >>> import fluidlib as fl
    >>> law = fl.stationary(fl.FluidModel([[-1, 1], [3, -3]], [-1, 1]))
    >>> print(f"{law.mean():.6g} {law.sf(100):.6g}")
    0.25 6.91948e-88

    The same law from its closed form, as a method of your own:

    >>> def closed_form(model, buffer):
    ...     return lambda x: model.phase_distribution - math.exp(-2 * x) / 4
    >>> print(f"{fl.stationary(law.model, method=closed_form).mean():.6g}")
    0.25
    """
    buffer = check_buffer(buffer)
    solver = _solver(model, buffer, method)
    if isinstance(model, FluidModel):
        return solver(model, buffer) if method in ("auto", "sparse") else CheckedLaw(solver, model, buffer)
    regimes, variances, thresholds, boundaries = regimes_of(model)
    if buffer <= max(thresholds, default=0):
        raise ModelError(f"the buffer must be above the last threshold, {thresholds[-1]:g}")
    check_stable(regimes[-1], buffer)
    if isinstance(model, FeedbackModel):
        _check_one_class(MultiRegime.of(model, 0, buffer))
    if isinstance(model, FeedbackModel) and _jumps_of(model):
        return (HysteresisLaw if isinstance(model, Hysteresis) else JumpLaw)(model, buffer)
    if variances.any() or not boundaries:
        return BrownianLaw(model, buffer)
    return LayeredLaw(model, regimes, [0.0, *thresholds, buffer], boundaries)


def _solver(model: object, buffer: float, method: str | Scheme) -> Solver:
    """What a method runs on a FluidModel. Raises if there is no such method, or if it does not apply."""
    solvers, kind = (FINITE, "a finite") if buffer < math.inf else (UNBOUNDED, "an unbounded")
    if not (callable(method) or (isinstance(method, str) and method in solvers)):
        raise ValueError(
            f"there is no method {method!r} for {kind} buffer; choose from {', '.join(solvers)}, "
            "or give a function of the model and the buffer"
        )
    if isinstance(model, FluidModel):
        if method != "auto":
            check_free(model, f"method={name_of(method)!r}")
        if method not in ("auto", "sparse"):
            check_dense(len(model.rates), f"method={name_of(method)!r}")
        check_stable(model, buffer)
    elif method != "auto":
        raise ModelError(f'a {type(model).__name__} is solved only by method="auto"')
    return partial(_foreign_law.solve, method) if callable(method) else solvers[method]


def _check_one_class(process: MultiRegime) -> None:
    """The solver takes all that lies behind a one-way level to be transient. Raise if it is not."""
    if not all(below.rising.any() and above.falling.any() for below, above in pairwise(process.rules)):
        process.closed_class()


def check_stable(model: FluidModel, buffer: float = math.inf) -> None:
    """Raise if a level that this model governs up to the buffer has no stationary law."""
    if buffer == math.inf and model.direction >= 0:
        drift = f"{model.drift:.6g}" + ("" if model.direction else " (0, to rounding)")
        raise UnstableError(
            f"the drift is {drift}, and an unbounded buffer has a stationary law only if it is negative; "
            "give a finite buffer, or drain faster"
        )
