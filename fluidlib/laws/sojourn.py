"""How long a drop of fluid waits in an unbounded buffer."""

import numpy as np

from fluidlib.errors import ModelError
from fluidlib.laws.layered import LayeredLaw
from fluidlib.laws.stationary import check_stable
from fluidlib.models.fluid import FluidModel
from fluidlib.models.phase_type import PhaseType
from fluidlib.models.queue import FluidQueue
from fluidlib.numerics import Array
from fluidlib.numerics.distribution import Distribution
from fluidlib.numerics.mmatrix import subgenerator
from fluidlib.numerics.uniformized import UniformizedLaw

DENSE_ORDER = 1200  # above it, the Kronecker form is applied without being built


def sojourn_time(queue: FluidQueue) -> Distribution:
    """The stationary law of the delay of a drop, picked at random from all the fluid that arrives.

    It is phase-type. Its order is the number of upward phases if the server is constant or
    independent (``FluidQueue.independent``), and otherwise that times the number of phases.

    Examples
    --------
    >>> print(f"{sojourn_time(FluidQueue([[-1, 1], [3, -3]], [0, 2], [1, 1])).mean():.6g}")
    0.5
    """
    if not isinstance(queue, FluidQueue):
        raise ModelError("a delay depends on both flows: build an fl.FluidQueue(generator, inflow, outflow)")
    check_stable(queue)
    if not queue.inflow[queue.recurrent].any():
        raise ModelError("no fluid arrives in the long run, so there is no drop to follow")
    if queue.parts:
        return _independent(queue, *queue.parts)
    if np.ptp(queue.outflow) == 0:
        return _independent(
            queue, FluidModel(queue.generator, queue.inflow), FluidModel([[0]], queue.outflow[0])
        )
    return _dependent(queue)


def _independent(queue: FluidQueue, source: FluidModel, server: FluidModel) -> PhaseType:
    """Follow the drops in order: their delay is itself a fluid level, which moves by 1/out - 1/in per drop.

    Its clock is scaled by in * out, which also covers the flows that are 0.
    """
    jumps = np.kron(source.generator, np.diag(server.rates)) + np.kron(
        np.diag(source.rates), server.generator
    )
    idle = (queue.inflow == 0) & (queue.outflow == 0)  # only ever entered at delay 0
    jumps[idle] = queue.generator[idle]
    delay = FluidModel(subgenerator(jumps), queue.rates)
    law = LayeredLaw(delay, [delay], [0.0, np.inf], [queue.generator])
    starts, T, exits = law.phase_type_parts()
    alpha = starts @ (queue.inflow * queue.outflow)
    return PhaseType(alpha / (alpha.sum() + law.empty @ queue.inflow), T, exit_rates=exits)


def _dependent(queue: FluidQueue) -> Distribution:
    """A drop finds a phase-type level, and the server runs its chain at the speed of the outflow."""
    Q, out = queue.generator, queue.outflow
    starts, T, exits = LayeredLaw.of(queue).phase_type_parts()
    alpha = starts * queue.inflow / (queue.phase_distribution @ queue.inflow)
    if alpha.size <= DENSE_ORDER:
        both = np.kron(T, np.diag(out)) + np.kron(np.eye(len(T)), Q)
        return PhaseType(alpha.ravel(), both, exit_rates=np.kron(exits, out))

    leaving = -(np.outer(T.diagonal(), out) + Q.diagonal())
    rate, level_jumps, phase_jumps = leaving.max(), np.maximum(T, 0).T, np.maximum(Q, 0)

    def step(mass: Array) -> tuple[Array, float]:
        moved = (level_jumps @ mass) * out + mass @ phase_jumps + (rate - leaving) * mass
        return moved / rate, exits @ mass @ out / rate

    return UniformizedLaw(alpha, step, rate)
