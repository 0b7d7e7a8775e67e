"""The result of a solve, and its file format."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

from gaspyomo.io.files import PathLike, read_json, write_json
from gaspyomo.network.errors import InputError, within
from gaspyomo.network.fields import Number, Record, brief, parse

if TYPE_CHECKING:
    import pandas as pd

FORMAT, VERSION = "gaspyomo-result", 1
Rows = dict[str, dict[str, Any]]
Status = Literal["optimal", "feasible", "infeasible", "unknown"]
COLUMNS = {
    "nodes": ("pressure", "supply"),
    "pipes": ("flow",),
    "stations": ("mode", "flow", "units", "speed", "p_in", "p_out", "ratio", "efficiency", "power", "cost"),
    "valves": ("mode", "flow"),
    "regulators": ("mode", "flow"),
}
HISTORY = "stage", "cost", "cycle", "cycle_cost", "step_bound", "step", "dp_runs"


@dataclass(frozen=True, kw_only=True)
class Result:
    """The outcome of a solve. The tables are pandas DataFrames indexed by id, and empty with no point.

    Attributes:
        status: "feasible" (a verified point), "optimal" (and proven best), "infeasible" (proven to
            have no point) or "unknown" (no point was found).
        objective: The cost in kW, or None with no point.
        bound: A proven lower bound on the cost in kW, or None.
        seconds: Wall time for building the model and solving it.
    """

    status: Status
    objective: float | None = None
    bound: float | None = None
    seconds: float = 0.0
    _tables: dict[str, Rows] = field(default_factory=dict, repr=False)
    _history: list[dict[str, Any]] = field(default_factory=list, repr=False)

    @property
    def nodes(self) -> "pd.DataFrame":
        """`pressure` (bar) and `supply` (kg/s)."""
        return self._frame("nodes")

    @property
    def pipes(self) -> "pd.DataFrame":
        """`flow` (kg/s)."""
        return self._frame("pipes")

    @property
    def stations(self) -> "pd.DataFrame":
        """Each station's operating point.

        `mode`, `flow` (kg/s), running `units`, `speed` (rpm), `p_in` and `p_out` (bar), `ratio`,
        `efficiency`, shaft `power` (kW) and `cost` (kW).
        """
        return self._frame("stations")

    @property
    def valves(self) -> "pd.DataFrame":
        """`mode` and `flow` (kg/s)."""
        return self._frame("valves")

    @property
    def regulators(self) -> "pd.DataFrame":
        """`mode` and `flow` (kg/s)."""
        return self._frame("regulators")

    @property
    def history(self) -> "pd.DataFrame":
        """A row for each new best point of `nbh` or `nbh-paper`: the `stage` that found it, and its `cost` (kW).

        `nbh-paper` adds the `cycle` (+ where a flow rose, - where it fell), its `cycle_cost` (kW per kg/s),
        the `step_bound` and the `step` taken (kg/s), and the `dp_runs` that backtracking took.
        """
        import pandas as pd

        columns = [key for key in HISTORY if key in HISTORY[:2] or any(key in row for row in self._history)]
        return pd.DataFrame(self._history, columns=columns).rename_axis("iteration")

    def save(self, path: PathLike) -> None:
        """Write the result as JSON. A failure leaves an existing file as it was."""
        head = {"format": FORMAT, "version": VERSION, "status": self.status, "objective": self.objective}
        tables = {table: rows(self, table) for table in COLUMNS}
        history = {"history": self._history} if self._history else {}
        write_json(Path(path), head | {"bound": self.bound, "seconds": self.seconds} | tables | history)

    def _frame(self, table: str) -> "pd.DataFrame":
        import pandas as pd  # a quarter of a second that the command line does not need

        data = rows(self, table)
        return pd.DataFrame(list(data.values()), pd.Index(list(data), name="id"), list(COLUMNS[table]))


def rows(result: Result, table: str) -> Rows:
    """Return one table of a result as plain data."""
    return result._tables.get(table, {})


@dataclass(frozen=True, kw_only=True)
class _Head(Record):
    status: Status
    objective: Number | None = None
    bound: Number | None = None
    seconds: Number = 0.0


def read_result(path: Path) -> Result:
    """Read a result file. Keys that this release does not know are passed over."""
    with within(path):
        data = read_json(path, FORMAT, VERSION)
        head = parse(_Head, {key: data.get(key) for key in ("status", "objective", "bound", "seconds")})
        tables = {table: data.get(table) or {} for table in COLUMNS}
        for table, content in tables.items():
            if not isinstance(content, dict) or not all(isinstance(row, dict) for row in content.values()):
                raise InputError(f"{table!r} should map each id to its values (found {brief(content)})")
        history = data.get("history") or []
        if not isinstance(history, list) or not all(isinstance(row, dict) for row in history):
            raise InputError(f"'history' should be a list of rows (found {brief(history)})")
        return Result(**vars(head), _tables=tables, _history=history)
