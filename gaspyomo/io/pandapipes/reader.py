"""A pandapipes network as the plain data of a case.

The loader of its JSON files imports and calls whatever a file names. So it gets only tables and a fluid, checked first.
"""

import json
import math
import re
import warnings
from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from statistics import fmean
from typing import Any

import networkx as nx

from gaspyomo.core.errors import InputError, brief, within
from gaspyomo.core.fields import NonNegative, Positive, Record, parse, unparse
from gaspyomo.core.files import NESTING, parse_json, require_at_most
from gaspyomo.io.case import to_network
from gaspyomo.io.conventions import split_conventions, with_conventions
from gaspyomo.io.notes import left_out, note, reporting
from gaspyomo.io.pandapipes.library import (
    BranchState,
    NetRow,
    NetTables,
    Simulation,
    air_pressure,
    friction_of,
    gas_of,
    pandapipes,
)
from gaspyomo.io.pipes import pipe_keys, tidy
from gaspyomo.network.checks import warn_if_implausible
from gaspyomo.network.network import Network
from gaspyomo.network.physics.friction import friction_factor
from gaspyomo.network.physics.gas import Gas

Keys = dict[str, Any]
SMOOTH_MM = 1e-6  # stands for no roughness
ANY_RATIO = 3.0  # times the simulated one, for a control that lifts
IDLE = 1e-9  # kg/s


def pipe_valves(valves: Iterable[NetRow]) -> dict[float, float]:
    """Return ζ/D⁴ of the valves at the ends of each pipe, by its index: infinite where they shut it.

    Those at the same end are in parallel.
    """
    widths = defaultdict[tuple[float, float], float](float)
    for row in valves:
        if row.cells.get("et") != "pi":
            continue
        with row.place:
            note("a valve on a pipe is part of that pipe, and takes it out if it is closed", row.name)
            drag = row.number("loss_coefficient", 0.0)
            diameter = max(row.number("inner_diameter_mm", 0.0) / 1000, 1e-4)
            if drag < 0:
                raise InputError("its loss_coefficient cannot be negative")
            width = diameter**2 / drag**0.5 if drag else math.inf
            widths[row.ends] += width if row.holds("opened") else 0.0
    drags = defaultdict[float, float](float)
    for (_, pipe), width in widths.items():
        drags[pipe] += width**-2 if width else math.inf
    return drags


