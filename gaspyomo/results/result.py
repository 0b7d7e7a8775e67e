"""The result of a solve."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

from gaspyomo.base import sheets
from gaspyomo.base.display import UNITS, counted, heading, html_facts, html_table
from gaspyomo.base.files import PathLike, write_json
from gaspyomo.network.balance import burners
from gaspyomo.network.network import Network
from gaspyomo.network.rows import require_table
from gaspyomo.results import capacity as capacities
from gaspyomo.results import saving as savings
from gaspyomo.results import violations as broken
from gaspyomo.results.caveats import caveats
from gaspyomo.results.diagnosis import Diagnosis, findings, to_plain
from gaspyomo.results.tables import Row, Table, with_units

if TYPE_CHECKING:
    import pandas as pd

FORMAT, VERSION = "gaspyomo-result", 1
Rows = dict[str, dict[str, Any]]
Status = Literal["optimal", "feasible", "infeasible", "unknown", "violated"]
MEANINGS = {
    "optimal": "verified, and proven best to within the gap",
    "feasible": "verified against the model",
    "infeasible": "proven to have no feasible point",
    "unknown": "no feasible point was found, which does not prove that there is none",
    "violated": "the set points give a steady state, but it breaks limits",
}
VERIFIED = "optimal", "feasible"
MAY_BE_UNKNOWN = "velocity", "line_pack", "discharge_temperature", "fuel_gas"  # and are then NaN
COLUMNS = {
    "nodes": ("pressure", "supply", "p_min", "p_max"),
    "pipes": ("flow", "velocity", "line_pack"),
    "stations": (
        *("mode", "flow", "units", "speed", "p_in", "p_out", "ratio", "efficiency", "power", "cost", "binding"),
        *("discharge_temperature", "fuel_gas"),
    ),
    "valves": ("mode", "flow"),
    "regulators": ("mode", "flow"),
    "decisions": ("decision",),
}
MACHINES = (
    *("configuration", "stage", "type", "units", "flow", "speed", "p_in", "p_out", "efficiency", "power"),
    "discharge_temperature",
)
OPTIONAL = {"stations": ("binding", "configuration"), "nodes": ("supply", "price", "cut")}
"""After which column those stand that only some results have."""
HISTORY = "stage", "cost", "cycle", "cycle_cost", "step_bound", "step", "dp_runs"
CARD_ROWS, CARD_COLUMNS = 8, ("mode", "units", "flow", "p_in", "p_out", "cost", "binding")


@dataclass(frozen=True, kw_only=True)
class Result:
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
        saving: From `saving`: today's state, what to change, and what that saves. Otherwise None.
        capacity: From `capacity`: the largest delivery, and the limits that bind. Otherwise None.
    """

    status: Status
    objective: float | None = None
    bound: float | None = None
    seconds: float = 0.0
    network: Network | None = field(default=None, repr=False, compare=False)
    diagnosis: "Diagnosis[Result] | None" = field(default=None, repr=False)
    saving: "savings.Saving[Result] | None" = field(default=None, repr=False)
    capacity: capacities.Capacity | None = field(default=None, repr=False)
    _violations: tuple[Row, ...] = field(default=(), repr=False)
    _unit: str | None = field(default=None, repr=False, compare=False)
    _tables: dict[str, Rows] = field(default_factory=dict, repr=False)
    _history: list[dict[str, Any]] = field(default_factory=list, repr=False)
    # Seconds and cost of each new best point. Not saved, so that a seed gives one file but for `seconds`.
    _gains: tuple[tuple[float, float], ...] = field(default=(), repr=False, compare=False)

    @property
    def gap(self) -> float | None:
        """How much better than this a point can be at most, as a fraction of the objective; None without a bound."""
        return gap_between(self.objective, self.bound)

    @property
    def unit(self) -> str:
        """That of the objective: "kW", money an hour such as "USD/h", "kg/s", or "" for one of the user's own."""
        if self._unit is not None or self.objective is None:
            return "kW" if self._unit is None else self._unit
        total = sum(row.get("cost") or 0.0 for row in rows(self, "stations").values())
        return "kW" if abs(total - self.objective) <= 1e-6 * max(abs(total), 1.0) else ""

    @property
    def violations(self) -> "pd.DataFrame":
        """The limits that a simulation breaks, the worst first: by `element`, its `limit`, `value` and `allowed`."""
        return broken.table(self._violations).frame()

    @property
    def nodes(self) -> "pd.DataFrame":
        """`pressure` (bar) and `supply` (kg/s).

        Under money, the `price` of one more kg taken there; under curtailment, the kg/s that are `cut`.
        """
        return self._frame("nodes", columns_of(self, "nodes")[:-2])

    @property
    def pipes(self) -> "pd.DataFrame":
        """`flow` (kg/s) and, where a pipe has a diameter, its highest `velocity` (m/s) and its `line_pack` (kg)."""
        return self._frame("pipes")

    @property
    def stations(self) -> "pd.DataFrame":
        """Each station's operating point.

        `mode`, `flow` (kg/s), running `units`, `speed` (rpm), `p_in` and `p_out` (bar), `ratio`,
        `efficiency`, shaft `power` (kW), `cost` (kW), the names of the limits that are `binding`, the highest
        `discharge_temperature` (K), and the `fuel_gas` (kg/s) where the heat rate and the heating value are known.
        Where any station has configurations, one more column says which `configuration` runs.
        """
        return self._frame("stations")

    @property
    def machines(self) -> "pd.DataFrame":
        """A row for the units of each `type` in each `stage` of a running `configuration`, indexed by station.

        It has the `units`, their `flow` (kg/s) and shaft `power` (kW) together, `speed` (rpm), `p_in` and `p_out`
        (bar), `efficiency` and `discharge_temperature` (K).
        """
        import pandas as pd

        found = [(name, row, machine) for name, row in rows(self, "stations").items() for machine in machines(row)]
        data = [{"configuration": row.get("configuration")} | machine for _, row, machine in found]
        return with_units(pd.DataFrame(data, pd.Index([name for name, *_ in found], name="station"), list(MACHINES)))

    @property
    def valves(self) -> "pd.DataFrame":
        """`mode` and `flow` (kg/s)."""
        return self._frame("valves")

    @property
    def regulators(self) -> "pd.DataFrame":
        """`mode` and `flow` (kg/s)."""
        return self._frame("regulators")

    @property
    def decisions(self) -> "pd.DataFrame":
        """The `decision` that is chosen in each of the operator's decision groups."""
        return self._frame("decisions")

    @property
    def history(self) -> "pd.DataFrame":
        """A row for each new best point of `nbh` or `nbh-paper`: the `stage` that found it, and its `cost` (kW).

        `nbh-paper` adds the `cycle` (+ where a flow rose, - where it fell), its `cycle_cost` (kW per kg/s),
        the `step_bound` and the `step` taken (kg/s), and the `dp_runs` that backtracking took.
        """
        import pandas as pd

        columns = [key for key in HISTORY if key in HISTORY[:2] or any(key in row for row in self._history)]
        frame = pd.DataFrame(self._history, columns=columns).rename_axis("iteration")
        return with_units(frame, UNITS | ({} if self.unit == "kW" else {"cost": self.unit, "cycle_cost": ""}))

    def table(self, name: str) -> "pd.DataFrame":
        """Return a DataFrame with units in its headings, such as `flow [kg/s]`.

        `name` is "nodes", "pipes", "stations", "valves", "regulators", "decisions", "machines" or "history". The
        nodes come with the pressure limits that the model had.
        """
        require_table(name, {**COLUMNS, "machines": MACHINES, "history": HISTORY})
        return _headed(self._frame(name) if name in COLUMNS else getattr(self, name))

    def save(self, path: PathLike) -> None:
        """Write the result as JSON (bar, kg/s, kW) for `read_result`. A failure leaves an existing file as it was."""
        write_json(Path(path), to_data(self))

    def to_csv(self, folder: PathLike) -> None:
        """Write `summary.csv` and a file for each table into a folder, with units in the headings."""
        sheets.write_csv_folder(Path(folder), self._sheets())

    def to_excel(self, path: PathLike) -> None:
        """Write an `.xlsx` workbook with a summary and a sheet for each table, with units in the headings."""
        sheets.write_workbook(Path(path), self._sheets())

    def _repr_html_(self) -> str:
        stations = rows(self, "stations")
        names = list(stations) if len(stations) <= CARD_ROWS else dearest(self)[:CARD_ROWS]
        parts = [html_facts(f"Result for {self.network.name}" if self.network else "Result", facts(self))]
        parts += [html_table("station", [(name, stations[name]) for name in names], CARD_COLUMNS)] if names else []
        if rest := len(stations) - len(names):
            parts.append(f"<p>and {counted(rest, 'cheaper station')}; <code>.stations</code> has them all</p>")
        return f"<div>{''.join(parts)}</div>"

    def _frame(self, table: str, columns: tuple[str, ...] = ()) -> "pd.DataFrame":
        import pandas as pd  # a quarter of a second that the command line does not need

        data, columns = rows(self, table), columns or columns_of(self, table)
        frame = pd.DataFrame(list(data.values()), pd.Index(list(data), name="id"), list(columns))
        unknown = [key for key in MAY_BE_UNKNOWN if key in frame and frame[key].isna().all()]
        return with_units(frame.astype(dict.fromkeys(unknown, float)), units_of(self))

    def _sheets(self) -> dict[str, "pd.DataFrame"]:
        import pandas as pd

        head = {
            heading(key, units_of(self)): [getattr(self, key)] for key in ("status", "objective", "bound", "seconds")
        }
        summary = pd.DataFrame(head, pd.Index([self.network.name if self.network else ""], name="network"))
        summary = summary if self.gap is None else summary.assign(gap=self.gap)
        for name, text in findings(self.diagnosis) if self.diagnosis else [("note", each) for each in notes(self)]:
            summary[name] = f"{summary[name].iloc[0]}; {text}" if name in summary else text
        for name, text in _answers(self):
            summary[name] = text
        own = {name.replace(" ", "_"): _headed(table.frame()) for name, table in answer_tables(self).items()}
        return {"summary": summary} | own | {name: self.table(name) for name in (*_kept(self), "machines", "history")}


