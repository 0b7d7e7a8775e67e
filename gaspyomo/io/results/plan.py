"""A plan over time, as users hold it.

A plan's fields and tables as plain data.

A plan in words, and the small tables that its summary, exports and report all show.
"""

import math
from dataclasses import dataclass, field
from datetime import datetime, timedelta
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

from gaspyomo.core.display import amount, counted, html_facts, printable
from gaspyomo.core.errors import abridged
from gaspyomo.core.files import PathLike, write_json
from gaspyomo.core.spreadsheets import write_export, write_workbook
from gaspyomo.io.gaslib.instance import UNITS
from gaspyomo.io.results.exports import headed
from gaspyomo.io.results.tables import Row, Table
from gaspyomo.network.data import money_unit, origin_of, units_of
from gaspyomo.network.horizon import accumulated
from gaspyomo.network.network import Network
from gaspyomo.network.outages import Place, place_name
from gaspyomo.network.rows import require_table
from gaspyomo.network.unit_systems import DisplayUnit, Units, style_of

PLAN_FORMAT, PLAN_VERSION = "gaspyomo-plan", 1
Tables = dict[str, dict[str, dict[str, list[Any]]]]
"""A value for each time, by table, id and key."""
PlanStatus = Literal["feasible", "infeasible", "unknown", "violated"]
PLAN_TABLES = "nodes", "pipes", "stations", "valves", "regulators", "decisions"
PLAN_TEXT = "mode", "configuration", "decision"


class Failure(NamedTuple):
    """Why there is no plan, or no longer one: in words, at which `time` (h), `where`, and what would help."""

    cause: str
    time: float | None = None
    where: tuple[str, ...] = ()
    remedies: tuple[str, ...] = ()


@dataclass(frozen=True, kw_only=True)
class PlanData:
    """A `Plan` without its users' methods: what the functions behind those methods work on."""

    status: PlanStatus
    objective: float | None = None
    unit: str = "kWh"
    start_cost: float = 0.0
    end: str = "full"
    seconds: float = 0.0
    replay_miss: float | None = field(default=None, repr=False)
    lasts: float | None = None
    failure: Failure | None = field(default=None, repr=False)
    times: tuple[float, ...] = field(default=(), repr=False)
    network: Network | None = field(default=None, repr=False, compare=False)
    _tables: Tables = field(default_factory=dict, repr=False)
    _clock: str | None = field(default=None, repr=False)  # the timestamp of hour 0
    _trips: tuple[Place, ...] = field(default=(), repr=False)
    _keeps_reserves: bool = field(default=False, repr=False)  # a "full" end without it is a "total" one
    _notes: tuple[str, ...] = field(default=(), repr=False, compare=False)


def unit_of(network: Network) -> str:
    """Return the unit of the integral of a network's objective."""
    return {"energy": "kWh", "money": money_unit(network), "curtailment": "kg/s·h"}[network.objective]


def series(plan: PlanData, table: str, key: str) -> dict[str, list[Any]]:
    """Return one value of each element that has it."""
    return {name: row[key] for name, row in plan._tables.get(table, {}).items() if key in row}


def total(plan: PlanData, table: str, key: str, low: float = -math.inf, high: float = math.inf) -> NDArray[Any]:
    """Return the sum over the elements at each time, of values that are first brought within a range."""
    values = np.array(list(series(plan, table, key).values()), dtype=float).reshape(-1, len(plan.times))
    return np.nansum(values.clip(low, high), axis=0)


def to_data(plan: PlanData) -> dict[str, Any]:
    """Return the content of a plan's file."""
    head = {key: getattr(plan, key) for key in ("status", "objective", "seconds", "end", "unit", "start_cost")}
    lasts = None if plan.lasts is None else min(plan.lasts, plan.times[-1] - plan.times[0] if plan.times else 0.0)
    more: dict[str, Any] = {
        "replay_miss": plan.replay_miss,
        "clock": plan._clock,
        "keeps_reserves": plan._keeps_reserves or None,
        "trip": [place_name(place) for place in plan._trips] or None,
        "lasts": lasts,
    }
    more |= {"failure": plan.failure and plan.failure._asdict(), "notes": list(plan._notes) or None}
    tables = {
        table: plan._tables.get(table, {}) for table in PLAN_TABLES if table != "decisions" or table in plan._tables
    }
    given = {key: value for key, value in more.items() if value is not None}
    return {"format": PLAN_FORMAT, "version": PLAN_VERSION} | head | given | {"times": list(plan.times)} | tables


