"""Linear solves with ``diag(shift) - Q``, for a sparse (n, n) generator Q and many complex shifts.

The states are ordered once, by minimum degree, so that the LU factors stay sparse. Each matrix is, up to a
scaling, diagonally dominant, so SuperLU needs no pivoting. Rounding the diagonal of Q would act as a small
leak, and a solve is therefore refined once with a residual in extended precision.
"""

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import breadth_first_order

from fluidlib._numerics import Array
from fluidlib._numerics.memory import address_room, free_bytes, require
from fluidlib._numerics.threads import worker_count
from fluidlib.errors import ModelError

ENTRY_BYTES = 18  # of a complex factor, with its share of the indices
RESERVED_ENTRY_BYTES = 45  # of address space: L and U each get room for the whole
STATE_BYTES = 5000  # for each state: some 150 complex solutions, 120 Krylov vectors, and their copies
MAX_ENTRIES = 70_000_000  # SuperLU counts its room, up to 30 times a matrix's entries, in 32 bits
FACTORS = 40  # that a solve keeps, as a rule
SMALL = 8000  # the order up to which any fill is affordable
BLOCK_ORDER = 30_000  # small systems are factorized together up to this order, to save calls
Advance = Callable[[int], None]
# solve(row, whole, refine) gives blocks of indices into z, each with its solutions; if whole, for all of z.
Solve = Callable[[Array, bool, bool], Iterable[tuple[Array, Array]]]


def _lu(matrix: Any, ordering: str = "NATURAL", fill: float | None = None, roomy: bool = False) -> Any:
    """SuperLU's factors, which are expected to have ``fill`` entries.

    ``splu`` reserves 30 times the matrix, so it serves only where memory is ``roomy``. With nothing dropped,
    ``spilu`` gives the same factors in the room asked for, and takes a third longer.
    """
    from scipy.sparse.linalg import spilu, splu

    options = {"SymmetricMode": True, "Equil": False, "RowPerm": "NOROWPERM"}
    narrow = {"relax": 1, "panel_size": 4} if matrix.shape[0] <= BLOCK_ORDER else {}
    if roomy:
        return splu(matrix, ordering, diag_pivot_thresh=0, options=options, **narrow)
    room = math.ceil((fill or 4 * matrix.nnz) / matrix.nnz)
    return spilu(matrix, 0, room, "basic", ordering, diag_pivot_thresh=0, options=options, **narrow)


def _with_dominant_diagonal(jumps: Any) -> Any:
    """A well-conditioned matrix with the same pattern, made symmetric."""
    links = ((jumps + jumps.T) > 0).astype(float)
    return (sparse.diags_array(links.sum(1) * 1.01 + 1) - links).tocsc()


def estimated_fill(jumps: Any) -> float:
    """The entries of L and U, extrapolated from their growth on ever larger balls around one state."""
    n = jumps.shape[0]
    ball = breadth_first_order(jumps, 0, directed=n > 10**5, return_predecessors=False)
    size, fills = 500, [1.0]
    while len(fills) < 3 or (fills[-1] < 1e6 and size < min(n / 4, 5e4)):
        size *= 2
        fills.append(_lu(_with_dominant_diagonal(jumps[ball[:size]][:, ball[:size]]), "MMD_AT_PLUS_A").nnz)
    return float(fills[-1] * (n / size) ** min(max(math.log2(fills[-1] / fills[-2]), 1), 2))


def check_memory(entries: float, order: int) -> None:
    """Refuse factors that would not fit beside the solver's vectors."""
    entry_bytes = ENTRY_BYTES if address_room() == math.inf else RESERVED_ENTRY_BYTES
    require(
        entries * entry_bytes + order * STATE_BYTES,
        f"the sparse factors of these {order:,} phases",
        "join independent sources with fl.superpose, and lump like ones with fl.identical_sources",
    )


def _check_entries(entries: int) -> None:
    if entries > MAX_ENTRIES:
        raise ModelError(
            f"the generator and its transpose together have {entries:,} entries, more than the sparse "
            f"solver's limit of {MAX_ENTRIES:,}; lump some phases"
        )