def gap_between(objective: float | None, bound: float | None) -> float | None:
    """Return the distance as a fraction of the objective, or of 1 if that is less."""
    return None if objective is None or bound is None else abs(objective - bound) / max(abs(objective), 1.0)


def to_data(result: Result) -> dict[str, Any]:
    """Return the content of a result's file."""
    head = {key: getattr(result, key) for key in ("status", "objective", "bound", "seconds")}
    head |= {} if result.gap is None else {"gap": result.gap}
    head |= {} if result.unit == "kW" else {"unit": result.unit}
    head |= {"violations": list(result._violations)} if result._violations else {}
    head |= {"capacity": capacities.to_plain(result.capacity)} if result.capacity else {}
    tables: dict[str, Any] = {table: rows(result, table) for table in _kept(result)}
    if result.saving:
        tables |= {"saving": savings.to_plain(result.saving), "today": to_data(result.saving.today)}
    history = {"history": result._history} if result._history else {}
    diagnosis = {"diagnosis": to_plain(result.diagnosis)} if result.diagnosis else {}
    return {"format": FORMAT, "version": VERSION} | head | tables | history | diagnosis


def _kept(result: Result) -> list[str]:
    """Return the tables that files have. Only a network with decision groups has that of the decisions."""
    return [table for table in COLUMNS if table != "decisions" or rows(result, table)]


