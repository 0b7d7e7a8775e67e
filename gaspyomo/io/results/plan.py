"""A plan over time: its tables, its words and its file."""

import math
from dataclasses import dataclass, field
from datetime import datetime, timedelta
from typing import TYPE_CHECKING, Any, Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

from gaspyomo.core.display import Facts, amount, counted, printable
from gaspyomo.core.errors import abridged
from gaspyomo.io.results.base import Outcome
from gaspyomo.io.results.tables import Row, Table
from gaspyomo.network.data import money_unit
from gaspyomo.network.horizon import accumulated
from gaspyomo.network.network import Network
from gaspyomo.network.outages import Place, place_name
from gaspyomo.network.unit_systems import OURS, UNITS, DisplayUnit, Units, energy_name, style_of

if TYPE_CHECKING:
    import pandas as pd

PLAN_FORMAT = "gaspyomo-plan"
PLAN_VERSION = 1

PlanTables = dict[str, dict[str, dict[str, list[Any]]]]
"""A value for each time, by table, id and key."""

PlanStatus = Literal["feasible", "infeasible", "unknown", "violated"]
STATUS_TEXTS = {
    "feasible": "feasible (verified on the model, and replayed on a finer grid)",
    "infeasible": "infeasible (proven to have no plan)",
    "unknown": "unknown (no plan was found, which is no proof that there is none)",
    "violated": "violated (not verified)",
}
END_TEXTS = {
    "free": "with a free end",
    "total": "to end with the total line pack of its start or more",
    "full": "to end with the line pack of its start or more",
    "periodic": "periodic",
}
PLAN_TABLES = {  # with the keys that are exported
    "nodes": ("pressure", "supply", "stock"),
    "pipes": ("flow_in", "flow_out", "line_pack"),
    "stations": ("mode", "units", "configuration", "flow", "p_in", "p_out", "speed", "power", "fuel_gas"),
    "valves": ("mode", "flow"),
    "regulators": ("mode", "flow"),
    "decisions": ("decision",),
}
PLAN_TEXT_KEYS = "mode", "configuration", "decision"
MAX_LINES = 26  # of a table in the summary
NO_TIMES = Table(("time",), [])


class Failure(NamedTuple):
    """Why there is no plan, or no longer one: in words, at which `time` (h), `where`, and what would help."""

    cause: str
    time: float | None = None
    where: tuple[str, ...] = ()
    remedies: tuple[str, ...] = ()


