"""Add variables and constraints with their scaling factors and docs, and keep a record of what was built.

The user's edits are whatever differs from that record.
"""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from itertools import product
from typing import Any

import pyomo.environ as pyo

from gaspyomo.core.errors import InputError
from gaspyomo.network.elements import LINK_LIMITS, NODE_LIMITS, TABLES, UNIT_LIMITS, Arc
from gaspyomo.network.limits import Limit
from gaspyomo.network.physics.gas import Gas

Bounds = tuple[float | None, float | None]
IMPLIED = "station_cost_min"  # rows that follow from the others, and only help a global solver to its bound
QUALITIES = "hydrogen", "calorific_value", "wobbe"
READ_ONLY = "potential", *QUALITIES  # Expressions
NO_ROWS = *READ_ONLY, "station_cost", "cost", IMPLIED  # the recorded formulas that restrict nothing


@dataclass
class Built:
    """What `build_model` made, by component name and index.

    Pyomo never changes an expression in place, so a formula that is another object by now has been edited.
    """

    bounds: dict[str, Mapping[Any, Bounds]] = field(default_factory=dict)
    starts: dict[str, dict[Any, float]] = field(default_factory=dict)
    formulas: dict[str, Mapping[Any, Any]] = field(default_factory=dict)
    _holders: dict[str, Any] = field(default_factory=dict)

    def note(self, component: Any) -> None:
        """Record the formulas of a constraint, an expression or an objective."""
        self.formulas[component.local_name] = {key: member.expr for key, member in component.items()}
        self._holders[component.local_name] = component

    def is_rewritten(self, row: Any) -> bool:
        """Say if a member of one of these constraints or of the objective has another formula by now."""
        name = row.parent_component().local_name
        if name not in self.formulas or self._holders.get(name) is not row.parent_component():
            return False
        parts = self._holders.get("station_cost", {}).values() if name == "cost" else ()
        return self.formulas[name].get(row.index()) is not row.expr or any(map(self.is_rewritten, parts))

    def is_implied(self, row: Any) -> bool:
        """Say if a constraint is one of ours that follows from the others."""
        return row.parent_component() is self._holders.get(IMPLIED) and not self.is_rewritten(row)

    def __getstate__(self) -> dict[str, Any]:
        """A formula that has left the model may refer to deleted components, which cannot be copied."""
        holders = {name: holder for name, holder in self._holders.items() if holder.parent_block() is not None}
        formulas = {}
        for name, rows in self.formulas.items():
            now = {key: member.expr for key, member in holders.get(name, {}).items()}
            formulas[name] = {key: formula if now.get(key) is formula else None for key, formula in rows.items()}
        return vars(self) | {"formulas": formulas, "_holders": holders}


def built(model: pyo.Block) -> Built:
    """Return the model's record, which its copies carry too."""
    return vars(model).setdefault("_built", Built())


Size = float | Mapping[Any, float]
"""The typical magnitude of a component, or of each of its members."""
Start = Mapping[Any, float] | float | None


def add_variable(
    model: pyo.Block,
    name: str,
    bounds: Mapping[Any, Bounds],
    size: Size = 1.0,
    start: Start = None,
    domain: pyo.Set = pyo.Reals,
) -> None:
    """Add a variable indexed by the keys of `bounds`, with its start moved inside them."""
    variable = pyo.Var(list(bounds), domain=domain)
    model.add_component(name, variable)
    reset_variable(model, name, bounds, start)
    _scale(model, variable, size)


def reset_variable(model: pyo.Block, name: str, bounds: Mapping[Any, Bounds], start: Start) -> None:
    """Give a variable bounds and a start that count as built, and not as edits."""
    variable = getattr(model, name)
    built(model).bounds[name] = bounds
    starts = built(model).starts[name] = {}
    for key, (low, high) in bounds.items():
        member = variable[key]
        member.lower = low
        member.upper = high
        if start is not None:
            value = start[key] if isinstance(start, Mapping) else start
            value = value if low is None else max(value, low)
            starts[key] = value if high is None else min(value, high)
            member.set_value(starts[key], skip_validation=True)


