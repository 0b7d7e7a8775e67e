"""The result of a steady question: its tables, its words and its file."""

from collections import Counter
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, Literal

from gaspyomo.core.display import Facts, counted, printable
from gaspyomo.core.errors import abridged
from gaspyomo.core.progress import logger
from gaspyomo.io.results.base import Outcome, input_notes
from gaspyomo.io.results.capacity import Capacity
from gaspyomo.io.results.diagnosis import Diagnosis
from gaspyomo.io.results.gases import FROM, GAS_COLUMNS, quality_facts, share_table, temperature_caveats, with_worths
from gaspyomo.io.results.saving import Saving
from gaspyomo.io.results.tables import WORTHS, Row, Rows, Table
from gaspyomo.io.results.trace import Timed, TraceRow, leading_to, trace_rows
from gaspyomo.io.results.warnings import violation_facts, violation_table, z_caveats
from gaspyomo.network.checks import burners
from gaspyomo.network.data import LEFT_OUT, NO_DEMAND, own_worths
from gaspyomo.network.network import network_facts
from gaspyomo.network.unit_systems import OURS, UNITS, Units, significant

if TYPE_CHECKING:
    import pandas as pd

FORMAT = "gaspyomo-result"
VERSION = 1

Status = Literal["optimal", "feasible", "infeasible", "unknown", "violated"]
VERIFIED = "optimal", "feasible"
MEANINGS = {
    "optimal": "verified, and proven best to within the gap",
    "feasible": "verified against the model",
    "infeasible": "proven to have no feasible point",
    "unknown": "no feasible point was found, which does not prove that there is none",
    "violated": "the set points give a steady state, but it breaks limits",
}

COLUMNS = {
    "nodes": ("pressure", "supply", "energy", "price", "cut", *GAS_COLUMNS, "binding", "p_min", "p_max"),
    "pipes": ("flow", "velocity", "line_pack", "temperature"),
    "stations": (
        *("mode", "flow", "units", "speed", "p_in", "p_out", "ratio", "efficiency", "power", "cost", "binding"),
        *("configuration", "discharge_temperature", "outlet_temperature", "cooler_duty", "fuel_gas"),
    ),
    "valves": ("mode", "flow"),
    "regulators": ("mode", "flow", "outlet_temperature", "preheating"),
    "decisions": ("decision",),
}
OPTIONAL_COLUMNS = {  # only some results have them
    "nodes": ("energy", "price", "cut", *GAS_COLUMNS, "binding"),
    "pipes": ("temperature",),
    "stations": ("configuration", "outlet_temperature", "cooler_duty"),
    "regulators": ("outlet_temperature", "preheating"),
}
MACHINE_COLUMNS = (
    *("configuration", "stage", "type", "units", "flow", "speed", "p_in", "p_out", "efficiency", "power"),
    "discharge_temperature",
)
HISTORY_COLUMNS = "stage", "cost", "cycle", "cycle_cost", "step_bound", "step", "dp_runs"
SUMMARY_COLUMNS = (
    *("mode", "units", "configuration", "flow", "p_in", "p_out", "ratio", "speed", "efficiency", "power", "cost"),
    "binding",
)
SHORT_HEADINGS = {"p_in": "in", "p_out": "out", "speed": ""}
CARD_COLUMNS = "mode", "units", "flow", "p_in", "p_out", "cost", "binding"
COMMON_FACTS = "case", "time", "left out", "warning"  # which a remedy's result need not repeat

MAX_SUMMARY_ROWS = 50
COSTLIEST_SHOWN = 20  # stations in the summary, where there are more than that
MAX_CARD_ROWS = 8
NO_FLOW = 1e-3  # kg/s; what a solver leaves in a unit that carries no gas
SECONDS_A_DAY = 86_400.0