Facts = list[tuple[str, str]]
STATUSES = {
    "feasible": "feasible (verified on the model, and replayed on a finer grid)",
    "infeasible": "infeasible (proven to have no plan)",
    "unknown": "unknown (no plan was found, which is no proof that there is none)",
    "violated": "violated (not verified)",
}
ENDS = {
    "free": "with a free end",
    "total": "to end with the total line pack of its start or more",
    "full": "to end with the line pack of its start or more",
    "periodic": "periodic",
}
MOST_LINES = 26  # of a table in the summary


def energy_measure(plan: PlanData, units: Units) -> DisplayUnit:
    """Return the measure of the objective."""
    if plan.unit != "kWh":
        return DisplayUnit(plan.unit)
    power = units.of("cost", "kW")
    name = (
        power.name.removesuffix("/h") if power.name.endswith("/h") else f"{power.name}{'·' * ('W' not in power.name)}h"
    )
    return power._replace(name=name)


def timestamp(plan: PlanData, hour: float) -> datetime | None:
    """Return the time of day, where the profile had timestamps. It keeps the first row's offset from UTC."""
    return datetime.fromisoformat(plan._clock) + timedelta(seconds=round(3600 * hour)) if plan._clock else None


def notes(plan: PlanData) -> list[str]:
    return list(dict.fromkeys([*(origin_of(plan.network).notes if plan.network else ()), *plan._notes]))


def plan_facts(plan: PlanData, units: Units) -> Facts:
    """Return what a reader should see first."""
    found = [("status", STATUSES[plan.status]), *_lasting(plan)]
    if plan.objective is not None:
        measure, hours, pack = energy_measure(plan, units), plan.times, total(plan, "pipes", "line_pack")
        starts = f", and {measure.text(plan.start_cost, 'z,.2f')} for the starts" * bool(plan.start_cost)
        began = f", from {when:%Y-%m-%d %H:%M}" if (when := timestamp(plan, hours[0])) else ""
        found += [({"kWh": "energy"}.get(plan.unit, "objective"), measure.text(plan.objective, "z,.2f") + starts)]
        found += [
            (
                "horizon",
                f"{hours[0]:g} to {round(hours[-1], 3):g} h{began}, {counted(len(hours), 'time')}, {ENDS[plan.end]}",
            )
        ]
        first, least, last = (units.text("line_pack", float(own)) for own in (pack[0], pack.min(), pack[-1]))
        packs = f"{first} at the start, {least} at its lowest ({hours[pack.argmin()]:.4g} h), {last} at the end"
        found += [("line pack", packs)] * bool(pack.any())
        for name, stock in series(plan, "nodes", "stock").items():
            first, last = (units.text("stock", own) for own in (stock[0], stock[-1]))
            found += [("stock", f"{name!r} holds {first} at the start, {last} at the end")]
        if plan.replay_miss is not None and pack.any():
            miss = units.of("dp_max")
            found += [("replay", f"outlet pressures are within {amount(f'{miss(plan.replay_miss):.2g}', miss.name)}")]
    if failure := plan.failure:
        found += [("then" if plan.lasts else "cause", units.reworded(failure.cause))]
        found += [("remedy", units.reworded(text)) for text in failure.remedies]
    return [*found, ("seconds", f"{plan.seconds:.2f}")]


def _lasting(plan: PlanData) -> Facts:
    if plan.lasts is None:
        return []
    span = f"{plan.lasts:.4g} h" if plan.lasts >= 1 else f"{60 * plan.lasts:.0f} min"
    span = f"all of the {plan.times[-1] - plan.times[0]:g} h" if math.isinf(plan.lasts) else f"at least {span}"
    return [("lasts", f"{span} without {abridged([repr(name) for _, name in plan._trips])}")]


def overview(plan: PlanData) -> Table:
    """Return the whole network's totals by time."""
    own = {"supply": total(plan, "nodes", "supply", low=0.0), "delivery": -total(plan, "nodes", "supply", high=0.0)}
    own |= {"line_pack": total(plan, "pipes", "line_pack"), "units": total(plan, "stations", "units").astype(int)}
    own |= {"cost": total(plan, "stations", "cost")}
    lists = {"time": list(plan.times)} | {key: (values + 0).tolist() for key, values in own.items()}
    return Table(tuple(lists), [dict(zip(lists, row, strict=True)) for row in zip(*lists.values(), strict=True)])


def switches(plan: PlanData) -> Table:
    """Return each change of a mode, a count or a configuration, by the first time at which it holds."""
    rows = list[Row]()
    for table in ("stations", "regulators", "valves"):
        for name, row in plan._tables.get(table, {}).items():
            states = [_state({key: own[at] for key, own in row.items()}) for at in range(len(plan.times))]
            changes = (at for at in range(1, len(states)) if states[at] != states[at - 1])
            rows += [
                {"time": plan.times[at], "element": name, "from": states[at - 1], "to": states[at]} for at in changes
            ]
    return Table(("time", "element", "from", "to"), sorted(rows, key=lambda row: row["time"]))