class Branches:
    """Fills the tables of a case. `warmth` gives a branch's temperature over the gas's."""

    def __init__(
        self,
        gas: Gas,
        nodes: Mapping[Any, Keys],
        simulation: Simulation,
        warmth: Callable[[NetRow], float],
        efficiency: float,
    ) -> None:
        self._gas = gas
        self._nodes = nodes
        self._simulation = simulation
        self._warmth = warmth
        self._efficiency = efficiency
        self.tables: dict[str, list[Keys]] = {
            table: [] for table in ("pipes", "valves", "regulators", "stations", "compressor_types")
        }
        self._ids = defaultdict[str, set[str]](set)

    def pipe(self, row: NetRow, law: str, valve_drag: float) -> None:
        diameter = row.number("inner_diameter_mm") / 1000
        roughness = max(row.number("k_mm"), 0.0) or SMOOTH_MM
        if not 0 <= row.number("k_mm") < 1000 * diameter:
            raise InputError("k_mm should be 0 or more, and below the diameter")
        warmth = self._warmth(row)
        length = 1000 * row.number("length_km")
        sections = max(row.number("sections", 1.0), 1.0)
        if sections > 1 and row.number("loss_coefficient", 0.0):
            note("a pipe's loss_coefficient counts once in each of its sections, as in pandapipes", row.name)
        drag = warmth * (sections * row.number("loss_coefficient", 0.0) + valve_drag * diameter**4)
        keys = pipe_keys(self._gas, length, diameter, friction_factor(1000 * diameter, roughness), drag, roughness)
        if keys.get("roughness_mm"):
            keys |= {"k": None, "friction": law, "efficiency": None if warmth == 1 else tidy(warmth**-0.5)}
        elif length:
            note("a pipe that is very narrow or very rough has the friction of fully turbulent flow", row.name)
        self._add("pipes", row, keys)

    def valve(self, row: NetRow) -> None:
        if not row.holds("opened") or not self._as_pipe(row):
            self._add("valves", row, {"modes": ["open" if row.holds("opened") else "closed"]})

    def control(self, row: NetRow) -> None:
        """One that is active is a regulator, or a station if it has to lift."""
        if not row.holds("control_active"):
            if not self._as_pipe(row):
                self._add("regulators", row, {"modes": ["bypass"]})
            return
        state = self._simulation.of(row)
        limits = {}
        if row.table == "flow_control":
            flow = row.number("controlled_mdot_kg_per_s")
            limits = {"flow_min": abs(flow), "flow_max": abs(flow)}
        else:
            flow = state.flow if state else 0.0
        is_idle = state is not None and abs(flow) <= IDLE
        is_turned = state.p_to > state.p_from if state and is_idle else flow < 0
        ratio = (state.p_to / state.p_from) ** (-1 if is_turned else 1) if state else 1.0
        if ratio > 1:
            note("a pressure or flow control that lifts is a station", row.name)
            self._station(row, 1.0, tidy(ANY_RATIO * ratio, 3), limits, is_turned)
        else:
            note("a pressure or flow control is a regulator, which can only lower the pressure", row.name)
            self._add("regulators", row, limits, is_turned)

    def compressor(self, row: NetRow, ratio_max: float | None) -> None:
        """pandapipes lets gas flow back through a compressor or a pump, but never forwards without its lift."""
        state = self._simulation.of(row)
        if row.table == "pump" and state is None:
            raise InputError("a pump's curve is not read, and pandapipes does not converge to give its lift")
        ratio = row.number("pressure_ratio") if row.table == "compressor" else 1.0
        if ratio_max:
            self._station(row, 1.0, ratio_max, {"modes": ["active", "bypass"]})
        elif state and state.flow < -IDLE:
            note("a compressor that the gas passes backwards is bypassed", row.name)
            if not self._as_pipe(row):
                self._station(row, max(ratio, 1.0), max(ratio, 1.0), {"modes": ["bypass"]})
        else:
            note("a compressor keeps its ratio and its direction unless ratio_max is given", row.name)
            ratio = self._held_ratio(row, ratio, state)
            if ratio < 1:
                self._add("regulators", row, {"ratio_min": ratio, "ratio_max": ratio})
            else:
                self._station(row, ratio, ratio, {})

    def _held_ratio(self, row: NetRow, ratio: float, state: BranchState | None) -> float:
        if state and row.table == "pump":
            note("a pump is a compressor with the ratio at which pandapipes runs it", row.name)
        return tidy(state.p_to / state.p_from) if state and (row.table == "pump" or self._rises(row)) else ratio

    def _station(self, row: NetRow, ratio_min: float, ratio_max: float, keys: Keys, is_turned: bool = False) -> None:
        station = self._add("stations", row, keys, is_turned)
        station["type"] = station["id"]
        limits = {"ratio_min": ratio_min, "ratio_max": ratio_max}
        self.tables["compressor_types"].append(
            {"id": station["id"], "kind": "ratio", "efficiency": self._efficiency} | limits
        )

    def _as_pipe(self, row: NetRow) -> bool:
        """Add an open branch as a pipe if it has a drag or holds a column of gas, and say if it does."""
        drag = self._warmth(row) * row.number("loss_coefficient", 0.0)
        if drag or self._rises(row):
            keys = pipe_keys(self._gas, 0.0, row.number("inner_diameter_mm", 0.0) / 1000, 0.0, drag)
            self._add("pipes", row, keys, name=f"{row.table} {row.name}")
        return bool(drag or self._rises(row))

    def _rises(self, row: NetRow) -> bool:
        return len({self._nodes[end]["height"] for end in row.ends}) > 1

    def _add(self, table: str, row: NetRow, keys: Keys, is_turned: bool = False, name: str | None = None) -> Keys:
        name = name or (f"{row.table} {row.name}" if row.name in self._ids[table] else row.name)
        tail, head = (self._nodes[end]["id"] for end in row.ends[:: -1 if is_turned else 1])
        self._ids[table].add(name)
        arc = {"id": name, "from": tail, "to": head} | keys
        self.tables[table].append(arc)
        return arc


REFUSED = "circ_pump_mass", "circ_pump_pressure", "heat_exchanger", "heat_consumer"
SIGNS = {"source": 1, "sink": -1, "mass_storage": -1}
CONTROLS = ("press_control", "flow_control")
LIFTS = ("compressor", "pump")
ROOM = 1.5  # above the highest pressure that the net has


