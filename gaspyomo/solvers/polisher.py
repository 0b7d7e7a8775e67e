"""Ipopt on the whole model, for the search: compiled once, then solved with other bounds."""

import math
from dataclasses import replace

import numpy as np
import pyomo.environ as pyo

from gaspyomo.nbh.problem import ACTIVE, BYPASS, CLOSED, Array, Freedom, Point
from gaspyomo.network.errors import InputError
from gaspyomo.nlp.backends import Options, Progress
from gaspyomo.nlp.ipopt import Nlp
from gaspyomo.nlp.program import bounds, compile_model, integers, values
from gaspyomo.solvers.layout import ABSENT, Layout

OPTIONS: Options = {
    "mu_strategy": "monotone",
    "mu_init": 1e-2,
    "max_iter": 300,
    "mumps_pivot_order": 0,
    "mumps_scaling": 0,
    "mumps_permuting_scaling": 0,
    "mumps_mem_percent": 100,
    "min_refinement_steps": 0,
    "fast_step_computation": "yes",
}
CONTINUOUS_ONLY = Freedom()


class ModelPolisher:
    """Whatever the user added to the model is part of every solve."""

    def __init__(self, model: pyo.Block, layout: Layout, deadline: float) -> None:
        self.layout, self._deadline = layout, deadline
        self.nlp = Nlp(compile_model(model, layout.variables))
        self.variables = self.nlp.program.variables
        self.lower, self.upper = bounds(self.variables)
        undecided = integers(self.variables) & (self.lower < self.upper)
        undecided[layout.units] = undecided[layout.mode[layout.mode != ABSENT]] = False
        if undecided.any():
            name = self.variables[undecided.argmax()].name
            raise InputError(f"{name}: this solver chooses only unit counts and modes; fix other integer variables")
        self._start = np.clip(np.nan_to_num(values(self.variables)), self.lower, self.upper)
        self.solves = self.iterations = 0

    def assess(self, point: Point) -> Point:
        """Return the point with its cost and violation in the model."""
        x = np.clip(self.layout.to_vector(point, self._start), *self._bounds(point, CONTINUOUS_ONLY))
        cost, violation = self.nlp.assess(x)
        return replace(self.layout.to_point(x), cost=cost, violation=violation)

    def polish(self, point: Point, freedom: Freedom = CONTINUOUS_ONLY, cutoff: float = math.inf) -> Point:
        """Return a local optimum near the point, or an infeasible point."""
        lower, upper = self._bounds(point, freedom)
        start = self.layout.to_vector(point, self._start if point.values is None else point.values)
        if freedom.nodes is not None:
            held = self._outside(freedom.nodes)
            lower[held] = upper[held] = start[held]
        scale = abs(self.nlp.program.row_scale[-1])

        def go_on(progress: Progress) -> bool:
            return True

        solution = self.nlp.solve(lower, upper, start, OPTIONS, self._deadline, go_on)
        self.solves, self.iterations = self.solves + 1, self.iterations + solution.iterations
        return replace(self.layout.to_point(solution.x), cost=solution.objective, violation=solution.violation)

    def _bounds(self, point: Point, freedom: Freedom) -> tuple[Array, Array]:
        layout, count = self.layout, self.layout.problem.stations
        lower, upper = np.append(self.lower, 0.0), np.append(self.upper, 0.0)  # ABSENT columns land in the extra place
        low, high = np.eye(3)[point.mode], np.eye(3)[point.mode]
        whole = np.ones(count, dtype=bool) if freedom.units is None else ~freedom.units
        if freedom.lift is not None:
            lifting = np.flatnonzero(freedom.lift)
            low[lifting], high[lifting, ACTIVE], high[lifting, BYPASS], high[lifting, CLOSED] = 0, 1, 1, 0
            lower[layout.bypass[lifting]] = 0.0  # the cost would turn negative against the flow
            whole &= ~freedom.lift
        for columns, least, most in (
            (layout.mode, low, high),
            (layout.units[whole], *[np.rint(point.units[whole])] * 2),
        ):
            lower[columns], upper[columns] = np.maximum(lower[columns], least), np.minimum(upper[columns], most)
        return lower[:-1], upper[:-1]

    def _outside(self, nodes: Array) -> Array:
        """Return the columns of all that does not touch these nodes."""
        layout, problem = self.layout, self.layout.problem
        pipes, links = ~nodes[problem.pipe_ends].any(axis=0), ~nodes[problem.ends].any(axis=0)
        stations = links[: problem.stations]
        families = [layout.units, layout.head, layout.speed, layout.load, layout.efficiency, layout.bypass]
        columns = [layout.pressure[~nodes], layout.supply[~nodes], layout.pipe_flow[pipes], layout.flow[links]]
        held = np.concatenate([*columns, layout.gap[links], *(family[stations] for family in families)])
        return held[held != ABSENT]
