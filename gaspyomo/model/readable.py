"""What makes a printed model readable: a doc for each component, and names for the gas's constants."""

from typing import Any

import pyomo.environ as pyo

from gaspyomo.base.errors import InputError
from gaspyomo.model.record import built
from gaspyomo.network.elements import TABLES
from gaspyomo.physics.gas import Gas, GasState, LocalGas

NAMES = {"gas_zRT": "zrt", "gas_m": "exponent"}
_OF_LINKS = {
    "mode": "1 for the mode that a {} is in, where it has a choice",
    "one_mode": "A {} is in exactly one mode",
    "flow": "v: the flow through a {} [kg/s]",
    "flow_limit": "A {}'s flow lies in the range of its mode; 0 when closed",
    "gap": "p_to - p_from over a closed {}, or else 0 [bar]",
    "gap_limit": "Only a closed {} holds a gap",
    "p_in_min": "The least inlet pressure of an active {}",
    "p_out_max": "The highest outlet pressure of an active {}",
}
_OF_MAPS = {
    "head": "(4d) {}: H lies on the map, as H/S^2 = cubic(Q/S) or as its own kind has it; 0 when off",
    "efficiency": "(4d) {}: the efficiency lies on the map",
    "power": "(4d) {}: the shaft power of a unit is at most its drive's",
    "power_min": "(4d) {}: the shaft power of a running unit is at least its least",
    "temperature": "{}: the gas leaves a running unit no warmer than temperature_max",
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
    "short_pipe": "(4c) p_from = p_to in a pipe without resistance, with a factor for a climb",
    "fixed_loss": "(4c) p_from - p_to = a fixed loss in the direction of the flow",
    "units": "n: how many units of a station run",
    "units_limit": "An active station runs one unit or more, and any other none",
    "head": "H: a station's adiabatic head [kJ/kg]",
    "station_z": "z at a station's suction",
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
    "fuel_share": "By what share the fixed sources grow to cover the fuel; indexed by the first of them",
    "fuel_cover": "What the fixed sources add is what the stations burn",
    "source_limit": "A source that may be cut gives at most its nomination and its share of the fuel",
    "balance": "(4b) outflow - inflow = supply at each node, less any fuel gas",
    "station_cost": "g: what a station costs [kW]",
    "cost": "(4a) The sum of the stations' costs [kW]",
    "money": "What the supplies and the stations cost, less what the deliveries earn [money/h]",
    "curtailment": "The demand that is not met, weighted by its priority [kg/s]",
}


def add_constants(model: pyo.Block, gas: Gas) -> None:
    for name, attribute in NAMES.items():
        model.add_component(name, pyo.Param(initialize=getattr(gas, attribute), mutable=True, within=pyo.Reals))


def named_gas(model: pyo.Block, z: Any = None) -> GasState:
    """Return the gas for a formula of the model's variables: with this z, or else with z₀."""
    gas = model.network.gas
    zrt, exponent = (getattr(model, name, getattr(gas, own)) for name, own in NAMES.items())
    return LocalGas(zrt if z is None else zrt / gas.compressibility * z, exponent)


def require_constants(model: pyo.Block) -> None:
    """Refuse a changed constant: the pipes' resistances and the maps' ranges follow from the gas too."""
    for name, attribute in NAMES.items():
        if name in vars(model) and pyo.value(getattr(model, name)) != getattr(model.network.gas, attribute):
            raise InputError(f"{getattr(model, name).name} is only there to be read; build a network with another gas")
    for potential in (
        model.potential.values() if "potential" in built(model).formulas and "potential" in vars(model) else ()
    ):
        if built(model).is_rewritten(potential):
            raise InputError(f"{potential.name} is only there to be read; change the network with with_gas")