@dataclass(frozen=True, kw_only=True)
class Plan(Outcome):
    """The outcome of `plan`. Its DataFrames are indexed by the hour, and values are linear in between.

    The columns of an element table are by key and id: `plan.nodes["pressure"]["city"]`. They are in our units.

    Attributes:
        status: "feasible" (verified and replayed), "infeasible" (proven to have no plan), "unknown" (none was found),
            or "violated" (it meets the model, but its replay error is too large).
        objective: The integral of the steady objective, in `unit`: kWh or money. None with no plan.
        start_cost: What the starts cost besides, in the same unit.
        end: "free", "total", "full" or "periodic".
        seconds: Wall time for building the model and solving it.
        replay_miss: How far a pipe's outlet pressure is from its replay's at most, in bar.
        lasts: After a trip, the hours for which all limits were kept; infinite if that is the whole horizon.
        failure: Where a limit cannot be kept: the `cause`, its `time`, `where`, and the `remedies`. Otherwise None.
        times: In hours.
        network: What it was planned for; None for a file that was read without it.
    """

    status: PlanStatus
    unit: str = "kWh"
    start_cost: float = 0.0
    end: str = "full"
    replay_miss: float | None = field(default=None, repr=False)
    lasts: float | None = None
    failure: Failure | None = field(default=None, repr=False)
    times: tuple[float, ...] = field(default=(), repr=False)
    _tables: PlanTables = field(default_factory=dict, repr=False)
    _clock: str | None = field(default=None, repr=False)  # the timestamp of hour 0
    _trips: tuple[Place, ...] = field(default=(), repr=False)
    _keeps_reserves: bool = field(default=False, repr=False)  # a "full" end without it is a "total" one

    @property
    def overview(self) -> "pd.DataFrame":
        """The whole network's `supply` and `delivery` (kg/s), `line_pack` (kg), running `units` and `cost` (kW)."""
        return (_overview(self) if self.times else NO_TIMES).frame()

    @property
    def switches(self) -> "pd.DataFrame":
        """Each change of a mode or a count: the `element`, `from` what and `to` what, by the first time that has it."""
        return _switches(self).frame()

    @property
    def nodes(self) -> "pd.DataFrame":
        """`pressure`, `p_min` and `p_max` (bar), `supply` (kg/s), and a storage's `stock` (kg)."""
        return self._frame("nodes")

    @property
    def pipes(self) -> "pd.DataFrame":
        """`flow_in` and `flow_out` (kg/s), and `line_pack` (kg), which is 0 in a pipe without sizes."""
        return self._frame("pipes")

    @property
    def stations(self) -> "pd.DataFrame":
        """The keys of a steady result's stations, but for `binding`."""
        return self._frame("stations")

    @property
    def valves(self) -> "pd.DataFrame":
        """`mode` and `flow` (kg/s)."""
        return self._frame("valves")

    @property
    def regulators(self) -> "pd.DataFrame":
        """`mode` and `flow` (kg/s)."""
        return self._frame("regulators")

    def facts(self, units: Units = OURS) -> Facts:
        """Return the status, the cost, the horizon, the stores of gas, and any failure."""
        facts = [("status", STATUS_TEXTS[self.status])]
        if self.lasts is not None:
            facts.append(("lasts", _lasting_text(self, self.lasts)))
        if self.objective is not None:
            facts += _cost_facts(self, self.objective, units) + _store_facts(self, units)
        if self.failure:
            facts.append(("then" if self.lasts else "cause", units.reworded(self.failure.cause)))
            facts += [("remedy", units.reworded(text)) for text in self.failure.remedies]
        return [*facts, ("seconds", f"{self.seconds:.2f}")]

    def findings(self, units: Units = OURS) -> dict[str, Table]:
        """Return the network's totals by time, each station's duty, and the switches."""
        if not self.times:
            return {}
        return {"overview": _overview(self).shown(units), "duties": _duties(self, units), "switches": _switches(self)}

    def to_data(self) -> dict[str, Any]:
        """Return the content of its file."""
        data: dict[str, Any] = {"format": PLAN_FORMAT, "version": PLAN_VERSION}
        data |= {key: getattr(self, key) for key in ("status", "objective", "seconds", "end", "unit", "start_cost")}
        optional = {
            "replay_miss": self.replay_miss,
            "clock": self._clock,
            "keeps_reserves": self._keeps_reserves or None,
            "trip": [place_name(place) for place in self._trips] or None,
            "lasts": None if self.lasts is None else min(self.lasts, _span(self)),
            "failure": self.failure and self.failure._asdict(),
            "notes": list(self._notes) or None,
        }
        data |= {key: value for key, value in optional.items() if value is not None}
        data["times"] = list(self.times)
        stored = [table for table in PLAN_TABLES if table != "decisions" or table in self._tables]
        return data | {table: self._tables.get(table, {}) for table in stored}

    def _frame(self, table: str) -> "pd.DataFrame":
        import pandas as pd  # slow to import

        keys = dict.fromkeys(key for row in self._tables.get(table, {}).values() for key in row if key != "machines")
        columns = {
            (key, name): values if key in (*PLAN_TEXT_KEYS, "units") else pd.array(values, dtype=float)
            for key in keys
            for name, values in series(self, table, key).items()
        }
        frame = pd.DataFrame(columns, index=pd.Index(self.times, name="time", dtype=float))
        frame.attrs["units"] = {key: UNITS[key] for key in keys if key in UNITS}
        return frame

    def _all_tables(self, units: Units, *, is_complete: bool) -> dict[str, Table]:
        tables = dict.fromkeys(("overview", "duties", "switches"), NO_TIMES) | self.findings(units)
        for name, keys in PLAN_TABLES.items():
            for key in keys:
                columns = series(self, name, key)
                if is_complete or any(value is not None for values in columns.values() for value in values):
                    tables[f"{name} {key}"] = _by_time(self, key, columns, units)
        return {name: _with_timestamps(self, table) for name, table in tables.items()}

    def _exported_tables(self, units: Units, *, is_complete: bool) -> dict[str, Table]:
        unit = plan_objective_unit(self.unit, units)
        row: Row = {"network": self.network.name if self.network else "", "status": self.status, "end": self.end}
        row |= {"objective": unit(self.objective), "start_cost": unit(self.start_cost), "seconds": self.seconds}
        if self.failure and is_complete:
            row["cause"] = units.reworded(self.failure.cause)
        unit_names = {"objective": unit.name, "start_cost": unit.name, "seconds": "s"}
        summary = Table(tuple(row), [row], unit_names, dict.fromkeys(unit_names, "z,.2f"))
        return {"summary": summary} | self._all_tables(units, is_complete=is_complete)

    def _summary_lines(self, units: Units) -> list[str]:
        lines = [printable(f"{name}: {text}") for name, text in self.facts(units)]
        for name, table in self.findings(units).items():
            rows = [table.rows[index] for index in _even_times(self)] if name == "overview" else table.rows
            if rows:
                lines += ["", *table._replace(rows=rows[:MAX_LINES]).text()]
            if len(rows) > MAX_LINES:
                lines.append(f"and {len(rows) - MAX_LINES} more; the exports have them all")
        return lines

    def _preface(self, units: Units) -> Facts:
        return self.facts(units) + [("note", text) for text in self.notes]

    def _stations_card(self, units: Units) -> str:
        table = _duties(self, units)
        return table.html() if 0 < len(table.rows) <= MAX_LINES else ""


