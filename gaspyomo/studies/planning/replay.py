"""Each pipe of a plan on a fine grid, driven by its planned inlet pressure and outflow, and the plan's error.

The replay shares the gas's laws with the model, and nothing of the model's scheme: it is implicit Euler in steps of a
minute.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from gaspyomo.io.results.plan import PlanTables
from gaspyomo.kernels.arrays import Array
from gaspyomo.nbh.arrays.points import check_deadline
from gaspyomo.network.data import HOUR
from gaspyomo.network.elements import Pipe
from gaspyomo.network.horizon import SHORTEST_STEP, Horizon, accumulated, volume_of, with_times
from gaspyomo.network.network import Network
from gaspyomo.network.physics.gas import pressure_loss
from gaspyomo.network.profile import SAME_TIME

MIN_CELLS, CELL_KM = 12, 5.0  # of a pipe
STEP_SECONDS, MAX_STEPS = 60.0, 120  # of a step, unless one of the plan's would have more
WARM_UP = 24.0  # h, of a periodic plan's end: they only find the state inside the pipes
NUDGE = 1e-4  # bar, for the slopes of the gas's laws


class PipeSchedule(NamedTuple):
    """What a plan says of its pipes, by pipe and time."""

    p_in: Array
    p_out: Array
    flow_in: Array
    flow_out: Array


def replay(
    network: Network, pipes: Sequence[Pipe], hours: Array, schedule: PipeSchedule, *, is_periodic: bool
) -> Array:
    """Return the outlet pressures and the line packs, each by pipe and time."""
    first = int(np.searchsorted(hours, hours[-1] - WARM_UP)) if is_periodic else 0
    grid = _Grid(network, pipes, schedule, first)
    steps = range(len(hours) - 1)
    if is_periodic:
        for index in steps[first:]:
            grid.advance(index, HOUR * (hours[index + 1] - hours[index]))
    states = [grid.state()]
    for index in steps:
        grid.advance(index, HOUR * (hours[index + 1] - hours[index]))
        states.append(grid.state())
    return np.moveaxis(np.array(states), 0, -1)


class _Grid:
    """The cells of all pipes in one row. Each has its flow, and the pressure at its far end."""

    def __init__(self, network: Network, pipes: Sequence[Pipe], schedule: PipeSchedule, index: int) -> None:
        gas = network.gas
        self._gas = gas
        self._schedule = schedule
        counts = np.array([max(MIN_CELLS, math.ceil((pipe.length_km or 0) / CELL_KM)) for pipe in pipes])
        self._last = np.cumsum(counts) - 1
        self._pipe = np.arange(len(pipes)).repeat(counts)
        self._first = self._last - counts + 1
        height = {node.id: node.height for node in network.nodes}
        self._volume = (np.array([volume_of(pipe) for pipe in pipes]) / counts)[self._pipe]
        self._volume[self._last] /= 2
        rises = np.array([height[pipe.to_node] - height[pipe.from_node] for pipe in pipes])
        self._column = (gas.column(1.0) * rises / counts)[self._pipe]
        flows = (schedule.flow_in + schedule.flow_out) / 2
        self._k = np.outer([pipe.k for pipe in pipes] / counts, np.ones(flows.shape[1]))
        for number, pipe in enumerate(pipes):
            if friction := pipe.friction_in(gas):
                self._k[number] *= friction.size(flows[number], np.log10) / np.abs(flows[number]).clip(min=1e-3)
        share = (np.arange(len(self._pipe)) - self._first[self._pipe] + 1) / counts[self._pipe]
        ends = [gas.potential(pressures[:, index])[self._pipe] for pressures in schedule[:2]]
        self._p = gas.pressure_of(ends[0] + share * (ends[1] - ends[0]))
        self._u = flows[:, index][self._pipe]
        self._inlet = schedule.p_in[:, index]

    def state(self) -> Array:
        pack = np.bincount(self._pipe, self._volume * self._gas.density(self._p))
        return np.array([self._p[self._last], pack + self._volume[self._last] * self._gas.density(self._inlet)])

    def advance(self, index: int, seconds: float) -> None:
        """Go from one of the plan's times to the next."""
        check_deadline()
        real = self._gas.real
        count = min(math.ceil(seconds / STEP_SECONDS - 1e-6), MAX_STEPS)
        column = self._column * (real.weight(self._p) if real and self._column.any() else 1.0)
        stretch = np.divide(np.expm1(column), column, out=np.ones(len(column)), where=column != 0)
        for share in (np.arange(1, count + 1) / count).tolist():
            given = self._schedule.p_in, self._schedule.flow_out, self._k
            self._inlet, outflow, k = (
                series[:, index] * (1 - share) + series[:, index + 1] * share for series in given
            )
            self._step(seconds / count, outflow, k[self._pipe] * stretch, np.exp(column))

    def _step(self, seconds: float, outflow: Array, k: Array, weight: Array) -> None:
        """Newton's method. With each flow before its pressure, the matrix has three diagonals."""
        from scipy.linalg.lapack import dgtsv  # slow to import

        gas = self._gas
        first = self._first
        last = self._last
        holds = self._volume / seconds
        before = gas.density(self._p)
        below, diagonal, above, residuals = np.zeros((4, 2 * len(k)))
        for _ in range(30):
            p = self._p
            u = self._u
            density = gas.density(p)
            potential = gas.potential(p)
            onward = np.roll(u, -1)
            upstream = np.roll(potential, 1)
            slope = (gas.potential(p + NUDGE) - potential) / NUDGE
            upstream[first] = gas.potential(self._inlet)
            onward[last] = outflow
            residuals[::2] = upstream - weight * potential - pressure_loss(k, u)
            residuals[1::2] = holds * (density - before) + onward - u
            diagonal[::2] = -2 * k * np.abs(u)
            diagonal[1::2] = holds * (gas.density(p + NUDGE) - density) / NUDGE
            above[::2] = -weight * slope
            above[1::2] = 1.0
            below[::2] = -1.0
            below[1::2] = slope
            above[2 * last + 1] = below[2 * last + 1] = 0.0
            change = dgtsv(below[:-1], diagonal, above[:-1], residuals)[3]
            self._p = np.maximum(p - change[1::2], 0.1)
            self._u = u - change[::2]
            if np.abs(change[1::2]).max() < 1e-3 and np.abs(k * change[::2] ** 2).max() < 1e-2:
                return


