"""The errors and the warning that fluidlib raises."""

import warnings
from typing import Any


class ModelError(ValueError):
    """The model is invalid, or has no answer to the question asked."""


class UnstableError(ModelError):
    """An unbounded buffer has no stationary law, because the drift is not negative."""


class ConvergenceError(RuntimeError):
    """A method broke down or ran out of iterations. ``result`` holds its last iterate, if it has one."""

    def __init__(self, message: str, result: Any = None) -> None:
        super().__init__(message)
        self.result = result


class AccuracyWarning(UserWarning):
    """The answer is returned, and the message estimates how far to trust it."""


def warn_if_poor(error: float, what: str) -> None:
    """Warn when an estimated error leaves fewer than six digits."""
    if not error <= 1e-6:
        warnings.warn(f"{what} is about {error:.0e}", AccuracyWarning, stacklevel=3)
