"""The result of a solve, as users hold it."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

from gaspyomo.core.display import counted, html_facts
from gaspyomo.core.files import PathLike, write_json
from gaspyomo.core.spreadsheets import write_export, write_workbook
from gaspyomo.io.results import capacity as capacities
from gaspyomo.io.results import saving as savings
from gaspyomo.io.results.data import (
    COLUMNS,
    FORMAT,
    HISTORY,
    MACHINES,
    VERSION,
    ResultData,
    dearest,
    kept,
    rows,
    shown_rows,
)
from gaspyomo.io.results.diagnosis import Diagnosis, to_plain
from gaspyomo.io.results.exports import frame_of, headed, preface, sheets_of, table_of
from gaspyomo.io.results.summary import answer_tables, input_notes, notes, result_facts, summary
from gaspyomo.io.results.tables import Table, table
from gaspyomo.network.data import units_of
from gaspyomo.network.rows import require_table

if TYPE_CHECKING:
    import pandas as pd

CARD_ROWS, CARD_COLUMNS = 8, ("mode", "units", "flow", "p_in", "p_out", "cost", "binding")


@dataclass(frozen=True, kw_only=True)
class Result(ResultData):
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

    diagnosis: "Diagnosis[Result] | None" = field(default=None, repr=False)
    saving: "savings.Saving[Result] | None" = field(default=None, repr=False)

    @property
    def notes(self) -> list[str]:
        """What was left out of the input or assumed of it, and what else to know before acting on the point."""
        return [*input_notes(self), *notes(self)]

    @property
    def violations(self) -> "pd.DataFrame":
        """The limits that a simulation breaks, the worst first: by `element`, its `limit`, `value` and `allowed`."""
        return table(self._violations).frame()

    @property
    def nodes(self) -> "pd.DataFrame":
        """`pressure` (bar) and `supply` (kg/s).

        Under money, the `price` of one more kg taken there; under curtailment, the kg/s that are `cut`.
        """
        return frame_of((own := table_of(self, "nodes"))._replace(columns=own.columns[:-2]))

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
        return self._frame("machines")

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
        return self._frame("history")

    def table(self, name: str, units: str | None = None) -> "pd.DataFrame":
        """Return a DataFrame with units in its headings, such as `flow [kg/s]`.

        Args:
            name: "nodes", "pipes", "stations", "valves", "regulators", "decisions", "machines" or "history"; or one
                that the summary has, such as "what to change". The nodes come with the model's pressure limits.
            units: "si" (ours, and the default), "us", "metric", "input", or units such as "kPag, TJ/d, MW".
        """
        own = answer_tables(self, shown := units_of(self.network, units))
        require_table(name, {**COLUMNS, "machines": MACHINES, "history": HISTORY, **own})
        (frame := headed(own.get(name) or table_of(self, name).shown(shown))).attrs.clear()
        return frame

    def summary(self, units: str = "input") -> str:
        """Return the text that the command prints: in the input's units, or in others as for `table`."""
        return summary(self, units_of(self.network, units))

    def save(self, path: PathLike) -> None:
        """Write the result as JSON (bar, kg/s, kW) for `read_result`. A failure leaves an existing file as it was."""
        write_json(Path(path), to_data(self))

    def to_csv(self, folder: PathLike, units: str | None = None) -> None:
        """Write `summary.csv` and a file for each table into a folder. `units` are as for `table`."""
        write_export(Path(folder), sheets_of(self, units_of(self.network, units)))

    def to_excel(self, path: PathLike, units: str | None = None) -> None:
        """Write an `.xlsx` workbook with a summary and a sheet for each table. `units` are as for `table`."""
        shown = units_of(self.network, units)
        write_workbook(Path(path), sheets_of(self, shown), facts=preface(self, shown))

    def _repr_html_(self) -> str:
        stations, units = shown_rows(self, "stations"), units_of(self.network, "input")
        names = list(stations) if len(stations) <= CARD_ROWS else dearest(self)[:CARD_ROWS]
        parts = [html_facts(f"Result for {self.network.name}" if self.network else "Result", result_facts(self, units))]
        table = Table.by_id({name: stations[name] for name in names}, CARD_COLUMNS, first="station")
        parts += [table.shown(units).html()] if names else []
        if rest := len(stations) - len(names):
            parts.append(f"<p>and {counted(rest, 'cheaper station')}; <code>.stations</code> has them all</p>")
        return f"<div>{''.join(parts)}</div>"

    def _frame(self, name: str) -> "pd.DataFrame":
        return frame_of(table_of(self, name))


def to_data(result: Result) -> dict[str, Any]:
    """Return the content of a result's file."""
    head = {key: getattr(result, key) for key in ("status", "objective", "bound", "seconds")}
    head |= {} if result.gap is None else {"gap": result.gap}
    head |= {} if result.unit == "kW" else {"unit": result.unit}
    head |= {"notes": list(own)} if (own := input_notes(result)) else {}
    head |= {"violations": list(result._violations)} if result._violations else {}
    head |= {"capacity": capacities.to_plain(result.capacity)} if result.capacity else {}
    tables: dict[str, Any] = {table: rows(result, table) for table in kept(result)}
    if result.saving:
        tables |= {
            "saving": savings.to_plain(result.saving),
            "today": {key: own for key, own in to_data(result.saving.today).items() if key != "notes"},
        }
    history = {"history": result._history} if result._history else {}
    diagnosis = {"diagnosis": to_plain(result.diagnosis)} if result.diagnosis else {}
    return {"format": FORMAT, "version": VERSION} | head | tables | history | diagnosis