@dataclass(frozen=True, kw_only=True)
class PandapipesConventions(Record):
    """A simulation has set points where an optimisation has limits."""

    p_min: NonNegative | None = None  # bar absolute
    p_max: Positive | None = None
    ratio_max: Positive | None = None
    efficiency: Positive = 0.8
    isentropic_exponent: Positive = 1.296
    compressibility: Positive | None = None


def from_pandapipes(net: Any, conventions: Mapping[str, float | str] | None = None) -> Network:
    """Return the network of a pandapipes gas net, in bar absolute and kg/s, with its fluid's z and its friction.

    Its set points are held, so solving it gives the simulated point. To leave room for a cheaper one, give
    `conventions`: `p_min` and `p_max` (bar absolute) for the junctions, and `ratio_max` to let each compressor
    choose its ratio from 1 up to that. The others are `efficiency` (0.8), `isentropic_exponent` (1.296), a constant
    `compressibility`, and those that every format takes, such as `z_law`.
    """
    if not isinstance(net, pandapipes().pandapipesNet):
        raise InputError(f"expected a pandapipes network, found {type(net).__name__}")
    of_reader, general = split_conventions(conventions or {})
    with reporting("pandapipes"):
        network = to_network({"name": "pandapipes"} | to_case(net, of_reader))
    warn_if_implausible(network)
    return with_conventions(network, general)


def to_case(net: Any, given: Mapping[str, float | str]) -> Keys:
    """Return the plain data of a case."""
    with within("conventions"):
        conventions = parse(PandapipesConventions, given)
    name = net.get("name")
    return _NetReader(net, conventions).case() | ({"name": name} if name and isinstance(name, str) else {})


