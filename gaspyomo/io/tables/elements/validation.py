"""The checks of a case file, row by row, in the words and the units of the tables."""

import math
import re
from itertools import pairwise, product

import networkx as nx

from gaspyomo.base.errors import InputError
from gaspyomo.base.measures.shown import Units, significant
from gaspyomo.io.tables.problems import Place, Problems
from gaspyomo.io.tables.sheet import Row
from gaspyomo.io.tables.words.vocabulary import bare
from gaspyomo.network.balance import ROUNDING
from gaspyomo.network.plausibility import too_steep
from gaspyomo.network.rows import NOUNS, from_row
from gaspyomo.physics.gas import Gas

NEEDED = {"pipes": ("length_km", "diameter_mm"), "stations": ("type",)}


def check_rows(table: str, rows: list[Row], gas: Gas, units: Units, problems: Problems) -> None:
    """Report each row that is no element. One with a cell that could not be read is only checked for the rest."""
    for row in rows:
        is_bare = table == "pipes" and not row.keys() & {"k", "drag", "loss"}
        needed = ("from", "to") * (table not in ("nodes", "compressor_types")) + NEEDED["pipes"] * is_bare
        needed += NEEDED["stations"] * (table == "stations" and "configurations" not in row)
        for key in (lacking := [key for key in needed if key not in row and key not in row.unread]):
            _report_missing(row, key, problems)
        try:
            from_row(table, dict(row), gas)
        except InputError as error:
            mentioned = [key for key in re.findall(r"\w+", str(error)) if key in row or key in row.unread]
            is_known = (lacking or row.unread) and re.search("missing|needs|together|either|unknown", str(error))
            if not is_known and not row.unread.intersection(mentioned):
                place = row.place(next((key for key in mentioned if row.sheet.column(key)), None))
                problems.add(place, f"{NOUNS[table]} {row['id']!r}: {_as_typed(str(error), row, units)}")


def check_balance(nodes: list[Row], arcs: list[Row], units: Units, problems: Problems) -> None:
    """Report each part of the network that cannot balance, unless some flow could not be read."""
    if any(key.startswith(("supply", "demand", "flow", "energy")) for node in nodes for key in node.unread):
        return
    if any(key.startswith("energy") for node in nodes for key in node):
        return
    graph, parts = nx.empty_graph([node["id"] for node in nodes]), dict[int, list[Row]]()
    ends = [(arc.get("from"), arc.get("to")) for arc in arcs]
    is_known = all(end in graph for pair in ends for end in pair)
    graph.add_edges_from(ends if is_known else pairwise(list(graph)))
    numbers = {name: number for number, part in enumerate(nx.connected_components(graph)) for name in part}
    for node in nodes:
        parts.setdefault(numbers[node["id"]], []).append(node)
    for own, (end, way) in product(parts.values(), [("supply_min", 1), ("supply_max", -1)]):
        flows = [node.get(end, node.get("supply", 0.0)) for node in own]
        supply, demand = (math.fsum(max(sign * flow, 0.0) for flow in flows) for sign in (1, -1))
        if way * (supply - demand) > ROUNDING * demand * (1 + 1e-6) + 1e-9:
            miss, *sums = (units.text("flow", flow, "z,.3f") for flow in (abs(supply - demand), supply, demand))
            cause = f"supply {'exceeds' if way > 0 else 'falls short of'} demand by {miss} ({' against '.join(sums)})"
            remedy = "correct a flow, or give a source a range, with a column 'Max supply' in place of its supply"
            if len(parts) > 1:
                cause += f" in the part of the network with node {own[0]['id']!r}"
                remedy = f"connect it to the rest, or {remedy}"
            problems.add(Place(own[0].sheet.grid.place), f"the nomination is unbalanced: {cause}; {remedy}")


def check_slopes(nodes: list[Row], pipes: list[Row], problems: Problems) -> None:
    """Report each pipe that rises more than its length."""
    heights = {node["id"]: node["height"] for node in nodes if "height" in node}
    for pipe in (pipe for pipe in pipes if pipe.get("from") in heights and pipe.get("to") in heights):
        if cause := too_steep(pipe.get("length_km"), heights[pipe["from"]], heights[pipe["to"]]):
            problems.add(pipe.place("length_km"), f"pipe {pipe['id']!r}: {cause}")


def _report_missing(row: Row, key: str, problems: Problems) -> None:
    remedy = "name a type, or give the unit's data in this row" if key == "type" else "type it"
    sizes = ("diameter_mm", "bore", "outside_diameter", "nominal_size") if key == "diameter_mm" else (key,)
    if own := next((each for each in sizes if row.sheet.column(each)), None):
        problems.add(row.place(own), f"it is empty; {remedy}")
    else:
        remedy = "add one, or columns such as 'Rated power [kW]' and 'Max ratio'" if key == "type" else "add one"
        problems.add(row.place()._replace(row=None), f"no column has the {bare(key)!r} of its rows; {remedy}")


def _as_typed(message: str, row: Row, units: Units) -> str:
    """Return "p_min 63.06 is above ..." with the row's own headings and units."""

    def amount(found: re.Match[str]) -> str:
        if found[1] not in row or not (measure := units.of(found[1])).name:
            return found[0]
        name = re.sub(r" *[\[(].*", "", column.text) if (column := row.sheet.column(found[1])) else bare(found[1])
        return f"{name} {significant(measure(float(found[2])), 6)} {measure.name}"

    worded = re.sub(r"\b(\w+) (-?\d[\d.]*(?:e[-+]\d+)?)\b", amount, message)
    return worded if ";" in worded or "give" in worded else f"{worded}; correct it"
