"""A plan over time, as users hold it."""

from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

from gaspyomo.base import csv_folders, sheets
from gaspyomo.base.display import UNITS, html_facts, style_of
from gaspyomo.base.files import PathLike, write_json
from gaspyomo.base.measures.shown import Units
from gaspyomo.network.data import units_of
from gaspyomo.network.rows import require_table
from gaspyomo.results.exports import headed
from gaspyomo.results.plans import words
from gaspyomo.results.plans.data import TABLES, TEXT, PlanData, series, to_data
from gaspyomo.results.tables import Table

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
        return words.notes(self)

    @property
    def overview(self) -> "pd.DataFrame":
        """The whole network's `supply` and `delivery` (kg/s), `line_pack` (kg), running `units` and `cost` (kW)."""
        return (words.overview(self) if self.times else Table(("time",), [])).frame()

    @property
    def switches(self) -> "pd.DataFrame":
        """Each change of a mode or a count: the `element`, `from` what and `to` what, by the first time that has it."""
        return words.switches(self).frame()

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
        return words.summary(self, units_of(self.network, units))

    def save(self, path: PathLike) -> None:
        """Write the plan as JSON (h, bar, kg/s, kg) for `read_plan`. A failure leaves an existing file as it was."""
        write_json(Path(path), to_data(self))

    def to_csv(self, folder: PathLike, units: str | None = None) -> None:
        """Write `summary.csv` and a file for each table into a folder. `units` are as for `table`."""
        csv_folders.write_export(Path(folder), self._sheets(units_of(self.network, units), every=True))

    def to_excel(self, path: PathLike, units: str | None = None) -> None:
        """Write an `.xlsx` workbook with a summary and a sheet for each table. `units` are as for `table`."""
        shown = units_of(self.network, units)
        facts = words.facts(self, shown) + [("note", text) for text in self.notes]
        sheets.write_workbook(Path(path), self._sheets(shown, every=False), facts=facts)

    def _repr_html_(self) -> str:
        units = units_of(self.network, "input")
        head = html_facts(f"Plan for {self.network.name}" if self.network else "Plan", words.facts(self, units))
        duties = words.duties(self, units)
        return f"<div>{head}{duties.html() if 0 < len(duties.rows) <= words.MOST_LINES else ''}</div>"

    def _frame(self, table: str) -> "pd.DataFrame":
        import pandas as pd  # slow to import

        keys = dict.fromkeys(key for row in self._tables.get(table, {}).values() for key in row if key != "machines")
        columns = {
            (key, name): own if key in (*TEXT, "units") else pd.array(own, dtype=float)
            for key in keys
            for name, own in series(self, table, key).items()
        }
        frame = pd.DataFrame(columns, index=pd.Index(self.times, name="time", dtype=float))
        frame.attrs["units"] = {key: UNITS[key] for key in keys if key in UNITS}
        return frame

    def _tables_in(self, units: Units, *, every: bool = False) -> dict[str, Table]:
        found = words.answer_tables(self, units)
        found |= {name: Table(("time",), []) for name in ("overview", "duties", "switches") if name not in found}
        for table, key in ((name, key) for name in TABLES for key in EXPORTED[name]):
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
            rows = [{**row, "timestamp": str(words.timestamp(self, row["time"]))} for row in table.rows]
            table = table._replace(columns=("time", "timestamp", *table.columns[1:]), rows=rows)
        return headed(table)

    def _sheets(self, units: Units, *, every: bool) -> dict[str, "pd.DataFrame"]:
        """A folder gets `every` file, so that none is left from an earlier plan."""
        measure = words.energy_measure(self, units)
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