def _state(row: Row) -> str:
    if not row.get("units"):
        return str(row["mode"])
    return counted(row["units"], "unit") + (f" ({row['configuration']})" if row.get("configuration") else "")


def duties(plan: PlanData, units: Units) -> Table:
    """Return what each station does over the horizon."""
    hours, rows, measure = np.array(plan.times), [], energy_measure(PlanData(status=plan.status), units)
    for name, counts in series(plan, "stations", "units").items():
        row, running = plan._tables["stations"][name], np.array(counts) > 0
        own: Row = {"station": name, "runs": float(accumulated(hours, 1.0 * running)[-1]), "units": max(counts)}
        own["starts"] = int(np.diff(counts).clip(min=0).sum())
        if "cost" in row:
            own["energy"] = measure(float(accumulated(hours, np.array(row["cost"], dtype=float))[-1]))
        for key in (key for key in ("p_out", "flow") if key in row and running.any()):
            values = units.of(key)(np.array(row[key], dtype=float)[running])
            own[key] = " to ".join(format(end, units.style(key)) for end in (values.min(), values.max()))
        rows.append(own)
    shown = {"runs": "h", "energy": measure.name} | {key: units.of(key).name for key in ("p_out", "flow")}
    styles = {"runs": ".2f", "energy": measure.style("z,.1f")}
    return Table(("station", "runs", "units", "starts", "p_out", "flow", "energy"), rows, UNITS | shown, styles)


def plan_tables(plan: PlanData, units: Units) -> dict[str, Table]:
    if not plan.times:
        return {}
    return {"overview": overview(plan).shown(units), "duties": duties(plan, units), "switches": switches(plan)}


def summary(plan: PlanData, units: Units) -> str:
    """Return the facts and the small tables. The overview is thinned out to even times."""
    lines = [printable(f"{name}: {text}") for name, text in plan_facts(plan, units)]
    for name, table in plan_tables(plan, units).items():
        rows = list(table.rows)
        if name == "overview":
            span = plan.times[-1] - plan.times[0]
            every = next((own for own in (0.25, 0.5, 1, 2, 3, 6, 12) if span / own <= 14), 24 * math.ceil(span / 288))
            even = plan.times[0] + np.append(np.arange(0, span, every), span)
            rows = [rows[at] for at in np.unique(np.searchsorted(plan.times, even - 1e-6)).tolist()]
        lines += ["", *table._replace(rows=rows[:MOST_LINES]).text()] if rows else []
        lines += [f"and {len(rows) - MOST_LINES} more; the exports have them all"] * (len(rows) > MOST_LINES)
    return "\n".join(lines)


if TYPE_CHECKING:
    import pandas as pd

EXPORTED = {
    "nodes": ("pressure", "supply", "stock"),
    "pipes": ("flow_in", "flow_out", "line_pack"),
    "stations": ("mode", "units", "configuration", "flow", "p_in", "p_out", "speed", "power", "fuel_gas"),
    "valves": ("mode", "flow"),
    "regulators": ("mode", "flow"),
    "decisions": ("decision",),
}


