"""How the machines of one configuration share a station's flow and lift. For arrays.

The shares are sampled, which is enough for the DP and for a start: Ipopt then moves them freely.
"""

import itertools
import math
from functools import lru_cache, reduce
from typing import NamedTuple

import numpy as np

from gaspyomo.network.data import compressor_type
from gaspyomo.network.elements import Station
from gaspyomo.network.network import Network
from gaspyomo.physics.compressors import Compressor
from gaspyomo.physics.configurations import Configuration
from gaspyomo.physics.costs import COSTS, Duty
from gaspyomo.physics.gas import Gas
from gaspyomo.physics.operation import operate, overheating
from gaspyomo.reduced.problem import Array

MOST_SAMPLES = 32
FLOW_TILT, LIFT_TILT = 0.8, 1.6  # how far the logarithm of a share's weight strays from what suits its unit


class Sharing(NamedTuple):
    """The best shares found. `flows` has the flow of one unit of each machine, and `ratios` each stage's ratio."""

    cost: Array
    distance: Array
    flows: list[Array]
    ratios: list[Array]


def share(
    network: Network,
    station: Station,
    configuration: Configuration,
    flow: Array,
    ends: tuple[Array, Array],
    penalty: Array,
) -> Sharing:
    """Return the shares with the least cost + penalty·distance.

    `ends` are the suction and the discharge pressure. All arrays have the same number of axes.
    """
    gas, (p_in, p_out) = network.gas, ends
    stages = [
        [(compressor_type(network, machine.type), machine.units) for machine in group]
        for _, group in itertools.groupby(configuration.machines, key=lambda machine: machine.stage)
    ]
    reach = tuple(min(unit.box(gas).head[1] for unit, _ in stage) + 1e-9 for stage in stages)
    found, ratios = [], []
    for stage, part in zip(stages, _shares(reach, LIFT_TILT).T, strict=True):
        ratios.append((p_out / ends[0]) ** part.reshape(-1, *[1] * flow.ndim).astype(flow.dtype))
        found.append(_in_parallel(network, station, stage, flow, p_in, gas.at(p_in).head(ratios[-1]), penalty))
        p_in = p_in * ratios[-1]
    cost, distance = (np.sum([stage[part] for stage in found], axis=0) for part in (0, 1))
    flows = [each for stage in found for each in stage[2:]]
    cost, distance, *rest = _least(cost + penalty * distance, [cost, distance, *flows, *ratios])
    return Sharing(cost, distance, rest[: len(flows)], rest[len(flows) :])


def _in_parallel(
    network: Network,
    station: Station,
    stage: list[tuple[Compressor, int]],
    flow: Array,
    p_in: Array,
    head: Array,
    penalty: Array,
) -> list[Array]:
    """Return the cost, the distance, and the flow of one unit of each machine."""
    gas, flows, costs, distances = network.gas, [], [], []
    local = gas.at(p_in)
    shares = _shares(tuple(count * _usual_flow(gas, unit) for unit, count in stage), FLOW_TILT)
    for (unit, count), part in zip(stage, shares.T, strict=True):
        flows.append(flow * (part / count).reshape(-1, *[1] * head.ndim).astype(flow.dtype))
        state = operate(gas, unit, flows[-1], p_in, head)
        duty = Duty(count * flows[-1], count, flows[-1], head.clip(0), state.efficiency, station.a, station.alpha)
        costs.append(COSTS[network.cost](local, unit, duty))
        distances.append(state.distance)
        if station.temperature_max is not None:
            distances.append(overheating(gas, local.warming(head), state.efficiency, station.temperature_max))
    cost, distance = reduce(np.add, costs), reduce(np.add, distances)
    return _least(cost + penalty * distance, [cost, distance, *flows])


def _least(merit: Array, values: list[Array]) -> list[Array]:
    """Return each of the values where the merit is least along the first axis."""
    if len(merit) == 1:
        return [np.broadcast_to(value, merit.shape)[0] for value in values]
    best = merit.argmin(axis=0)[None]
    return [np.take_along_axis(np.broadcast_to(value, merit.shape), best, axis=0)[0] for value in values]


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
        tilts = np.vstack([np.zeros(free), np.random.default_rng(0).uniform(-0.6, 0.6, (MOST_SAMPLES - 1, free))])
    tilted = np.array(weights) * np.exp(tilt * np.hstack([np.zeros((len(tilts), 1)), tilts]))
    return tilted / tilted.sum(axis=1, keepdims=True)