def add_constraint(model: pyo.Block, name: str, rows: Mapping[Any, Any], size: Size = 1.0) -> None:
    """Add a constraint indexed by the keys of `rows`."""
    constraint = pyo.Constraint(list(rows), rule=rows or None)
    model.add_component(name, constraint)
    built(model).note(constraint)
    _scale(model, constraint, size)


def add_range(model: pyo.Block, name: str, rows: Mapping[str, tuple[Any, Any, Any]], size: Size = 1.0) -> None:
    """Add low ≤ body ≤ high for each (low, body, high), as the rows [id, "min"] and [id, "max"]."""
    sides = {}
    for key, (low, body, high) in rows.items():
        if low is not None:
            sides[key, "min"] = body - low >= 0
        if high is not None:
            sides[key, "max"] = body - high <= 0
    add_constraint(model, name, sides, {side: size[side[0]] for side in sides} if isinstance(size, Mapping) else size)


def _scale(model: pyo.Block, component: Any, size: Size) -> None:
    if isinstance(size, Mapping):
        for key, member in component.items():
            model.scaling_factor[member] = 1 / size[key]
    else:
        model.scaling_factor.set_value(component, 1 / size, expand=False)


GAS_CONSTANTS = {"gas_zRT": "zrt", "gas_m": "exponent"}


def end_pressures(model: pyo.Block, arc: Arc) -> tuple[Any, Any]:
    """Return the variables p_from and p_to of an arc."""
    return model.pressure[arc.from_node], model.pressure[arc.to_node]


def flow_of(model: pyo.Block, arc: Arc) -> Any:
    """Return the variable of an arc's flow."""
    return getattr(model, f"{arc.noun}_flow")[arc.id]


def _limit_docs(nouns: Iterable[str], limits: Iterable[Limit], subject: str) -> dict[str, str]:
    return {
        f"{noun}_{limit.row}": f"The {limit.quantity.name} of {subject.format(noun)} keeps {limit.key} [{limit.unit}]"
        for noun, limit in product(nouns, limits)
    }


