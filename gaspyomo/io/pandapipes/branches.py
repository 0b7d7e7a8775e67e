"""pandapipes' branches as arcs."""

import math
from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping
from typing import Any

from gaspyomo.base.errors import InputError
from gaspyomo.io.notes import note
from gaspyomo.io.pandapipes.rows import Row
from gaspyomo.io.pandapipes.simulation import Simulation, State
from gaspyomo.io.pipes import pipe_keys, tidy
from gaspyomo.physics.friction import friction_factor
from gaspyomo.physics.gas import Gas

Keys = dict[str, Any]
SMOOTH_MM = 1e-6  # stands for no roughness
ANY_RATIO = 3.0  # times the simulated one, for a control that lifts
IDLE = 1e-9  # kg/s


def pipe_valves(valves: Iterable[Row]) -> dict[float, float]:
    """Return ζ/D⁴ of the valves at the ends of each pipe, by its index: infinite where they shut it.

    Those at the same end are in parallel.
    """
    widths = defaultdict[tuple[float, float], float](float)
    for row in (row for row in valves if row.cells.get("et") == "pi"):
        with row.place:
            note("a valve on a pipe is part of that pipe, and takes it out if it is closed", row.name)
            drag, diameter = row.number("loss_coefficient", 0.0), max(row.number("inner_diameter_mm", 0.0) / 1000, 1e-4)
            if drag < 0:
                raise InputError("its loss_coefficient cannot be negative")
            widths[row.ends] += (diameter**2 / drag**0.5 if drag else math.inf) if row.holds("opened") else 0.0
    found = defaultdict[float, float](float)
    for (_, pipe), width in widths.items():
        found[pipe] += width**-2 if width else math.inf
    return found


class Branches:
    """Fills the tables of a case. `warmth` gives a branch's temperature over the gas's."""

    def __init__(
        self,
        gas: Gas,
        nodes: Mapping[Any, Keys],
        simulation: Simulation,
        warmth: Callable[[Row], float],
        efficiency: float,
    ) -> None:
        self._gas, self._nodes, self._simulation = gas, nodes, simulation
        self._warmth, self._efficiency = warmth, efficiency
        self.tables: dict[str, list[Keys]] = {
            table: [] for table in ("pipes", "valves", "regulators", "stations", "compressor_types")
        }
        self._ids = defaultdict[str, set[str]](set)

    def pipe(self, row: Row, law: str, valve_drag: float) -> None:
        diameter, roughness = row.number("inner_diameter_mm") / 1000, max(row.number("k_mm"), 0.0) or SMOOTH_MM
        if not 0 <= row.number("k_mm") < 1000 * diameter:
            raise InputError("k_mm should be 0 or more, and below the diameter")
        warmth, length = self._warmth(row), 1000 * row.number("length_km")
        if (sections := max(row.number("sections", 1.0), 1.0)) > 1 and row.number("loss_coefficient", 0.0):
            note("a pipe's loss_coefficient counts once in each of its sections, as in pandapipes", row.name)
        drag = warmth * (sections * row.number("loss_coefficient", 0.0) + valve_drag * diameter**4)
        keys = pipe_keys(self._gas, length, diameter, friction_factor(1000 * diameter, roughness), drag, roughness)
        if keys.get("roughness_mm"):
            keys |= {"k": None, "friction": law, "efficiency": None if warmth == 1 else tidy(warmth**-0.5)}
        elif length:
            note("a pipe that is very narrow or very rough has the friction of fully turbulent flow", row.name)
        self._add("pipes", row, keys)

    def valve(self, row: Row) -> None:
        if not row.holds("opened") or not self._as_pipe(row):
            self._add("valves", row, {"modes": ["open" if row.holds("opened") else "closed"]})

    def control(self, row: Row) -> None:
        """One that is active is a regulator, or a station if it has to lift."""
        if not row.holds("control_active"):
            if not self._as_pipe(row):
                self._add("regulators", row, {"modes": ["bypass"]})
            return
        state, limits = self._simulation.of(row), {}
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

    def compressor(self, row: Row, ratio_max: float | None) -> None:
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

    def _held_ratio(self, row: Row, ratio: float, state: State | None) -> float:
        if state and row.table == "pump":
            note("a pump is a compressor with the ratio at which pandapipes runs it", row.name)
        return tidy(state.p_to / state.p_from) if state and (row.table == "pump" or self._rises(row)) else ratio

    def _station(self, row: Row, least: float, most: float, keys: Keys, is_turned: bool = False) -> None:
        station = self._add("stations", row, keys, is_turned)
        station["type"], limits = station["id"], {"ratio_min": least, "ratio_max": most}
        self.tables["compressor_types"].append(
            {"id": station["id"], "kind": "ratio", "efficiency": self._efficiency} | limits
        )

    def _as_pipe(self, row: Row) -> bool:
        """Add an open branch as a pipe if it has a drag or holds a column of gas, and say if it does."""
        drag = self._warmth(row) * row.number("loss_coefficient", 0.0)
        if drag or self._rises(row):
            keys = pipe_keys(self._gas, 0.0, row.number("inner_diameter_mm", 0.0) / 1000, 0.0, drag)
            self._add("pipes", row, keys, name=f"{row.table} {row.name}")
        return bool(drag or self._rises(row))

    def _rises(self, row: Row) -> bool:
        return len({self._nodes[end]["height"] for end in row.ends}) > 1

    def _add(self, table: str, row: Row, keys: Keys, is_turned: bool = False, name: str | None = None) -> Keys:
        name = name or (f"{row.table} {row.name}" if row.name in self._ids[table] else row.name)
        tail, head = (self._nodes[end]["id"] for end in row.ends[:: -1 if is_turned else 1])
        self._ids[table].add(name)
        self.tables[table].append(arc := {"id": name, "from": tail, "to": head} | keys)
        return arc
