"""A pandapipes network as the plain data of a case."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from statistics import fmean
from typing import Any

import networkx as nx

from gaspyomo.base.errors import InputError, within
from gaspyomo.base.fields import NonNegative, Positive, Record, parse, unparse
from gaspyomo.io import overrides
from gaspyomo.io.case import to_network
from gaspyomo.io.notes import left_out, note, reporting
from gaspyomo.io.pandapipes.branches import Branches, Keys, pipe_valves
from gaspyomo.io.pandapipes.fluids import gas_of
from gaspyomo.io.pandapipes.library import air_pressure, pandapipes
from gaspyomo.io.pandapipes.rows import Row, Tables
from gaspyomo.io.pandapipes.simulation import Simulation, friction_of
from gaspyomo.io.pipes import tidy
from gaspyomo.network.network import Network
from gaspyomo.network.plausibility import warn_if_implausible
from gaspyomo.physics.gas import Gas

REFUSED = "circ_pump_mass", "circ_pump_pressure", "heat_exchanger", "heat_consumer"
SIGNS = {"source": 1, "sink": -1, "mass_storage": -1}
CONTROLS, LIFTS = ("press_control", "flow_control"), ("compressor", "pump")
ROOM = 1.5  # above the highest pressure that the net has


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
    """Return the network of a pandapipes gas net, in bar absolute and kg/s, with its fluid's z and its friction.

    Its set points are held, so solving it gives the simulated point. To leave room for a cheaper one, give
    `conventions`: `p_min` and `p_max` (bar absolute) for the junctions, and `ratio_max` to let each compressor
    choose its ratio from 1 up to that. The others are `efficiency` (0.8), `isentropic_exponent` (1.296), a constant
    `compressibility`, and those that every format takes, such as `z_law`.
    """
    if not isinstance(net, pandapipes().pandapipesNet):
        raise InputError(f"expected a pandapipes network, found {type(net).__name__}")
    own, general = overrides.split(conventions or {})
    with reporting("pandapipes"):
        network = to_network({"name": "pandapipes"} | to_case(net, own))
    warn_if_implausible(network)
    return overrides.applied(network, general)


def to_case(net: Any, given: Mapping[str, float | str]) -> Keys:
    """Return the plain data of a case."""
    with within("conventions"):
        conventions = parse(Conventions, given)
    name = net.get("name")
    return _Reading(net, conventions).case() | ({"name": name} if name and isinstance(name, str) else {})


class _Reading:
    def __init__(self, net: Any, conventions: Conventions) -> None:
        self._net, self._given, self._tables = net, conventions, Tables(net)
        self._nodes, self._temperatures = dict[Any, Keys](), dict[Any, float]()
        self._fed_at: dict[Any, float] = {}  # the temperatures that external grids set
        self._held: dict[Any, list[float]] = {}  # set pressures, by junction

    def case(self) -> Keys:
        for row in self._tables.in_service(*REFUSED):
            raise InputError(f"{row.table} {row.name!r}: a gas network here has no such element")
        if not getattr(self._net.get("fluid"), "is_gas", False):
            raise InputError("its fluid is no gas")
        self._add_junctions()
        grids = self._grids()
        drags = pipe_valves(valves := list(self._tables.in_service("valve")))
        rows = [row for row in self._tables.in_service("pipe") if drags.get(row.index, 0.0) < math.inf]
        rows += [row for row in valves if row.cells.get("et") != "pi"]
        rows += self._tables.in_service(*CONTROLS, *LIFTS)
        controls = [row for row in rows if row.table == "press_control" and row.holds("control_active")]
        rows = self._fed(rows, reached := _reached(grids, rows))
        for row in controls:
            if row.ends[0] in reached or row.cells.get("controlled_junction") in grids:
                self._hold(row, "controlled_junction", "controlled_p_bar")
        if not (simulation := Simulation(self._net)) and any(row.table in CONTROLS + LIFTS for row in rows):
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
            if row.index in self._nodes and not math.isnan(sum(place := [row.number(a, math.nan) for a in "xy"])):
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

    def _hold(self, row: Row, junction: str, pressure: str) -> None:
        with row.place:
            if (index := row.number(junction)) not in self._nodes:
                raise InputError(f"there is no junction {index:g} in service")
            if index in self._held:
                note("a junction with several set pressures has their mean, as in pandapipes", self._nodes[index]["id"])
            self._held.setdefault(index, []).append(row.number(pressure) + air_pressure(self._nodes[index]["height"]))

    def _fed(self, rows: list[Row], reached: set[float]) -> list[Row]:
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

    def _add_limits(self, rows: list[Row], simulation: Simulation) -> float:
        """Give each node its limits, and return the highest. Ipopt needs a finite one."""
        given, highest = self._given, max(map(max, self._held.values()))
        if given.ratio_max or not simulation:
            ratios = (given.ratio_max or row.cells.get("pressure_ratio") for row in rows if row.table in LIFTS)
            highest *= math.prod(sorted(ratio for ratio in ratios if isinstance(ratio, float) and ratio > 1)[-3:])
        highest = given.p_max or tidy(ROOM * max(highest, *simulation.pressure.values(), 0.0), 4)
        if given.p_max is None:
            note(f"pandapipes has no pressure limits; without p_max it is {highest:g} bar, far above the net's own")
        for index, node in self._nodes.items():
            limits = [fmean(held)] * 2 if (held := self._held.get(index)) else [given.p_min or 0.0, highest]
            node |= dict(zip(("p_min", "p_max"), limits, strict=True))
        return highest

    def _gas(self, highest: float) -> Gas:
        temperature, held = tidy(fmean(self._temperatures.values())), max(map(max, self._held.values()))
        if len({*self._temperatures.values(), *self._fed_at.values()}) > 1:
            note(f"the gas has one temperature, {temperature:.5g} K; each pipe's efficiency makes up for its own")
        values = gas_of(self._net.fluid, temperature, (held, max(held, highest)), self._given.compressibility)
        with within("gas"):
            return parse(Gas, values | {"isentropic_exponent": self._given.isentropic_exponent})

    def _warmth(self, row: Row, gas: Gas) -> float:
        """pandapipes takes the mean of the temperatures at each section's start and at the branch's end."""
        (tail, head), sections = row.ends, max(row.number("sections", 1.0), 1.0)
        first, last = self._temperatures[tail], self._temperatures[head]
        starts = (
            first
            + (last - first) * (sections - 1) / (2 * sections)
            + (self._fed_at.get(tail, first) - first) / sections
        )
        return tidy((starts + last) / 2 / gas.temperature, 12)

    def _add_branches(self, branches: Branches, rows: list[Row], drags: Mapping[float, float]) -> None:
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
                if (index := row.number("junction")) not in reached:
                    left_out("what no ext_grid reaches", f"{row.table} {row.name}")
                    continue
                flow = row.number("mdot_kg_per_s", 0.0) * row.number("scaling", 1.0)
                self._nodes[index]["supply"] += SIGNS[row.table] * flow
                if row.table == "mass_storage":
                    note("a storage is a fixed flow", row.name)
        flows = [abs(node["supply"]) for node in self._nodes.values()] + [simulation.largest_flow]
        flows += [arc.get("flow_min", 0.0) for table in ("regulators", "stations") for arc in arcs[table]]
        most = tidy(10 * sum(flows) + (1 if simulation or len(grids) == 1 else 1000), 4)
        for index in grids:
            own = self._nodes[index]["supply"]
            self._nodes[index].update(supply=None, supply_min=own - most, supply_max=own + most)


def _reached(grids: list[float], rows: list[Row]) -> set[float]:
    """Return the junctions that pandapipes counts as connected: through its controls one way, or not at all."""
    graph = nx.DiGraph(("outside", index) for index in grids)
    for row in rows:
        with row.place:
            if row.holds("opened") and not (row.table == "flow_control" and row.holds("control_active")):
                graph.add_edges_from([row.ends] if row.table == "press_control" else [row.ends, row.ends[::-1]])
    return nx.descendants(graph, "outside")
