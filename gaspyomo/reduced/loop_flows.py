"""Newton's method on the flows round loops of pipes, for a batch of trials at once."""

import numpy as np
from scipy import sparse

from gaspyomo.native.layouts import indices
from gaspyomo.native.library import kernels
from gaspyomo.physics.gas import pressure_loss
from gaspyomo.reduced import clock
from gaspyomo.reduced.problem import Array

NO_RESISTANCE = 1e-12  # lets a loop of short pipes share its flow evenly
GROUP = 16  # loops that are solved together, unless one supernode has more
STEPS = 60
AT_ONCE = 1e8  # loops³ × trials × steps between two looks at the clock


class Loops:
    """Loops in different supernodes are independent, so a group that a move does not touch is skipped."""

    def __init__(self, matrix: sparse.csr_array, chords: Array, supernode: Array, k: Array) -> None:
        """`matrix` is loops × arcs; each loop has one arc of its own in `chords`. `k` is arcs × 1."""
        matrix.eliminate_zeros()
        self._matrix, self._transposed, self._chords, self._k = matrix, matrix.T.tocsr(), chords, k + NO_RESISTANCE
        self.members = np.bincount(matrix.indices, minlength=len(k)) > 0
        self._group = np.searchsorted(np.sort(supernode), supernode) // GROUP
        self._parts: dict[int, tuple[Array, Array, Array, Array]] = {}

    def close(self, flow: Array, guess: Array, more_k: Array | float = 0.0) -> None:
        """Add to the trees' flows (arcs × trials) the loop flows that make each loop's loss zero."""
        if not len(self._chords):
            return
        flow += (self._transposed @ guess[self._chords])[:, None]
        k = np.add(self._k, more_k, out=np.empty(flow.shape))
        groups = [0]
        if self._group.any():
            loss = pressure_loss(k, flow)
            groups = np.unique(
                self._group[np.abs(self._matrix @ loss).max(axis=1) > 1e-9 * np.abs(loss).max()]
            ).tolist()
        for group in groups:
            starts, *_, arcs = part = self._part(group)
            steps = min(int(AT_ONCE / (len(starts) - len(arcs)) ** 3 / flow.shape[1]) + 1, STEPS)
            for _ in range(0, STEPS, steps):
                clock.check()
                if kernels().close_loops(*part, k, flow, steps):
                    break

    def _part(self, group: int) -> tuple[Array, Array, Array, Array]:
        """Return a group's matrix as `close_loops` takes it. Short loops come first, which keeps its factors sparse."""
        if group not in self._parts:
            own = np.flatnonzero(self._group == group)
            loops = self._matrix[own[np.argsort(np.diff(self._matrix.indptr)[own], kind="stable")]]
            arcs, above = np.unique(loops.indices, return_inverse=True)
            self._parts[group] = indices(np.append(0 * arcs, loops.indptr)), indices(above), loops.data, indices(arcs)
        return self._parts[group]
