"""matgas's components as the plain data of a case.

Receipts, deliveries, transfers and storages are *trades*, which become supplies of nodes. A node has one price and one
priority. So where a junction's trades differ in what the objective counts, all but the first get a node of their own,
tied to the junction by a short pipe.
"""

import math
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import Annotated, Any, NamedTuple

from pydantic import Field

from gaspyomo.core.errors import InputError, brief, within
from gaspyomo.core.fields import Number, Record, parse, unparse
from gaspyomo.core.files import ELEMENTS, require_at_most
from gaspyomo.io.case import VERSION, from_version_1, with_friction
from gaspyomo.io.matgas import extension
from gaspyomo.io.matgas.syntax import (
    CANDIDATE_TABLES,
    MatgasRow,
    Script,
    UnitFactors,
    parse_script,
    read_energy_price,
    read_factors,
    read_gas,
    read_mmscfd,
    read_tables,
    read_work_factor,
)
from gaspyomo.io.notes import left_out, note, remark, traded
from gaspyomo.io.pipes import pipe_keys, tidy
from gaspyomo.network.data import Traded
from gaspyomo.network.physics.compressors import MIN_EFFICIENCY

TRADE_TABLES = "receipt", "delivery", "transfer"
MAX_FLOW = 1e9  # kg/s, in place of no limit
UNSTATED = 1.0  # GasModels' price and priority of a dispatchable trade that names none
PRICES = "prices, which the objective money reads"
PRIORITIES = "priorities, which the objective curtailment reads"
READ_BY = {"bid_price": ("money", PRICES), "offer_price": ("money", PRICES), "priority": ("curtailment", PRIORITIES)}
Keys = dict[str, Any]


class Trade(NamedTuple):
    """A range of supplies, and the keys of a node that say what it is worth."""

    name: str
    low: float
    high: float
    is_free: bool
    terms: tuple[tuple[str, float], ...] = ()


def trades_of(row: MatgasRow, to_kg_s: float, objective: str) -> Iterator[Trade]:
    """Yield a row's trade. A transfer that can go both ways, at two prices, is one for each."""
    word, sign = ("injection", 1) if row.table == "receipt" else ("withdrawal", -1)
    is_free = row.choice("is_dispatchable", 0)
    ends = ("min", "max") if is_free else ("nominal", "nominal")
    low, high = (min(max(tidy(row.number(f"{word}_{end}") * to_kg_s), -MAX_FLOW), MAX_FLOW) for end in ends)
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
        priority = "priority", row.number("priority", UNSTATED)
        yield trade._replace(terms=(priority,)) if trade.high <= 0 else trade
    else:
        yield from _priced(trade, row, to_kg_s)


def storage_of(row: MatgasRow, factors: UnitFactors) -> Trade:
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
    low, high = (tidy(min(max(rate, 0.0), MAX_FLOW)) for rate in (injection, withdrawal))
    return Trade(f"storage {row.name()}", -low, high, True, terms)


def _priced(trade: Trade, row: MatgasRow, to_kg_s: float) -> Iterator[Trade]:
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
    is_firm = any("priority" in dict(trade.terms) for at_junction in trades.values() for trade in at_junction)
    for junction in list(case["nodes"]):
        at_junction = trades.get(junction["id"], [])
        first, *others = _groups(at_junction, objective) or [[]]
        homes = {trade.name: junction["id"] for trade in at_junction if not trade.terms or trade in first}
        for group in others:
            name = f"{junction['id']} {group[0].name}"
            homes |= {trade.name: name for trade in group}
            limits = {"id": name, "p_min": 0.0, "p_max": 2 * junction["p_max"]}  # so that the junction's own bind
            case["nodes"].append(junction | limits | _supply(group, is_firm))
            case["pipes"].append({"id": name, "from": junction["id"], "to": name, "k": 0.0, "length_km": 0.0})
            remark("trades on other terms than their junction's first have a node of their own", name)
        junction |= _supply(first, is_firm)
        traded(
            [Traded(trade.name, homes[trade.name], *trade[1:4], mmscfd) for trade in at_junction if trade.name in homes]
        )


