"""The MINLP (4a)–(4d) of the paper as a plain Pyomo model.

- (4a), the cost: `objective.py`
- (4b), the balance at each node: `nodes.py`
- (4c), the pipe law: `pipes.py`
- (4d), the stations' domains: `stations.py`

`links.py` adds modes, regulators, valves and the operator's decisions. `mixing.py` and `temperatures.py` let the gas
differ from place to place, `plan.py` joins such models over time, and `expansion.py` over a design's scenarios.
"""

from collections.abc import Mapping

import pyomo.environ as pyo

from gaspyomo.core.errors import InputError
from gaspyomo.core.fields import Value
from gaspyomo.core.garbage import collector_paused
from gaspyomo.model.components import DOCS, add_constants
from gaspyomo.model.links import add_decisions, add_modes, add_regulators, add_valves
from gaspyomo.model.mixing import add_mixing, add_quality_variables
from gaspyomo.model.nodes import add_balance, add_nodes
from gaspyomo.model.objective import add_cost_floors, add_objective, add_station_costs
from gaspyomo.model.pipes import add_pipes
from gaspyomo.model.scales import Scales
from gaspyomo.model.stations import add_stations
from gaspyomo.model.temperatures import add_heat_variables, add_temperatures
from gaspyomo.network.data import mixing_of
from gaspyomo.network.elements import TABLES
from gaspyomo.network.network import Network


def build_model(network: Network) -> pyo.ConcreteModel:
    """Return the network's MINLP as a Pyomo model that any MINLP solver can take.

    The main variables, indexed by element id, are `pressure` (bar), `supply`, `pipe_flow` and
    `station_flow` (kg/s), and the integer `units`. The objective is `cost`: in kW, unless the
    network's `objective` is money or curtailment. The network itself is kept as `model.network`.
    """
    if not isinstance(network, Network):
        raise InputError(f"expected a network from gaspyomo.read or gaspyomo.example, found {type(network).__name__}")
    return build_scaled(network, Scales.of(network))


@collector_paused()
def build_scaled(network: Network, scales: Scales) -> pyo.ConcreteModel:
    """Return the model with scales that serve the network, and need not be its own."""
    model = pyo.ConcreteModel(name=network.name)
    add_operation(model, network, scales)
    return model


def add_operation(model: pyo.Block, network: Network, scales: Scales) -> None:
    """Add the whole steady model to an empty block."""
    add_equations(model, network, scales, {})
    add_objective(model, network, scales)  # (4a)
    add_cost_floors(model, network, scales)
    for component in model.component_objects():
        component.doc = DOCS[component.local_name]
    if network.objective != "energy":
        model.cost.doc = DOCS[network.objective]


def add_equations(model: pyo.Block, network: Network, scales: Scales, stored: Mapping[str, Value]) -> None:
    """Add all but the objective. `stored` is as for `add_balance`."""
    model.network = network
    model.scaling_factor = pyo.Suffix(direction=pyo.Suffix.LOCAL)
    for table in TABLES:
        model.add_component(table, pyo.Set(initialize=[element.id for element in getattr(network, table)], dimen=1))

    add_constants(model, network.gas)
    add_nodes(model, network, scales)
    mixing = mixing_of(network)
    if mixing:
        add_quality_variables(model, network, mixing, scales)
    if mixing and mixing.is_thermal:
        add_heat_variables(model, network, mixing)
    add_pipes(model, network, scales)  # (4c)
    add_modes(model, network, scales)
    add_stations(model, network, scales)  # (4d)
    add_regulators(model, network, scales)
    add_valves(model, network, scales)
    add_decisions(model, network, scales)
    add_balance(model, network, scales, stored)  # (4b)
    if mixing:
        add_mixing(model, network, mixing, scales)
    if mixing and mixing.is_thermal:
        add_temperatures(model, network, mixing, scales)
    add_station_costs(model, network)
