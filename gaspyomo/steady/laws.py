"""The equation of each arc in potentials, with its slopes.

A potential may be negative here. The equations then still have a solution, which shows where the pressure gives out.
"""

import numpy as np

from gaspyomo.base.fields import Value
from gaspyomo.physics.compressors import Compressor
from gaspyomo.physics.gas import Gas, pressure_loss
from gaspyomo.physics.losses import TRICKLE, smooth_size
from gaspyomo.reduced.problem import Array
from gaspyomo.steady.system import System

LEAST_PRESSURE = 1e-3  # bar; the coefficients of lower potentials are those at this one
STEP = 1e-6  # relative, of a difference quotient


def pressures(gas: Gas, potential: Array) -> Array:
    """Return the pressures that the coefficients are taken at."""
    return gas.pressure_of(np.maximum(potential, LEAST_PRESSURE**2))


def sets_flow(gas: Gas, unit: Compressor) -> bool:
    """Say if a unit's speed fixes what it takes in, and not its head."""
    low, high = unit.box(gas).load
    return low == high


def equations(
    system: System, potential: Array, flow: Array, least_flow: float, suctions: Array | None
) -> tuple[Array, Array]:
    """Return what each of the system's arcs is off by, and the slopes of that: 3 × arcs.

    A pipe's slope is taken at no less than `least_flow`. What varies little with the pressure has no slope for that.
    Units with a set speed take in gas at the potentials `suctions`, if they are given.
    """
    problem, gas, count = system.problem, system.problem.network.gas, system.pipes
    pressure = pressures(gas, potential)
    (inlet, outlet), (p_in, p_out) = potential[system.ends], pressure[system.ends]
    weight, stretch = (np.append(factor, np.ones(len(flow) - count)) for factor in problem.climb)
    for pipe, incline in problem.laws.inclines.items():
        weight[pipe], stretch[pipe] = incline.at(float(p_in[pipe]), float(p_out[pipe]))
    k = np.append(problem.pipe_k * problem.laws.factors(flow[:count]), np.zeros(len(flow) - count)) * stretch
    miss = inlet - weight * outlet - pressure_loss(k, flow)
    slopes = np.array([np.ones(len(flow)), -weight, -2 * k * np.maximum(np.abs(flow), least_flow)])

    if len(at := np.flatnonzero(problem.pipe_loss)):
        rise = np.diff(problem.height[system.ends[:, at]], axis=0)[0]
        root, size = np.exp(gas.at(p_in[at]).column(rise) / 2), smooth_size(flow[at])
        needed = root * p_out[at] + problem.pipe_loss[at] * flow[at] / size
        miss[at] = inlet[at] - outlet[at] - np.sign(needed) * gas.potential(np.abs(needed)) + gas.potential(p_out[at])
        slopes[1, at] = -root * np.clip(needed / p_out[at], 0.5, 2.0)
        slopes[2, at] = -2 * np.abs(needed) * gas.packing(np.abs(needed)) * problem.pipe_loss[at] * TRICKLE**2 / size**3

    for key, link, value, _ in system.targets:
        arc = count + link
        if key == "speed":
            rough = None if suctions is None else suctions[system.ends[0, arc]]
            miss[arc], slopes[:, arc] = _at_speed(system, link, value, (inlet[arc], outlet[arc], flow[arc]), rough)
        elif key == "ratio":
            gain = gas.potential(value * float(p_in[arc])) / gas.potential(float(p_in[arc]))
            miss[arc], slopes[:, arc] = gain * inlet[arc] - outlet[arc], (gain, -1, 0)
        else:
            is_flow = key == "flow"
            miss[arc] = flow[arc] - value if is_flow else outlet[arc] - gas.potential(value)
            slopes[:, arc] = 0, not is_flow, is_flow
    return miss[system.arcs], slopes[:, system.arcs]


def _at_speed(
    system: System, link: int, speed: float, state: tuple[float, float, float], rough: float | None
) -> tuple[float, tuple[float, float, float]]:
    problem, gas, (unit, count) = system.problem, system.problem.network.gas, system.controls.machines[link]
    inlet, outlet, flow = state
    steps = STEP * (abs(inlet) + 1), STEP * (abs(flow) + 1)
    inlets, flows = inlet + np.array([0, steps[0], 0]), flow + np.array([0, 0, steps[1]])
    before, after = problem.network.stations[link].losses(gas)
    is_volume = sets_flow(gas, unit)
    p_in = pressures(gas, inlets if rough is None or is_volume else np.full(3, rough))
    suction = np.maximum(p_in - before.below(gas, p_in, flows), 0.01 * p_in)
    if is_volume:
        miss = flows - count * unit.unit_flow(speed, unit.box(gas).load[0], gas.density(suction))
    else:
        discharge = suction * gas.at(suction).ratio(_head(gas, unit, speed, flows / count, suction))
        delivered = np.maximum(discharge - after.below(gas, discharge, flows), 0.01 * discharge)
        gain = gas.potential(delivered) / gas.potential(p_in)
        miss = inlets + (gain - 1) * gas.potential(p_in) - outlet
    return miss[0], ((miss[1] - miss[0]) / steps[0], 0.0 if is_volume else -1.0, (miss[2] - miss[0]) / steps[1])


def _head(gas: Gas, unit: Compressor, speed: float, unit_flow: Value, suction: Value) -> Value:
    """Beyond its ends a speed line goes on falling, so that a state off the map is found, and can be told of."""
    load, (low, high) = unit.load_at(speed, unit_flow, gas.density(suction)), unit.speed_line(speed)
    first, last = unit.head_at(speed, low), unit.head_at(speed, high)
    inside = np.clip(load, low, high)
    head = unit.head_at(speed, inside) - max(first - last, 0.05 * abs(first)) * (load - inside) / max(high - low, 1e-3)
    return np.maximum(head, gas.head(0.2))
