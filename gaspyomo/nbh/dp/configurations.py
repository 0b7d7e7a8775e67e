"""What a station's machines cost, and how those of one configuration share its flow and its lift.

The shares are sampled. That is enough for the DP and for a start, since a polish then moves them freely. Here a
`station` is anything with its `a`, its `alpha`, its limits on each unit, a `penalty` for distance, and the number of a
`sample` of the `lift_shares`.
"""

import itertools
import math
from collections.abc import Mapping
from functools import lru_cache
from types import SimpleNamespace
from typing import Any, NamedTuple

import numpy as np

from gaspyomo.core.fields import Value
from gaspyomo.kernels.arrays import LANES, Array, indices
from gaspyomo.kernels.tape import Crossing, record, take
from gaspyomo.nbh.arrays.problem import GAS_VALUES
from gaspyomo.network.data import envelope_of
from gaspyomo.network.elements import UNIT_LIMITS, Station
from gaspyomo.network.limits import UnitState
from gaspyomo.network.network import Network
from gaspyomo.network.physics.compressors import COSTS, Compressor, Duty, operate
from gaspyomo.network.physics.configurations import Configuration
from gaspyomo.network.physics.gas import CarriedGas, FlowingGas, Gas

MAX_SAMPLES = 32
FLOW_TILT, LIFT_TILT = 0.8, 1.6  # how far the logarithm of a share's weight may be from what suits its unit

ParallelUnits = tuple[tuple[Compressor, int], ...]
"""Machines in parallel, each a type and a number of units."""
Stages = tuple[ParallelUnits, ...]


class Sharing(NamedTuple):
    """The best shares found. `flows` has the flow of one unit of each machine, and `ratios` each stage's ratio."""

    cost: Value
    distance: Value
    flows: list[Value]
    ratios: list[Value]


def stages_of(network: Network, station: Station, configuration: Configuration) -> Stages:
    """Return a configuration's machines, stage by stage."""
    groups = itertools.groupby(configuration.machines, key=lambda machine: machine.stage)
    return tuple(
        tuple((network.compressor(station, machine.type), machine.units) for machine in group) for _, group in groups
    )


def lift_shares(gas: Gas, stages: Stages) -> Array:
    """Return samples × stages: each stage's share of the logarithm of the ratio."""
    return _shares(tuple(min(unit.box(gas).head[1] for unit, _ in stage) + 1e-9 for stage in stages), LIFT_TILT)


def gas_of(gas: Gas, link: Any) -> FlowingGas:
    """Return the gas of a link that has the `GAS_VALUES`. They count only where the network's has a spread."""
    return CarriedGas(gas, lambda _: link.lightness, link.exponent, link.temperature) if gas.spread else gas


def run_units(
    gas: FlowingGas,
    cost: str,
    machine: tuple[Compressor, Value],
    station: Any,
    flow: Value,
    p_in: Value,
    head: Value,
    read: tuple[Value, Value] | None = None,
) -> tuple[Value, Value]:
    """Return the cost and the distance of like units. `read` is their efficiency and distance, if a chart gave them."""
    unit, count = machine
    local = gas.at(p_in)
    efficiency, distance = read or operate(gas, unit, flow / count, p_in, head)[2:]
    for limit in UNIT_LIMITS:
        allowed = getattr(station, limit.key)
        if allowed != limit.unlimited:
            distance = distance + limit.distance(UnitState(gas, local, flow / count, head, efficiency), allowed)
    duty = Duty(flow, count, flow / count, np.maximum(head, 0), efficiency, station.a, station.alpha)
    return COSTS[cost](local, unit, duty), distance


def share_flow(
    gas: FlowingGas, cost: str, stages: Stages, station: Any, flow: Value, p_in: Value, p_out: Value
) -> Sharing:
    """Return the shares of the flow with the least merit, between a suction and a discharge pressure. For symbols."""
    total = Sharing(0.0, 0.0, [], [])
    suction = p_in
    for stage, parts in zip(stages, lift_shares(gas.base, stages).T, strict=True):
        ratio = (p_out / p_in) ** (take(parts, station.sample) if len(parts) > 1 else 1)
        local = gas.at(suction)
        head = local.head(ratio) if len(parts) > 1 else local.head_between(p_in, p_out)
        stage_cost, distance, *flows = _in_parallel(gas, cost, stage, station, flow, suction, head)
        total = Sharing(total.cost + stage_cost, total.distance + distance, total.flows + flows, [*total.ratios, ratio])
        suction = suction * ratio
    return total


