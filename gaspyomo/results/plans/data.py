"""A plan's fields and tables as plain data."""

import math
from dataclasses import dataclass, field
from typing import Any, Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

from gaspyomo.network.data import money_unit
from gaspyomo.network.network import Network
from gaspyomo.network.outages import Place, place_name

FORMAT, VERSION = "gaspyomo-plan", 1
Tables = dict[str, dict[str, dict[str, list[Any]]]]
"""A value for each time, by table, id and key."""
Status = Literal["feasible", "infeasible", "unknown", "violated"]
TABLES = "nodes", "pipes", "stations", "valves", "regulators", "decisions"
TEXT = "mode", "configuration", "decision"


class Failure(NamedTuple):
    """Why there is no plan, or no longer one: in words, at which `time` (h), `where`, and what would help."""

    cause: str
    time: float | None = None
    where: tuple[str, ...] = ()
    remedies: tuple[str, ...] = ()


@dataclass(frozen=True, kw_only=True)
class PlanData:
    """A `Plan` without its users' methods: what the functions behind those methods work on."""

    status: Status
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
    tables = {table: plan._tables.get(table, {}) for table in TABLES if table != "decisions" or table in plan._tables}
    given = {key: value for key, value in more.items() if value is not None}
    return {"format": FORMAT, "version": VERSION} | head | given | {"times": list(plan.times)} | tables
