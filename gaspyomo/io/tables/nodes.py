"""The rows of nodes, with their flows from any sheet, their pressure limits, and the spellings of their ids."""

import math
import re
import unicodedata
from collections import Counter
from collections.abc import Iterable, Mapping
from typing import Any

from gaspyomo.core.errors import InputError, suggestion
from gaspyomo.io.notes import assumed, note, remark
from gaspyomo.io.tables import cells
from gaspyomo.io.tables.cells import MARK
from gaspyomo.io.tables.problems import Problems
from gaspyomo.io.tables.sheet import Row
from gaspyomo.io.tables.vocabulary import has_word, usual_words, value_among
from gaspyomo.network.checks import ROUNDING
from gaspyomo.network.unit_systems import Units

FLOW_ENDS = "", "_min", "_max"
OPEN = 10  # an open end of a range is so many times all the other flows
Span = tuple[float, float, bool]  # the least and the most supply, and if it is one value
ROLES = {"supplies": "supply", "demands": "demand"}
PRESSURE_LIMITS = "p_min", "p_max"
OUTSIDE = "it lies outside the row's own limits; change one, or leave it empty to let the solver choose"


def with_flows(rows: list[Row], problems: Problems) -> None:
    """Turn each row's flows into a `supply` or a range of them, which may still be infinite."""
    sheets = {id(row.sheet): row.sheet for row in rows}
    for key in sheets:
        _as_amounts([row for row in rows if id(row.sheet) == key])
    for row in rows:
        if "p_fixed" in row:
            row["p_min"] = row["p_max"] = row.pop("p_fixed")
        by_sheet = ROLES.get(row.sheet.table) if row.number else None  # the end of an arc stands in no such sheet
        role = row["role"] = by_sheet or _role(row.pop("role", ""))
        is_idle = row.get("flow") == 0 and not role and not row.get("supply") and not row.get("demand")
        for end in FLOW_ENDS:
            if f"flow{end}" not in row:
                continue
            amount = row.pop(f"flow{end}")
            if amount and not role:
                cause = (
                    "nothing says if this gas enters or leaves; call the column Supply or Demand, or add one, Type, "
                )
                problems.add(row.place(f"flow{end}"), f"{cause}that says Entry or Exit")
                row.unread.add("supply")
            elif role:
                row.setdefault(f"{role}{end}", 0.0 if end == "_min" and math.isinf(amount) else abs(amount))
        ranges = []
        for side, sign in ("supply", 1), ("demand", -1):
            try:
                if span := _range(row, side):
                    ranges.append(_signed(sign, span))
            except InputError as error:
                problems.add(row.place(side), str(error))
                row.unread.add(side)
        if is_idle and any(not low <= 0 <= high for low, high, _ in ranges):
            problems.add(row.place("flow"), OUTSIDE)
        _put(row, [(0.0, 0.0, True)] if is_idle and ranges else ranges)


def _signed(sign: int, span: Span) -> Span:
    return span if sign > 0 else (0.0 - span[1], 0.0 - span[0], span[2])


def merged(nodes: list[Row], more: list[Row], problems: Problems) -> None:
    """Add the rows of the sheets of supplies and demands to their nodes."""
    by_id = {node["id"]: node for node in nodes}
    groups: dict[str, list[Row]] = {}
    for row in more:
        if row["id"] in by_id:
            groups.setdefault(row["id"], [by_id[row["id"]]]).append(row)
    for node_rows in groups.values():
        _put(node_rows[0], _added([(row, span) for row in node_rows if (span := _taken(row))], problems))
    for node, row in ((node_rows[0], row) for node_rows in groups.values() for row in node_rows[1:]):
        node.unread |= row.unread
        node.as_energy |= row.as_energy
        node.bases |= row.bases
        node.origins |= {key: row for key in row if key not in node}
        node["role"] = node["role"] or row["role"]
        for key, value in row.items():
            if key in PRESSURE_LIMITS:
                tighten(node, key, value)
            elif key.startswith(("energy", "set_supply")):
                node[key] = node.get(key, 0.0) + (-abs(value) if row.sheet.table == "demands" else value)
            elif key != "role" and node.setdefault(key, value) != value:
                problems.add(row.place(key), f"node {row['id']!r} has another value for it; keep one")