def rows(result: Result, table: str) -> Rows:
    """Return one table of a result as plain data."""
    return result._tables.get(table, {})


def columns_of(result: Result, table: str) -> tuple[str, ...]:
    """Return the columns of one table of a result."""
    columns, (before, *optional) = COLUMNS[table], OPTIONAL.get(table, COLUMNS[table][:1])
    more = [key for key in optional if any(key in row for row in rows(result, table).values())]
    return *columns[: (at := columns.index(before) + 1)], *more, *columns[at:]


def units_of(result: Result) -> dict[str, str]:
    """Return the unit of each key of a result."""
    price = f"{result.unit.removesuffix('/h')}/kg" if result.unit.endswith("/h") else UNITS["price"]
    return UNITS | {"objective": result.unit, "bound": result.unit, "price": price}


def answer_tables(result: Result) -> dict[str, Table]:
    """Return, by title, the tables of a simulation, a saving, a capacity or a curtailment."""
    cuts = [{"id": name} | row for name, row in rows(result, "nodes").items() if row.get("cut")]
    found = {"broken limits": broken.table(result._violations), "curtailment": Table(("id", "cut", "supply"), cuts)}
    if result.saving:
        found |= savings.tables(result.saving) | {"broken today": broken.table(result.saving.today._violations)}
    found |= capacities.tables(result.capacity) if result.capacity else {}
    return {title: table for title, table in found.items() if table.rows}