class _NetReader:
    def __init__(self, net: Any, conventions: PandapipesConventions) -> None:
        self._net = net
        self._given = conventions
        self._tables = NetTables(net)
        self._nodes: dict[Any, Keys] = {}
        self._temperatures: dict[Any, float] = {}
        self._fed_at: dict[Any, float] = {}  # the temperatures that external grids set
        self._held: dict[Any, list[float]] = {}  # set pressures, by junction

    def case(self) -> Keys:
        for row in self._tables.in_service(*REFUSED):
            raise InputError(f"{row.table} {row.name!r}: a gas network here has no such element")
        if not getattr(self._net.get("fluid"), "is_gas", False):
            raise InputError("its fluid is no gas")
        self._add_junctions()
        grids = self._grids()
        valves = list(self._tables.in_service("valve"))
        drags = pipe_valves(valves)
        rows = [row for row in self._tables.in_service("pipe") if drags.get(row.index, 0.0) < math.inf]
        rows += [row for row in valves if row.cells.get("et") != "pi"]
        rows += self._tables.in_service(*CONTROLS, *LIFTS)
        controls = [row for row in rows if row.table == "press_control" and row.holds("control_active")]
        reached = _reached(grids, rows)
        rows = self._fed(rows, reached)
        for row in controls:
            if row.ends[0] in reached or row.cells.get("controlled_junction") in grids:
                self._hold(row, "controlled_junction", "controlled_p_bar")
        simulation = Simulation(self._net)
        if not simulation and any(row.table in CONTROLS + LIFTS for row in rows):
            note("pandapipes does not converge on it, so compressors and controls are taken to work forwards")
        highest = self._add_limits(rows, simulation)
        gas = self._gas(highest)
        branches = Branches(gas, self._nodes, simulation, lambda row: self._warmth(row, gas), self._given.efficiency)
        self._add_branches(branches, rows, drags)
        self._add_supplies(grids, reached, simulation, branches.tables)
        return {"cost": "power", "gas": unparse(gas), "nodes": list(self._nodes.values())} | branches.tables

    def _add_junctions(self) -> None:
        for row in self._tables.in_service("junction"):
            with row.place:
                self._nodes[row.index] = {"id": row.name, "height": row.number("height_m", 0.0), "supply": 0.0}
                self._temperatures[row.index] = row.number("tfluid_k")
        for row in self._tables.all("junction_geodata"):
            if row.index not in self._nodes:
                continue
            place = [row.number(axis, math.nan) for axis in "xy"]
            if not math.isnan(sum(place)):
                self._nodes[row.index] |= dict(zip("xy", place, strict=True))

    def _grids(self) -> list[float]:
        """Return the junctions of the external grids that set a pressure."""
        for row in self._tables.in_service("ext_grid"):
            if "p" in str(row.cells.get("type", "p")):
                self._hold(row, "junction", "p_bar")
            if "t" in str(row.cells.get("type", "")):
                with row.place:
                    index = row.number("junction")
                    self._fed_at[index] = row.number("t_k", self._temperatures[index])
        if not self._held:
            raise InputError("it has no ext_grid that sets a pressure")
        return list(self._held)

    def _hold(self, row: NetRow, junction: str, pressure: str) -> None:
        with row.place:
            index = row.number(junction)
            if index not in self._nodes:
                raise InputError(f"there is no junction {index:g} in service")
            if index in self._held:
                note("a junction with several set pressures has their mean, as in pandapipes", self._nodes[index]["id"])
            self._held.setdefault(index, []).append(row.number(pressure) + air_pressure(self._nodes[index]["height"]))

    def _fed(self, rows: list[NetRow], reached: set[float]) -> list[NetRow]:
        """Return the branches without the compressors and controls of a shut-off area."""
        if shut := [node["id"] for index, node in self._nodes.items() if index not in reached]:
            note("no ext_grid reaches some junctions, so nothing flows there and their pressure means nothing", *shut)
        kept = []
        for row in rows:
            if row.table in ("pipe", "valve") or reached >= set(row.ends):
                kept.append(row)
            else:
                left_out("what no ext_grid reaches", f"{row.table} {row.name}")
        return kept

    def _add_limits(self, rows: list[NetRow], simulation: Simulation) -> float:
        """Give each node its limits, and return the highest. Ipopt needs a finite one."""
        given = self._given
        highest = max(map(max, self._held.values()))
        if given.ratio_max or not simulation:
            ratios = (given.ratio_max or row.cells.get("pressure_ratio") for row in rows if row.table in LIFTS)
            highest *= math.prod(sorted(ratio for ratio in ratios if isinstance(ratio, float) and ratio > 1)[-3:])
        highest = given.p_max or tidy(ROOM * max(highest, *simulation.pressure.values(), 0.0), 4)
        if given.p_max is None:
            note(f"pandapipes has no pressure limits; without p_max it is {highest:g} bar, far above the net's own")
        for index, node in self._nodes.items():
            held = self._held.get(index)
            limits = [fmean(held)] * 2 if held else [given.p_min or 0.0, highest]
            node |= dict(zip(("p_min", "p_max"), limits, strict=True))
        return highest

    def _gas(self, highest: float) -> Gas:
        temperature = tidy(fmean(self._temperatures.values()))
        held = max(map(max, self._held.values()))
        if len({*self._temperatures.values(), *self._fed_at.values()}) > 1:
            note(f"the gas has one temperature, {temperature:.5g} K; each pipe's efficiency makes up for its own")
        values = gas_of(self._net.fluid, temperature, (held, max(held, highest)), self._given.compressibility)
        with within("gas"):
            return parse(Gas, values | {"isentropic_exponent": self._given.isentropic_exponent})

    def _warmth(self, row: NetRow, gas: Gas) -> float:
        """pandapipes takes the mean of the temperatures at each section's start and at the branch's end."""
        tail, head = row.ends
        sections = max(row.number("sections", 1.0), 1.0)
        first, last = self._temperatures[tail], self._temperatures[head]
        starts = (
            first
            + (last - first) * (sections - 1) / (2 * sections)
            + (self._fed_at.get(tail, first) - first) / sections
        )
        return tidy((starts + last) / 2 / gas.temperature, 12)

    def _add_branches(self, branches: Branches, rows: list[NetRow], drags: Mapping[float, float]) -> None:
        law = friction_of(self._net)
        for row in rows:
            with row.place:
                if row.table == "pipe":
                    branches.pipe(row, law, drags.get(row.index, 0.0))
                elif row.table == "valve":
                    branches.valve(row)
                elif row.table in CONTROLS:
                    branches.control(row)
                else:
                    branches.compressor(row, self._given.ratio_max)

    def _add_supplies(self, grids: list[float], reached: set[float], simulation: Simulation, arcs: Keys) -> None:
        for row in self._tables.in_service(*SIGNS):
            with row.place:
                index = row.number("junction")
                if index not in reached:
                    left_out("what no ext_grid reaches", f"{row.table} {row.name}")
                    continue
                flow = row.number("mdot_kg_per_s", 0.0) * row.number("scaling", 1.0)
                self._nodes[index]["supply"] += SIGNS[row.table] * flow
                if row.table == "mass_storage":
                    note("a storage is a fixed flow", row.name)
        flows = [abs(node["supply"]) for node in self._nodes.values()] + [simulation.largest_flow]
        flows += [arc.get("flow_min", 0.0) for table in ("regulators", "stations") for arc in arcs[table]]
        open_flow = tidy(10 * sum(flows) + (1 if simulation or len(grids) == 1 else 1000), 4)
        for index in grids:
            supply = self._nodes[index]["supply"]
            self._nodes[index].update(supply=None, supply_min=supply - open_flow, supply_max=supply + open_flow)