def _added(spans: list[tuple[Row, Span]], problems: Problems) -> list[Span]:
    """Return the flows of one node that add up. Two sheets may only give one way's flow as a value and its range."""
    kept = []
    for is_supply in (True, False):
        one_way = [(row, span) for row, span in spans if (span[1] > 0) == is_supply]
        fixed = [(row, span) for row, span in one_way if span[2]]
        if fixed and len({row.sheet.title for row, span in one_way if any(span[:2])}) > 1:
            remark("a node with a flow in one sheet and a range in another keeps the flow", one_way[0][0]["id"])
            total = sum(span[0] for _, span in fixed)
            for row, (low, high, is_fixed) in one_way:
                if not is_fixed and not low - 1e-9 <= total <= high + 1e-9:
                    cause = f"its flow lies outside its limits in {row.sheet.title!r}; change one"
                    problems.add(fixed[0][0].place("id"), cause)
            one_way = fixed
        rows = [row for row, span in one_way if any(span[:2])]
        for row in rows[1:]:
            if row.sheet.title != rows[0].sheet.title:
                problems.add(row.place("id"), f"its flow stands in {rows[0].sheet.title!r} too; keep one")
            elif period := _period_between(rows[0], row):
                cause = f"a node has several rows, which may be for another {period!r} each"
                problems.add(row.place("id"), f"{cause}; keep one period, or delete that column if they add up")
            else:
                remark("several flows at one node add up", row["id"])
        kept += [span for _, span in one_way]
    return kept


def _period_between(first: Row, second: Row) -> str | None:
    """Return the heading of an unread column that may put two rows of a sheet at different times."""
    sheet = second.sheet
    for position, column in sheet.columns.items():
        if not column.key:
            texts = {cells.as_name(row.cell(position)) for row in (first, second)}
            if has_word("periods", column.text) or (len(texts) > 1 and all(map(cells.is_time, texts))):
                return column.text or "time"
    return None


def tighten(node: Row, key: str, limit: float) -> None:
    """Hold a node to one more limit on its pressure."""
    node[key] = (max if key == "p_min" else min)(node.get(key, limit), limit)


def completed(nodes: list[Row], usual: Mapping[str, Any], air: float, units: Units, problems: Problems) -> None:
    """Close what is open. `usual` are the settings, and `air` is the atmosphere's pressure."""
    _open_sources(nodes)
    if not any(key.startswith(("supply", "energy")) for node in nodes for key in (*node, *node.unread)):
        for node in [node for node in nodes if node.get("set_supply")][:1]:
            cause = "it is read as today's set point, and no node has a flow; call it Supply, Demand or Flow"
            problems.add(node.place("set_supply")._replace(row=None), cause)
    sizes = (max(abs(end) for end in _ends(node) if math.isfinite(end)) for node in nodes)
    open_flow = OPEN * max(math.fsum(sizes), 10.0)
    highest = max((node["p_max"] for node in nodes if "p_max" in node), default=usual.get("highest"))
    for node in nodes:
        del node["role"]
        for key in ("supply_min", "supply_max"):
            if math.isinf(node.get(key, 0.0)):
                remark(f"a flow with no limit has one of {units.text('flow', open_flow)}", node["id"])
                node[key] = math.copysign(open_flow, node[key])
        node |= {key: usual[key] for key in PRESSURE_LIMITS if key in usual and key not in node}
        if "p_min" not in node and "p_min" not in node.unread:
            remark("a node with no least pressure may fall to that of the air", node["id"])
            node["p_min"] = min(air, node.get("p_max", air))
        if "p_max" not in node and "p_max" not in node.unread and highest is not None:
            assumed(
                f"a node with no highest pressure has the highest of all, {units.text('p_max', highest)}", node["id"]
            )
            node["p_max"] = highest
    if nodes and not any("p_max" in node or "p_max" in node.unread for node in nodes):
        place = nodes[0].place()._replace(row=None)
        problems.add(place, "nothing limits the pressures; add a column such as 'Max pressure [barg]' or 'MAOP [psig]'")
    for node in nodes:
        if "p_max" not in node:
            node.unread.add("p_max")


