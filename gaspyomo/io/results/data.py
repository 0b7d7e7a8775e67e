"""A result's fields and tables as plain data."""

from dataclasses import dataclass, field
from typing import Any, Literal

from gaspyomo.io.gaslib.instance import UNITS
from gaspyomo.io.results import capacity as capacities
from gaspyomo.io.results import saving as savings
from gaspyomo.io.results.diagnosis import Diagnosis
from gaspyomo.io.results.tables import Row
from gaspyomo.network.network import Network

FORMAT, VERSION = "gaspyomo-result", 1
Rows = dict[str, dict[str, Any]]
Status = Literal["optimal", "feasible", "infeasible", "unknown", "violated"]
NO_FLOW = 1e-3  # kg/s; what a solver leaves in a unit that carries no gas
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


@dataclass(frozen=True, kw_only=True)
class ResultData:
    """A `Result` without its users' methods: what the functions behind those methods work on."""

    status: Status
    objective: float | None = None
    bound: float | None = None
    seconds: float = 0.0
    network: Network | None = field(default=None, repr=False, compare=False)
    diagnosis: Diagnosis[Any] | None = field(default=None, repr=False)
    saving: savings.Saving[Any] | None = field(default=None, repr=False)
    capacity: capacities.Capacity | None = field(default=None, repr=False)
    _violations: tuple[Row, ...] = field(default=(), repr=False)
    _unit: str | None = field(default=None, repr=False, compare=False)
    _tables: dict[str, Rows] = field(default_factory=dict, repr=False)
    _history: list[dict[str, Any]] = field(default_factory=list, repr=False)
    _notes: tuple[str, ...] = field(default=(), repr=False, compare=False)  # beyond those of its network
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


def gap_between(objective: float | None, bound: float | None) -> float | None:
    """Return the distance as a fraction of the objective, or of the bound where the objective is 0."""
    if objective is None or bound is None:
        return None
    return abs(objective - bound) / (abs(objective) or abs(bound) or 1.0)


def kept(result: ResultData) -> list[str]:
    """Return the tables that files have. Only a network with decision groups has that of the decisions."""
    return [table for table in COLUMNS if table != "decisions" or rows(result, table)]


def rows(result: ResultData, table: str) -> Rows:
    """Return one table of a result as plain data."""
    return result._tables.get(table, {})


def shown_rows(result: ResultData, table: str) -> Rows:
    """Return the same for people, to whom a station that carries no gas and takes no energy is stopped.

    The model has it running where the case gives it no other mode, and so has the result's file.
    """

    def shown(row: dict[str, Any]) -> dict[str, Any]:
        takes = max(abs(row.get(key) or 0.0) for key in ("flow", "fuel_gas"))
        if row.get("mode") != "active" or takes >= NO_FLOW or abs(row.get("cost") or 0.0) >= 1:
            return row
        stopped = {"mode": "closed", "units": 0, "speed": None, "efficiency": None, "discharge_temperature": None}
        return row | stopped | ({"configuration": None, "machines": []} if "configuration" in row else {})

    own = rows(result, table)
    return {name: shown(row) for name, row in own.items()} if table == "stations" else own


def columns_of(result: ResultData, table: str) -> tuple[str, ...]:
    """Return the columns of one table of a result."""
    columns, (before, *optional) = COLUMNS[table], OPTIONAL.get(table, COLUMNS[table][:1])
    more = [key for key in optional if any(key in row for row in rows(result, table).values())]
    return *columns[: (at := columns.index(before) + 1)], *more, *columns[at:]


def units_by_key(result: ResultData) -> dict[str, str]:
    """Return the unit of each key of a result."""
    price = f"{result.unit.removesuffix('/h')}/kg" if result.unit.endswith("/h") else UNITS["price"]
    return UNITS | {"objective": result.unit, "bound": result.unit, "price": price}


def machines(station: dict[str, Any]) -> list[dict[str, Any]]:
    """Return the machines that run in a station's row."""
    return station.get("machines") or []


def timed_gains(result: ResultData) -> tuple[tuple[float, float], ...]:
    """Return the seconds and the cost of each new best point, where the solve recorded them."""
    return result._gains


def dearest(result: ResultData) -> list[str]:
    """Return the ids of the stations by falling cost."""
    stations = rows(result, "stations")
    return sorted(stations, key=lambda name: -(stations[name].get("cost") or 0.0))