def _groups(trades: list[Trade], objective: str) -> list[list[Trade]]:
    """Under curtailment, a firm delivery is the least of a dispatchable one, and sources stay apart from demands."""
    groups: dict[object, list[Trade]] = {}
    demand = next((trade.terms for trade in trades if "priority" in dict(trade.terms)), "demand")
    for trade in trades:
        if trade.low or trade.high:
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


PIPES = "pipe", "short_pipe", "resistor", "loss_resistor"
ENDS = {"from": "fr", "to": "to"}  # our words, and matgas's
REVERSE = "{} reverse"  # the id of the station that stands for a compressor's other direction
UNKNOWN_P_MIN = 13.7  # bar; what GasModels takes for a negative minimum


@dataclass(frozen=True, kw_only=True)
class MatgasConventions(Record):
    """GasModels limits the ideal power."""

    efficiency: Annotated[Number, Field(ge=MIN_EFFICIENCY, le=1)] = 1.0


def read_matgas(text: str, overrides: Mapping[str, float | str], objective: str | None = None) -> Keys:
    """Return a matgas file as the plain data of a case, with what its objective needs of prices and priorities."""
    with within("conventions"):
        conventions = parse(MatgasConventions, overrides)
    script = parse_script(text)
    if "mgc.junction" not in script.matrices:
        raise InputError("it has no table mgc.junction, so it is no matgas file")
    tables = read_tables(script)
    require_at_most(sum(len(tables[table]) for table in tables if table != "gaspyomo"), 2 * ELEMENTS, "rows")
    extension_rows = tables["gaspyomo"]
    case = _ScriptReader(script, tables, conventions).case(
        objective or extension.setting(extension_rows, "objective") or "energy"
    )
    case = extension.applied(case, extension_rows)
    version = extension.setting(extension_rows, "version")
    if version not in (None, VERSION):
        raise InputError(f"mgc.gaspyomo: the version must be {VERSION} for this release (found {brief(version)})")
    # A pipe's roughness is the one that gives its friction factor by Nikuradse's law.
    case = from_version_1(case) if extension_rows and version is None else with_friction(case)
    is_us = script.scalars.get("mgc.units", "").strip().lower() == "usc" and 263 <= case["gas"]["temperature"] <= 313
    return ({"metering": {"base_temperature": case["gas"]["temperature"]}} if is_us else {}) | case


