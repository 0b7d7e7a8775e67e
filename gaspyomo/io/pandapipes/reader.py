"""A pandapipes network as the plain data of a case."""

import math
import numbers
from collections import Counter
from collections.abc import Iterator, Mapping
from contextlib import AbstractContextManager
from dataclasses import dataclass
from statistics import fmean
from typing import Any

from gaspyomo.base.errors import InputError, within
from gaspyomo.base.fields import NonNegative, Positive, Record, brief, parse, unparse
from gaspyomo.base.units import ZERO_CELSIUS, standard_density
from gaspyomo.io.case import to_network
from gaspyomo.io.notes import left_out, note, reporting
from gaspyomo.io.pandapipes.library import air_pressure, pandapipes
from gaspyomo.io.pipes import pipe_keys
from gaspyomo.network.network import Network
from gaspyomo.network.plausibility import warn_if_implausible
from gaspyomo.physics.gas import Gas, friction_factor

Keys = dict[str, Any]
REFUSED = "pump", "circ_pump_mass", "circ_pump_pressure", "heat_exchanger", "heat_consumer"
SIGNS = {"source": 1, "sink": -1, "mass_storage": -1}


@dataclass(frozen=True, kw_only=True)
class Conventions(Record):
    """A simulation has set points where an optimisation has limits."""

    p_min: NonNegative | None = None  # bar absolute
    p_max: Positive | None = None
    ratio_max: Positive | None = None
    efficiency: Positive = 0.8
    isentropic_exponent: Positive = 1.296
    compressibility: Positive | None = None


def from_pandapipes(net: Any, conventions: Mapping[str, float | str] | None = None) -> Network:
    """Return the network of a pandapipes gas net, in bar absolute and kg/s.

    Its set points are held, so solving it gives the simulated point. To leave room for a cheaper one, give
    `conventions`: `p_min` and `p_max` (bar absolute) for the junctions, and `ratio_max` to let each compressor
    choose its ratio from 1 up to that. The others are `efficiency` (0.8), `isentropic_exponent` (1.296) and
    `compressibility` (the fluid's at the highest set pressure).
    """
    if not isinstance(net, pandapipes().pandapipesNet):
        raise InputError(f"expected a pandapipes network, found {type(net).__name__}")
    with reporting("pandapipes"):
        network = to_network({"name": "pandapipes"} | to_case(net, conventions or {}))
    warn_if_implausible(network)
    return network


def to_case(net: Any, overrides: Mapping[str, float | str]) -> Keys:
    """Return the plain data of a case."""
    with within("conventions"):
        conventions = parse(Conventions, overrides)
    name = net.get("name")
    return _Reading(net, conventions).case() | ({"name": name} if name and isinstance(name, str) else {})


@dataclass(frozen=True)
class _Row:
    table: str
    index: Any
    name: str  # its own if all in the table have different ones, or else its index
    cells: Keys

    @property
    def place(self) -> AbstractContextManager[None]:
        return within(f"{self.table} {self.name!r}")

    def number(self, key: str, default: float | None = None) -> float:
        value = self.cells.get(key)
        if isinstance(value, numbers.Real) and abs(float(value)) < 1e15:
            return float(value)
        if default is None or not (value is None or value != value):
            raise InputError(f"{key} should be a finite number (found {brief(value)})")
        return default

    def holds(self, key: str) -> bool:
        return bool(self.cells.get(key, True))


