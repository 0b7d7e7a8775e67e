"""Each pipe of a plan on a fine grid, driven by its planned inlet pressure and outflow.

It shares the gas's laws with the model, and nothing of the model's scheme: it is implicit Euler in steps of a minute.

Where a plan's pipes stray from their replay, and the finer grid that this calls for.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from gaspyomo.io.results.plan import PlanTables
from gaspyomo.kernels.arrays import Array
from gaspyomo.network.data import HOUR
from gaspyomo.network.elements import Pipe
from gaspyomo.network.horizon import SHORTEST_STEP, Horizon, accumulated, volume_of, with_times
from gaspyomo.network.network import Network
from gaspyomo.network.physics.gas import pressure_loss

FEWEST_CELLS, CELL_KM = 12, 5.0  # of a pipe
SECONDS, MOST_STEPS = 60.0, 120  # of a step, unless one of the plan's would have more
WARM_UP = 24.0  # h, of a periodic plan's end: they only find the state inside the pipes
NUDGE = 1e-4  # bar, for the slopes of the gas's laws


class Drive(NamedTuple):
    """What a plan says of its pipes, by pipe and time."""

    p_in: Array
    p_out: Array
    flow_in: Array
    flow_out: Array


def replay(network: Network, pipes: Sequence[Pipe], hours: Array, drive: Drive, *, is_periodic: bool) -> Array:
    """Return the outlet pressures and the line packs, each by pipe and time."""
    first = int(np.searchsorted(hours, hours[-1] - WARM_UP)) if is_periodic else 0
    grid, steps = _Grid(network, pipes, drive, first), range(len(hours) - 1)
    for at in steps[first:] if is_periodic else ():
        grid.advance(at, HOUR * (hours[at + 1] - hours[at]))
    found = [grid.state()]
    for at in steps:
        grid.advance(at, HOUR * (hours[at + 1] - hours[at]))
        found.append(grid.state())
    return np.moveaxis(np.array(found), 0, -1)


class _Grid:
    """The cells of all pipes in one row. Each has its flow, and the pressure at its far end."""

    def __init__(self, network: Network, pipes: Sequence[Pipe], drive: Drive, at: int) -> None:
        self._gas, self._drive = (gas := network.gas), drive
        counts = np.array([max(FEWEST_CELLS, math.ceil((pipe.length_km or 0) / CELL_KM)) for pipe in pipes])
        self._last, self._pipe = np.cumsum(counts) - 1, np.arange(len(pipes)).repeat(counts)
        self._first, height = self._last - counts + 1, {node.id: node.height for node in network.nodes}
        self._volume = (np.array([volume_of(pipe) for pipe in pipes]) / counts)[self._pipe]
        self._volume[self._last] /= 2
        rises = np.array([height[pipe.to_node] - height[pipe.from_node] for pipe in pipes])
        self._column = (gas.column(1.0) * rises / counts)[self._pipe]
        flows, self._k = (
            (drive.flow_in + drive.flow_out) / 2,
            np.outer([p.k for p in pipes] / counts, drive.p_in[0] ** 0),
        )
        for number, pipe in enumerate(pipes):
            if friction := pipe.friction_in(gas):
                self._k[number] *= friction.size(flows[number], np.log10) / np.abs(flows[number]).clip(min=1e-3)
        share = (np.arange(len(self._pipe)) - self._first[self._pipe] + 1) / counts[self._pipe]
        ends = [gas.potential(own[:, at])[self._pipe] for own in drive[:2]]
        self._p, self._u = gas.pressure_of(ends[0] + share * (ends[1] - ends[0])), flows[:, at][self._pipe]
        self._inlet = drive.p_in[:, at]

    def state(self) -> Array:
        pack = np.bincount(self._pipe, self._volume * self._gas.density(self._p))
        return np.array([self._p[self._last], pack + self._volume[self._last] * self._gas.density(self._inlet)])

    def advance(self, at: int, seconds: float) -> None:
        """Go from one of the plan's times to the next."""
        real, count = self._gas.real, min(math.ceil(seconds / SECONDS - 1e-6), MOST_STEPS)
        column = self._column * (real.weight(self._p) if real and self._column.any() else 1.0)
        stretch = np.divide(np.expm1(column), column, out=np.ones(len(column)), where=column != 0)
        for share in (np.arange(1, count + 1) / count).tolist():
            given = self._drive.p_in, self._drive.flow_out, self._k
            self._inlet, outflow, k = (own[:, at] * (1 - share) + own[:, at + 1] * share for own in given)
            self._step(seconds / count, outflow, k[self._pipe] * stretch, np.exp(column))

    def _step(self, seconds: float, outflow: Array, k: Array, weight: Array) -> None:
        """Newton's method. With each flow before its pressure, the matrix has three diagonals."""
        from scipy.linalg.lapack import dgtsv  # slow to import

        gas, first, last, holds = self._gas, self._first, self._last, self._volume / seconds
        before, (below, diagonal, above, misses) = gas.density(self._p), np.zeros((4, 2 * len(k)))
        for _ in range(30):
            p, u = self._p, self._u
            density, potential, onward = gas.density(p), gas.potential(p), np.roll(u, -1)
            upstream, slope = np.roll(potential, 1), (gas.potential(p + NUDGE) - potential) / NUDGE
            upstream[first], onward[last] = gas.potential(self._inlet), outflow
            misses[::2] = upstream - weight * potential - pressure_loss(k, u)
            misses[1::2] = holds * (density - before) + onward - u
            diagonal[::2], diagonal[1::2] = -2 * k * np.abs(u), holds * (gas.density(p + NUDGE) - density) / NUDGE
            above[::2], above[1::2], below[::2], below[1::2] = -weight * slope, 1.0, -1.0, slope
            above[2 * last + 1] = below[2 * last + 1] = 0.0
            change = dgtsv(below[:-1], diagonal, above[:-1], misses)[3]
            self._p, self._u = np.maximum(p - change[1::2], 0.1), u - change[::2]
            if np.abs(change[1::2]).max() < 1e-3 and np.abs(k * change[::2] ** 2).max() < 1e-2:
                return