def integral_unit(network: Network) -> str:
    """Return the unit of the integral of a network's objective."""
    return {"energy": "kWh", "money": money_unit(network), "curtailment": "kg/s·h"}[network.objective]


def plan_objective_unit(our_unit: str, units: Units) -> DisplayUnit:
    """Return the display unit for a plan's objective, which is in `our_unit`."""
    if our_unit != "kWh":
        return DisplayUnit(our_unit)
    power = units.of("cost", "kW")
    return power._replace(name=energy_name(power.name))


def series(plan: Plan, table: str, key: str) -> dict[str, list[Any]]:
    """Return one key's values over time, by the id of each element that has it."""
    return {name: row[key] for name, row in plan._tables.get(table, {}).items() if key in row}


def total(plan: Plan, table: str, key: str, low: float = -math.inf, high: float = math.inf) -> NDArray[Any]:
    """Return the sum over the elements at each time, of values that are first clipped to a range."""
    values = np.array(list(series(plan, table, key).values()), dtype=float).reshape(-1, len(plan.times))
    return np.nansum(values.clip(low, high), axis=0)


def timestamp(plan: Plan, hour: float) -> datetime | None:
    """Return the time of day, where the profile had timestamps. It keeps the first row's offset from UTC."""
    return datetime.fromisoformat(plan._clock) + timedelta(seconds=round(3600 * hour)) if plan._clock else None


def _span(plan: Plan) -> float:
    return plan.times[-1] - plan.times[0] if plan.times else 0.0


def _lasting_text(plan: Plan, hours: float) -> str:
    if math.isinf(hours):
        duration = f"all of the {_span(plan):g} h"
    else:
        duration = f"at least {hours:.4g} h" if hours >= 1 else f"at least {60 * hours:.0f} min"
    return f"{duration} without {abridged([repr(name) for _, name in plan._trips])}"


def _cost_facts(plan: Plan, objective: float, units: Units) -> Facts:
    unit = plan_objective_unit(plan.unit, units)
    cost = unit.text(objective, "z,.2f")
    if plan.start_cost:
        cost += f", and {unit.text(plan.start_cost, 'z,.2f')} for the starts"
    horizon = f"{plan.times[0]:g} to {round(plan.times[-1], 3):g} h"
    if began := timestamp(plan, plan.times[0]):
        horizon += f", from {began:%Y-%m-%d %H:%M}"
    horizon += f", {counted(len(plan.times), 'time')}, {END_TEXTS[plan.end]}"
    return [("energy" if plan.unit == "kWh" else "objective", cost), ("horizon", horizon)]


def _store_facts(plan: Plan, units: Units) -> Facts:
    """Return the line pack, the storages' stocks and the replay error."""
    facts = []
    pack = total(plan, "pipes", "line_pack")
    if pack.any():
        first, least, last = (units.text("line_pack", float(mass)) for mass in (pack[0], pack.min(), pack[-1]))
        lowest = f"{least} at its lowest ({plan.times[pack.argmin()]:.4g} h)"
        facts.append(("line pack", f"{first} at the start, {lowest}, {last} at the end"))
    for name, stock in series(plan, "nodes", "stock").items():
        first, last = (units.text("stock", mass) for mass in (stock[0], stock[-1]))
        facts.append(("stock", f"{name!r} holds {first} at the start, {last} at the end"))
    if plan.replay_miss is not None and pack.any():
        unit = units.of("dp_max")
        facts.append(("replay", f"outlet pressures are within {amount(f'{unit(plan.replay_miss):.2g}', unit.name)}"))
    return facts


