"""The classical spectral expansion: equation (7) of Akar and Sohraby (2004)."""

import math

import numpy as np
from scipy.linalg import eig

from fluidlib.algorithms.akar_sohraby.subspaces import FluidEquation
from fluidlib.algorithms.exponential_form import ExponentialForm
from fluidlib.models.fluid import FluidModel


def spectral(model: FluidModel, buffer: float = math.inf) -> ExponentialForm:
    """The law as ``F(x) = sum(a_i exp(z_i x) phi_i)``, where ``phi_i (z_i E - A) = 0``.

    It needs a full set of eigenvectors, and with a long finite buffer its growing modes overflow.
    """
    equation = FluidEquation(model, buffer)
    z, vectors = eig(equation.A.T, equation.E)
    order, n = z.real.argsort(), equation.stable
    kept = order[:n] if buffer == math.inf else np.delete(order, n)  # the eigenvalue 0 has the vector pi
    G, phi = np.diag(z[kept]), vectors.T[kept]
    if buffer == math.inf:
        return equation.unbounded_law(G, phi)
    return equation.finite_law(equation.pi, [(G, phi, 0.0)])