@dataclass(frozen=True, kw_only=True)
class Result(Outcome):
    """The outcome of a solve. The tables are pandas DataFrames indexed by id, and empty with no point.

    Each has its units in `attrs["units"]`; `table` puts them in the headings.

    Attributes:
        status: "feasible" (a verified point), "optimal" (and proven best, to within the gap), "infeasible" (proven to
            have no point), "unknown" (no point was found), or "violated" (a simulation that breaks limits).
        objective: The cost in kW or, for another objective, its value in `unit`. None with no point.
        bound: A proven lower bound on the objective, or None.
        seconds: Wall time for building the model and solving it.
        network: What the model was built from; None for a file that was read without it.
        diagnosis: With no point, why and what would help; otherwise None.
        saving: From `saving`, or from `solve` with set points: today's state, what to change, and what that saves.
        capacity: From `capacity`: the largest delivery, and the limits that bind. Otherwise None.
    """

    status: Status
    bound: float | None = None
    diagnosis: "Diagnosis[Result] | None" = field(default=None, repr=False)
    saving: "Saving[Result] | None" = field(default=None, repr=False)
    capacity: Capacity | None = field(default=None, repr=False)
    _violations: tuple[Row, ...] = field(default=(), repr=False)
    _unit: str | None = field(default=None, repr=False, compare=False)
    _tables: dict[str, Rows] = field(default_factory=dict, repr=False)
    _history: list[Row] = field(default_factory=list, repr=False)
    # Seconds and cost of each new best point. Not saved, so that a seed gives one file but for `seconds`.
    _gains: Timed = field(default=(), repr=False, compare=False)
    _bounds: Timed = field(default=(), repr=False, compare=False)  # likewise of each better bound
    _sense: int = field(default=1, repr=False, compare=False)  # −1 if the objective is maximised

    @property
    def gap(self) -> float | None:
        """How much better than this a point can be at most, as a fraction of the objective; None without a bound."""
        return gap_between(self.objective, self.bound)

    @property
    def unit(self) -> str:
        """That of the objective: "kW", money an hour such as "USD/h", "kg/s", or "" for one of the user's own."""
        if self._unit is not None:
            return self._unit
        if self.objective is None:
            return "kW"
        cost = station_total(self, "cost")
        return "kW" if abs(cost - self.objective) <= 1e-6 * max(abs(cost), 1.0) else ""

    @property
    def notes(self) -> list[str]:
        """What was left out of the input or assumed of it, and what else to know before acting on the point."""
        return [*input_notes(self), *point_notes(self)]

    @property
    def violations(self) -> "pd.DataFrame":
        """The limits that a simulation breaks, the worst first: by `element`, its `limit`, `value` and `allowed`."""
        return violation_table(self._violations).frame()

    @property
    def nodes(self) -> "pd.DataFrame":
        """`pressure` (bar) and `supply` (kg/s).

        Under money, the `price` of one more kg taken there; under curtailment, the kg/s that are `cut`.

        Where gases or temperatures vary, also the supply's `energy` (MW), the mixture's share of `hydrogen`, its higher
        `calorific_value` and `wobbe` index (MJ/m³), `specific_gravity`, lower `heating_value` (MJ/kg) and `temperature`
        (K), and the limits on these that are `binding`.
        """
        table = table_of(self, "nodes")
        return table._replace(columns=tuple(key for key in table.columns if key not in ("p_min", "p_max"))).frame()

    @property
    def shares(self) -> "pd.DataFrame":
        """Nodes × entries: the share of a node's moles that comes from each. Empty for one gas with no soil."""
        return table_of(self, "shares").frame().rename(columns=lambda key: key.removeprefix(FROM))

    @property
    def pipes(self) -> "pd.DataFrame":
        """`flow` (kg/s) and, where a pipe has a diameter, its highest `velocity` (m/s) and its `line_pack` (kg).

        With a soil temperature, also the gas's mean `temperature` (K).
        """
        return table_of(self, "pipes").frame()

    @property
    def stations(self) -> "pd.DataFrame":
        """Each station's operating point.

        `mode`, `flow` (kg/s), running `units`, `speed` (rpm), `p_in` and `p_out` (bar), `ratio`,
        `efficiency`, shaft `power` (kW), `cost` (kW), the names of the limits that are `binding`, the highest
        `discharge_temperature` (K), and the `fuel_gas` (kg/s) where the heat rate and the heating value are known.
        Where any station has configurations, one more column says which `configuration` runs. With a soil temperature,
        two more have the `outlet_temperature` (K) behind the cooler, and the `cooler_duty` (kW).
        """
        return table_of(self, "stations").frame()

    @property
    def machines(self) -> "pd.DataFrame":
        """A row for the units of each `type` in each `stage` of a running `configuration`, indexed by station.

        It has the `units`, their `flow` (kg/s) and shaft `power` (kW) together, `speed` (rpm), `p_in` and `p_out`
        (bar), `efficiency` and `discharge_temperature` (K).
        """
        return table_of(self, "machines").frame()

    @property
    def valves(self) -> "pd.DataFrame":
        """`mode` and `flow` (kg/s)."""
        return table_of(self, "valves").frame()

    @property
    def regulators(self) -> "pd.DataFrame":
        """`mode` and `flow` (kg/s).

        With a soil temperature, also the `outlet_temperature` (K) and the `preheating` (kW) that it takes to deliver at
        the preheater's temperature, or else at the least that its node allows, or else at 0 °C.
        """
        return table_of(self, "regulators").frame()

    @property
    def decisions(self) -> "pd.DataFrame":
        """The `decision` that is chosen in each of the operator's decision groups."""
        return table_of(self, "decisions").frame()

    @property
    def history(self) -> "pd.DataFrame":
        """A row for each new best point of `nbh` or `nbh-paper`: the `stage` that found it, and its `cost` (kW).

        `nbh-paper` adds the `cycle` (+ where a flow rose, - where it fell), its `cycle_cost` (kW per kg/s),
        the `step_bound` and the `step` taken (kg/s), and the `dp_runs` that backtracking took.
        """
        return table_of(self, "history").frame()

    @property
    def trace(self) -> "pd.DataFrame":
        """Any solver's progress: a row for each better `objective` or `bound`, with its `seconds` since the start.

        Only the last point is verified, so no earlier row claims more than it. A result's file keeps only the end.
        """
        import pandas as pd

        table = pd.DataFrame(trace_of(self), columns=["seconds", "objective", "bound"], dtype=float)
        table.attrs["units"] = {"seconds": "s", "objective": self.unit, "bound": self.unit}
        return table

    def facts(self, units: Units = OURS) -> Facts:
        """Return the status, the cost, the answer to its question and its notes."""
        facts = [("status", f"{self.status}: {MEANINGS[self.status]}")]
        if self.objective is not None:
            facts += _objective_facts(self, self.objective, units)
        if self.bound is not None:
            facts.append(("bound", units.of("bound", self.unit).text(self.bound, "z,.2f")))
        if self.gap is not None:
            facts.append(("gap", f"{100 * self.gap:.3f} %"))
        facts += _gas_facts(self, units) + quality_facts(self._tables, units) + _answer_facts(self, units)
        if self.seconds:
            facts.append(("time", f"{self.seconds:.2f} s"))
        facts += [("note", units.reworded(text)) for text in point_notes(self)]
        if self.diagnosis:
            facts += self.diagnosis.facts(units)
        omissions = [text.removeprefix(LEFT_OUT) for text in input_notes(self) if text.startswith(LEFT_OUT)]
        return facts + [("left out", text) for text in omissions]

    def findings(self, units: Units = OURS) -> dict[str, Table]:
        """Return, by title, the tables of a simulation, a curtailment, a saving or a capacity."""
        cuts = {name: row for name, row in rows(self, "nodes").items() if row.get("cut")}
        tables = {
            "broken limits": violation_table(self._violations, units),
            "curtailment": Table.by_id(cuts, ("cut", "supply")).shown(units),
        }
        if self.saving:
            tables |= self.saving.findings(units)
            tables["broken today"] = violation_table(self.saving.today._violations, units)
        if self.capacity:
            tables |= self.capacity.findings(delivery_units(self, units))
        return {title: table for title, table in tables.items() if table.rows}

    def to_data(self) -> dict[str, Any]:
        """Return the content of its file."""
        data: dict[str, Any] = {"format": FORMAT, "version": VERSION}
        data |= {key: getattr(self, key) for key in ("status", "objective", "bound", "seconds")}
        optional = {
            "gap": self.gap,
            "unit": None if self.unit == "kW" else self.unit,
            "notes": input_notes(self) or None,
            "violations": list(self._violations) or None,
            "capacity": self.capacity and self.capacity.to_data(),
        }
        data |= {key: value for key, value in optional.items() if value is not None}
        data |= {table: rows(self, table) for table in _stored_tables(self)}
        if self.saving:
            data["saving"] = self.saving.to_data()
            data["today"] = self.saving.today.to_data()
            data["today"].pop("notes", None)
        if self._history:
            data["history"] = self._history
        if self.diagnosis:
            data["diagnosis"] = self.diagnosis.to_data()
        return data

    def _all_tables(self, units: Units, *, is_complete: bool) -> dict[str, Table]:
        tables = {name: table_of(self, name).shown(units) for name in (*COLUMNS, "machines", "shares", "history")}
        return tables | self.findings(units)

    def _exported_tables(self, units: Units, *, is_complete: bool) -> dict[str, Table]:
        tables = {"summary": _summary_row(self, units)} | self.findings(units)
        if remedy := compared_remedy(self):
            title, remedied = remedy
            tables |= {f"{name} {title}": table for name, table in remedied.findings(units).items()}
        names = *_stored_tables(self), "machines", *(["shares"] if has_shares(self) else []), "history"
        return tables | {name: table_of(self, name).shown(units) for name in names}

    def _summary_lines(self, units: Units, *, is_remedy: bool = False) -> list[str]:
        """Notes are left out, since they have been logged."""
        facts = [("case", self.network.name)] if self.network else []
        facts += self.facts(units)
        if NO_DEMAND in assumptions(self):
            facts.append(("warning", NO_DEMAND))
        hidden = ("note", *COMMON_FACTS) if is_remedy else ("note",)
        lines = [f"{name:8} {printable(text)}" for name, text in facts if name not in hidden]
        for title, table in self.findings(units).items():
            lines += ["", f"{title}:", *table._replace(rows=table.rows[:MAX_SUMMARY_ROWS]).text()]
            if len(table.rows) > MAX_SUMMARY_ROWS:
                lines.append(f"and {len(table.rows) - MAX_SUMMARY_ROWS:,} more; --output saves them all")
        lines += _station_lines(self, units) + _mode_lines(self)
        if remedy := compared_remedy(self):
            title, remedied = remedy
            lines += ["", f"{title}:", *remedied._summary_lines(units, is_remedy=True)]
        return lines

    def _preface(self, units: Units) -> Facts:
        facts = self.facts(units)
        if self.network:
            facts += network_facts(self.network, units)
        if remedy := compared_remedy(self):
            title, remedied = remedy
            facts += [(title, f"{name}: {text}") for name, text in remedied.facts(units) if name not in COMMON_FACTS]
        return facts + [("assumed", text) for text in assumptions(self)]

    def _stations_card(self, units: Units) -> str:
        stations = shown_rows(self, "stations")
        if not stations:
            return ""
        names = list(stations) if len(stations) <= MAX_CARD_ROWS else costliest(self)[:MAX_CARD_ROWS]
        card = Table.by_id({name: stations[name] for name in names}, CARD_COLUMNS, first="station").shown(units).html()
        if len(names) < len(stations):
            rest = counted(len(stations) - len(names), "cheaper station")
            card += f"<p>and {rest}; <code>.stations</code> has them all</p>"
        return card