PROMISED = np.array([0.5, 0.01, 0.005])  # bar at the outlet; shares of the line pack in the replay, and by the flows
SWITCHING = 0.3  # h; a switch in a shorter step would only be more of a shock
WORDS = (
    "its outlet pressure is {:.2f} bar from the replay's",
    "its line pack is {:.2%} from the replay's",
    "its line pack is {:.2%} from what its flows add up to",
)


class Strays(NamedTuple):
    """`misses` are of the three kinds in `PROMISED`, by kind, pipe and time."""

    pipes: list[str]
    hours: Array
    misses: Array

    @classmethod
    def of(cls, network: Network, hours: Array, tables: PlanTables, end: str) -> "Strays":
        """Replay a plan."""
        if not (pipes := [pipe for pipe in network.pipes if volume_of(pipe)]):
            return cls([], hours, np.zeros((3, 0, len(hours))))
        ends = ([tables["nodes"][getattr(p, end)]["pressure"] for p in pipes] for end in ("from_node", "to_node"))
        *flows, pack = ([tables["pipes"][p.id][key] for p in pipes] for key in ("flow_in", "flow_out", "line_pack"))
        drive, packs = Drive(*(np.array(own, dtype=float) for own in (*ends, *flows))), np.array(pack, dtype=float)
        with np.errstate(all="ignore"):
            outlet, replayed = replay(network, pipes, hours, drive, is_periodic=end == "periodic")
            added = packs[:, :1] + HOUR * accumulated(hours, drive.flow_in - drive.flow_out)
            misses = np.abs([outlet - drive.p_out, replayed / packs - 1, added / packs - 1])
        return cls([pipe.id for pipe in pipes], hours, np.nan_to_num(misses, nan=1e9, posinf=1e9))

    @property
    def shares(self) -> Array:
        """The misses as shares of what is promised."""
        return self.misses / PROMISED[:, None, None]

    @property
    def worst(self) -> float:
        return float(self.shares.max(initial=0.0))

    def faults(self) -> list[str]:
        """Return each pipe's worst miss of each kind that breaks the promise, the worst first."""
        shares, times = self.shares.max(axis=2), self.misses.argmax(axis=2)
        broken = sorted(zip(*np.nonzero(shares > 1), strict=True), key=lambda place: -shares[place])
        return [
            f"at {self.hours[times[kind, pipe]]:g} h, pipe {self.pipes[pipe]!r}: "
            + WORDS[kind].format(self.misses[kind, pipe].max())
            for kind, pipe in broken
        ]

    def finer(self, horizon: Horizon, margin: float, switches: Array) -> Horizon:
        """Halve the cells of the pipes that miss, and the steps round a miss, but none in which a link `switches`.

        Where the flows do not add up, the scheme gets nearer to the trapezoidal rule, by which they are added.
        """
        over, hours = self.shares > margin, horizon.hours
        pipes = [name for at, name in enumerate(self.pipes) if over[:2, at].any()]
        passing = self.shares - self.shares.min(axis=2, keepdims=True)  # what is always there comes from the cells
        missed = np.asarray((passing[:2] > margin).any(axis=(0, 1)))
        halved = (missed[1:] | missed[:-1] | np.roll(missed[1:], -1)) & (np.diff(hours) > 6 * SHORTEST_STEP)
        halved &= ~switches | (np.diff(hours) > SWITCHING)
        excess = self.shares[2].max() / margin
        return replace(
            horizon,
            hours=with_times(hours, np.round((hours[1:] + hours[:-1])[halved] / 2, 9)),
            finer={**horizon.finer, **{name: 2 * horizon.finer.get(name, 1) for name in pipes}},
            theta=0.5 + (horizon.theta - 0.5) / (1.5 * excess if excess > 1 else 1.0),
        )
