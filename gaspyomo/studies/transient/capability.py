"""What a station can do with its running units: the range of its outlet pressure, and the least flow short of surge.

Below its surge line a unit recycles, so that it has the head of that line. Pressures are in bar, and flows in kg/s.
"""

import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from gaspyomo.network.elements import Station
from gaspyomo.network.network import Network
from gaspyomo.network.physics.compressors import Compressor, discharge_temperature, shaft_power
from gaspyomo.network.physics.gas import Gas
from gaspyomo.studies.simulation.newton import head_on_line, sets_flow

PISTON_SLOPE = 1e-3  # of its largest flow: the range in which a piston's head falls to nothing
SHARP = 5e-4  # of that range, by which a piston may pass its largest flow before it gives way
EXACT = 1e-10  # relative, of a root
LEAST_FLOW = 1e-6
DROOP = 0.003  # of the head, from no flow to the surge line; units side by side share their flow by it there
BACKFLOW_RISE = 0.05  # bar for each kg/s that a trial state sends back, so that such a state can be found and refused
OVERFLOW_FALL = 0.5  # likewise, bar for each kJ/kg by which a piston's head is below 0
Machines = Sequence[tuple[Compressor, int]]
"""The types that run side by side, with their counts."""


class Reach(NamedTuple):
    """A head in kJ/kg or a pressure, with the name of the limit that sets it."""

    value: float
    limit: str


HeadOf = Callable[[Compressor, float, float], Reach]
"""Takes a type, one unit's flow and its suction."""
StageHead = Callable[[Machines, float, float], Reach]
"""Takes a stage, its flow and its suction."""


class Capability:
    """`options` are the unit counts or configurations, as in a `Point`, among which the station may choose."""

    def __init__(self, network: Network, station: Station, options: Sequence[int]) -> None:
        self._gas = network.gas
        self._station = station
        self._inlet, self._outlet = station.losses(network.gas)
        self._stages = {option: _stages(network, station, option) for option in options}

    def most(self, p_in: float, flow: float, *, is_sharp: bool = False) -> Reach:
        """Return the highest outlet pressure for an inlet pressure and a flow.

        A piston's falls steeply just below its largest flow or, if it `is_sharp`, just above.
        """
        most_head = partial(_shared_head, partial(self._most_head, 1 + PISTON_SLOPE * (1 + SHARP) if is_sharp else 1.0))
        return max(self._outlet_pressure(stages, most_head, p_in, flow) for stages in self._stages.values())

    def least(self, p_in: float, flow: float) -> Reach:
        """Return the lowest."""
        return min(self._outlet_pressure(stages, self._least_head, p_in, flow) for stages in self._stages.values())

    def surge_flow(self, option: int, p_in: float, p_out: float, flow: float) -> float:
        """Return the least that the units must pass to give this lift. Stages in series are taken not to recycle."""
        first, *later = self._stages[option]
        if later:
            return 0.0
        suction = self._suction(p_in, flow)
        head = self._gas.at(suction).head(max(self._outlet.upstream_of(self._gas, p_out, flow) / suction, 1.0))
        return sum(count * _surge_flow(self._gas, unit, suction, head) for unit, count in first)

    def _suction(self, p_in: float, flow: float) -> float:
        return max(p_in - self._inlet.below(self._gas, p_in, flow), 0.01 * p_in)

    def _outlet_pressure(self, stages: list[Machines], head_of: StageHead, p_in: float, flow: float) -> Reach:
        backflow = max(-flow, 0.0)
        flow = max(flow, LEAST_FLOW)
        pressure = self._suction(p_in, flow)
        beyond = BACKFLOW_RISE * backflow
        for machines in stages:
            head, limit = head_of(machines, flow, pressure)
            pressure *= self._gas.at(pressure).ratio(max(head, 0.0))
            beyond += OVERFLOW_FALL * min(head, 0.0)
        return Reach(float(pressure - self._outlet.below(self._gas, pressure, flow)) + beyond, limit)

    def _most_head(self, reach: float, unit: Compressor, flow: float, suction: float) -> Reach:
        gas = self._gas.at(suction)
        box = unit.box(gas)
        density = self._gas.density(suction)
        if box.speed is None or sets_flow(self._gas, unit):
            return self._most_at_one_efficiency(reach, unit, flow, suction)
        ratio_max = getattr(unit, "ratio_max", None)

        def head_at(speed: float) -> tuple[float, float]:
            """Return the head and the load."""
            load = max(unit.load_at(speed, flow, density), unit.speed_line(speed)[0])
            return float(head_on_line(self._gas, unit, speed, unit.unit_flow(speed, load, density), suction)), load

        def excesses(speed: float) -> list[Reach]:
            head, load = head_at(speed)
            efficiency = max(unit.efficiency_at(speed, min(load, unit.speed_line(speed)[1])), box.efficiency[0])
            power = shaft_power(unit.unit_flow(speed, load, density), head, efficiency)
            temperature = discharge_temperature(self._gas, gas.warming(head), efficiency)
            limits = {
                "power_max": (power, unit.power_limit(speed)),
                "ratio_max": (gas.ratio(head), ratio_max),
                "temperature_max": (temperature, self._station.temperature_max),
            }
            return [Reach(value / allowed - 1, name) for name, (value, allowed) in limits.items() if allowed]

        def worst(speed: float) -> Reach:
            return max(excesses(speed), default=Reach(-1.0, ""))

        slowest, fastest = box.speed
        if worst(fastest).value <= 0:
            return Reach(self._head_at_speed(unit, fastest, flow, suction), "speed_max")
        speed = _root(lambda speed: worst(speed).value, slowest, fastest)
        return Reach(self._head_at_speed(unit, speed, flow, suction), worst(speed).limit)

    def _most_at_one_efficiency(self, reach: float, unit: Compressor, flow: float, suction: float) -> Reach:
        """Return the most head of a unit with no map, or of a piston, which has none at `reach` times its flow."""
        gas = self._gas.at(suction)
        density = self._gas.density(suction)
        box = unit.box(gas)
        least, most = (density * volume for volume in unit.volumes(gas)) if box.speed else (0.0, math.inf)
        speed = unit.locate(flow, density, 0.0)[0] if box.speed else None
        efficiency = box.efficiency[0]
        heads = [Reach(box.head[1], "ratio_max")]
        for name, _, power in unit.power_limits(speed):
            if power is not None:
                heads.append(Reach(power * efficiency / max(flow, least), f"{name}_max"))
        if allowed := self._station.temperature_max:
            heads.append(
                Reach((allowed / self._gas.temperature - 1) * efficiency / gas.warming(1.0), "temperature_max")
            )
        if box.speed:
            heads.append(Reach(box.head[1] * (reach - flow / most) / PISTON_SLOPE, "speed_max"))
        return min(heads)

    def _least_head(self, machines: Machines, flow: float, suction: float) -> Reach:
        """Turbo compressors at their least speed pass all that pistons at theirs leave."""
        gas = self._gas.at(suction)
        heads = []
        turbos = []
        for unit, count in machines:
            if unit.box(gas).speed is None or sets_flow(self._gas, unit):
                heads.append(Reach(unit.box(gas).head[0], "ratio_min"))
                flow -= count * _surge_flow(self._gas, unit, suction, 0.0)
            else:
                turbos.append((unit, count))
        if turbos:
            heads.append(_shared_head(self._slowest_head, turbos, max(flow, LEAST_FLOW), suction))
        return max(heads)

    def _slowest_head(self, unit: Compressor, flow: float, suction: float) -> Reach:
        speeds = unit.box(self._gas.at(suction)).speed
        assert speeds is not None
        return Reach(self._head_at_speed(unit, speeds[0], flow, suction), "speed_min")

    def _head_at_speed(self, unit: Compressor, speed: float, flow: float, suction: float) -> float:
        surge = unit.unit_flow(speed, unit.speed_line(speed)[0], self._gas.density(suction))
        head = max(float(head_on_line(self._gas, unit, speed, max(flow, surge), suction)), 0.0)
        return head * (1 + DROOP * (1 - flow / surge)) if flow < surge else head