def gap_between(objective: float | None, bound: float | None) -> float | None:
    """Return the distance as a fraction of the objective, or of the bound where the objective is 0."""
    if objective is None or bound is None:
        return None
    return abs(objective - bound) / (abs(objective) or abs(bound) or 1.0)


def trace_of(result: Result) -> list[TraceRow]:
    """Return a result's trace as plain data."""
    gains = leading_to(result._gains, result.objective, result.seconds, result._sense)
    return trace_rows(gains, leading_to(result._bounds, result.bound, result.seconds, -result._sense))


def rows(result: Result, table: str) -> Rows:
    """Return one table of a result as plain data."""
    return result._tables.get(table, {})


def shown_rows(result: Result, table: str) -> Rows:
    """Return a table for people, to whom a station that carries no gas and takes no energy is stopped.

    The model has it running where the case gives it no other mode, and so has the result's file.
    """

    def shown(row: Row) -> Row:
        gas_taken = max(abs(row.get(key) or 0.0) for key in ("flow", "fuel_gas"))
        if row.get("mode") != "active" or gas_taken >= NO_FLOW or abs(row.get("cost") or 0.0) >= 1:
            return row
        stopped = row | {"mode": "closed", "units": 0, "speed": None, "efficiency": None, "discharge_temperature": None}
        return stopped | {"configuration": None, "machines": []} if "configuration" in row else stopped

    found = rows(result, table)
    if table == "stations":
        found = {name: shown(row) for name, row in found.items()}
    return with_worths(result.network, rows(result, "nodes"), table, found) if result.network else found


