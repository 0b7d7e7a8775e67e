"""The search's question to its pressure subsolver: what are the best pressures, counts and modes for these flows?"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from gaspyomo.core.errors import InputError
from gaspyomo.kernels.arrays import Array
from gaspyomo.nbh.arrays.points import Freedom, Point, Trials
from gaspyomo.nbh.arrays.problem import Problem
from gaspyomo.nbh.arrays.reduction import Reduction
from gaspyomo.nbh.dp.pressures import DpSolution, PressureDp, Round

VIOLATION_PRICE = 100.0  # in typical stations' costs, for a scaled violation of 1


@dataclass(frozen=True)
class PressureTask:
    """A batch of trial flows, for a subsolver to find pressures, unit counts and modes for.

    The answers only rank the trials and start a polish, so they need not be exact, or even feasible.

    Attributes:
        start: The point that the trials vary.
        trials: The flows, and the modes and unit counts to choose from.
        rounds: The grids that our DP would use, from coarse to fine.
        reduction: The supernodes.
        free: A mask of the supernodes whose pressure our DP would change, or None for all.
    """

    start: Point
    trials: Trials
    rounds: Sequence[Round]
    reduction: Reduction
    free: Array | None
    _dp: PressureDp
    _nlp: Callable[[Point, Freedom], Point]

    @property
    def problem(self) -> Problem:
        """The network as arrays."""
        return self.reduction.problem

    def by_dp(self, rounds: Sequence[Round] | None = None) -> DpSolution:
        """Return our DP's answer, if you like with other grids."""
        return self._dp.solve(self.reduction, self.start, self.trials, rounds or self.rounds, self.free)

    def points(self) -> list[Point]:
        """Return each trial's flows as a point, with the start's pressures and the nearest choices that it allows."""
        trials = self.trials
        state = self.reduction.hydraulics(trials.supply, trials.flow, self.start)
        links = np.arange(len(self.start.mode))
        points = []
        for trial in range(trials.flow.shape[1]):
            allowed = trials.allowed[..., trial]
            modes = np.where(allowed[links, self.start.mode], self.start.mode, allowed.argmax(axis=1))
            point = self.start.switched(links, modes)
            units = np.rint(point.units).clip(trials.units_min[:, trial], trials.units_max[:, trial]) * point.running
            supply, flow, pipe_flow = (part[:, trial] for part in (trials.supply, state.flow, state.pipe_flow))
            points.append(replace(point, supply=supply, flow=flow, pipe_flow=pipe_flow, units=units, prices=None))
        return points

    def by_nlp(self, point: Point, *, relax_units: bool = False) -> Point:
        """Return the best pressures for a point's flows, modes and unit counts, with their cost and violation."""
        return self._nlp(point, Freedom(units=point.running if relax_units else None, flows=False))

    def answer(self, points: Sequence[Point]) -> DpSolution:
        """Return one point for each trial as the subsolver's answer. Their `cost` and `violation` rank them."""
        count = self.trials.flow.shape[1]
        if len(points) != count:
            raise InputError(f"the pressure subsolver should give a point for each of {count} trials")

        def stacked(name: str) -> Array:
            return np.stack([getattr(point, name) for point in points], axis=-1)

        cost = stacked("cost")
        violation = stacked("violation")
        merit = cost + VIOLATION_PRICE * self.problem.typical_cost * violation
        return DpSolution(
            cost=cost,
            violation=violation,
            merit=np.nan_to_num(merit, nan=1e300, posinf=1e300),
            mode=stacked("mode"),
            units=np.rint(stacked("units")),
            pressure=stacked("pressure"),
            supply=stacked("supply"),
            pipe_flow=stacked("pipe_flow"),
            flow=stacked("flow"),
            free=np.ones(len(self.start.pressure), dtype=bool),
            start=self.start,
        )


PressureSolver = Callable[[PressureTask], DpSolution]
"""A pressure subsolver. Ours is `PressureTask.by_dp`."""