_OF_LINKS = {
    "mode": "1 for the mode that a {} is in, where it has a choice",
    "one_mode": "A {} is in exactly one mode",
    "flow": "v: the flow through a {} [kg/s]",
    "flow_limit": "A {}'s flow lies in the range of its mode; 0 when closed",
    "gap": "p_to - p_from over a closed {}, or else 0 [bar]",
    "gap_limit": "Only a closed {} holds a gap",
}
_OF_MAPS = {
    "head": "(4d) {}: H lies on the map, as H/S^2 = cubic(Q/S) or as its own kind has it; 0 when off",
    "efficiency": "(4d) {}: the efficiency lies on the map",
    "power": "(4d) {}: the shaft power of a unit is at most its drive's",
    "power_min": "(4d) {}: the shaft power of a running unit is at least its least",
    "torque": "(4d) {}: the shaft power of a unit is within its torque",
}
DOCS = {  # (4a)–(4d) are the paper's equations
    **{table: f"The ids of the {table}" for table in TABLES},
    **{
        f"{noun}_{name}": doc.format(noun)
        for noun in ("station", "regulator", "valve")
        for name, doc in _OF_LINKS.items()
    },
    **{f"{noun}_{name}": doc.format(f"A {noun}") for noun in ("station", "machine") for name, doc in _OF_MAPS.items()},
    **_limit_docs(("station", "regulator"), LINK_LIMITS, "an active {}"),
    **_limit_docs(("station", "machine"), UNIT_LIMITS, "each running unit of a {}"),
    **_limit_docs(("node",), NODE_LIMITS, "the gas at a {}"),
    "scaling_factor": "Brings each variable and row to about 1; a point is verified to 1e-6 after it",
    "gas_zRT": "zRT: pressure over density at z0 [J/kg]; to be read only",
    "gas_m": "m = 1 - 1/kappa, the exponent of isentropic compression; to be read only",
    "pressure": "p: the pressure at a node [bar]",
    "potential": "Phi = 2 z0 * integral of p/z dp, which takes the place of p^2 [bar^2]; to be read only",
    "supply": "s: what a node feeds in; negative for a demand [kg/s]",
    "pipe_flow": "u: the flow in a pipe [kg/s]",
    "pipe_k": "k: a pipe's resistance [bar^2/(kg/s)^2]",
    "pipe_loss": "(4c) p_from^2 - p_to^2 = k u|u|, with factors for a climb; Phi for p^2 in a real gas",
    "pipe_velocity": "|u| is at most velocity_max * area * density, at the end where the gas is fastest",
    "loop_share": "The share of a pipe's length beside which a loop is built",
    "loop_split": "The share of a pipe's flow that a loop would take",
    "loop_loss": "A loop loses as much as its pipe beside it",
    "short_pipe": "(4c) p_from = p_to in a pipe without resistance, with a factor for a climb",
    "fixed_loss": "(4c) p_from - p_to = a fixed loss in the direction of the flow",
    "units": "n: how many units of a station run",
    "units_limit": "An active station runs one unit or more, and any other none",
    "head": "H: a station's adiabatic head [kJ/kg]",
    "station_z": "z at a station's suction; where gases differ, times the RT of its gas over the network's",
    "station_z_law": "That z is the one of the gas's z_law",
    "stage_z": "z at the suction of a later stage",
    "stage_z_law": "That z is the one of the gas's z_law",
    "speed": "S: the speed of a station's units [rpm]",
    "unit_load": "Where a unit runs on its map: Q/S/surge - 1 on a cubic one, Q [m3/s] on a biquadratic one, or v/n",
    "efficiency": "eta: a station's adiabatic efficiency, where its map needs a variable for it",
    "bypass_flow": "The flow round a bypassed station, or else 0 [kg/s]",
    "bypass_limit": "Only a bypassed station has a bypass flow",
    "station_lift": "(4d) H = zRT/m ((p_to/p_from)^m - 1), solved for p_to",
    "station_intake": "(4d) v = n Q p_from/(zRT), where one unit takes in the volume Q",
    "configuration": "1 for the configuration that a station runs",
    "one_configuration": "An active station runs exactly one configuration",
    "configuration_units": "A station's units are those of its configuration",
    "configuration_head": "A station's ratio is the product of its stages'",
    "stage_head": "The head of a stage of a configuration [kJ/kg]",
    "stage_flow": "Each stage passes the flow of the first",
    "machine_speed": "The speed of the units of one type in a stage [rpm]",
    "machine_load": "Where those units run on their map, as unit_load",
    "machine_eta": "The efficiency of those units, where their map needs a variable for it",
    "regulator_drop": "p_from - p_to over an active regulator, or else 0 [bar]",
    "regulator_pressure": "A regulator's outlet pressure is its inlet's less the drop and any losses",
    "regulator_drop_limit": "An active regulator's drop lies between dp_min and dp_max",
    "regulator_ratio": "An active regulator's ratio lies between ratio_min and ratio_max",
    "regulator_p_set": "A regulator holds its set point; it closes only above it, and is bypassed only below",
    "valve_pressure": "An open valve has equal pressures at its ends",
    "decision": "1 for the decision that is chosen in one of the operator's groups",
    "one_decision": "Exactly one decision of each group is chosen",
    "decision_mode": "A link is in no mode that the chosen decision bars",
    "decision_flow": "A link's flow has the direction that the chosen decision demands",
    "fuel_gas": "What a station's drives take from the node fuel_from [kg/s]",
    "station_fuel": "A station's fuel gas is its drives' heat rate over the heating value",
    "fuel_share": "By what share the fixed sources grow to cover the fuel and the exits; by the first of them",
    "fuel_cover": "What the fixed sources add is what the stations burn",
    "source_limit": "A source that may be cut gives at most its nomination and its share of the fuel",
    "quality": "The tracers of the gas at each node where gases can meet: properties that mix by the moles",
    "pipe_quality": "The tracers of the gas in a pipe between two such nodes",
    "hydrogen": "The mole fraction of hydrogen at a node; to be read only",
    "calorific_value": "The higher calorific value at a node [MJ/m3 at 0 C]; to be read only",
    "wobbe": "The higher Wobbe index at a node [MJ/m3 at 0 C]; to be read only",
    "pipe_lightness": "How many times as much room a pipe's gas takes as the network's gas",
    "mass_supply": "What a node that takes gas by its energy or volume feeds in; negative for a demand [kg/s]",
    "mixing": "A node's gas is the mean, by moles, of all that flows into it",
    "pipe_mixture": "A pipe has the gas of the node that its flow comes from",
    "pipe_gas": "A pipe's lightness is that of its gas, at its mean pressure and temperature",
    "supply_basis": "A node's mass supply holds the energy or the volume of its stated supply",
    "temperature": "T: the temperature at a node [K]",
    "enthalpy": "h: the enthalpy at a node [kJ/kg]",
    "pipe_temperature": "The mean temperature along a pipe [K]",
    "pipe_enthalpy": "The enthalpy with which gas leaves a pipe [kJ/kg]",
    "pipe_heat_capacity": "The mean cp of a pipe's gas [kJ/(kg K)]",
    "warming": "By what share a station's last stage raises the temperature",
    "outlet_temperature": "The temperature behind a station and its cooler [K]",
    "enthalpy_law": "A node's enthalpy is that of its gas at its pressure and temperature",
    "heat_balance": "A node's enthalpy is the mean, by mass, of all that flows into it",
    "pipe_heat": "A pipe's gas exchanges heat with the soil, and cools as it expands",
    "pipe_mean_temperature": "The mean temperature that follows from that",
    "pipe_heat_capacity_law": "That cp is the one of the pipe's gas",
    "station_heating": "A station warms its gas by ((p_to/p_from)^m - 1)/eta",
    "station_cooler": "A station's cooler takes off what is above its cooler_temperature",
    "balance": "(4b) outflow - inflow = supply at each node, less any fuel gas",
    "station_cost": "g: what a station costs [kW]",
    IMPLIED: "g >= 0. It follows from the other rows, but a global solver's relaxation does not see that",
    "cost": "(4a) The sum of the stations' costs [kW]",
    "money": "What the supplies and the stations cost, less what the deliveries earn [money/h]",
    "curtailment": "The demand that is not met, weighted by its priority [kg/s]",
}


def add_constants(model: pyo.Block, gas: Gas) -> None:
    """Add the gas's constants as parameters, so that a printed model shows their names."""
    for name, attribute in GAS_CONSTANTS.items():
        model.add_component(name, pyo.Param(initialize=getattr(gas, attribute), mutable=True, within=pyo.Reals))


def require_constants(model: pyo.Block) -> None:
    """Refuse a changed constant: the pipes' resistances and the maps' ranges follow from the gas too."""
    for name, attribute in GAS_CONSTANTS.items():
        if name in vars(model) and pyo.value(getattr(model, name)) != getattr(model.network.gas, attribute):
            raise InputError(f"{getattr(model, name).name} is only there to be read; build a network with another gas")
    for name in READ_ONLY:
        for formula in getattr(model, name).values() if name in built(model).formulas and name in vars(model) else ():
            if built(model).is_rewritten(formula):
                raise InputError(f"{formula.name} is only there to be read; change the network with with_gas")
