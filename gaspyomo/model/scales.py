"""Typical and largest magnitudes in a network: the model's scaling factors and big-M values."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from statistics import median

from gaspyomo.network.elements import Arc
from gaspyomo.network.network import Network
from gaspyomo.network.physics.compressors import Compressor
from gaspyomo.network.physics.gas import Gas
from gaspyomo.network.physics.transport import TEMPERATURES

MAX_TYPICAL_FLOW = 100.0  # kg/s; no typical flow is taken as larger
RUNG = 1.5  # the factor between two flows that serve as scales


@dataclass(frozen=True)
class Scales:
    """A network's typical magnitudes, and caps that nothing in it exceeds."""

    pressure: float  # bar
    flow: float  # kg/s
    pressure_cap: float  # no pressure difference is larger
    flow_cap: float  # stands in for a missing flow bound where the model needs one
    head: float = 30.0  # kJ/kg
    temperature_cap: float = 0.0  # K; where temperatures vary, the gas at a unit that is off may be this hot

    @classmethod
    def of(cls, network: Network) -> "Scales":
        """Return a network's own scales."""
        highest = max(node.p_max for node in network.nodes)
        ranges = [node.supply_range for node in network.nodes]
        certain = max(max(low, -high, 0.0) for low, high in ranges)
        possible = min(sum(max(high, 0.0) for _, high in ranges), sum(max(-low, 0.0) for low, _ in ranges))
        forced = [max(arc.flow_min or 0.0, -(arc.flow_max or 0.0)) for arc in network.pipes + network.links]
        # Gas can circle through a station, so an arc may carry more than the whole supply.
        circling = [
            station.max_units * _capacity(network.gas, unit, highest)
            for station in network.stations
            for unit in network.compressors(station)
        ]
        flow_cap = 10 * max(possible, *forced, 1.0) + sum(flow for flow in circling if math.isfinite(flow))
        pressure = median(node.p_max for node in network.nodes) / 2
        flow = _on_ladder(min(certain or 1.0, MAX_TYPICAL_FLOW), round)
        hottest = 0.0 if network.gas.soil_temperature is None else TEMPERATURES[1]
        return cls(min(pressure, 50.0), flow, 2 * highest, _on_ladder(flow_cap, math.ceil), temperature_cap=hottest)

    def serves(self, needed: "Scales") -> bool:
        """Say if these scales can stand in for a network's own. Those caps hold a margin of 2 and 10."""
        near = 0.5 <= needed.pressure / self.pressure <= 2 and 0.2 <= needed.flow / self.flow <= 5
        near = near and needed.temperature_cap == self.temperature_cap
        return near and needed.pressure_cap <= 1.5 * self.pressure_cap and needed.flow_cap <= 5 * self.flow_cap

    def typical(self, unit: str) -> float:
        """Return the typical size of a limited quantity in this unit."""
        return {"bar": self.pressure, "kg/s": self.flow, "kJ/kg": self.head, "K": 30.0, "MJ/m³": 10.0}.get(unit, 1.0)

    def cap(self, unit: str) -> float:
        """Return how far such a quantity may go while its limit is switched off. Others keep their limits anyway."""
        return {"bar": self.pressure_cap, "kg/s": self.flow_cap, "K": self.temperature_cap}.get(unit, 0.0)

    def flow_range(self, arc: Arc) -> tuple[float, float]:
        """Return finite bounds on an arc's flow."""
        low = -self.flow_cap if arc.flow_min is None else arc.flow_min
        high = self.flow_cap if arc.flow_max is None else arc.flow_max
        return low, high

    def unit_flow(self, gas: Gas, unit: Compressor) -> float:
        """Return the typical flow through one unit."""
        return min(_capacity(gas, unit, self.pressure), self.flow)


def _on_ladder(flow: float, rounding: Callable[[float], int]) -> float:
    """Round a flow to one of a few values, so that most changes of the demand leave the model's rows as they are."""
    if math.isinf(flow):
        return flow
    return MAX_TYPICAL_FLOW * RUNG ** rounding(math.log(flow / MAX_TYPICAL_FLOW, RUNG))


def _capacity(gas: Gas, unit: Compressor, pressure: float) -> float:
    """Return the most that one unit can take in at this pressure, in kg/s; it may be infinite."""
    box = unit.box(gas)
    return float(unit.unit_flow(box.speed and box.speed[1], box.load[1], gas.density(pressure)))