def best_sharing(
    network: Network, station: Station, configuration: Configuration, duty: Array, gas_values: Array, penalty: float
) -> Sharing:
    """Return the shares of flow and lift with the least merit.

    `duty` is the flow in kg/s, and the suction and the discharge in bar. `gas_values` are the `GAS_VALUES`.
    """
    gas = envelope_of(network)
    flow, *ends = duty.tolist()
    stages = stages_of(network, station, configuration)
    machines = len(configuration.machines)
    limits = [getattr(station, limit.key) or limit.unlimited for limit in UNIT_LIMITS]
    samples = range(len(lift_shares(gas, stages)))
    constants = np.array(
        [[sample, station.a, station.alpha, flow, penalty, *gas_values, *limits] for sample in samples], dtype=float
    )
    jobs = indices([(0, sample, 0, 0, 1, 0) for sample in samples])
    grid = np.repeat(ends, LANES).reshape(2, 1, -1)
    out = np.full((3 + machines + len(stages), LANES), np.inf)
    _sharing(gas, network.cost, stages).run(jobs, constants, np.zeros((0, 0, 0)), grid, out.ravel(), len(out))
    _, cost, distance, *rest = out[:, 0].tolist()
    return Sharing(cost, distance, rest[:machines], rest[machines:])


@lru_cache(maxsize=256)
def _sharing(gas: Gas, cost: str, stages: Stages) -> Crossing:
    def formula(given: Mapping[str, Any]) -> list[Value]:
        station = SimpleNamespace(**given)
        sharing = share_flow(gas_of(gas, station), cost, stages, station, station.flow, station.p_in, station.p_out)
        return [sharing.cost + station.penalty * sharing.distance, *sharing[:2], *sharing.flows, *sharing.ratios]

    names = "p_in", "p_out", "sample", "a", "alpha", "flow", "penalty", *GAS_VALUES
    return Crossing([record(formula, (*names, *(limit.key for limit in UNIT_LIMITS)))], np.float64)


def _in_parallel(
    gas: FlowingGas, cost: str, stage: ParallelUnits, station: Any, flow: Value, p_in: Value, head: Value
) -> list[Value]:
    """Return the cost, the distance, and the flow of one unit of each machine."""
    best: list[Value] = []
    for parts in _shares(tuple(count * _usual_flow(gas.base, unit) for unit, count in stage), FLOW_TILT).tolist():
        pairs = list(zip(stage, parts, strict=True))
        by_machine = [run_units(gas, cost, machine, station, flow * part, p_in, head) for machine, part in pairs]
        total, distance = map(sum, zip(*by_machine, strict=True))
        unit_flows = [flow * (part / count) for (_, count), part in pairs]
        sample = [total + station.penalty * distance, total, distance, *unit_flows]
        best = [np.where(sample[0] < best[0], *both) for both in zip(sample, best, strict=True)] if best else sample
    return best[1:]


def _usual_flow(gas: Gas, unit: Compressor) -> float:
    box = unit.box(gas)
    if math.isinf(box.load[1]):
        return float(unit.power_limit(None) or 5000.0) / 50
    return float(unit.unit_flow(box.speed and sum(box.speed) / 2, sum(box.load) / 2, gas.density(50.0)))


@lru_cache(maxsize=256)
def _shares(weights: tuple[float, ...], tilt: float) -> Array:
    """Return samples × parts, each row summing to 1, round the shares that the weights give."""
    free = len(weights) - 1
    if free <= 3:
        tilts = np.array(list(itertools.product(np.linspace(-1, 1, (1, 11, 5, 3)[free]), repeat=free)))
    else:
        tilts = np.vstack([np.zeros(free), np.random.default_rng(0).uniform(-0.6, 0.6, (MAX_SAMPLES - 1, free))])
    tilted = np.array(weights) * np.exp(tilt * np.hstack([np.zeros((len(tilts), 1)), tilts]))
    return tilted / tilted.sum(axis=1, keepdims=True)