def has_shares(result: Result) -> bool:
    """Say if its nodes tell which entries their gas comes from."""
    return any(row.get("shares") for row in rows(result, "nodes").values())


def delivery_units(result: Result, units: Units) -> Units:
    """Return the units for a capacity. An injection is of its entry's gas."""
    return units.of_gas(own_worths(result.network, result.capacity.at if result.capacity else None), "delivery", "gain")


def columns_of(result: Result, table: str) -> tuple[str, ...]:
    """Return the columns that one table of this result has."""
    present = {key for row in rows(result, table).values() for key in row}
    return tuple(key for key in COLUMNS[table] if key in present or key not in OPTIONAL_COLUMNS.get(table, ()))


def table_of(result: Result, name: str) -> Table:
    """Return one of `COLUMNS`, "machines", "shares" or "history", in our units."""
    if name in COLUMNS:
        return Table.by_id(shown_rows(result, name), columns_of(result, name), _units_by_key(result))
    if name == "shares":
        return share_table(rows(result, "nodes"))
    if name == "machines":
        running = [
            {key: row.get(key) for key in ("configuration", WORTHS)} | machine | {"station": station}
            for station, row in shown_rows(result, "stations").items()
            for machine in machines(row)
        ]
        return Table(("station", *MACHINE_COLUMNS), running)
    present = {"stage", "cost"}.union(*result._history)
    columns = [key for key in HISTORY_COLUMNS if key in present]
    units = UNITS if result.unit == "kW" else UNITS | {"cost": result.unit, "cycle_cost": ""}
    steps = [row | {"iteration": iteration} for iteration, row in enumerate(result._history)]
    return Table(("iteration", *columns), steps, units)