def _overview(plan: Plan) -> Table:
    totals = {
        "supply": total(plan, "nodes", "supply", low=0.0),
        "delivery": -total(plan, "nodes", "supply", high=0.0),
        "line_pack": total(plan, "pipes", "line_pack"),
        "units": total(plan, "stations", "units").astype(int),
        "cost": total(plan, "stations", "cost"),
    }
    columns = {"time": list(plan.times)} | {key: (values + 0).tolist() for key, values in totals.items()}  # no -0.0
    return Table(tuple(columns), [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)])


def _even_times(plan: Plan) -> list[int]:
    """Return the positions of a dozen or so times that are a round number of hours apart."""
    span = _span(plan)
    step = next((hours for hours in (0.25, 0.5, 1, 2, 3, 6, 12) if span / hours <= 14), 24 * math.ceil(span / 288))
    wanted = plan.times[0] + np.append(np.arange(0, span, step), span)
    return np.unique(np.searchsorted(plan.times, wanted - 1e-6)).tolist()


def _switches(plan: Plan) -> Table:
    rows: list[Row] = []
    for table in ("stations", "regulators", "valves"):
        for name, row in plan._tables.get(table, {}).items():
            states = [_state_text(row, index) for index in range(len(plan.times))]
            for hour, before, after in zip(plan.times[1:], states, states[1:], strict=False):
                if before != after:
                    rows.append({"time": hour, "element": name, "from": before, "to": after})
    return Table(("time", "element", "from", "to"), sorted(rows, key=lambda row: row["time"]))


def _state_text(link: dict[str, list[Any]], index: int) -> str:
    state = {key: values[index] for key, values in link.items()}
    if not state.get("units"):
        return str(state["mode"])
    return counted(state["units"], "unit") + (f" ({state['configuration']})" if state.get("configuration") else "")


def _duties(plan: Plan, units: Units) -> Table:
    """Return what each station does over the horizon."""
    hours = np.array(plan.times)
    energy_unit = plan_objective_unit("kWh", units)
    duties = []
    for name, counts in series(plan, "stations", "units").items():
        station = plan._tables["stations"][name]
        is_running = np.array(counts) > 0
        duty: Row = {
            "station": name,
            "runs": float(accumulated(hours, is_running.astype(float))[-1]),
            "units": max(counts),
            "starts": int(np.diff(counts).clip(min=0).sum()),
        }
        if "cost" in station:
            duty["energy"] = energy_unit(float(accumulated(hours, np.array(station["cost"], dtype=float))[-1]))
        for key in ("p_out", "flow"):
            if key in station and is_running.any():
                values = units.of(key)(np.array(station[key], dtype=float)[is_running])
                duty[key] = " to ".join(format(end, units.style(key)) for end in (values.min(), values.max()))
        duties.append(duty)
    unit_names = {"runs": "h", "energy": energy_unit.name} | {key: units.of(key).name for key in ("p_out", "flow")}
    styles = {"runs": ".2f", "energy": energy_unit.style("z,.1f")}
    return Table(("station", "runs", "units", "starts", "p_out", "flow", "energy"), duties, UNITS | unit_names, styles)


def _by_time(plan: Plan, key: str, by_element: dict[str, list[Any]], units: Units) -> Table:
    """Return one key's values, with a row for each time and a column for each element."""
    unit = units.of(key)
    columns = {}
    for name, values in by_element.items():
        heading = f"{name} [{unit.name}]" if unit.name else name
        columns["time " if heading == "time" else heading] = values
    rows = [
        {"time": hour} | {heading: unit(values[index]) for heading, values in columns.items()}
        for index, hour in enumerate(plan.times)
    ]
    styles = dict.fromkeys(columns, unit.style(style_of(key)))
    return Table(("time", *columns), rows if columns else [], {"time": "h"}, styles)


def _with_timestamps(plan: Plan, table: Table) -> Table:
    if not plan._clock or table.columns[0] != "time":
        return table
    rows = [{**row, "timestamp": str(timestamp(plan, row["time"]))} for row in table.rows]
    return table._replace(columns=("time", "timestamp", *table.columns[1:]), rows=rows)