class _Reading:
    def __init__(self, net: Any, conventions: Conventions) -> None:
        self._net, self._given, self._nodes = net, conventions, dict[Any, Keys]()
        self._junctions = {row.index: row for row in self._table("junction")}
        self._held: dict[Any, list[float]] = {}  # set pressures, by junction

    def case(self) -> Keys:
        for row in (row for table in REFUSED for row in self._rows(table)):
            raise InputError(f"{row.table} {row.name!r}: a gas network here has no such element")
        for row in self._rows("junction"):
            with row.place:
                self._nodes[row.index] = {"id": row.name, "height": row.number("height_m", 0.0), "supply": 0.0}
        for row in self._table("junction_geodata"):
            if row.index in self._nodes and not math.isnan(sum(place := [row.number(a, math.nan) for a in "xy"])):
                self._nodes[row.index] |= dict(zip("xy", place, strict=True))
        self._add_supplies()
        regulators, (stations, types) = self._regulators(), self._stations()
        gas = self._gas()
        self._add_limits(math.prod(sorted(max(unit["ratio_max"], 1.0) for unit in types)[-3:]))
        case = {"cost": "power", "gas": unparse(gas), "nodes": list(self._nodes.values()), "compressor_types": types}
        return case | {"stations": stations, "regulators": regulators} | self._pipes_and_valves(gas)

    def _table(self, table: str) -> list[_Row]:
        if (frame := self._net.get(table)) is None:
            return []
        if not hasattr(frame, "columns") or not frame.index.is_unique or not frame.columns.is_unique:
            raise InputError(f"{table} should be a table with a different index for each row")
        rows = frame.astype(object).where(frame.notna(), None).to_dict("index")
        names = [row.get("name") for row in rows.values()]
        named = all(isinstance(name, str) and name for name in names) and len(set(names)) == len(names)
        return [_Row(table, index, row["name"] if named else str(index), row) for index, row in rows.items()]

    def _rows(self, table: str) -> Iterator[_Row]:
        """Yield the elements that are in service, and whose junctions are."""
        for row in self._table(table):
            with row.place:
                ends = [row.number(key) for key in ("junction", "from_junction", "to_junction") if key in row.cells]
                if unknown := [end for end in ends if end not in self._junctions]:
                    raise InputError(f"there is no junction {unknown[0]:g}")
            if row.holds("in_service") and all(self._junctions[end].holds("in_service") for end in ends):
                yield row
            else:
                left_out("what is out of service, or ends at such a junction", f"{table} {row.name}")

    def _node(self, row: _Row, key: str) -> Keys:
        if (index := row.number(key)) not in self._nodes:
            raise InputError(f"there is no junction {index:g} in service")
        return self._nodes[index]

    def _arc(self, row: _Row, ends: tuple[str, str] = ("from_junction", "to_junction")) -> Keys:
        return {"id": row.name, "from": self._node(row, ends[0])["id"], "to": self._node(row, ends[1])["id"]}

    def _hold(self, row: _Row, junction: str, pressure: str) -> None:
        absolute = row.number(pressure) + air_pressure(self._node(row, junction)["height"])
        self._held.setdefault(row.number(junction), []).append(absolute)

    def _add_supplies(self) -> None:
        for row in (row for table in SIGNS for row in self._rows(table)):
            with row.place:
                flow = SIGNS[row.table] * row.number("mdot_kg_per_s", 0.0) * row.number("scaling", 1.0)
                self._node(row, "junction")["supply"] += flow
                if row.table == "mass_storage":
                    note("a storage is a fixed flow", row.name)
        most = 10 * sum(abs(node["supply"]) for node in self._nodes.values()) + 1
        for row in self._rows("ext_grid"):
            if "p" in str(row.cells.get("type", "p")):
                with row.place:
                    self._hold(row, "junction", "p_bar")
                    self._node(row, "junction").update(supply=None, supply_min=-most, supply_max=most)
        if not self._held:
            raise InputError("it has no ext_grid that sets a pressure")

    def _regulators(self) -> list[Keys]:
        found: list[Keys] = []
        for row in (*self._rows("press_control"), *self._rows("flow_control")):
            with row.place:
                arc, is_active = self._arc(row), row.holds("control_active")
                arc["id"] = f"{row.table} {row.name}" if any(each["id"] == row.name for each in found) else row.name
                if not is_active:
                    arc["modes"] = ["bypass"]
                elif row.table == "press_control":
                    self._hold(row, "controlled_junction", "controlled_p_bar")
                else:
                    flow = row.number("controlled_mdot_kg_per_s")
                    arc |= {"from": arc["to"], "to": arc["from"]} if flow < 0 else {}
                    arc |= {"flow_min": abs(flow), "flow_max": abs(flow)}
                if is_active:
                    note("a pressure or flow control is a regulator, which can only lower the pressure", arc["id"])
                found.append(arc)
        return found

    def _stations(self) -> tuple[list[Keys], list[Keys]]:
        stations, types = [], []
        for row in self._rows("compressor"):
            with row.place:
                ratio, free = row.number("pressure_ratio"), self._given.ratio_max
                limits = {"ratio_min": 1.0 if free else ratio, "ratio_max": free or ratio}
                types.append({"id": row.name, "kind": "ratio", "efficiency": self._given.efficiency} | limits)
                # pandapipes lets gas flow back through a compressor, but never forwards without its lift.
                stations.append(
                    self._arc(row) | {"type": row.name, "modes": ["active", "bypass"] if free else ["active"]}
                )
                if not free:
                    note("a compressor keeps its ratio and its direction unless ratio_max is given", row.name)
        return stations, types

    def _gas(self) -> Gas:
        fluid = self._net.get("fluid")
        if not getattr(fluid, "is_gas", False):
            raise InputError("its fluid is no gas")
        temperatures = [self._junctions[index].number("tfluid_k") for index in self._nodes]
        temperature, pressure = fmean(temperatures), max(map(max, self._held.values()))
        try:
            constant = standard_density(float(fluid.get_density(ZERO_CELSIUS)))
            z = self._given.compressibility or float(fluid.get_compressibility(pressure, temperature))
        except Exception as error:  # a fluid is the user's own code
            raise InputError(f"its fluid gives no density or compressibility ({type(error).__name__})") from None
        note(f"the gas has one temperature, {temperature:.5g} K, and one compressibility, {z:.4g}")
        values = {"gas_constant": constant, "temperature": temperature, "compressibility": z}
        with within("gas"):
            return parse(Gas, values | {"isentropic_exponent": self._given.isentropic_exponent})

    def _add_limits(self, lift: float) -> None:
        highest = self._given.p_max or 1.5 * lift * max(map(max, self._held.values()))
        if self._given.p_min is None or self._given.p_max is None:
            note(f"pandapipes has no pressure limits; without p_min and p_max they are the air's and {highest:.4g} bar")
        for index, node in self._nodes.items():
            low = air_pressure(node["height"]) if self._given.p_min is None else self._given.p_min
            held = self._held.get(index)
            node |= dict.fromkeys(("p_min", "p_max"), fmean(held)) if held else {"p_min": low, "p_max": highest}

    def _pipes_and_valves(self, gas: Gas) -> Keys:
        pipes, valves, drags = [], [], Counter[float]()
        shut = set()
        for row in self._rows("valve"):
            with row.place:
                drag, diameter = row.number("loss_coefficient", 0.0), row.number("inner_diameter_mm", 0.0) / 1000
                if row.cells.get("et") == "pi":  # it sits at the end of a pipe
                    note("a valve on a pipe is part of that pipe, and takes it out if it is closed", row.name)
                    shut |= set() if row.holds("opened") else {row.number("element")}
                    drags[row.number("element")] += drag and drag / max(diameter, 1e-4) ** 4  # type: ignore[assignment]
                elif drag and row.holds("opened"):
                    arc = self._arc(row, ("junction", "element")) | {"id": f"valve {row.name}"}
                    pipes.append(arc | pipe_keys(gas, 0.0, diameter, 0.0, drag))
                elif row.number("element") in self._nodes:
                    modes = ["open" if row.holds("opened") else "closed"]
                    valves.append(self._arc(row, ("junction", "element")) | {"modes": modes})
        own = [self._pipe(row, gas, drags[row.index]) for row in self._rows("pipe") if row.index not in shut]
        return {"pipes": own + pipes, "valves": valves}

    def _pipe(self, row: _Row, gas: Gas, valve_drag: float) -> Keys:
        with row.place:
            diameter, roughness = row.number("inner_diameter_mm") / 1000, row.number("k_mm") / 1000
            if not 0 < roughness < diameter:
                raise InputError("k_mm should be above 0 and below the diameter")
            note("friction is that of fully turbulent flow, which is too low for slow flows in small pipes")
            drag = row.number("loss_coefficient", 0.0) + valve_drag * diameter**4
            length, friction = 1000 * row.number("length_km"), friction_factor(diameter, roughness)
            return self._arc(row) | pipe_keys(gas, length, diameter, friction, drag)