def _stages(network: Network, station: Station, option: int) -> list[Machines]:
    if not station.configurations:
        return [[(network.compressor(station), option)]]
    stages: dict[int, list[tuple[Compressor, int]]] = {}
    for machine in station.configurations[option - 1].machines:
        stages.setdefault(machine.stage, []).append((network.compressor(station, machine.type), machine.units))
    return list(stages.values())


def _shared_head(head_of: HeadOf, machines: Machines, flow: float, suction: float) -> Reach:
    """Return the head at which machines side by side share a flow. Each one's head falls as its own flow rises."""
    (unit, count), *others = machines
    if not others:
        return head_of(unit, flow / count, suction)

    def heads(share: float) -> tuple[Reach, Reach]:
        return head_of(unit, share * flow / count, suction), _shared_head(head_of, others, (1 - share) * flow, suction)

    def lead(share: float) -> float:
        own, rest = heads(share)
        return rest.value - own.value

    return min(heads(_root(lead, 1e-6, 1 - 1e-6)))


def _surge_flow(gas: Gas, unit: Compressor, suction: float, head: float) -> float:
    box = unit.box(gas.at(suction))
    density = gas.density(suction)
    if box.speed is None:
        return 0.0
    if sets_flow(gas, unit):
        return float(density * unit.volumes(gas)[0])

    def surge_load(speed: float) -> float:
        return unit.speed_line(speed)[0]

    speed = _root(lambda speed: unit.head_at(speed, surge_load(speed)) - head, *box.speed)
    return float(unit.unit_flow(speed, surge_load(speed), density))


def _root(rising: Callable[[float], float], low: float, high: float) -> float:
    """Return where a rising function is 0, or else the nearer end."""
    from scipy.optimize import brentq  # slow to import

    if not rising(low) < 0:
        return low
    if not rising(high) > 0:
        return high
    return float(brentq(rising, low, high, xtol=EXACT * high, rtol=4 * np.finfo(float).eps))
