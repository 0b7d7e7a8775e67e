"""GasModels' time series: a row for each timestamp, component and parameter."""

from collections import defaultdict

import numpy as np

from gaspyomo.base.errors import InputError, within
from gaspyomo.base.fields import brief
from gaspyomo.io.matgas.schema import to_number
from gaspyomo.io.notes import left_out
from gaspyomo.io.profiles.clock import read_times
from gaspyomo.io.tables import cells
from gaspyomo.io.tables.grids import Grid
from gaspyomo.network.data import origin_of
from gaspyomo.network.horizon.profile import Key, Profile, Series
from gaspyomo.network.network import Network
from gaspyomo.network.origin import Traded

HEADER = ["timestamp", "component_type", "component_id", "parameter", "value"]
FLOWS = [f"{way}_{end}" for way in ("withdrawal", "injection") for end in ("min", "max", "nominal")]
PRICES = "bid_price", "offer_price"
Given = dict[str, dict[str, Series]]  # by trade and parameter


def is_time_series(grid: Grid) -> bool:
    return bool(grid.rows) and [str(cell).lower() for cell in grid.rows[0][1][: len(HEADER)]] == HEADER


def from_time_series(grid: Grid, network: Network) -> Profile:
    """Its rows may stand in any order. Its values are in the units of the matgas file."""
    if not (trades := origin_of(network).trades):
        raise InputError("a time series names receipts, deliveries and transfers; give the matgas file as the case")
    rows = [(number, [*row, *[None] * len(HEADER)]) for number, row in grid.rows[1:]]
    stamps = {cells.as_name(row[0]): (number, row[:1]) for number, row in reversed(rows) if row[0] is not None}
    if len(stamps) < 2:
        raise InputError("a profile needs two times or more: its first and its last")
    hours, clock = read_times(HEADER, [stamps[text] for text in sorted(stamps)], grid)
    hour_of, known = dict(zip(sorted(stamps), hours.tolist(), strict=True)), {trade.name for trade in trades}
    found = defaultdict[tuple[str, str], dict[float, float]](dict)
    for number, row in rows:
        with within(f"row {number}"):
            if None in row[: len(HEADER)]:
                raise InputError(f"it has no {HEADER[row.index(None)]}")
            stamp, kind, name, parameter, value = map(cells.as_name, row[: len(HEADER)])
            if parameter not in (*FLOWS, *PRICES):
                raise InputError(f"only the flows and prices of trades can change (found {brief(parameter)})")
            if f"{kind} {name}" not in known:
                raise InputError(f"the case has no {kind} {name} in service, or none that can take any gas")
            if found[f"{kind} {name}", parameter].setdefault(hour_of[stamp], own := to_number("value", value)) != own:
                raise InputError(f"the {parameter} of {kind} {name} is given twice for {stamp}")
    given: Given = defaultdict(dict)
    for (name, parameter), values in found.items():
        given[name][parameter] = Series(*np.array(sorted(values.items())).T.clip(-1e9, 1e9))
    ramps = dict[Key, Series]()
    for node in dict.fromkeys(trade.node for trade in trades if trade.name.removesuffix(" offer") in given):
        ramps |= _of_node(network, [trade for trade in trades if trade.node == node], given, np.sort(hours))
    return Profile(float(hours.min()), float(hours.max()), ramps, clock=clock)


def _of_node(network: Network, trades: list[Traded], given: Given, hours: np.ndarray) -> dict[Key, Series]:
    names = {each.name for each in origin_of(network).trades}
    low, high, node, found = np.zeros(len(hours)), np.zeros(len(hours)), trades[0].node, {}
    for trade in trades:
        own = {key: series.between(hours) for key, series in given.get(trade.name.removesuffix(" offer"), {}).items()}
        way, sign = ("injection", 1) if trade.name.startswith("receipt") else ("withdrawal", -1)
        keys = [f"{way}_{end}" for end in (("min", "max")[::sign] if trade.is_free else ("nominal", "nominal"))]
        ends = [sign * trade.size * own[key] if key in own else end for key, end in zip(keys, trade[2:4], strict=True)]
        sides = (0, None) if trade.name.endswith(" offer") else (None, 0 if f"{trade.name} offer" in names else None)
        low, high = (total + np.clip(end, *sides) for total, end in zip((low, high), ends, strict=True))
        price = PRICES[trade.high > 0]
        if price in own and trade.is_free and network.objective == "money":
            if len([each for each in trades if each.low or each.high]) > 1:
                raise InputError(f"{trade.name} shares node {node!r} with another trade, so its price cannot change")
            found[Key("nodes", node, "price")] = Series(hours, own.pop(price) / trade.size)
        for key in own.keys() - set(keys) if sides == (None, None) else ():
            left_out("values that have no part for such a trade or objective", f"{trade.name} {key}")
    limits = {"supply": low} if (low == high).all() else {"supply_min": low, "supply_max": high}
    return found | {Key("nodes", node, key): Series(hours, values + 0.0) for key, values in limits.items()}
