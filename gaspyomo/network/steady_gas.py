"""A network of one gas that stands in for one whose gas varies: each pipe keeps the mixture of a steady point."""

from collections.abc import Mapping
from dataclasses import replace

from gaspyomo.core.errors import InputError, abridged
from gaspyomo.network.data import N, NetworkData, mixing_of
from gaspyomo.network.elements import Pipe

ALIKE = 0.08  # of the molar mass, between an entry's gas and the network's
ONE_GAS = "for one gas at one temperature, use --set mixing=false or with_changes(mixing=False)"


def with_steady_gas(network: N, lightness: Mapping[str, float]) -> N:
    """Return the network with its own gas everywhere, in pipes that lose and hold what they do with so light a gas."""

    def standing_in(pipe: Pipe) -> Pipe:
        factor = lightness.get(pipe.id, 1.0)
        changed = replace(pipe, k=factor * pipe.k, drag=pipe.drag and factor * pipe.drag)
        if not (pipe.diameter_mm and pipe.length_km):
            return changed
        return replace(changed, length_km=pipe.length_km / factor, efficiency=(pipe.efficiency or 1.0) / factor)

    nodes = tuple(replace(node.without_gas(), temperature=None) for node in network.nodes)
    gas = replace(network.gas, soil_temperature=None)
    return replace(network, gas=gas, nodes=nodes, pipes=tuple(map(standing_in, network.pipes)))


def require_steady_gas(network: NetworkData) -> None:
    """Refuse a network for whose plan it would matter how the gases move along the pipes."""
    mixing = mixing_of(network)
    if mixing is None:
        return
    usual = mixing.gases[0].molar_mass
    causes = {
        "the gas of {} differs too much from the network's": [
            name for name, number in mixing.entries.items() if abs(mixing.gases[number].molar_mass / usual - 1) > ALIKE
        ],
        "what {} takes depends on the gas that reaches it": list(mixing.converted),
        "the limits on the gas at {} may bind": [name for name, _, _ in mixing.limits()] if mixing.may_bind else [],
    }
    for text, names in causes.items():
        if names:
            cause = text.format(abridged(list(map(repr, dict.fromkeys(names))), 3))
            raise InputError(f"{network.name}: a plan does not follow gases along the pipes, and {cause}; {ONE_GAS}")
