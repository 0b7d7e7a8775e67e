"""The gas at each node and in each arc, as formulas of the model's variables."""

from typing import Any

import pyomo.environ as pyo

from gaspyomo.core.fields import Value
from gaspyomo.model.components import GAS_CONSTANTS
from gaspyomo.network.data import mixing_of, varying
from gaspyomo.network.elements import Arc, Pipe
from gaspyomo.network.limits import Limit, NodeState
from gaspyomo.network.physics.blends import Blend
from gaspyomo.network.physics.gas import CarriedGas, FlowingGas, GasState, LocalGas


def blend_at(model: pyo.Block, node: str) -> Blend:
    """Return the mixture at a node of a network that has a `Mixing`."""
    mixing = mixing_of(model.network)
    assert mixing is not None
    return mixing.blends.of([model.quality[mixing.zones[node], tracer] for tracer in mixing.blends.tracers])


def blend_in(model: pyo.Block, pipe: Pipe) -> Blend:
    """Return the mixture in a pipe with friction."""
    mixing = mixing_of(model.network)
    assert mixing is not None
    if mixing.zones[pipe.from_node] == mixing.zones[pipe.to_node]:
        return blend_at(model, pipe.from_node)
    return mixing.blends.of([model.pipe_quality[pipe.id, tracer] for tracer in mixing.blends.tracers])


def temperature_at(model: pyo.Block, node: str) -> Value:
    """Return the temperature at a node, in K."""
    gas = model.network.gas
    return gas.temperature if gas.soil_temperature is None else model.temperature[node]


def node_state(model: pyo.Block, node: str) -> NodeState:
    """Return what the limits of a node are formulas of."""
    return NodeState(blend_at(model, node), temperature_at(model, node))


def gas_excess(model: pyo.Block, node: str, limit: Limit, allowed: float) -> Value:
    """Return how far the gas at a node is beyond a limit, in the limit's unit."""
    return limit.side * (limit.quantity.formula(node_state(model, node)) - allowed)


def gas_in(model: pyo.Block, arc: Arc) -> FlowingGas:
    """Return the gas that an arc works with. For all but a pipe with friction, it is that at its first node."""
    mixing = varying(model.network)
    if mixing is None:
        return model.network.gas
    if isinstance(arc, Pipe) and arc.k > 0:
        return mixing.envelope.scaled(model.pipe_lightness[arc.id])
    return blend_at(model, arc.from_node).carried(mixing.envelope, temperature_at(model, arc.from_node))


def gas_at_point(model: pyo.Block, arc: Arc) -> FlowingGas:
    """Return the same in numbers, for the values that the model holds."""
    gas = gas_in(model, arc)
    if not isinstance(gas, CarriedGas):
        return gas
    exponent, temperature = (float(pyo.value(value)) for value in (gas.exponent, gas.temperature))
    return CarriedGas(gas.base, lambda pressure: pyo.value(gas.lightness(pressure)), exponent, temperature)


def fuel_value(model: pyo.Block, node: str) -> Value:
    """Return the MJ that a drive gets from a kg of the gas at a node."""
    return blend_at(model, node).heating_value if varying(model.network) else model.network.gas.fuel_value


def named_gas(model: pyo.Block, arc: Arc, z: Any = None) -> GasState:
    """Return an arc's gas with the model's named constants: with this z, or else with z₀."""
    gas = model.network.gas
    zrt, exponent = (getattr(model, name, getattr(gas, attribute)) for name, attribute in GAS_CONSTANTS.items())
    if varying(model.network):
        exponent = blend_at(model, arc.from_node).exponent
    return LocalGas(zrt if z is None else zrt / gas.compressibility * z, exponent)
