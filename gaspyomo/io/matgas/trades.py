"""matgas's receipts, deliveries, transfers and storages as supplies of nodes.

A node has one price and one priority. So where a junction's trades differ in what the objective counts, all but the
first get a node of their own, tied to the junction by a short pipe.
"""

import math
from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

from gaspyomo.base.errors import InputError
from gaspyomo.io.matgas.header import Factors
from gaspyomo.io.matgas.schema import Row
from gaspyomo.io.notes import left_out, note, remark, traded
from gaspyomo.io.pipes import tidy
from gaspyomo.network.origin import Traded

Keys = dict[str, Any]
TABLES = "receipt", "delivery", "transfer"
MOST_FLOW = 1e9  # kg/s, in place of no limit
UNSTATED = 1.0  # GasModels' price and priority of a dispatchable trade that names none
PRICES, PRIORITIES = "prices, which the objective money reads", "priorities, which the objective curtailment reads"
READ_BY = {"bid_price": ("money", PRICES), "offer_price": ("money", PRICES), "priority": ("curtailment", PRIORITIES)}


class Trade(NamedTuple):
    """A range of supplies, and the keys of a node that say what it is worth."""

    name: str
    low: float
    high: float
    is_free: bool
    terms: tuple[tuple[str, float], ...] = ()


def trades_of(row: Row, to_kg_s: float, objective: str) -> Iterator[Trade]:
    """Yield a row's trade. A transfer that can go both ways, at two prices, is one for each."""
    word, sign = ("injection", 1) if row.table == "receipt" else ("withdrawal", -1)
    ends = ("min", "max") if (is_free := row.choice("is_dispatchable", 0)) else ("nominal", "nominal")
    low, high = (min(max(tidy(row.number(f"{word}_{end}") * to_kg_s), -MOST_FLOW), MOST_FLOW) for end in ends)
    if low > high:
        raise InputError(f"{word}_min is above {word}_max")
    for column, (reader, what) in READ_BY.items():
        if reader != objective and row.number(column, 0.0):
            left_out(what, column)
    low, high = sorted([sign * low, sign * high])
    trade = Trade(f"{row.table} {row.name()}", low, high, bool(is_free))
    if not is_free or objective == "energy":
        yield trade
    elif objective == "curtailment":
        yield trade._replace(terms=(("priority", row.number("priority", UNSTATED)),) * (trade.high <= 0))
    else:
        yield from _priced(trade, row, to_kg_s)


def storage_of(row: Row, factors: Factors) -> Trade:
    """Return a storage with its rates and its working gas: what the field holds above its base gas."""
    injection, withdrawal = (row.number(f"flow_{way}_rate_max") * factors.flow for way in ("injection", "withdrawal"))
    total, base = (row.number(f"{name}_capacity") * factors.mass for name in ("total_field", "base_gas"))
    share = row.number("initial_field_capacity_percent")  # GasModels takes it as a share of 1
    if not 0 <= base < total < math.inf:
        raise InputError("its total_field_capacity should be above its base_gas_capacity")
    if not base <= share * total <= total:
        raise InputError(f"initial_field_capacity_percent should be from {base / total:.3g}, its base gas, to 1")
    remark("as in GasModels' steady problems, a storage has its rates whatever its well", row.name())
    terms = ("working_volume", tidy(total - base)), ("stock", tidy(share * total - base))
    low, high = (tidy(min(max(rate, 0.0), MOST_FLOW)) for rate in (injection, withdrawal))
    return Trade(f"storage {row.name()}", -low, high, True, terms)


def _priced(trade: Trade, row: Row, to_kg_s: float) -> Iterator[Trade]:
    """A price is for each unit of the file's flows, taken a second."""
    bid, offer = (tidy(row.number(column, UNSTATED) / to_kg_s) for column in ("bid_price", "offer_price"))
    if row.table == "transfer" and trade.low < 0 < trade.high and bid < offer:
        yield trade._replace(high=0.0, terms=(("price", bid),))
        yield trade._replace(name=f"{trade.name} offer", low=0.0, terms=(("price", offer),))
        return
    if row.table == "transfer" and trade.low < 0 < trade.high and bid > offer:
        note(
            "a transfer that bids more than it offers would trade with itself, so its offer holds both ways", row.name()
        )
    sells = row.table == "receipt" or (row.table == "transfer" and trade.high > 0)
    yield trade._replace(terms=(("price", offer if sells else bid),))


def add_supplies(case: Keys, trades: dict[str, list[Trade]], objective: str, mmscfd: float) -> None:
    """Give each node of a case the trades at its junction. `mmscfd` is in kg/s, for a time series in US units."""
    is_firm = any("priority" in dict(trade.terms) for own in trades.values() for trade in own)
    for junction in list(case["nodes"]):
        first, *others = _groups(own := trades.get(junction["id"], []), objective) or [[]]
        homes = {trade.name: junction["id"] for trade in own if not trade.terms or trade in first}
        for group in others:
            name = f"{junction['id']} {group[0].name}"
            homes |= {trade.name: name for trade in group}
            limits = {"id": name, "p_min": 0.0, "p_max": 2 * junction["p_max"]}  # so that the junction's own bind
            case["nodes"].append(junction | limits | _supply(group, is_firm))
            case["pipes"].append({"id": name, "from": junction["id"], "to": name, "k": 0.0, "length_km": 0.0})
            remark("trades on other terms than their junction's first have a node of their own", name)
        junction |= _supply(first, is_firm)
        traded([Traded(trade.name, homes[trade.name], *trade[1:4], mmscfd) for trade in own if trade.name in homes])


def _groups(trades: list[Trade], objective: str) -> list[list[Trade]]:
    """Under curtailment, a firm delivery is the least of a dispatchable one, and sources stay apart from demands."""
    groups: dict[object, list[Trade]] = {}
    demand = next((trade.terms for trade in trades if "priority" in dict(trade.terms)), "demand")
    for trade in (trade for trade in trades if trade.low or trade.high):
        is_demand = objective == "curtailment" and trade.high <= 0
        group = trade.name if "stock" in dict(trade.terms) else trade.terms or (demand if is_demand else ())
        groups.setdefault(group, []).append(trade)
    return list(groups.values())


def _supply(group: Iterable[Trade], is_firm: bool) -> Keys:
    """A range of one value is not cut."""
    low, high = (tidy(math.fsum(getattr(trade, end) for trade in group)) for end in ("low", "high"))
    terms = {key: value for trade in group for key, value in trade.terms}
    return terms | (
        {"supply": low} if low == high and not (is_firm and low) else {"supply_min": low, "supply_max": high}
    )
