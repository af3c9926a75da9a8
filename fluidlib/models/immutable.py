"""The base of every model."""

from abc import ABC, abstractmethod
from typing import Any

import numpy as np
from scipy.sparse import csr_array


class Immutable(ABC):
    """Attributes are set once, by ``_set``, and arrays among them are read-only. Equality is by value."""

    @property
    def _order(self) -> int:
        """The number of phases, which decides how many threads are worth having."""
        return len(self.rates if hasattr(self, "rates") else getattr(self, "names", ()))

    def _set(self, **attributes: Any) -> None:
        for value in attributes.values():
            if isinstance(value, np.ndarray):
                value.setflags(write=False)
            elif type(value) is csr_array:
                value.sum_duplicates()  # notes that it is canonical, so that SciPy never sorts it in place
                for part in (value.data, value.indices, value.indptr):
                    part.setflags(write=False)
        self.__dict__.update(attributes)

    def __setstate__(self, state: dict[str, Any]) -> None:
        self._set(**state)

    def __setattr__(self, name: str, value: Any) -> None:
        raise AttributeError(f"a {type(self).__name__} is immutable; build a new one")

    @abstractmethod
    def _identity(self) -> tuple[Any, ...]:
        """The attributes that define the model."""

    @abstractmethod
    def summary(self) -> Any:
        """A short description."""

    def __repr__(self) -> str:
        return f"<{type(self).__name__}: {self.summary()}>"

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Immutable) or type(other) is not type(self):
            return NotImplemented
        ours, theirs = self._identity(), other._identity()
        return len(ours) == len(theirs) and all(map(_equal, ours, theirs))

    def __hash__(self) -> int:
        parts = (part.data if type(part) is csr_array else part for part in self._identity())
        return hash(tuple(float(part.sum()) if isinstance(part, np.ndarray) else part for part in parts))


def _equal(ours: Any, theirs: Any) -> bool:
    if csr_array in (type(ours), type(theirs)):
        return ours.shape == theirs.shape and not (ours != theirs).nnz
    return ours == theirs if isinstance(ours, tuple) else np.array_equal(ours, theirs)