def machines(station: Row) -> list[Row]:
    """Return the machines that run in a station's row."""
    return station.get("machines") or []


def station_total(result: Result, key: str) -> float:
    """Return the sum of one column of the stations."""
    return sum(row.get(key) or 0.0 for row in rows(result, "stations").values())


def costliest(result: Result) -> list[str]:
    """Return the ids of the stations by falling cost."""
    stations = rows(result, "stations")
    return sorted(stations, key=lambda name: -(stations[name].get("cost") or 0.0))


def point_notes(result: Result) -> list[str]:
    """Return what a user should know of z and of the temperatures before acting on a result's point."""
    nodes = rows(result, "nodes")
    pressures = {name: row["pressure"] for name, row in nodes.items() if row.get("pressure") is not None}
    if not result.network or not pressures:
        return []
    compresses = station_total(result, "power") != 0
    return [*z_caveats(result.network, pressures, compresses), *temperature_caveats(result.network, nodes)]


def assumptions(result: Result) -> list[str]:
    """Return the notes on the input that `Result.facts` does not have."""
    return [text for text in input_notes(result) if not text.startswith(LEFT_OUT)]


def compared_remedy(result: Result) -> tuple[str, Result] | None:
    """Return the title and the result of the remedy with which today's set points were compared, if there is one."""
    remedies = result.diagnosis.remedies if result.diagnosis else ()
    for rank, remedy in enumerate(remedies, start=1):
        if remedy.result and remedy.result.saving:
            return f"with remedy {rank}", remedy.result
    return None


def _stored_tables(result: Result) -> list[str]:
    """Only a network with decision groups has the table of decisions in its files."""
    return [table for table in COLUMNS if table != "decisions" or rows(result, table)]


def _units_by_key(result: Result) -> dict[str, str]:
    price = f"{result.unit.removesuffix('/h')}/kg" if result.unit.endswith("/h") else UNITS["price"]
    return UNITS | {"objective": result.unit, "bound": result.unit, "price": price}


def _objective_facts(result: Result, objective: float, units: Units) -> Facts:
    def energy(kilowatts: float) -> tuple[str, str]:
        in_ours = "" if units.of("cost").name == "kW" else f" ({kilowatts:z,.2f} kW)"
        return units.cost_name, units.text("cost", kilowatts, "z,.2f") + in_ours

    if not result.unit:
        return [("objective", f"{objective:z,.8g}")]
    if result.unit == "kW":
        return [energy(objective)]
    used = energy(station_total(result, "cost"))
    if result.unit != "kg/s":
        earns = ", so it earns more than it spends" if objective < 0 else ""
        return [("cost", f"{objective:z,.2f} {result.unit}{earns}"), used]
    cuts = [row["cut"] for row in rows(result, "nodes").values() if row.get("cut")]
    text = f"{units.text('cut', sum(cuts), ',.3f')} at {counted(len(cuts), 'node')}"
    if abs(objective - sum(cuts)) > 1e-3:
        text += f"; {units.of('cut')(objective):z,.3f} by priority"
    return [("cut", text if cuts else "nothing"), used]


