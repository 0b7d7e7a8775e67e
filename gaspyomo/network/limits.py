"""Limits on arcs and on the gas at nodes. Each is declared once, as a field of its element in `elements.py`.

A declaration has the key, the quantity with its unit, the side and the modes. From it come the model's rows, the DP's
penalty, binding limits, violations, remedies, and the columns and units of tables and profiles. Proofs and bounds may
use a limit to be sharper, and stay valid if they do not.

The pressure and the supply of a node and the flow of an arc are bounds of variables, and need no declaration.
"""

import dataclasses
import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from gaspyomo.core.fields import Value
from gaspyomo.network.physics.blends import Blend
from gaspyomo.network.physics.compressors import discharge_temperature
from gaspyomo.network.physics.gas import FlowingGas, GasState

LOWER = -1
UPPER = 1
NEARLY_ZERO = 1e-3  # in a quantity's own unit


class ArcState(NamedTuple):
    """How an arc runs: its flow in kg/s, and the pressures at its nodes in bar."""

    flow: Value
    p_in: Value
    p_out: Value
    drop: Value = 0.0  # over a regulator itself, without its piping's losses
    velocity: Value = 0.0  # m/s, in a pipe


class UnitState(NamedTuple):
    """How one compressor unit runs."""

    gas: FlowingGas
    suction_gas: GasState
    flow: Value  # kg/s
    head: Value  # kJ/kg
    efficiency: Value


class NodeState(NamedTuple):
    """The gas at a node."""

    blend: Blend
    temperature: Value  # K


class Quantity(NamedTuple):
    """Something that can be limited.

    Attributes:
        name: In words.
        unit: Ours for it.
        formula: Takes an `ArcState`, a `NodeState`, or a `UnitState` if `per_unit`. It serves numbers, Pyomo and the
            DP's symbols.
        per_unit: Whether each running unit of a station has its own.
        sensitivity: By what share a pressure has to move to change it by 100 %. It weighs the DP's penalty.
        row_factor: From the same state, how far its row moves for one of its unit.
        end: 0 or 1 if it is the pressure at the arc's first or last node.
    """

    name: str
    unit: str
    formula: Callable[[Any], Value]
    per_unit: bool = False
    sensitivity: float = 1.0
    row_factor: Callable[[Any], float] = lambda state: 1.0
    end: int | None = None


def _discharge_temperature(unit: UnitState) -> Value:
    return discharge_temperature(unit.gas, unit.suction_gas.warming(unit.head), unit.efficiency)


INLET_PRESSURE = Quantity("inlet pressure", "bar", lambda arc: arc.p_in, end=0)
OUTLET_PRESSURE = Quantity("outlet pressure", "bar", lambda arc: arc.p_out, end=1)
PRESSURE_DROP = Quantity("pressure drop", "bar", lambda arc: arc.drop)
PRESSURE_GAP = Quantity("pressure difference", "bar", lambda arc: abs(arc.p_out - arc.p_in))
PRESSURE_RATIO = Quantity(
    "pressure ratio", "", lambda arc: arc.p_out / max(arc.p_in, 1e-9), row_factor=lambda arc: arc.p_in
)
VELOCITY = Quantity(
    "velocity", "m/s", lambda arc: arc.velocity, row_factor=lambda arc: abs(arc.flow) / max(arc.velocity, 1e-9)
)
UNIT_FLOW = Quantity("flow of a unit", "kg/s", lambda unit: unit.flow, per_unit=True)
DISCHARGE_TEMPERATURE = Quantity("discharge temperature", "K", _discharge_temperature, per_unit=True, sensitivity=4.0)
HYDROGEN = Quantity("share of hydrogen", "mol/mol", lambda node: node.blend.hydrogen)
WOBBE = Quantity("Wobbe index", "MJ/m³", lambda node: node.blend.wobbe)
CALORIFIC_VALUE = Quantity("calorific value", "MJ/m³", lambda node: node.blend.calorific_value)
TEMPERATURE = Quantity("temperature", "K", lambda node: node.temperature)


@dataclass(frozen=True)
class Limit:
    """A limit that an element may have.

    Attributes:
        quantity: What it limits.
        side: LOWER or UPPER.
        modes: The modes in which it holds. A pipe is "open".
        row: Its rows in the model are named by the element's noun and this; by default the key.
        remedy: The kind of remedy that may move it.
        law_rows: If the limit is part of the element's own law, which then has its rows, its penalty and its remedy:
            what follows the element's id in the index of each of those rows.
        key: The element's attribute that holds its value, and its key in files.
    """

    quantity: Quantity
    side: int
    modes: tuple[str, ...] = ("active",)
    row: str = ""
    remedy: str = "arc limits"
    law_rows: tuple[tuple[str, ...], ...] = ()
    key: str = ""

    @property
    def unit(self) -> str:
        return self.quantity.unit

    @property
    def unlimited(self) -> float:
        """The value at which it limits nothing."""
        return math.inf if self.side == UPPER else 0.0

    def big_m_row(self, state: Any, allowed: Value, is_on: Value, ceiling: float) -> tuple[Value, Value]:
        """Return the body of its row, and the bound on the limit's side. Both are in the quantity's unit.

        `is_on` is the binary of the limit's modes. Where that is 0, the quantity may lie from 0 to `ceiling`.
        """
        value = self.quantity.formula(state)
        if self.side == LOWER:
            return value - allowed * is_on, 0
        return value - ceiling * (1 - is_on), allowed

    def excess(self, state: Any, allowed: Value, is_on: Value, ceiling: float) -> Value:
        """Return how far that row is beyond its bound."""
        body, bound = self.big_m_row(state, allowed, is_on, ceiling)
        return self.side * (body - bound)

    def distance(self, state: Any, allowed: Value) -> Value:
        """Return about the relative change of a pressure that would meet the limit; 0 if it is met."""
        value = np.maximum(self.quantity.formula(state), NEARLY_ZERO)
        return self.quantity.sensitivity * np.maximum(self.side * (1 - allowed / value), 0)


def limit_on(quantity: Quantity, side: int, *, default: float | None = None, **details: Any) -> Any:
    """Return the dataclass field that declares a limit. `details` are further attributes of `Limit`."""
    return field(default=default, metadata={"limit": Limit(quantity, side, **details)})


def declared_limits(kind: Any) -> tuple[Limit, ...]:
    """Return the limits that a class of elements declares."""
    declared = {spec.name: spec.metadata["limit"] for spec in dataclasses.fields(kind) if "limit" in spec.metadata}
    return tuple(replace(limit, key=key, row=limit.row or key) for key, limit in declared.items())