class _ScriptReader:
    def __init__(self, script: Script, tables: dict[str, list[MatgasRow]], conventions: MatgasConventions) -> None:
        self._script = script
        self._tables = tables
        self._conventions = conventions
        self._gas = read_gas(script)
        self._factors = read_factors(script, self._gas)
        self._work = read_work_factor(script, self._gas)
        self._nodes: dict[str, Keys] = {}
        self._types: dict[tuple[Any, ...], Keys] = {}
        self._off: set[str] = set()  # junctions

    def case(self, objective: str) -> Keys:
        for row in self._rows("junction"):
            with row.place:
                self._nodes[row.name()] = self._node(row)
        traded = self._trades(objective)
        case: Keys = {"cost": "power", "gas": unparse(self._gas), "nodes": list(self._nodes.values())}
        case |= {"pipes": [], "stations": [], "valves": [], "regulators": []}
        taken: set[str] = set()
        for row in self._rows(*PIPES):
            with row.place:
                name = f"{row.table} {row.name()}" if row.name() in taken else row.name()
                case["pipes"].append(self._arc(row) | {"id": name} | self._pipe(row))
                taken.add(name)
        for row in self._rows("compressor", "regulator", "valve"):
            with row.place:
                if row.table == "compressor":
                    case["stations"] += self._stations(row)
                else:
                    case[f"{row.table}s"].append(self._regulator(row) if row.table == "regulator" else self._arc(row))
        for row in self._rows(*CANDIDATE_TABLES.values()):  # last, since their limits are set beside the junctions' own
            with row.place:
                if row.table == "ne_pipe":
                    case["pipes"].append(self._arc(row) | self._pipe(row) | {"build_cost": _build_cost(row)})
                else:
                    case["stations"] += self._candidate_stations(row)
        add_supplies(case, traded, objective, read_mmscfd(self._script, self._gas))
        if objective == "money" and (price := read_energy_price(self._script, self._work)):
            case["prices"] = {"energy": tidy(price * self._conventions.efficiency)}
        elif objective != "money" and "mgc.economic_weighting" in self._script.scalars:
            left_out(PRICES, "economic_weighting")
        name = self._script.scalars.get("mgc.name") or self._script.function
        return case | {"compressor_types": list(self._types.values())} | ({"name": name} if name else {})

    def _rows(self, *tables: str) -> Iterator[MatgasRow]:
        """Yield the components that are in service, and whose junctions are."""
        for table in tables:
            seen = set()
            for row in self._tables[table]:
                with row.place:
                    name = row.name()
                    if name in seen:
                        raise InputError("duplicate id")
                    seen.add(name)
                    ends = [row.name(key) for key in ("fr_junction", "to_junction", "junction_id") if key in row.cells]
                    if unknown := [end for end in ends if end not in self._nodes and end not in self._off]:
                        raise InputError(f"there is no junction {unknown[0]}")
                    if not row.choice("status", 1) or self._off.intersection(ends):
                        if table == "junction":
                            self._off.add(name)
                        left_out("what has status 0, or ends at such a junction", f"{table} {name}")
                        continue
                    if row.number("operating_cost", 0.0):
                        left_out("prices", "operating_cost")
                yield row

    def _value(self, row: MatgasRow, column: str, quantity: str, default: float | None = None) -> float:
        return tidy(row.number(column, default) * getattr(self._factors, quantity))

    def _least_pressure(self, row: MatgasRow, column: str) -> float:
        value = self._value(row, column, "pressure", 0.0)
        if value < 0:
            remark(f"a negative minimum pressure is {UNKNOWN_P_MIN} bar, as in GasModels", f"{row.table} {row.name()}")
        return UNKNOWN_P_MIN if value < 0 else value

    def _node(self, row: MatgasRow) -> Keys:
        low = self._least_pressure(row, "p_min")
        high = self._value(row, "p_max", "pressure")
        if row.choice("junction_type", 0):
            low = high = self._value(row, "p_nominal", "pressure")
        place = {"x": row.number("lon", 0.0), "y": row.number("lat", 0.0)}
        node = {"id": row.name(), "p_min": low, "p_max": high, "height": self._value(row, "elevation", "length", 0.0)}
        return node | (place if any(place.values()) else {})

    def _trades(self, objective: str) -> dict[str, list[Trade]]:
        trades: dict[str, list[Trade]] = {}
        for row in self._rows(*TRADE_TABLES):
            with row.place:
                trades.setdefault(row.name("junction_id"), []).extend(trades_of(row, self._factors.flow, objective))
        for row in self._rows("storage"):
            with row.place:
                trades.setdefault(row.name("junction_id"), []).append(storage_of(row, self._factors))
        return trades

    def _narrow(self, row: MatgasRow, end: str, low: float, high: float) -> Keys:
        """Narrow a junction's limits. A candidate's hold only once it is built, and are returned as its keys."""
        node = self._nodes[row.name(f"{ENDS[end]}_junction")]
        if low > node["p_max"] or high < node["p_min"]:
            raise InputError(f"its pressure limits leave none for junction {node['id']}")
        if _is_candidate(row):
            return {
                f"{end}_p_min": low if low > node["p_min"] else None,
                f"{end}_p_max": high if high < node["p_max"] else None,
            }
        if low > node["p_min"] or high < node["p_max"]:
            remark("the pressure limits of pipes and compressors narrow those of junctions", node["id"])
            node |= {"p_min": max(low, node["p_min"]), "p_max": min(high, node["p_max"])}
        return {}

    def _arc(self, row: MatgasRow) -> Keys:
        low = self._value(row, "flow_min", "flow", -math.inf)
        high = self._value(row, "flow_max", "flow", math.inf)
        direction = row.choice("flow_direction", 0, -1, 0, 1)
        one_way = row.table.endswith("compressor") and row.choice("directionality", 0, 0, 1, 2) == 1
        low = max(low, 0.0) if direction == 1 or one_way or not row.choice("is_bidirectional", 1) else low
        high = min(high, 0.0) if direction == -1 else high
        name = f"{row.table} {row.name()}" if _is_candidate(row) else row.name()
        ends = {"id": name, "from": row.name("fr_junction"), "to": row.name("to_junction")}
        return ends | {"flow_min": _limit(low), "flow_max": _limit(high)}

    def _pipe(self, row: MatgasRow) -> Keys:
        if row.table == "short_pipe":
            return {"k": 0.0, "length_km": 0.0}
        if row.table == "loss_resistor":
            return {"k": 0.0, "length_km": 0.0, "loss": self._value(row, "p_loss", "pressure")}
        diameter = self._value(row, "diameter", "diameter")
        if row.table == "resistor":
            remark("a resistor's drag acts at the density in the pipe, not at the standard density", row.name())
            return pipe_keys(self._gas, 0.0, diameter, 0.0, row.number("drag"))
        limits = self._least_pressure(row, "p_min"), self._value(row, "p_max", "pressure", math.inf)
        keys = pipe_keys(self._gas, self._value(row, "length", "length"), diameter, row.number("friction_factor"))
        for end in ENDS:
            keys |= self._narrow(row, end, *limits)
        return keys | {"friction": None}  # until mgc.gaspyomo has had its say on the dimensions

    def _regulator(self, row: MatgasRow) -> Keys:
        arc = self._arc(row)
        modes = ["active", "bypass", "closed"] if _can_reverse(arc) else ["active", "closed"]
        ratios = {f"ratio_{end}": row.number(f"reduction_factor_{end}") for end in ("min", "max")}
        return arc | ratios | {"modes": modes}

    def _stations(self, row: MatgasRow) -> list[Keys]:
        arc = self._arc(row)
        ratio_min = max(row.number("c_ratio_min"), 1.0)
        limits = self._narrow(row, "from", 0.0, self._value(row, "inlet_p_max", "pressure", math.inf))
        limits |= self._narrow(row, "to", self._least_pressure(row, "outlet_p_min"), math.inf)
        p_in_min = self._least_pressure(row, "inlet_p_min")
        p_out_max = self._value(row, "outlet_p_max", "pressure", math.inf)
        power = _limit(self._value(row, "power_max", "power", math.inf))
        efficiency = self._conventions.efficiency
        unit = {"kind": "ratio", "ratio_min": ratio_min, "ratio_max": min(row.number("c_ratio_max"), 100.0)}
        unit |= {"efficiency": efficiency, "power_max": power and tidy(power * self._work / efficiency)}
        if power and power < 1e9 and abs(self._work - 1) > 5e-3:
            remark(f"GasModels counts power without z, so each power_max is taken times {self._work:.3f} to bind alike")
        if power == 0:  # it cannot lift
            unit |= {"ratio_min": 1.0, "ratio_max": 1.0, "power_max": None}
        name = self._types.setdefault(tuple(unit.values()), {"id": f"unit{len(self._types) + 1}"} | unit)["id"]
        station = arc | {"type": name, "p_in_min": p_in_min or None, "p_out_max": _limit(p_out_max)}
        forwards = ["active"] if (arc["flow_max"] or 0.0) >= 0 else []
        if not _can_reverse(arc):
            return [station | limits]
        if row.choice("directionality", 0, 0, 1, 2) == 2:
            return [station | limits | {"modes": [*forwards, "bypass"]}]
        remark("a compressor that works both ways is two stations, either of which can close", arc["id"])
        other = {"id": REVERSE.format(arc["id"]), "from": arc["to"], "to": arc["from"], "modes": ["active", "closed"]}
        other |= {"flow_min": None if forwards else -arc["flow_max"], "flow_max": arc["flow_min"] and -arc["flow_min"]}
        idle = ["bypass", "closed"] if ratio_min == 1 else ["closed"]
        return [station | limits | {"modes": forwards + idle}, station | other]

    def _candidate_stations(self, row: MatgasRow) -> list[Keys]:
        first, *reverse = self._stations(row)
        with_first = {"build_cost": 0.0, "built_with": first["id"]}
        return [first | {"build_cost": _build_cost(row)}, *(station | with_first for station in reverse)]


def _is_candidate(row: MatgasRow) -> bool:
    return row.table in CANDIDATE_TABLES.values()


def _build_cost(row: MatgasRow) -> float:
    cost = row.number("construction_cost")
    if not 0 <= cost < math.inf:
        raise InputError(f"construction_cost should be 0 or more (found {cost:g})")
    return cost


def _limit(value: float) -> float | None:
    return value if math.isfinite(value) else None


def _can_reverse(arc: Keys) -> bool:
    return arc["flow_min"] is None or arc["flow_min"] < 0
