"""Newton's method on the flows round loops of pipes, for a batch of trials at once."""

import numpy as np
from scipy import sparse

from gaspyomo.physics.gas import pressure_loss
from gaspyomo.reduced import clock
from gaspyomo.reduced.problem import Array

NO_RESISTANCE = 1e-12  # lets a loop of short pipes share its flow evenly
GROUP = 16  # loops that are solved together, unless one supernode has more
DENSE = 150  # up to this many loops, dense algebra is the faster


class Loops:
    """Loops in different supernodes are independent, so a group that a move does not touch is skipped."""

    def __init__(self, matrix: sparse.csr_array, chords: Array, supernode: Array, k: Array) -> None:
        """`matrix` is loops × arcs; each loop has one arc of its own in `chords`. `k` is arcs × 1."""
        matrix.eliminate_zeros()
        self._matrix, self._transposed, self._chords, self._k = matrix, matrix.T.tocsr(), chords, k + NO_RESISTANCE
        self.members = np.bincount(matrix.indices, minlength=len(k)) > 0
        self._group = np.searchsorted(np.sort(supernode), supernode) // GROUP
        self._parts: dict[int, tuple[Array, Array | sparse.csr_array]] = {}

    def close(self, flow: Array, guess: Array, more_k: Array | float = 0.0) -> None:
        """Add to the trees' flows (arcs × trials) the loop flows that make each loop's loss zero."""
        if not len(self._chords):
            return
        flow += (self._transposed @ guess[self._chords])[:, None]
        k = self._k + more_k
        loss = pressure_loss(k, flow)
        unsettled = np.abs(self._matrix @ loss).max(axis=1) > 1e-9 * np.abs(loss).max()
        for group in np.unique(self._group[unsettled]).tolist():
            arcs, loops = self._part(group)
            flow[arcs] = _newton(loops, k[arcs], flow[arcs])

    def _part(self, group: int) -> tuple[Array, Array | sparse.csr_array]:
        if group not in self._parts:
            loops = self._matrix[np.flatnonzero(self._group == group)]
            arcs = np.unique(loops.indices)
            self._parts[group] = arcs, loops[:, arcs].toarray() if loops.shape[0] <= DENSE else loops[:, arcs]
        return self._parts[group]


def _newton(loops: Array | sparse.csr_array, k: Array, flow: Array) -> Array:
    for _ in range(60):
        largest = np.abs(flow).max()
        slope = 2 * k * (np.abs(flow) + 1e-9 * (1 + largest))  # u|u| has no slope at zero flow
        step = loops.T @ _solve(loops, slope.T, (loops @ pressure_loss(k, flow)).T).T
        flow = flow - step
        if np.abs(step).max() <= 1e-7 * largest:
            break
    return flow


def _solve(loops: Array | sparse.csr_array, slopes: Array, losses: Array) -> Array:
    if isinstance(loops, np.ndarray):
        return np.linalg.solve((loops * slopes[:, None]) @ loops.T, losses[..., None])[..., 0]
    from scipy.sparse.linalg import spsolve  # slow to import, and seldom needed

    steps = []
    for slope, loss in zip(slopes, losses, strict=True):
        clock.check()
        steps.append(spsolve(((loops * slope) @ loops.T).tocsc(), loss))
    return np.array(steps)
