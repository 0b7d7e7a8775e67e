"""The steady state together with what follows from it: the fuel that is burnt, and the modes of regulators."""

from dataclasses import replace

import numpy as np

from gaspyomo.network.elements import Regulator
from gaspyomo.reduced.points import Point
from gaspyomo.reduced.problem import ACTIVE, BYPASS, CLOSED, Array, Problem
from gaspyomo.steady.newton import steady_state
from gaspyomo.steady.slack import idle_pressures, shared_flows
from gaspyomo.steady.structure import determined
from gaspyomo.studies.simulation.given import controls_of, is_set
from gaspyomo.studies.simulation.units import vector_of, with_units
from gaspyomo.view.layout import Layout

ROUNDS = 30  # of the state and the fuel in turn; each gains two digits or so
SWITCHES = 10  # rounds in which regulators find their own modes
NOISE = 1e-6  # bar or kg/s


def settled(layout: Layout, mode: Array) -> tuple[Point, Array]:
    """Return the state, and the values of the model's gas variables there. Raises NoState."""
    for _ in range(SWITCHES):
        point, x = _with_fuel(layout, mode)
        if np.array_equal(mode := _regulated(layout.problem, point), point.mode):
            break
    return point, x


def _regulated(problem: Problem, point: Point) -> Array:
    """A regulator with a `p_set` and no set points of its own closes above that, and opens fully below it."""
    mode, ends = point.mode.copy(), point.pressure[problem.ends]
    p_in, p_out = problem.inside(np.arange(len(mode)), point.flow, *ends)
    for at, link in enumerate(problem.network.links):
        if not isinstance(link, Regulator) or link.p_set is None or is_set(link):
            continue
        excess = ends[1, at] - link.p_set
        if mode[at] != CLOSED and point.flow[at] < -NOISE < excess:
            wanted = CLOSED
        elif mode[at] == ACTIVE:
            wanted = BYPASS if p_in[at] < p_out[at] - NOISE else ACTIVE
        else:
            wanted = ACTIVE if excess * (1 if mode[at] == BYPASS else -1) > NOISE else mode[at]
        mode[at] = wanted if problem.allowed[at, wanted] else mode[at]
    return mode


def _with_fuel(layout: Layout, mode: Array) -> tuple[Point, Array]:
    problem, fuel, x = layout.problem, layout.fuel, np.zeros(len(layout.variables))
    system = determined(problem, controls := controls_of(problem, mode))
    given, state, units = np.nan_to_num(controls.supply), None, None
    for _ in range(ROUNDS):
        burnt = x[fuel.burnt]
        state = steady_state(system, given * fuel.growth(x) - fuel.taken(burnt), state)
        pipe_flow, flow = np.split(shared_flows(system, state.flow), [system.pipes])
        pressure = layout.network.gas.pressure_of(idle_pressures(system, state))
        point = Point(pressure, state.supply, pipe_flow, flow, mode, np.zeros(problem.stations, dtype=int))
        units = with_units(layout, point).units if units is None else units
        x, size = vector_of(layout, point := replace(point, units=units)), max(np.abs(point.supply).max(), 1.0)
        if np.abs(x[fuel.burnt] - burnt).max(initial=0.0) <= 1e-9 * size:
            break
    is_met = np.abs(x[layout.supply] - controls.supply) <= 1e-7 * size
    x[layout.supply[is_met]] = given[is_met]
    return point, x
