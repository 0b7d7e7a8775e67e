"""What makes a printed model readable: a doc for each component, and names for the gas's constants."""

from typing import Any, cast

import pyomo.environ as pyo

from gaspyomo.base.errors import InputError
from gaspyomo.network.elements import TABLES
from gaspyomo.physics.gas import Gas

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
    "gas_zRT": "zRT: pressure over density [J/kg]; to be read only",
    "gas_m": "m = 1 - 1/kappa, the exponent of isentropic compression; to be read only",
    "pressure": "p: the pressure at a node [bar]",
    "supply": "s: what a node feeds in; negative for a demand [kg/s]",
    "pipe_flow": "u: the flow in a pipe [kg/s]",
    "pipe_k": "k: a pipe's resistance [bar^2/(kg/s)^2]",
    "pipe_loss": "(4c) p_from^2 - p_to^2 = k u|u|, with factors for a climb",
    "short_pipe": "(4c) p_from = p_to in a pipe without resistance, with a factor for a climb",
    "fixed_loss": "(4c) p_from - p_to = a fixed loss in the direction of the flow",
    "units": "n: how many units of a station run",
    "units_limit": "An active station runs one unit or more, and any other none",
    "head": "H: a station's adiabatic head [kJ/kg]",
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
    "balance": "(4b) outflow - inflow = supply at each node",
    "station_cost": "g: what a station costs [kW]",
    "cost": "(4a) The sum of the stations' costs [kW]",
}


class _NamedGas:
    """The formulas of `Gas` that rows use, on the Params."""

    density, ratio, head_in_series = Gas.density, Gas.ratio, Gas.head_in_series

    def __init__(self, zrt: Any, exponent: Any) -> None:
        self.zrt, self.exponent = zrt, exponent


def add_constants(model: pyo.Block, gas: Gas) -> None:
    for name, attribute in NAMES.items():
        model.add_component(name, pyo.Param(initialize=getattr(gas, attribute), mutable=True, within=pyo.Reals))


def named_gas(model: pyo.Block) -> Gas:
    """Return the gas for a formula of the model's variables."""
    gas = model.network.gas
    return cast(Gas, _NamedGas(*(getattr(model, name, getattr(gas, own)) for name, own in NAMES.items())))


def require_constants(model: pyo.Block) -> None:
    """Refuse a changed constant: the pipes' resistances and the maps' ranges follow from the gas too."""
    for name, attribute in NAMES.items():
        if name in vars(model) and pyo.value(getattr(model, name)) != getattr(model.network.gas, attribute):
            raise InputError(f"{getattr(model, name).name} is only there to be read; build a network with another gas")