@dataclass(frozen=True, kw_only=True)
class Plan(PlanData):
    """The outcome of `plan`. Its DataFrames are indexed by the hour, and values are linear in between.

    The columns of an element table are by key and id: `plan.nodes["pressure"]["city"]`. They are in our units.

    Attributes:
        status: "feasible" (verified and replayed), "infeasible" (proven to have no plan), "unknown" (none was found),
            or "violated" (it meets the model, but strays in the replay).
        objective: The integral of the steady objective, in `unit`: kWh or money. None with no plan.
        start_cost: What the starts cost besides, in the same unit.
        end: "free", "total", "full" or "periodic".
        seconds: Wall time for building the model and solving it.
        replay_miss: How far a pipe's outlet pressure is from its replay's at most, in bar.
        lasts: After a trip, the hours for which all limits were kept; infinite if that is the whole horizon.
        failure: Where the network gives out: the `cause`, its `time`, `where`, and the `remedies`. Otherwise None.
        times: In hours.
        network: What it was planned for; None for a file that was read without it.
    """

    @property
    def notes(self) -> list[str]:
        """What was left out of the case and the profile, or assumed of them."""
        return notes(self)

    @property
    def overview(self) -> "pd.DataFrame":
        """The whole network's `supply` and `delivery` (kg/s), `line_pack` (kg), running `units` and `cost` (kW)."""
        return (overview(self) if self.times else Table(("time",), [])).frame()

    @property
    def switches(self) -> "pd.DataFrame":
        """Each change of a mode or a count: the `element`, `from` what and `to` what, by the first time that has it."""
        return switches(self).frame()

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

    def table(self, name: str, units: str | None = None) -> "pd.DataFrame":
        """Return a sheet of the exports, with units in its headings.

        Args:
            name: "overview", "duties", "switches", or a table and a key, such as "nodes pressure".
            units: "si" (ours, and the default), "us", "metric", "input", or units such as "kPag, TJ/d, MW".
        """
        require_table(name, own := self._tables_in(units_of(self.network, units)))
        (frame := self._headed(own[name])).attrs.clear()
        return frame

    def summary(self, units: str = "input") -> str:
        """Return the text that the command prints: in the input's units, or in others as for `table`."""
        return summary(self, units_of(self.network, units))

    def save(self, path: PathLike) -> None:
        """Write the plan as JSON (h, bar, kg/s, kg) for `read_plan`. A failure leaves an existing file as it was."""
        write_json(Path(path), to_data(self))

    def to_csv(self, folder: PathLike, units: str | None = None) -> None:
        """Write `summary.csv` and a file for each table into a folder. `units` are as for `table`."""
        write_export(Path(folder), self._sheets(units_of(self.network, units), every=True))

    def to_excel(self, path: PathLike, units: str | None = None) -> None:
        """Write an `.xlsx` workbook with a summary and a sheet for each table. `units` are as for `table`."""
        shown = units_of(self.network, units)
        facts = plan_facts(self, shown) + [("note", text) for text in self.notes]
        write_workbook(Path(path), self._sheets(shown, every=False), facts=facts)

    def _repr_html_(self) -> str:
        units = units_of(self.network, "input")
        head = html_facts(f"Plan for {self.network.name}" if self.network else "Plan", plan_facts(self, units))
        table = duties(self, units)
        return f"<div>{head}{table.html() if 0 < len(table.rows) <= MOST_LINES else ''}</div>"

    def _frame(self, table: str) -> "pd.DataFrame":
        import pandas as pd  # slow to import

        keys = dict.fromkeys(key for row in self._tables.get(table, {}).values() for key in row if key != "machines")
        columns = {
            (key, name): own if key in (*PLAN_TEXT, "units") else pd.array(own, dtype=float)
            for key in keys
            for name, own in series(self, table, key).items()
        }
        frame = pd.DataFrame(columns, index=pd.Index(self.times, name="time", dtype=float))
        frame.attrs["units"] = {key: UNITS[key] for key in keys if key in UNITS}
        return frame

    def _tables_in(self, units: Units, *, every: bool = False) -> dict[str, Table]:
        found = plan_tables(self, units)
        found |= {name: Table(("time",), []) for name in ("overview", "duties", "switches") if name not in found}
        for table, key in ((name, key) for name in PLAN_TABLES for key in EXPORTED[name]):
            own, measure = series(self, table, key), units.of(key)
            unit = f" [{measure.name}]" if measure.name else ""
            columns = {name + unit: values for name, values in own.items()}
            columns = {f"{name} " * (name == "time") or name: values for name, values in columns.items()}
            if every or any(value is not None for values in columns.values() for value in values):
                times = enumerate(self.times if own else ())
                rows = [{"time": hour} | {name: measure(v[at]) for name, v in columns.items()} for at, hour in times]
                styles = dict.fromkeys(columns, measure.style(style_of(key)))
                found[f"{table} {key}"] = Table(("time", *columns), rows, {"time": "h"}, styles)
        return found

    def _headed(self, table: Table) -> "pd.DataFrame":
        if self._clock and table.columns[0] == "time":
            rows = [{**row, "timestamp": str(timestamp(self, row["time"]))} for row in table.rows]
            table = table._replace(columns=("time", "timestamp", *table.columns[1:]), rows=rows)
        return headed(table)

    def _sheets(self, units: Units, *, every: bool) -> dict[str, "pd.DataFrame"]:
        """A folder gets `every` file, so that none is left from an earlier plan."""
        measure = energy_measure(self, units)
        head = {"network": self.network.name if self.network else "", "status": self.status, "end": self.end}
        amounts = {
            "objective": measure(self.objective),
            "start_cost": measure(self.start_cost),
            "seconds": self.seconds,
        }
        amounts |= {"cause": units.reworded(self.failure.cause)} if self.failure and every else {}
        named = dict.fromkeys(("objective", "start_cost"), measure.name) | {"seconds": "s"}
        own = {"summary": Table((*head, *amounts), [head | amounts], named, dict.fromkeys(named, "z,.2f"))}
        own |= self._tables_in(units, every=every)
        return {name.replace(" ", "_"): self._headed(table) for name, table in own.items()}