def _gas_facts(result: Result, units: Units) -> Facts:
    """Return the fuel gas, and how long each storage that gives gas would last: a steady point counts no stock."""
    if result.network is None:
        return []
    facts = []
    stations = rows(result, "stations")
    burning = burners(result.network)
    if stations and burning:
        burnt = sum(stations.get(station.id, {}).get("fuel_gas") or 0.0 for station in burning)
        facts.append(("fuel gas", f"{units.text('fuel_gas', burnt)}, taken from the network"))
    for node in result.network.nodes:
        supply = rows(result, "nodes").get(node.id, {}).get("supply") or 0.0
        if node.working_volume and supply > NO_FLOW:
            stock, name = (node.working_volume, "working gas") if node.stock is None else (node.stock, "stock")
            lasts = f"at which its {name} lasts {significant(stock / supply / SECONDS_A_DAY, 3)} days"
            facts.append(("storage", f"{node.id!r} gives {units.text('supply', supply)}, {lasts}"))
    return facts


def _answer_facts(result: Result, units: Units) -> Facts:
    """Return what a simulation, a capacity or a saving found."""
    facts = violation_facts(result._violations, units)
    if result.capacity:
        facts += result.capacity.facts(delivery_units(result, units)) + _injection_facts(result)
    if result.saving:
        facts += result.saving.facts(units)
        facts += [("but today", text) for _, text in violation_facts(result.saving.today._violations, units)]
    return facts


def _injection_facts(result: Result) -> Facts:
    """Return an injection's energy, and its share of all that enters."""
    nodes = rows(result, "nodes")
    energy = result.capacity and result.capacity.is_injection and nodes.get(result.capacity.at or "", {}).get("energy")
    if not energy:
        return []
    total = sum(max(row["energy"], 0.0) for row in nodes.values())
    return [("energy", f"that is {energy:,.1f} MW at the lower heating value, {100 * energy / total:.2f} % of all")]


def _summary_row(result: Result, units: Units) -> Table:
    row: Row = {"network": result.network.name if result.network else ""}
    row |= {key: getattr(result, key) for key in ("status", "objective", "bound", "seconds")}
    if result.gap is not None:
        row["gap"] = result.gap
    facts = result.diagnosis.facts(units) if result.diagnosis else [("note", note) for note in point_notes(result)]
    for name, text in facts + _answer_facts(result, units) + [("note", note) for note in input_notes(result)]:
        row[name] = f"{row[name]}; {text}" if name in row else text
    return Table(tuple(row), [row], _units_by_key(result), {"objective": "z,.2f", "gap": ".6f"}).shown(units)


def _station_lines(result: Result, units: Units) -> list[str]:
    stations = shown_rows(result, "stations")
    if not stations:
        return []
    names = list(stations) if len(stations) <= MAX_SUMMARY_ROWS else costliest(result)[:COSTLIEST_SHOWN]
    keys = [key for key in SUMMARY_COLUMNS if key in columns_of(result, "stations")]
    if result.network is None or result.network.cost != "fuel":
        keys.remove("power")
    table = Table.by_id({name: stations[name] for name in names}, keys, first="station")
    table = table._replace(styles={"speed": ".0f"}).shown(units)
    headings = [f"{SHORT_HEADINGS.get(key, table.label(key))} {table.units.get(key, '')}" for key in table.columns]
    lines = ["", *table.text([text.strip() for text in headings], blank="-")]
    if len(names) < len(stations):
        lines.append(f"and {len(stations) - len(names)} cheaper stations; --output saves them all")
    return lines


def _mode_lines(result: Result) -> list[str]:
    """Return how many regulators and valves are in each mode, and the decisions."""
    lines = []
    for table in ("regulators", "valves"):
        modes = Counter(row["mode"] for row in rows(result, table).values())
        if modes:
            lines.append(f"{table}: " + ", ".join(f"{count} {mode}" for mode, count in sorted(modes.items())))
    chosen = rows(result, "decisions")
    if result.network and chosen:
        groups = [group for group in result.network.decision_groups if len(group.decisions) > 1]
        if groups:
            names = [f"{chosen[group.id]['decision']} in {group.id}" for group in groups]
            lines.append(printable(f"decisions: {abridged(names)}"))
    return lines


def warn_of_point(result: Result) -> None:
    """Log the notes on a result's point."""
    for text in point_notes(result):
        logger.warning("%s", printable(text))