def machines(station: dict[str, Any]) -> list[dict[str, Any]]:
    """Return the machines that run in a station's row."""
    return station.get("machines") or []


def timed_gains(result: Result) -> tuple[tuple[float, float], ...]:
    """Return the seconds and the cost of each new best point, where the solve recorded them."""
    return result._gains


def dearest(result: Result) -> list[str]:
    """Return the ids of the stations by falling cost."""
    stations = rows(result, "stations")
    return sorted(stations, key=lambda name: -(stations[name].get("cost") or 0.0))


def notes(result: Result) -> list[str]:
    """Return what a user should know before acting on a result's point."""
    nodes = rows(result, "nodes").items()
    pressures = {name: row["pressure"] for name, row in nodes if row.get("pressure") is not None}
    compresses = any(row.get("power") for row in rows(result, "stations").values())
    return list(caveats(result.network, pressures, compresses)) if result.network and pressures else []


def facts(result: Result) -> list[tuple[str, str]]:
    """Return the head of a result in words."""
    found = [("status", f"{result.status}: {MEANINGS[result.status]}")]
    found += [] if result.objective is None else _values(result, result.objective)
    found += [] if result.bound is None else [("bound", f"{result.bound:z,.2f} {result.unit}".strip())]
    found += [] if result.gap is None else [("gap", f"{100 * result.gap:.3f} %")]
    if result.network and (stations := rows(result, "stations")) and (burning := burners(result.network)):
        burnt = sum(stations.get(station.id, {}).get("fuel_gas") or 0.0 for station in burning)
        found.append(("fuel gas", f"{burnt:z,.3f} kg/s, taken from the network"))
    found += _answers(result)
    found += [("time", f"{result.seconds:.2f} s")] if result.seconds else []
    found += [("note", text) for text in notes(result)]
    return found + (findings(result.diagnosis) if result.diagnosis else [])


def _values(result: Result, objective: float) -> list[tuple[str, str]]:
    if not (unit := result.unit):
        return [("objective", f"{objective:z,.8g}")]
    kind = f" ({result.network.cost})" if result.network else ""
    if unit == "kW":
        return [("cost", f"{objective:z,.2f} kW{kind}")]
    energy = "energy", f"{sum(row.get('cost') or 0.0 for row in rows(result, 'stations').values()):z,.2f} kW{kind}"
    if unit == "kg/s":
        cuts = [row["cut"] for row in rows(result, "nodes").values() if row.get("cut")]
        weighted = f"; {objective:z,.3f} by priority" * (abs(objective - sum(cuts)) > 1e-3)
        return [
            ("cut", f"{sum(cuts):,.3f} kg/s at {counted(len(cuts), 'node')}{weighted}" if cuts else "nothing"),
            energy,
        ]
    return [("cost", f"{objective:z,.2f} {unit}" + ", so it earns more than it spends" * (objective < 0)), energy]


def _answers(result: Result) -> list[tuple[str, str]]:
    found = broken.facts(result._violations) + (capacities.facts(result.capacity) if result.capacity else [])
    if result.saving:
        found += savings.facts(result.saving)
        found += [("but today", text) for _, text in broken.facts(result.saving.today._violations)]
    return found


def _headed(frame: "pd.DataFrame") -> "pd.DataFrame":
    units = frame.attrs.pop("units")
    return frame.rename(columns=lambda key: heading(key, units)).rename_axis(heading(frame.index.name))