def _role(text: str) -> str | None:
    """A type such as "Tie-in" or "Receipt/Delivery" says neither."""
    if said := {"supply", "demand"}.intersection(usual_words(text)):
        return said.pop() if len(said) == 1 else None
    words = " ".join(word for word in usual_words(text) if len(word) > 2 and word not in ("out", "inlet", "outlet"))
    return value_among(text, "supply", "demand") or value_among(words, "supply", "demand", by_word=True)


def _as_amounts(rows: list[Row]) -> None:
    """Where all demands are negative and the supplies are not, the sign only says that gas leaves."""
    demands = [row["demand"] for row in rows if row.get("demand")]
    has_supplies = any(row.get(f"supply{end}", 0.0) > 0 for row in rows for end in FLOW_ENDS)
    if demands and max(demands) < 0 and (has_supplies or rows[0].sheet.table == "demands"):
        remark("demands that are all negative are taken as gas that leaves", rows[0].sheet.title)
        for row in rows:
            if "demand" in row:
                row["demand"] = abs(row["demand"])


def _range(row: Row, side: str) -> Span | None:
    """Return the least and the most of a row's supply or demand, and if it is one value. An open end stops at 0."""
    fixed, low, high = (row.pop(f"{side}{end}", None) for end in FLOW_ENDS)
    low = None if side == "demand" and low == -math.inf else low
    if fixed is not None and math.isfinite(fixed):
        if not (-math.inf if low is None else low) - 1e-9 <= fixed <= (math.inf if high is None else high) + 1e-9:
            raise InputError(OUTSIDE)
        if (low, high) != (None, None):
            remark(
                "a node with a flow and a range of flows keeps the flow; leave that empty to let the solver choose",
                row["id"],
            )
        return fixed, fixed, True
    if (fixed, low, high) == (None, None, None):
        return None
    if (side, fixed, low) == ("demand", None, None):
        note("a demand with only a highest flow may get nothing; call the column Demand if it must be met", row["id"])
    if high is None:
        is_demand = low is not None and low < 0 and fixed is None
        high = 0.0 if is_demand else math.inf
    if low is None:
        low = -math.inf if high < 0 else 0.0
    return low, high, False


def _taken(row: Row) -> Span | None:
    if "supply" in row:
        supply = row.pop("supply")
        return supply, supply, True
    return (row.pop("supply_min"), row.pop("supply_max"), False) if "supply_min" in row else None


def _put(row: Row, ranges: Iterable[Span]) -> None:
    if ranges := list(ranges):
        low, high, is_fixed = zip(*ranges, strict=True)
        row |= {"supply": sum(low)} if all(is_fixed) else {"supply_min": sum(low), "supply_max": sum(high)}


def _ends(node: Row) -> tuple[float, float, float]:
    return node.get("supply_min", node.get("supply", 0.0)), node.get("supply_max", node.get("supply", 0.0)), 0.0


def _open_sources(nodes: list[Row]) -> None:
    """Where supply falls short, an entry or a node at a fixed pressure that names no flow gives the rest."""
    supply_max = [_ends(node)[1] for node in nodes]
    is_energy = any(key.startswith("energy") for node in nodes for key in node)
    if is_energy or sum(supply_max) >= ROUNDING * min(supply_max, default=0):
        return
    for node in nodes:
        if node.keys() & {"supply", "supply_min"} or node.unread:
            continue
        if node["role"] == "supply" or node.get("p_min", 0.0) == node.get("p_max"):
            remark("a source that names no flow gives what is needed", node["id"])
            node |= {"supply_min": 0.0, "supply_max": math.inf}