class Chain:
    """An irreducible chain with its states in an order that keeps the factors sparse.

    State k is the caller's ``states[k]``. Only the rates off the diagonal of ``jumps`` are read.
    """

    def __init__(self, jumps: Any, states: Array, fill: int) -> None:
        self.jumps, self.states, self.fill = jumps, states, fill
        self.exits = jumps.sum(1)

    @classmethod
    def ordered(cls, generator: Any, states: Array) -> "Chain":
        """The chain on these states, in the order of minimum degree."""
        jumps = sparse.csr_array(generator.maximum(0), copy=True)  # older SciPy shares read-only indices
        jumps = jumps[states][:, states] if len(states) < jumps.shape[0] else jumps
        jumps.eliminate_zeros()
        if jumps.nnz and abs(np.subtract(*jumps.nonzero())).max() == 1:  # a birth-death chain has no fill
            return cls(jumps, states, 4 * len(states))
        if 2 * jumps.nnz + len(states) > MAX_ENTRIES:
            _check_entries((jumps + jumps.T).nnz + len(states))
        if len(states) > SMALL:
            check_memory(FACTORS * estimated_fill(jumps), len(states))
        factors = _lu(_with_dominant_diagonal(jumps), "MMD_AT_PLUS_A")
        order = factors.perm_c.argsort()
        return cls(jumps[order][:, order], states[order], factors.nnz)

    def within(self, kept: Array) -> "Chain":
        """The chain that never leaves the marked states."""
        if kept.all():
            return self
        return Chain(self.jumps[kept][:, kept], self.states[kept], int(self.fill * kept.mean()))

    def factors(self, shifts: Array, transposed: bool = True) -> Any:
        """LU of ``diag(shift) - Q``, or of its transpose: one block for each row of ``shifts``."""
        (M, diagonal), count, n = self._patterns[transposed], len(shifts), len(self.states)
        data = np.tile(M.data.astype(shifts.dtype), (count, 1))
        data[:, diagonal] = self.exits + shifts
        block = np.arange(count, dtype=np.int32)[:, None]
        starts = np.append(M.indptr[:-1] + M.nnz * block, M.nnz * count).astype(np.int32)
        rows = (M.indices + n * block).ravel().astype(np.int32)
        matrix = sparse.csc_array((data.ravel(), rows, starts), shape=(n * count,) * 2)
        matrix.has_canonical_format = True
        return _lu(matrix, fill=self.fill * count, roomy=n <= SMALL and address_room() == math.inf)

    @cached_property
    def _patterns(self) -> list[tuple[Any, Array]]:
        """``I - jumps`` by columns, and its transpose, each with the places of its diagonal."""
        matrix = sparse.eye_array(len(self.states), format="csr") - self.jumps
        matrix.sort_indices()
        return [(each, np.flatnonzero(each.data > 0)) for each in (matrix.tocsc(), matrix.T)]

    @contextmanager
    def resolvents(self, z: Array, rates: Array, first: int, advance: Advance) -> Iterator[Solve]:
        """Yield a `Solve` for ``row (z diag(rates) - Q)^-1``: at the ``first`` points z, or at all."""
        with resolvents(self, z, rates, first, advance) as solve:
            yield lambda row, whole, refine: [
                (np.arange(len(z) if whole else first), solve(row, whole, refine))
            ]

    @cached_property
    def _precise(self) -> Any:
        jumps = self.jumps.astype(np.longdouble)
        return (jumps - sparse.diags_array(jumps @ np.ones(len(self.states), np.longdouble))).T.tocsr()

    def flow(self, rows: Array) -> Array:
        """``rows @ Q`` in extended precision, where the rounding of the diagonal loses no probability."""
        if rows.dtype.kind == "c":
            return self.flow(rows.real) + 1j * self.flow(rows.imag)
        return np.asarray(self._precise @ rows.T.astype(np.longdouble)).T

    @cached_property
    def stationary(self) -> tuple[Array, float]:
        """The stationary law, and an estimate of the largest relative error of an entry above 1e-280."""
        n = len(self.states)
        if n == 1:
            return np.ones(1), 0.0
        require(n * 400 + self.fill * 30, f"the law of these {n:,} phases", "lump some phases")
        with np.errstate(all="ignore"):
            # With a leak from its most visited state, the chain's occupation is the law up to a factor.
            visits = self.factors(1e-12 * self.exits[None]).solve(np.ones(n)) * self.exits
            leak = self.exits * (np.arange(n) == visits.argmax())
            factors = self.factors(leak[None])
            law, error = factors.solve(leak), math.inf
            for _ in range(4):
                if error > 1e-14:
                    law += (change := factors.solve((self.flow(law) + leak * (1 - law)).astype(float)))
                    error = float((abs(change) / (abs(law) + 1e-280)).max())
            return np.maximum(law, 0) / law.sum(), error if law.min() > -1e-280 else math.inf


