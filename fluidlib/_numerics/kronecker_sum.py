"""Linear solves with ``z R - Q`` for independent chains, whose joint generator Q is never formed.

Part k has d_k states and the generator Q_k, and the rates add up over the parts. So ``z R - Q`` is the
Kronecker sum of the small matrices ``A_k = z R_k - Q_k``. Write each as ``V_k T_k V_k^-1``, with T_k
triangular. Then

    row (z R - Q)^-1 = row (V_1 x V_2 x ...) (T_1 + T_2 + ...)^-1 (V_1^-1 x V_2^-1 x ...),

where x is the Kronecker product and + the Kronecker sum. A row is kept as a (d_1, d_2, ...) array, on which
each factor acts along its own axis, so a solve costs about ``n (d_1 + d_2 + ...)`` for n states in all.

With eigenvectors, T_k is diagonal and the middle step is a division. But their condition numbers multiply,
and that of many like sources is huge. The worst parts therefore take Schur's form, with a unitary V_k, and
are solved by substitution as in Bartels and Stewart's method. Refinement with a residual then mends what
rounding lost.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from functools import cached_property, partial, reduce
from typing import Any

import numpy as np
from scipy import sparse
from scipy.linalg import get_lapack_funcs, schur

from fluidlib._numerics import Array
from fluidlib._numerics.memory import require
from fluidlib._numerics.sparse import Advance, Chain, Solve
from fluidlib._numerics.threads import worker_count

GROUP = 16  # small parts are applied together up to this order, at which a product is still bound by memory
MAX_CONDITION = 1e6  # of all the eigenvectors together; the loss is far less as a rule, and is refined away
SETTLED, MAX_REFINEMENTS = 1e-7, 4  # a relative correction whose square is rounding; and the tries for it
BLOCK_BYTES = 2**27  # of the solutions that are held at once
STATE_BYTES = 1800  # for each state: 120 Krylov vectors, and some 100 others
BATCH = 2**15  # entries that a thread solves for at once: they outweigh Python, and stay in the cache


class KroneckerChain:
    """Two or more independent irreducible chains, seen as one. It serves in the place of a `Chain`.

    Parameters
    ----------
    generators, laws
        Each part's dense generator and its stationary law. The last part's state changes fastest.
    states : (n,) array of int
        The caller's index of each joint state.
    """

    def __init__(self, generators: Sequence[Array], laws: Sequence[Array], states: Array) -> None:
        self.generators, self.laws, self.states = generators, laws, states
        self.shape = tuple(map(len, laws))
        self.groups: list[list[int]] = [[]]
        for k, size in enumerate(self.shape):
            if self.groups[-1] and size * math.prod(self.shape[j] for j in self.groups[-1]) > GROUP:
                self.groups.append([])
            self.groups[-1].append(k)

    @cached_property
    def exits(self) -> Array:
        return outer_sum([-Q.diagonal() for Q in self.generators])

    @cached_property
    def stationary(self) -> tuple[Array, float]:
        """The stationary law, and the relative error of an entry."""
        return outer_product(self.laws), 2e-16 * len(self.laws)

    def within(self, kept: Array) -> "KroneckerChain":
        """No single state can be left out, and one that underflows does no harm."""
        return self

    def split(self, rates: Array) -> list[Array]:
        """Each part's share of rates that add up over the parts. The first has the constant."""
        table, last = rates.reshape(self.shape), len(self.shape) - 1
        return [
            table[(0,) * k + (slice(None),) + (0,) * (last - k)] - rates[0] * (k > 0) for k in range(last + 1)
        ]

    def balanced(self, k: int) -> tuple[Array, Array]:
        """``D Q_k D^-1``, which is symmetric if the part is reversible, and the diagonal of D."""
        root = np.sqrt(np.maximum(self.laws[k], 1e-300))
        return self.generators[k] * root[:, None] / root, root

    def part(self, k: int) -> Chain:
        """Part k alone, in its own order."""
        jumps = np.maximum(self.generators[k], 0)
        return Chain(sparse.csr_array(jumps), np.arange(len(jumps)), jumps.size)

    @cached_property
    def _links(self) -> list[tuple[Any, Any]]:
        """For each group: the matrices from a law to each link's net flow, and from those to the states."""
        found = []
        for group in self.groups:
            Q = reduce(_kronecker_sum, [self.generators[k] for k in group])
            i, j = np.nonzero(np.triu(Q + Q.T, 1))
            where, shape = (np.tile(np.arange(len(i)), 2), np.append(i, j)), (len(i), len(Q))
            net = sparse.csr_array((np.append(Q[i, j], -Q[j, i]), where), shape)
            found.append((net, sparse.csr_array((np.repeat([-1.0, 1.0], len(i)), where), shape).T.tocsr()))
        return found

    def flow(self, rows: Array) -> Array:
        """``rows @ Q`` for complex rows. It adds up net flows, so that rounding loses no probability."""
        x = rows.T.copy()
        total = np.zeros_like(x)
        for net, to_states in self._links:  # each turn brings the next group's axis to the front
            x, total = (each.reshape(net.shape[1], -1) for each in (x, total))
            total += (to_states @ (net @ x.view(float))).view(complex)
            x, total = x.T.copy(), total.T.copy()
        return total.reshape(rows.shape)

    @contextmanager
    def resolvents(self, z: Array, rates: Array, first: int, advance: Advance) -> Iterator[Solve]:
        """As `Chain.resolvents`. The solutions come in several blocks if they are large."""
        n, workers = len(self.states), worker_count()
        require(
            n * STATE_BYTES + 50 * len(z) * sum(d * d for d in self.shape),
            f"the vectors of these {n:,} phases",
            "each source less halves that, so replace the smallest by their mean rates",
        )
        factors, size = _Factors(self, z, rates), max(BLOCK_BYTES // (16 * n) // workers, 1) * workers

        def solve(row: Array, whole: bool, refine: bool) -> Iterator[tuple[Array, Array]]:
            rows, points = row[None] + 0j, np.arange(len(z) if whole else first)
            held = np.empty((min(size, len(points)), n), complex)

            def fill(indices: Array, out: Array) -> None:
                batch = slice(indices[0], indices[-1] + 1)
                factors.solve(batch, rows, out)
                if refine:
                    self._refine(partial(factors.solve, batch), z[batch, None] * rates, rows, out)

            for block in np.split(points, range(size, len(points), size)):
                out = held[: len(block)]
                count = min(workers * math.ceil(out.size / BATCH / workers), len(block))
                batches = np.array_split(block, count), np.array_split(out, count)
                list((pool.map if workers > 1 else map)(fill, *batches))
                advance(len(block))
                yield block, out

        with ThreadPoolExecutor(workers) as pool:
            yield solve

    @np.errstate(all="ignore")
    def _refine(self, solve: Callable[[Array, Array], None], shifts: Array, row: Array, x: Array) -> None:
        """In place. A solution that will not settle becomes NaN, which no check passes."""
        for _ in range(MAX_REFINEMENTS):
            change = self.flow(x) + (row - shifts * x)
            solve(change, change)
            x += change
            errors = abs(change.view(float)).sum(1) / abs(x.view(float)).sum(1)
            if errors.max() < SETTLED:
                return
        x[~(errors < math.sqrt(SETTLED))] = np.nan


class _Factors:
    """The V_k and T_k at every z, which is the first axis of each array."""

    def __init__(self, chain: KroneckerChain, z: Array, rates: Array) -> None:
        balanced, roots = zip(*map(chain.balanced, range(len(chain.shape))))
        matrices = [z[:, None, None] * np.diag(r) - Q for r, Q in zip(chain.split(rates), balanced)]
        values, vectors = zip(*map(np.linalg.eig, matrices))
        self._shape = chain.shape
        self._triangles: list[dict[int, Array]] = []  # at each z, the T_k that are not diagonal
        for j, conditions in enumerate(np.log([np.linalg.cond(V) for V in vectors]).T):
            order, triangles = conditions.argsort(), {}
            for k in sorted(order[~(conditions[order].cumsum() < math.log(MAX_CONDITION))]):
                triangles[k], vectors[k][j] = schur(matrices[k][j])
                values[k][j] = 0
            self._triangles.append(triangles)
        into = [V / root[:, None] for V, root in zip(vectors, roots)]
        back = [np.linalg.inv(V) * root for V, root in zip(vectors, roots)]
        self._into, self._back = (
            [reduce(_kronecker_product, [each[k] for k in group]) for group in chain.groups]
            for each in (into, back)
        )
        half = len(values) // 2  # the sums over all the parts would fill a solution's memory at each z
        self._eigenvalues = outer_sum(values[:half]), outer_sum(values[half:])

    @np.errstate(all="ignore")
    def solve(self, batch: slice, rows: Array, out: Array) -> None:
        """Put ``row (z R - Q)^-1`` in ``out``, for each z of a batch. The rows are one, or ``out`` itself."""
        buffers = [np.empty_like(out), np.empty_like(out)]
        x = _times(rows, [V[batch] for V in self._into], buffers)
        shifts = outer_sum([each[batch] for each in self._eigenvalues])
        for triangles, row, diagonal in zip(self._triangles[batch], x, shifts):
            if triangles:
                _solve_triangular(row.reshape(self._shape), triangles, diagonal.reshape(self._shape))
                diagonal[:] = 1
        x /= shifts
        out[:] = _times(x, [V[batch] for V in self._back], buffers)


def _times(rows: Array, factors: list[Array], buffers: list[Array]) -> Array:
    """Each row times the Kronecker product of its factors. Each factor moves its axis from front to back."""
    for factor in factors:
        buffers.reverse()
        count, size, _ = factor.shape
        np.matmul(rows.reshape(len(rows), size, -1).mT, factor, out=buffers[0].reshape(count, -1, size))
        rows = buffers[0]
    return rows


def _solve_triangular(table: Array, triangles: dict[int, Array], shifts: Array) -> None:
    """In place, with a triangle on each of some axes. The shifts are constant along those."""
    count = len(triangles)
    table, shifts = (np.moveaxis(each, list(triangles), range(count)) for each in (table, shifts))
    x = np.ascontiguousarray(table)
    _substitute(x.reshape(*x.shape[:count], -1), list(triangles.values()), shifts[(0,) * count].ravel())
    table[...] = x


def _substitute(x: Array, triangles: list[Array], shifts: Array) -> None:
    """In place, solve with the Kronecker sum of upper triangles and, on the last axis, ``diag(shifts)``."""
    if not triangles:
        x /= shifts
    elif len(triangles) == 2 and len(shifts) < GROUP:  # too few for a vector to outweigh a step in Python
        (sylvester,), (first, second) = get_lapack_funcs(["trsyl"], [x]), triangles
        for k, shift in enumerate(shifts):
            shifted = first.conj() + np.conj(shift) * np.eye(len(first))
            solved, scale, _ = sylvester(shifted, second, x[..., k], trana="C")
            x[..., k] = solved / scale
    else:
        T, rows = triangles[0], x.reshape(len(x), -1)
        for j in range(len(T)):
            if j:
                rows[j] -= T[:j, j] @ rows[:j]
            _substitute(x[j], triangles[1:], shifts + T[j, j])


def outer_sum(vectors: Sequence[Array]) -> Array:
    """Every sum of one entry from each vector, or stack of them. The last one's index changes fastest."""
    return reduce(lambda a, b: (a[..., None] + b[..., None, :]).reshape(*b.shape[:-1], -1), vectors)


def outer_product(vectors: Sequence[Array]) -> Array:
    """The same for products."""
    return reduce(lambda a, b: np.multiply.outer(a, b).ravel(), vectors, np.ones(1))


def _kronecker_product(A: Array, B: Array) -> Array:
    """``np.kron`` for square matrices, or stacks of them."""
    size = A.shape[-1] * B.shape[-1]
    return (A[..., None, :, None] * B[..., None, :, None, :]).reshape(*A.shape[:-2], size, size)


def _kronecker_sum(A: Array, B: Array) -> Array:
    return _kronecker_product(A, np.eye(len(B))) + _kronecker_product(np.eye(len(A)), B)