MAX_HINTS = 50  # each takes a look at all ids


def loose_id(name: str) -> str:
    """Return what is the same for an id as spreadsheets change it: 7.0 for 7, or an accent in two characters."""
    is_number = re.fullmatch(r"(0|[1-9]\d{0,14})([.,]0+|([.,]\d+)?E\+\d+)?", name)
    return repr(float(name.replace(",", "."))) if is_number else unicodedata.normalize("NFC", name)


def looser_id(name: str) -> str:
    """Return what is also the same whatever the capitals, spaces, hyphens and footnote marks."""
    return re.sub(r"(?<!\d)[\s_–-]+|[\s_–-]+(?!\d)", "", loose_id(MARK.sub("", name)).casefold())


def named(table: str, rows: list[Row], problems: Problems) -> list[Row]:
    """Return the rows that have an id. An arc in a sheet without ids is named after its nodes."""
    seen = Counter[str]()
    for row in rows:
        if not ("id" not in row):
            continue
        if row.sheet.column("id") is None and row.keys() >= {"from", "to"}:
            name = f"{row['from']}-{row['to']}"
            seen[name] += 1
            row["id"] = f"{name} ({seen[name]})" if seen[name] > 1 else name
        elif row.sheet.column("id") is None:
            headings = ", ".join(repr(column.text) for column in list(row.sheet.columns.values())[:8])
            problems.add(
                row.place()._replace(row=None), f"no column names the {table}; found {headings}; call one 'Name'"
            )
        elif "id" not in row.unread:
            problems.add(row.place("id"), "the id is missing; type one")
    return [row for row in rows if "id" in row]


def joined(rows: list[Row]) -> list[Row]:
    """Return the arcs, of which one sheet may give the ends and another the data."""
    with_ends = {row["id"]: row for row in rows if row.keys() >= {"from", "to"}}
    kept = []
    for row in rows:
        arc = with_ends.get(row["id"])
        has_ends = row.sheet.column("from") or row.sheet.column("at")
        if arc is None or has_ends or any(arc.get(key, value) != value for key, value in row.items()):
            kept.append(row)
        else:
            arc |= row
            arc.unread |= row.unread
            arc.as_energy |= row.as_energy
    return kept


def require_unique(rows: list[Row], problems: Problems) -> None:
    """Two elements of one kind cannot share an id."""
    first: dict[str, Row] = {}
    for row in rows:
        other = first.setdefault(row["id"], row)
        if other is not row:
            where = f"row {other.number}" + (f" of {other.sheet.title}" if other.sheet is not row.sheet else "")
            problems.add(row.place("id"), f"duplicate id {row['id']!r}, as in {where}; give each its own")


def match(rows: Iterable[Row], key: str, known: Mapping[str, object], noun: str | None, problems: Problems) -> None:
    """Spell references as the ids are spelt. With a `noun`, one that names nothing is a problem."""
    unknown = [row for row in rows if key in row and row[key] not in known]
    if not unknown:
        return
    alike = {loose_id(name): name for name in known}
    counts = Counter(map(looser_id, known))
    similar = {looser_id(name): name for name in known if counts[looser_id(name)] == 1}
    for number, row in enumerate(unknown):
        name = alike.get(loose_id(row[key]), similar.get(looser_id(row[key])))
        if name is not None and loose_id(row[key]) not in alike:
            remark("names that differ only in capitals, spaces or marks are one", f"{row[key]!r} is {name!r}")
        if name is not None:
            row[key] = name
        elif noun:
            hint = suggestion(row[key], known) if number < MAX_HINTS and len(known) < 20_000 else "spell it alike"
            problems.add(row.place(key), f"it names the unknown {noun} {row[key]!r}; {hint}")