class _Share:
    """The blocks of one thread. SuperLU's memory must be released by the thread that took it."""

    def __init__(
        self, chain: Chain, shifts: Callable[[Array], Array], blocks: list[Array], kept: int
    ) -> None:
        self.chain, self.shifts, self.blocks, self.kept = chain, shifts, blocks, kept
        self.factors: dict[int, Any] = {}

    def solve(self, row: Array, out: Array, refine: bool, advance: Advance) -> None:
        for block in (block for block in self.blocks if block[0] < len(out)):
            # SuperLU's transposed solve is a quarter faster than its plain one.
            factors = self.factors.get(block[0]) or self.chain.factors(self.shifts(block), transposed=False)
            if block[0] < self.kept:
                self.factors[block[0]] = factors
            x = factors.solve(np.tile(row + 0j, len(block)), "T").reshape(len(block), -1)
            if refine:
                residual = self.chain.flow(x) + (row - self.shifts(block) * x)
                x += factors.solve(residual.astype(complex).ravel(), "T").reshape(x.shape)
            out[block] = x
            advance(len(block))


@contextmanager
def resolvents(
    chain: Chain, z: Array, scale: Array, first: int, advance: Advance
) -> Iterator[Callable[[Array, bool, bool], Array]]:
    """Yield ``solve(row, whole, refine)``: the rows ``row (z diag(scale) - Q)^-1``, on every idle core.

    It takes the ``first`` points z, or if ``whole`` all of them. The first ones' factors are kept.
    """
    n = len(chain.states)
    check_memory(first * chain.fill, n)
    all_factors = len(z) * chain.fill * ENTRY_BYTES
    kept = len(z) if all_factors < 2**25 or all_factors < min(2**29, free_bytes() / 8) else first
    workers = worker_count() if len(z) * chain.fill > 3e5 else 1
    blocks: list[Array] = []
    for part in np.split(np.arange(len(z)), [first]):
        count = workers * math.ceil(len(part) * n / BLOCK_ORDER / workers)
        blocks += np.array_split(part, min(count, len(part))) if len(part) else []
    shares = [_Share(chain, lambda k: z[k, None] * scale, blocks[w::workers], kept) for w in range(workers)]

    def everywhere(work: Callable[[_Share], None], pools: Sequence[ThreadPoolExecutor]) -> None:
        others = [pool.submit(work, share) for pool, share in zip(pools, shares[1:])]
        work(shares[0])
        for other in others:
            other.result()

    def solve(row: Array, whole: bool, refine: bool) -> Array:
        out = np.empty((len(z) if whole else first, n), complex)
        everywhere(
            lambda share: share.solve(row, out, refine, advance if share is shares[0] else _ignore), pools
        )
        return out

    with ExitStack() as stack:
        pools = [stack.enter_context(ThreadPoolExecutor(1)) for _ in shares[1:]]
        try:
            yield solve
        finally:
            everywhere(lambda share: share.factors.clear(), pools)


def _ignore(count: int) -> None:
    pass
