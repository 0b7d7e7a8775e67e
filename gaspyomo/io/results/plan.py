"""A plan over time: its tables, its words and its file."""

import math
from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field
from datetime import datetime
from functools import partial
from typing import TYPE_CHECKING, Any, Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

from gaspyomo.core.display import Facts, amount, counted, printable
from gaspyomo.core.errors import InputError, abridged, brief
from gaspyomo.core.fields import is_real_number
from gaspyomo.io.results.base import Outcome
from gaspyomo.io.results.result import Result
from gaspyomo.io.results.set_points import set_points_of
from gaspyomo.io.results.tables import Row, Rows, Table
from gaspyomo.io.results.warnings import MAX_SPELT_OUT, VIOLATION_COLUMNS, limit_in, violation_facts
from gaspyomo.network.data import money_unit
from gaspyomo.network.elements import TABLES
from gaspyomo.network.horizon import accumulated
from gaspyomo.network.network import Network
from gaspyomo.network.outages import Place, place_name
from gaspyomo.network.profile import DAILY, SAME_TIME, Key, Series, moment, spells, time_text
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
SIMULATION_TEXTS = {
    "feasible": "feasible (the set points keep every limit; verified on the model, and replayed on a finer grid)",
    "unknown": "unknown (the set points give no state)",
    "violated": "violated (the set points break limits)",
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
    "stations": ("mode", "units", "configuration", "flow", "p_in", "p_out", "speed", "power", "fuel_gas", "recycle"),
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
    """The outcome of `plan`, or of `simulate` over time. Its tables are by the hour, and linear in between.

    The columns of an element table are by key and id: `plan.nodes["pressure"]["city"]`. They are in our units.

    Attributes:
        status: "feasible" (verified and replayed), "infeasible" (proven to have no plan), "unknown" (none was found),
            or "violated" (a simulation breaks limits, or the replay error is too large).
        objective: The integral of the steady objective, in `unit`: kWh or money. None with no plan.
        start_cost: What the starts cost besides, in the same unit.
        end: "free", "total", "full" or "periodic".
        seconds: Wall time for building the model and solving it.
        replay_miss: How far a pipe's outlet pressure is from its replay's at most, in bar.
        lasts: After a trip, the hours for which all limits were kept; infinite if that is the whole horizon. In
            a simulation, the hours until a delivery first falls below its least pressure.
        failure: Where a limit cannot be kept: the `cause`, its `time`, `where`, and the `remedies`. Otherwise None.
        times: In hours.
        is_simulation: Its set points were given, and not chosen.
        today: From `saving`, the simulated day that it is compared with. Otherwise None.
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
    is_simulation: bool = field(default=False, repr=False)
    today: "Plan | None" = field(default=None, repr=False)
    _violations: tuple[Row, ...] = field(default=(), repr=False)
    _giving_way: tuple[Row, ...] = field(default=(), repr=False)
    _grid: dict[str, Any] = field(default_factory=dict, repr=False)  # how its horizon was refined
    _tables: PlanTables = field(default_factory=dict, repr=False)
    _clock: str | None = field(default=None, repr=False)  # as a profile's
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
    def violations(self) -> "pd.DataFrame":
        """What a simulation breaks, by `element`: the `limit`, its worst `value`, `allowed`, and the `times`."""
        return Table((*VIOLATION_COLUMNS, "times"), self._violations).frame()

    @property
    def giving_way(self) -> "pd.DataFrame":
        """The links that do not hold their set points in a simulation, by `element`: the `limit` and the `times`."""
        return Table(("element", "kind", "limit", "times"), self._giving_way).frame()

    @property
    def saving(self) -> float | None:
        """What it costs less than `today`, in `unit` and with the starts. None unless both cover the same hours."""
        today = self.today
        if today is None or today.objective is None or self.objective is None or self.times[-1] != today.times[-1]:
            return None
        return None if today.failure else today.objective + today.start_cost - self.objective - self.start_cost

    @property
    def set_points(self) -> "pd.DataFrame":
        """What to set at each time, with a profile's headings. `simulate` takes it, and gives this plan again."""
        if self.network is None:
            raise InputError("this plan has no network; read it with gaspyomo.read_plan(path, network)")
        return _set_points(self, OURS).sheet()

    def at(self, hour: float) -> Result:
        """Return the state at an hour, to start from. It is linear between two times, unless a link switches there."""
        if not self.times:
            raise InputError(f"this plan holds no state; its status is {self.status}")
        if not (is_real_number(hour) and self.times[0] - SAME_TIME <= hour <= self.times[-1] + SAME_TIME):
            raise InputError(
                f"the plan goes from {self.times[0]:g} to {self.times[-1]:g} h, and has no hour {brief(hour)}"
            )
        position = float(np.interp(hour, self.times, np.arange(len(self.times))))
        earlier, later = (rows_at(self, index) for index in (math.floor(position), math.ceil(position)))
        share = position % 1
        if any(_state_text(row, math.floor(position)) != _state_text(row, math.ceil(position)) for row in _links(self)):
            share = round(share)
        tables = _between(earlier, later, share)
        for row in tables.get("pipes", {}).values():
            row["flow"] = (row["flow_in"] + row["flow_out"]) / 2
        cost = sum(row.get("cost") or 0.0 for row in tables.get("stations", {}).values())
        status: Any = "violated" if self.status == "violated" else "feasible"
        return Result(status=status, objective=cost, network=self.network, _tables=tables)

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
        facts = [("status", SIMULATION_TEXTS[self.status] if self.is_simulation else STATUS_TEXTS[self.status])]
        if self.is_simulation:
            facts += _simulation_facts(self, units)
        elif self.lasts is not None:
            facts.append(("lasts", _lasting_text(self, self.lasts)))
        if self.objective is not None:
            facts += _cost_facts(self, self.objective, units) + _store_facts(self, units)
        if self.today is not None:
            facts += _saving_facts(self, self.today, units)
        if self.failure:
            facts.append(("then" if self.lasts else "cause", units.reworded(self.failure.cause)))
            facts += [("remedy", units.reworded(text)) for text in self.failure.remedies]
        return [*facts, ("seconds", f"{self.seconds:.2f}")]

    def findings(self, units: Units = OURS) -> dict[str, Table]:
        """Return the network's totals by time, each station's duty, and the switches."""
        tables = {
            "broken limits": _timed(self, self._violations, units),
            "giving way": _timed(self, self._giving_way, units),
        }
        if self.today is not None and not self.is_simulation:
            tables["broken today"] = _timed(self.today, self.today._violations, units)
        tables = {title: table for title, table in tables.items() if table.rows}
        if not self.times:
            return tables
        overview, switches = (_by_clock(self, table) for table in (_overview(self).shown(units), _switches(self)))
        return tables | {"overview": overview, "duties": _duties(self, units), "switches": switches}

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
            "lasts_throughout": (self.is_simulation and self.lasts == math.inf) or None,
            "failure": self.failure and self.failure._asdict(),
            "notes": list(self._notes) or None,
            "is_simulation": self.is_simulation or None,
            "violations": list(self._violations) or None,
            "giving_way": list(self._giving_way) or None,
            "grid": self._grid or None,
            "today": self.today and self.today.to_data(),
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
        tables = dict.fromkeys(("overview", "duties", "switches"), NO_TIMES)
        if is_complete:
            tables |= {"broken limits": _timed(self, (), units), "broken today": _timed(self, (), units)}
            tables |= {"giving way": _timed(self, (), units), "set points": NO_TIMES}
        tables |= self.findings(units)
        if self.times:
            tables |= {"overview": _overview(self).shown(units), "switches": _switches(self)}
        if self.times and self.network:
            tables["set points"] = _set_points(self, units)
        for name, keys in PLAN_TABLES.items():
            for key in keys:
                columns = series(self, name, key)
                if is_complete or any(value is not None for values in columns.values() for value in values):
                    tables[f"{name} {key}"] = _by_time(self, key, columns, units)
        return {
            name: table if name == "set points" else _with_timestamps(self, table) for name, table in tables.items()
        }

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
                lines += [
                    "",
                    *([] if name in ("overview", "duties", "switches") else [f"{name}:"]),
                    *table._replace(rows=rows[:MAX_LINES]).text(),
                ]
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
    """Return the date and time, where the profile had timestamps. It keeps the first row's offset from UTC."""
    return None if plan._clock == DAILY else moment(plan._clock, hour)


def when(plan: Plan, hour: float) -> str:
    """Return a time as the profile has it: in hours, or on the clock."""
    return time_text(plan._clock, hour, (plan.times[0], plan.times[-1]))


def scheduled_by(plan: Plan, network: Network) -> dict[Key, Series]:
    """Return a plan's set points over time. A node whose flow is nominated only has the pressure of the start."""
    entries = defaultdict[Key, dict[float, Any]](dict)
    nominated = {node.id for node in network.nodes if node.supply_range[0] == node.supply_range[1]}
    for hour in plan.times:
        for table, elements in set_points_of(plan.at(hour), network).items():
            for name, keys in elements.items():
                for key, value in keys.items():
                    if value is not None and not (table == "nodes" and name in nominated and hour > plan.times[0]):
                        entries[Key(table, name, key)][hour] = value
    return {key: Series(np.array(list(values)), list(values.values())) for key, values in entries.items()}


def _set_points(plan: Plan, units: Units) -> Table:
    assert plan.network is not None
    names = Counter(element.id for table in TABLES for element in getattr(plan.network, table))
    rows: dict[float, Row] = {hour: {"time": hour} for hour in plan.times}
    headings = []
    for key, (hours, values) in scheduled_by(plan, plan.network).items():
        unit = units.of(key.key)
        element = f"{key.table[:-1]} {key.id}" if names[key.id] > 1 else key.id
        headings.append(f"{element} {key.key}" + (f" [{unit.name}]" if unit.name else ""))
        for hour, value in zip(hours.tolist(), values, strict=True):
            rows[hour][headings[-1]] = unit(value)
    return Table(("time", *headings), list(rows.values()), {"time": "h"})


def _links(plan: Plan) -> list[dict[str, list[Any]]]:
    return [row for table in ("stations", "regulators", "valves") for row in plan._tables.get(table, {}).values()]


def rows_at(plan: Plan, index: int) -> dict[str, Rows]:
    """Return the rows of the time with this number, by table and id."""
    return {
        table: {name: {key: values[index] for key, values in row.items()} for name, row in rows.items()}
        for table, rows in plan._tables.items()
    }


def _between(earlier: Any, later: Any, share: float) -> Any:
    """Return nested rows with their numbers this share of the way from the earlier to the later."""
    if share in (0, 1):
        return later if share else earlier
    if isinstance(earlier, dict):
        return {key: _between(value, later.get(key), share) for key, value in earlier.items()}
    if isinstance(earlier, list) and len(earlier) == len(later):
        return [_between(*pair, share) for pair in zip(earlier, later, strict=True)]
    return earlier + share * (later - earlier) if isinstance(earlier, float) and isinstance(later, float) else earlier


def _spells(plan: Plan, row: Row) -> str:
    texts = spells(plan.times, np.isin(plan.times, row["times"]), partial(when, plan))
    return abridged(texts, MAX_SPELT_OUT)


def _timed(plan: Plan, limits: Sequence[Row], units: Units) -> Table:
    """Return limits with their times in words."""
    columns = VIOLATION_COLUMNS if any("value" in row for row in limits) else VIOLATION_COLUMNS[:3]
    return Table((*columns, "when"), [limit_in(row, units) | {"when": _spells(plan, row)} for row in limits])


def _by_clock(plan: Plan, table: Table) -> Table:
    """Return a table for people, whose times are those of any clock."""
    if plan._clock is None:
        return table
    rows = [{**row, "time": when(plan, row["time"])} for row in table.rows]
    return table._replace(rows=rows, units={**table.units, "time": ""})


def _simulation_facts(plan: Plan, units: Units) -> Facts:
    """Return when the first delivery falls short, and the first limit that is broken."""
    facts = []
    lost = f" without {abridged([repr(name) for _, name in plan._trips])}" if plan._trips else ""
    if plan.lasts == math.inf and (lost or plan._violations):
        facts.append(("lasts", f"all of the {_span(plan):g} h{lost}: no delivery falls short"))
    elif plan.lasts is not None and plan.times and math.isfinite(plan.lasts):
        short = when(plan, round(60 * (plan.times[0] + plan.lasts)) / 60 if plan._clock else plan.times[0] + plan.lasts)
        duration = f"{plan.lasts:.3g} h" if plan.lasts >= 1 else f"{60 * plan.lasts:.0f} min"
        facts.append(("lasts", f"{duration}{lost}: the first delivery falls short at {short}"))
    if plan._violations:
        first, *others = plan._violations
        ((_, text),) = violation_facts([first], units)
        more = f"; and {counted(len(others), 'other limit')}" if others else ""
        facts.append(("broken", f"{text} at worst, {_spells(plan, first)}{more}"))
    return facts


def _saving_facts(plan: Plan, today: Plan, units: Units) -> Facts:
    """Return the simulated day's cost and its faults, and the saving if both cover the same hours."""
    facts = [(f"today {name}", text) for name, text in _simulation_facts(today, units)]
    saved = plan.saving
    if saved is None or today.objective is None:
        return facts
    unit = plan_objective_unit(plan.unit, units)
    cost = today.objective + today.start_cost
    share = f" ({100 * saved / abs(cost):z.2f} %)" if cost else ""
    return [("today", unit.text(cost, "z,.2f")), ("saving", unit.text(saved, "z,.2f") + share), *facts]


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
    horizon = f"{when(plan, plan.times[0]).removesuffix(' h')} to {when(plan, plan.times[-1])}"
    if plan._clock and _span(plan) <= 24 + SAME_TIME:
        began = timestamp(plan, plan.times[0])
        horizon += f", {round(_span(plan), 3):g} h" + (f" from {began:%Y-%m-%d %H:%M}" if began else "")
    horizon += f", {counted(len(plan.times), 'time')}"
    if not plan.is_simulation:
        is_compared = plan.today is not None and plan.end == "free" and not plan._trips
        horizon += f", {'to end at least as full as today' if is_compared else END_TEXTS[plan.end]}"
    return [("energy" if plan.unit == "kWh" else "objective", cost), ("horizon", horizon)]


def _store_facts(plan: Plan, units: Units) -> Facts:
    """Return the line pack, the storages' stocks and the replay error."""
    facts = []
    pack = total(plan, "pipes", "line_pack")
    if pack.any():
        first, least, last = (units.text("line_pack", float(mass)) for mass in (pack[0], pack.min(), pack[-1]))
        lowest = f"{least} at its lowest ({when(plan, plan.times[pack.argmin()])})"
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
    key = "clock" if plan._clock == DAILY else "timestamp"
    rows = [{**row, key: str(timestamp(plan, row["time"]) or when(plan, row["time"]))} for row in table.rows]
    return table._replace(columns=("time", key, *table.columns[1:]), rows=rows)