def _reached(grids: list[float], rows: list[NetRow]) -> set[float]:
    """Return the junctions that pandapipes counts as connected: through its controls one way, or not at all."""
    graph = nx.DiGraph(("outside", index) for index in grids)
    for row in rows:
        with row.place:
            if row.holds("opened") and not (row.table == "flow_control" and row.holds("control_active")):
                graph.add_edges_from([row.ends] if row.table == "press_control" else [row.ends, row.ends[::-1]])
    return nx.descendants(graph, "outside")


CLASSES = {  # by module, both as patterns
    r"pandas(\.core\.(frame|series))?": "DataFrame|Series",
    r"numpy": r"array|ndarray|bool_?|u?int\d+|float\d+",
    r"builtins": "tuple",
    r"pandapipes\.pandapipes_net": "pandapipesNet|Sector",
    r"pandapipes\.properties\.fluids": "Fluid|FluidProperty(InterExtra|Constant|Linear|Polynominal|Sutherland)",
    r"pandapipes\.std_types\.std_type(_class)?": "PumpStdType",
    r"pandapipes\.component_models\.\w+_component": "[A-Z][A-Za-z]+",
}
NOT_NEEDED = "controller", "output_writer", "user_pf_options"


def is_saved_net(document: Any) -> bool:
    """Say if JSON is a pandapipes network."""
    return isinstance(document, dict) and document.get("_class") == "pandapipesNet"


def read_saved_net(document: dict[str, Any], overrides: Mapping[str, float | str]) -> dict[str, Any]:
    """Return a saved network as the plain data of a case."""
    library = pandapipes()
    content = _unpacked(document.get("_object"))
    if not isinstance(content, dict):
        raise InputError("not a valid pandapipes network: it has no tables")
    if _has_rows(content.get("controller")):
        left_out("controllers")
    kept = {key: value for key, value in content.items() if key not in NOT_NEEDED and not key.startswith("res_")}
    for key in kept.keys() & {"std_type", "std_types"}:  # a pipe has its own dimensions; a pump only names its curve
        types = _unpacked(kept.pop(key))
        if _has_rows(content.get("pump")) and isinstance(types, dict):
            kept[key] = {"pump": types.get("pump", {})}
    friction = _unpacked(content.get("user_pf_options")) or {}
    if isinstance(friction, dict):
        model = friction.get("friction_model")
        kept["user_pf_options"] = {"friction_model": model} if isinstance(model, str) else {}
    document = document | {"_object": kept}
    _require_known(document, 0)
    try:
        with warnings.catch_warnings(action="ignore"):
            net = library.from_json_string(json.dumps(document), convert=True)
    except Exception as error:  # pandapipes lets through whatever a broken table causes
        raise InputError(f"not a valid pandapipes network ({type(error).__name__}: {str(error)[:200]})") from None
    return to_case(net, overrides)


def _has_rows(table: Any) -> bool:
    return bool(re.search(r'"data":\s*\[\[', str(table)))


def _unpacked(value: Any) -> Any:
    """Objects are saved as JSON inside a string."""
    return parse_json(value) if isinstance(value, str) and value.lstrip().startswith(("{", "[")) else value


def _require_known(value: Any, depth: int) -> None:
    require_at_most(depth, NESTING, "levels of nesting")
    if isinstance(value, dict) and ("_module" in value or "_class" in value):
        module = str(value.get("_module"))
        name = str(value.get("_class"))
        if not any(re.fullmatch(home, module) and re.fullmatch(known, name) for home, known in CLASSES.items()):
            raise InputError(
                f"it names {brief(f'{module}.{name}')}, which is not loaded from a file; see from_pandapipes"
            )
        value = value | {"_object": _unpacked(value.get("_object"))}
        if module.startswith("pandas") and not isinstance(value["_object"], dict):  # text would be taken for a path
            raise InputError("not a valid pandapipes network: a table holds no data")
    if isinstance(value, dict | list):
        for inner in value.values() if isinstance(value, dict) else value:
            _require_known(inner, depth + 1)