PROMISED = np.array([0.5, 0.01, 0.005])  # bar at the outlet; shares of the line pack in the replay, and by the flows
SWITCHING = 0.3  # h; a switch in a shorter step would only be more of a shock
WORDS = (  # in mbar, since a figure in bar would be shown as a gauge pressure
    "its outlet pressure is {:,.0f} mbar from the replay's",
    "its line pack is {:.2%} from the replay's",
    "its line pack is {:.2%} from what its flows add up to",
)


def nearer_theta(theta: float, excess: float) -> float:
    """Return the weight with which flows add up well, that now miss their line pack by `excess` times too much."""
    return 0.5 + (theta - 0.5) / (1.5 * excess) if excess > 1 else theta


class ReplayErrors(NamedTuple):
    """How far a plan is from its replay. `errors` are of the three kinds in `PROMISED`, by kind, pipe and time."""

    pipes: list[str]
    hours: Array
    errors: Array

    @classmethod
    def of(cls, network: Network, hours: Array, tables: PlanTables, end: str) -> "ReplayErrors":
        """Replay a plan."""
        pipes = [pipe for pipe in network.pipes if volume_of(pipe)]
        if not pipes:
            return cls([], hours, np.zeros((3, 0, len(hours))))
        ends = ([tables["nodes"][getattr(pipe, end)]["pressure"] for pipe in pipes] for end in ("from_node", "to_node"))
        *flows, pack = (
            [tables["pipes"][pipe.id][key] for pipe in pipes] for key in ("flow_in", "flow_out", "line_pack")
        )
        schedule = PipeSchedule(*(np.array(series, dtype=float) for series in (*ends, *flows)))
        packs = np.array(pack, dtype=float)
        with np.errstate(all="ignore"):
            outlet, replayed = replay(network, pipes, hours, schedule, is_periodic=end == "periodic")
            added = packs[:, :1] + HOUR * accumulated(hours, schedule.flow_in - schedule.flow_out)
            errors = np.abs([outlet - schedule.p_out, replayed / packs - 1, added / packs - 1])
        return cls([pipe.id for pipe in pipes], hours, np.nan_to_num(errors, nan=1e9, posinf=1e9))

    @property
    def shares(self) -> Array:
        """The errors as shares of what is promised."""
        return self.errors / PROMISED[:, None, None]

    @property
    def worst(self) -> float:
        return float(self.shares.max(initial=0.0))

    def until(self, hour: float) -> "ReplayErrors":
        """Return the errors up to an hour."""
        count = int(np.searchsorted(self.hours, hour + SAME_TIME))
        return self._replace(hours=self.hours[:count], errors=self.errors[..., :count])

    def faults(self) -> list[str]:
        """Return each pipe's worst error of each kind that breaks the promise, the worst first."""
        shares = self.shares.max(axis=2)
        times = self.errors.argmax(axis=2)
        broken = sorted(zip(*np.nonzero(shares > 1), strict=True), key=lambda place: -shares[place])
        return [
            f"at {self.hours[times[kind, pipe]]:g} h, pipe {self.pipes[pipe]!r}: "
            + WORDS[kind].format(self.errors[kind, pipe].max() * (1 if kind else 1000))
            for kind, pipe in broken
        ]

    def finer(self, horizon: Horizon, margin: float, switches: Array) -> Horizon:
        """Halve the cells of the pipes that miss, and the steps round a miss, but none in which a link `switches`.

        Where the flows do not add up, the scheme gets nearer to the trapezoidal rule, by which they are added.
        """
        over = self.shares > margin
        hours = horizon.hours
        pipes = [name for number, name in enumerate(self.pipes) if over[:2, number].any()]
        passing = self.shares - self.shares.min(axis=2, keepdims=True)  # what is always there comes from the cells
        missed = np.asarray((passing[:2] > margin).any(axis=(0, 1)))
        halved = (missed[1:] | missed[:-1] | np.roll(missed[1:], -1)) & (np.diff(hours) > 6 * SHORTEST_STEP)
        halved &= ~switches | (np.diff(hours) > SWITCHING)
        return replace(
            horizon,
            hours=with_times(hours, np.round((hours[1:] + hours[:-1])[halved] / 2, 9)),
            finer={**horizon.finer, **{name: 2 * horizon.finer.get(name, 1) for name in pipes}},
            theta=nearer_theta(horizon.theta, self.shares[2].max() / margin),
        )
