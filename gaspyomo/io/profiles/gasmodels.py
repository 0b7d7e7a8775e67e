"""GasModels' time series: a row for each timestamp, component and parameter."""

from collections import defaultdict

import numpy as np

from gaspyomo.core.errors import InputError, brief, within
from gaspyomo.io.matgas.reader import MAX_FLOW
from gaspyomo.io.matgas.syntax import to_number
from gaspyomo.io.notes import left_out
from gaspyomo.io.profiles.times import read_times
from gaspyomo.io.tables import cells
from gaspyomo.io.tables.grids import Grid, Rows
from gaspyomo.network.data import Traded, origin_of
from gaspyomo.network.network import Network
from gaspyomo.network.profile import Key, Profile, Series

HEADER = ["timestamp", "component_type", "component_id", "parameter", "value"]
FLOWS = [f"{way}_{end}" for way in ("withdrawal", "injection") for end in ("min", "max", "nominal")]
PRICES = "bid_price", "offer_price"
Given = dict[str, dict[str, Series]]  # by trade and parameter


def is_time_series(grid: Grid) -> bool:
    """Say if a table has the header of one."""
    return any([str(cell).lower() for cell in row[: len(HEADER)]] == HEADER for _, row in _without_comments(grid)[:1])


def _without_comments(grid: Grid) -> Rows:
    return [(number, row) for number, row in grid.rows if not str(row[0]).startswith("#")]


def from_time_series(grid: Grid, network: Network) -> Profile:
    """Its rows may stand in any order. Whatever the case's units, it is in SI unless its first line is `#english`."""
    trades = origin_of(network).trades
    if not trades:
        raise InputError("a time series names receipts, deliveries and transfers; give the matgas file as the case")
    rows = [(number, [*row, *[None] * len(HEADER)]) for number, row in _without_comments(grid)[1:]]
    is_english = "#english" in str(grid.rows[0][1][0]).lower().replace(" ", "")
    stamps = {cells.as_name(row[0]): (number, row[:1]) for number, row in reversed(rows) if row[0] is not None}
    if len(stamps) < 2:
        raise InputError("a profile needs two times or more: its first and its last")
    hours, clock, _ = read_times(HEADER[:1], [stamps[text] for text in sorted(stamps)], grid, is_ordered=False)
    hour_of = dict(zip(sorted(stamps), hours.tolist(), strict=True))
    known = {trade.name for trade in trades}
    by_parameter = defaultdict[tuple[str, str], dict[float, float]](dict)
    for number, row in rows:
        with within(f"row {number}"):
            if None in row[: len(HEADER)]:
                raise InputError(f"it has no {HEADER[row.index(None)]}")
            stamp, kind, name, parameter, value = map(cells.as_name, row[: len(HEADER)])
            if parameter not in (*FLOWS, *PRICES):
                raise InputError(f"only the flows and prices of trades can change (found {brief(parameter)})")
            if f"{kind} {name}" not in known:
                raise InputError(f"the case has no {kind} {name} in service, or none that can take any gas")
            amount = to_number("value", value)
            if by_parameter[f"{kind} {name}", parameter].setdefault(hour_of[stamp], amount) != amount:
                raise InputError(f"the {parameter} of {kind} {name} is given twice for {stamp}")
    given: Given = defaultdict(dict)
    for (name, parameter), values in by_parameter.items():
        times, amounts = np.array(sorted(values.items())).T
        size = trades[0].mmscfd if is_english else 1.0
        amounts = amounts / size if parameter in PRICES else amounts * size
        given[name][parameter] = Series(times, amounts.clip(-MAX_FLOW, MAX_FLOW))
    ramps: dict[Key, Series] = {}
    for node in dict.fromkeys(trade.node for trade in trades if trade.name.removesuffix(" offer") in given):
        ramps |= _of_node(network, [trade for trade in trades if trade.node == node], given, np.unique(hours))
    return Profile(float(hours.min()), float(hours.max()), ramps, clock=clock)


def _of_node(network: Network, trades: list[Traded], given: Given, hours: np.ndarray) -> dict[Key, Series]:
    names = {trade.name for trade in origin_of(network).trades}
    low = np.zeros(len(hours))
    high = np.zeros(len(hours))
    node = trades[0].node
    price_series = {}
    for trade in trades:
        values = {
            key: series.between(hours) for key, series in given.get(trade.name.removesuffix(" offer"), {}).items()
        }
        direction, sign = ("injection", 1) if trade.name.startswith("receipt") else ("withdrawal", -1)
        keys = [f"{direction}_{end}" for end in (("min", "max")[::sign] if trade.is_free else ("nominal", "nominal"))]
        ends = [sign * values[key] if key in values else end for key, end in zip(keys, trade[2:4], strict=True)]
        is_offer = trade.name.endswith(" offer")
        has_offer = f"{trade.name} offer" in names
        sides = 0.0 if is_offer else -np.inf, 0.0 if has_offer else np.inf
        low, high = (total + np.clip(end, *sides) for total, end in zip((low, high), ends, strict=True))
        price = PRICES[trade.high > 0]
        if price in values and trade.is_free and network.objective == "money":
            if len([trade for trade in trades if trade.low or trade.high]) > 1:
                raise InputError(f"{trade.name} shares node {node!r} with another trade, so its price cannot change")
            price_series[Key("nodes", node, "price")] = Series(hours, values.pop(price))
        if not (is_offer or has_offer):
            for key in values.keys() - set(keys):
                left_out("values that have no part for such a trade or objective", f"{trade.name} {key}")
    limits = {"supply": low} if (low == high).all() else {"supply_min": low, "supply_max": high}
    return price_series | {Key("nodes", node, key): Series(hours, values + 0.0) for key, values in limits.items()}
