"""Read a saved plan back."""

import math
import re
from dataclasses import dataclass
from datetime import datetime
from itertools import pairwise
from pathlib import Path
from typing import Annotated, Any

from pydantic import AfterValidator, StrictBool, StrictStr

from gaspyomo.base.errors import InputError, within
from gaspyomo.base.fields import Number, Record, brief, keys_of, one_of, parse
from gaspyomo.base.files import PathLike, content_of, parse_json, read_bytes
from gaspyomo.io.results import is_value, require_elements_of, require_rows
from gaspyomo.io.text import decode
from gaspyomo.network.horizon import ENDS
from gaspyomo.network.network import Network, require_network
from gaspyomo.results.plans import Plan
from gaspyomo.results.plans.data import FORMAT, TABLES, TEXT, VERSION, Failure, Status, Tables

NEEDED = {"nodes": ("pressure", "supply"), "pipes": ("flow_in", "flow_out", "line_pack"), "decisions": ("decision",)}
NEEDED |= {"stations": ("mode", "flow", "units"), "valves": ("mode", "flow"), "regulators": ("mode", "flow")}


@dataclass(frozen=True, kw_only=True)
class _Head(Record):
    status: Status
    objective: Number | None = None
    unit: StrictStr = "kWh"
    start_cost: Number = 0.0
    end: Annotated[str, AfterValidator(one_of(ENDS))] = "full"
    seconds: Number = 0.0
    replay_miss: Number | None = None
    lasts: Number | None = None
    times: tuple[Number, ...] = ()
    keeps_reserves: StrictBool = False
    clock: StrictStr | None = None
    trip: tuple[StrictStr, ...] = ()
    notes: tuple[StrictStr, ...] = ()


@dataclass(frozen=True, kw_only=True)
class _Failure(Record):
    cause: StrictStr
    time: Number | None = None
    where: tuple[StrictStr, ...] = ()
    remedies: tuple[StrictStr, ...] = ()


def is_plan_file(path: Path) -> bool:
    """Say if a file calls itself a plan."""
    with within(path):
        return bool(re.search(rf'"format"\s*:\s*"{FORMAT}"', decode(read_bytes(path))))


def read_plan(path: PathLike, network: Network | None = None) -> Plan:
    """Read a file that `Plan.save` wrote. It is not verified again; `gaspyomo check` does that.

    Args:
        path: The file. Keys that this release does not know are passed over.
        network: The one that was planned for. The file does not hold it, and flows in other units need it.
    """
    if network is not None:
        require_network(network)
    with within(path):
        data = content_of(parse_json(decode(read_bytes(Path(path)))), FORMAT, VERSION)
        head = dict(vars(_known(_Head, data)))
        if len(times := head["times"]) == 1 or any(later <= earlier for earlier, later in pairwise(times)):
            raise InputError("'times' should be two or more hours that rise")
        try:
            datetime.fromisoformat(head["clock"] or "2000-01-01")
        except ValueError:
            raise InputError(f"'clock' should be a timestamp (found {brief(head['clock'])})") from None
        with within("failure"):
            failure = None if data.get("failure") is None else Failure(**vars(_known(_Failure, data["failure"])))
        trips = tuple((f"{noun}s", name) for noun, _, name in (text.partition(" ") for text in head.pop("trip")))
        head["lasts"] = math.inf if head["lasts"] is not None and failure is None else head["lasts"]
        own = {"_clock": head.pop("clock"), "_notes": head.pop("notes"), "_trips": trips}
        own["_keeps_reserves"] = head.pop("keeps_reserves")
        return Plan(**head, **own, failure=failure, network=network, _tables=_tables(data, len(times), network))


def _known(kind: Any, data: Any) -> Any:
    return parse(kind, {key: data.get(key) for key in keys_of(kind)} if isinstance(data, dict) else data)


def _tables(data: dict[str, Any], count: int, network: Network | None) -> Tables:
    tables = {table: rows for table in TABLES if count and (rows := data.get(table))}
    for table, rows in tables.items():
        require_rows(table, rows)
        for name, row in rows.items():
            with within(f"{table[:-1]} {name!r}"):
                _check_row(row, NEEDED[table], count)
    if network is not None and count:
        require_elements_of(network, tables, "plan")
    return tables


def _check_row(row: dict[str, Any], needed: tuple[str, ...], count: int) -> None:
    for key in dict.fromkeys([*needed, *row]):
        if not isinstance(values := row.get(key), list) or len(values) != count:
            raise InputError(f"{key!r} should be a list with a value for each of the {count} times")
        for value in (value for value in values if key != "machines" and (value is not None or key in needed)):
            if not is_value(value, is_text=key in TEXT):
                raise InputError(f"{key!r} should hold {'text' if key in TEXT else 'numbers'} (found {brief(value)})")
    if "units" in row:
        row["units"] = [int(count) if count == int(count) else count for count in row["units"]]
