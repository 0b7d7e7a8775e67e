"""All rows together as the tables of a case file, and a case file's checks in the words and units of the tables."""

import math
import re
from collections import defaultdict
from itertools import pairwise, product
from typing import Any

import networkx as nx

from gaspyomo.core.errors import InputError
from gaspyomo.io.notes import assumed
from gaspyomo.io.tables import arcs, candidates, compressors, nodes
from gaspyomo.io.tables.arcs import ARCS, add_configurations, complete_heights, decision_groups
from gaspyomo.io.tables.compressors import as_stations, to_stations, with_sites
from gaspyomo.io.tables.nodes import joined, looser_id, match, named, require_unique
from gaspyomo.io.tables.problems import Place, Problems
from gaspyomo.io.tables.qualities import flow_bases, gases_differ, with_qualities
from gaspyomo.io.tables.settings import NetworkSettings
from gaspyomo.io.tables.sheet import Row
from gaspyomo.io.tables.vocabulary import FLOW_SHEETS, bare
from gaspyomo.network.checks import ROUNDING, too_steep
from gaspyomo.network.physics.gas import Gas
from gaspyomo.network.rows import NOUNS, from_row
from gaspyomo.network.unit_systems import Units, significant

NAMED = "nodes", *FLOW_SHEETS, *ARCS, "compressor_types", "configurations"


def assembled(
    given: dict[str, list[Row]], settings: NetworkSettings, units: Units, problems: Problems
) -> dict[str, Any]:
    """Return the rows of each table of a case. `given` are those of each kind of sheet."""
    rows = defaultdict(list, given)
    usual = settings.values
    candidates.name_additions(rows)
    rows |= {table: named(table, rows[table], problems) for table in NAMED}
    rows |= {table: joined(rows[table]) for table in ARCS}
    every_arc = [arc for table in ARCS for arc in rows[table]]
    flows = [row for table in FLOW_SHEETS for row in rows[table]]
    if "nodes" not in given:
        rows["nodes"] = _nodes_of(every_arc, flows)
    for table in ("nodes", *ARCS, "compressor_types"):
        require_unique(rows[table], problems)
    by_id = {node["id"]: node for node in rows["nodes"]}
    references = dict.fromkeys(("from", "to", "at", "fuel_from"), every_arc) | {"id": flows}
    for key, referring in references.items():
        match(referring, key, by_id, "node" if by_id else None, problems)
    arcs.require_stations(rows["nodes"], rows["stations"], problems)
    arcs.without_lengths([link for table in ARCS[1:] for link in rows[table]], problems)
    nodes.with_flows(rows["nodes"] + flows, problems)
    nodes.merged(rows["nodes"], flows, problems)
    with_qualities(rows["nodes"], settings.gas, problems, is_written="format_version" in usual)
    rows |= {table: arcs.in_service(table, rows[table]) for table in ARCS}
    with_sites(rows["fleet"], rows["stations"], usual, problems)
    arcs.split_at_stations(rows, problems)
    candidates.with_hosts(rows, problems)
    arcs.with_sizes(rows["pipes"], usual, problems)
    by_id = {node["id"]: node for node in rows["nodes"]}
    in_use = [arc for table in ARCS for arc in rows[table]]
    candidates.keep_limits(in_use, by_id)
    arcs.to_nodes(in_use, by_id)
    complete_heights(rows, usual, problems)
    existing = (link for link in every_arc if "build_cost" not in link)
    highest = max((link["p_out_max"] for link in existing if "p_out_max" in link), default=None)
    nodes.completed(rows["nodes"], usual | {"highest": highest}, settings.meter.atmosphere, units, problems)
    rows["compressor_types"] = _types(rows, settings, problems)
    links = {link["id"]: link for table in ARCS[1:] for link in rows[table]}
    match(rows["decisions"], "element", links, None, problems)
    for row in (row for table in ("nodes", *ARCS) for row in rows[table] if row.as_energy):
        row["as_energy"] = sorted({*row.as_energy, *row.get("as_energy", ())})
    tables: dict[str, Any] = {table: rows[table] for table in ("compressor_types", "nodes", *ARCS)}
    return tables | {"decision_groups": decision_groups(rows["decisions"], problems)}


def _nodes_of(every_arc: list[Row], flows: list[Row]) -> list[Row]:
    """Without a sheet of nodes, they are the ends of the arcs."""
    by_id: dict[str, Row] = {}
    for arc, name in ((arc, arc[end]) for arc in every_arc for end in ("from", "to") if end in arc):
        by_id.setdefault(looser_id(name), Row(flows[0].sheet if flows else arc.sheet, 0)).setdefault("id", name)
    return list(by_id.values())


def _types(rows: dict[str, list[Row]], settings: NetworkSettings, problems: Problems) -> list[Row]:
    stations = rows["stations"]
    parts = rows["configurations"]
    types = rows["compressor_types"]
    by_id = {station["id"]: station for station in stations}
    units = as_stations(rows["fleet"], by_id, problems)
    by_name = {name: row for row in types + stations + units for name in (row["id"], row.get("type")) if name}
    match(rows["maps"], "id", by_name, None, problems)
    for point in (point for point in rows["maps"] if point.sheet.column("id") is None):  # "C40 map" is that of the C40
        title = looser_id(point.sheet.title)
        if within_title := [name for name in by_name if len(name) > 2 and looser_id(name) in title]:
            point["id"] = max(within_title, key=len)
    maps = compressors.fitted(rows["maps"], settings.gas, problems)
    match(stations + units + parts, "type", {row["id"]: row for row in types} | maps, None, problems)
    match(parts, "station", by_id, None, problems)
    listed = {unit["id"] for unit in units}
    owners = [station for station in stations if station["id"] not in listed] + units
    configured = {part.get("station") for part in parts}
    for station in owners:  # in a table of edges, one with no data at all gets the usual unit
        is_bare = not station.keys() & {"type", *compressors.unit_keys()} and station["id"] not in configured
        if station.sheet.is_part and is_bare and not maps and not types and "adds_to" not in station:
            station["ratio_min"] = 1.0
    types = compressors.with_types(types, maps, owners, settings, problems)
    match(owners + parts, "type", {row["id"]: row for row in types}, "compressor type", problems)
    to_stations(units, by_id, problems)
    add_configurations(stations, parts, problems)
    candidates.with_host_types(stations)
    at_iso = {row["id"] for row in types if "power_iso" in row and "power_max" not in row}
    for row in owners + parts:
        if row.get("type") in at_iso:
            name = row.get("station", row["id"])
            if "ambient_temperature" not in by_id.get(name, ()):
                assumed("the air at a turbine has 15 °C, as at ISO conditions", name)
    return types


NEEDED = {"pipes": ("length_km", "diameter_mm"), "stations": ("type",)}


def check_rows(table: str, rows: list[Row], gas: Gas, units: Units, problems: Problems) -> None:
    """Report each row that is no element. One with a cell that could not be read is only checked for the rest."""
    for row in rows:
        is_bare = table == "pipes" and not row.keys() & {"k", "drag", "loss"}
        needed = [] if table in ("nodes", "compressor_types") else ["from", "to"]
        if is_bare or (table == "stations" and "configurations" not in row):
            needed += NEEDED[table]
        lacking = [key for key in needed if key not in row and key not in row.unread]
        for key in lacking:
            _report_missing(row, key, problems)
        try:
            from_row(table, {key: value for key, value in row.items() if key != "metered_by"}, gas)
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
    bases = set().union(*map(flow_bases, nodes))
    if gases_differ(nodes) and (len(bases) > 1 or any("metered_by" in node for node in nodes)):
        return  # what balances depends on the gases, and the network itself tells
    graph = nx.empty_graph([node["id"] for node in nodes])
    parts: dict[int, list[Row]] = {}
    ends = [(arc.get("from"), arc.get("to")) for arc in arcs]
    is_known = all(end in graph for pair in ends for end in pair)
    graph.add_edges_from(ends if is_known else pairwise(list(graph)))
    numbers = {name: number for number, part in enumerate(nx.connected_components(graph)) for name in part}
    for node in nodes:
        parts.setdefault(numbers[node["id"]], []).append(node)
    for members, (end, direction) in product(parts.values(), [("supply_min", 1), ("supply_max", -1)]):
        flows = [node.get(end, node.get("supply", 0.0)) for node in members]
        supply, demand = (math.fsum(max(sign * flow, 0.0) for flow in flows) for sign in (1, -1))
        if direction * (supply - demand) > ROUNDING * demand * (1 + 1e-6) + 1e-9:
            gap, *sums = (units.text("flow", flow, "z,.3f") for flow in (abs(supply - demand), supply, demand))
            cause = (
                f"supply {'exceeds' if direction > 0 else 'falls short of'} demand by {gap} ({' against '.join(sums)})"
            )
            remedy = "correct a flow, or give a source a range, with a column 'Max supply' in place of its supply"
            if len(parts) > 1:
                cause += f" in the part of the network with node {members[0]['id']!r}"
                remedy = f"connect it to the rest, or {remedy}"
            problems.add(Place(members[0].sheet.grid.place), f"the nomination is unbalanced: {cause}; {remedy}")


def check_slopes(nodes: list[Row], pipes: list[Row], problems: Problems) -> None:
    """Report each pipe that rises more than its length."""
    heights = {node["id"]: node["height"] for node in nodes if "height" in node}
    for pipe in pipes:
        if pipe.get("from") not in heights or pipe.get("to") not in heights:
            continue
        if cause := too_steep(pipe.get("length_km"), heights[pipe["from"]], heights[pipe["to"]]):
            problems.add(pipe.place("length_km"), f"pipe {pipe['id']!r}: {cause}")


def _report_missing(row: Row, key: str, problems: Problems) -> None:
    remedy = "name a type, or give the unit's data in this row" if key == "type" else "type it"
    sizes = ("diameter_mm", "bore", "outside_diameter", "nominal_size") if key == "diameter_mm" else (key,)
    if headed := next((size for size in sizes if row.sheet.column(size)), None):
        problems.add(row.place(headed), f"it is empty; {remedy}")
    else:
        remedy = "add one, or columns such as 'Rated power [kW]' and 'Max ratio'" if key == "type" else "add one"
        problems.add(row.place()._replace(row=None), f"no column has the {bare(key)!r} of its rows; {remedy}")


def _as_typed(message: str, row: Row, units: Units) -> str:
    """Return "p_min 63.06 is above ..." with the row's own headings and units."""

    def amount(match: re.Match[str]) -> str:
        if match[1] not in row or not (measure := units.of(match[1])).name:
            return match[0]
        column = row.sheet.column(match[1])
        name = re.sub(r" *[\[(].*", "", column.text) if column else bare(match[1])
        return f"{name} {significant(measure(float(match[2])), 6)} {measure.name}"

    worded = re.sub(r"\b(\w+) (-?\d[\d.]*(?:e[-+]\d+)?)\b", amount, message)
    return worded if ";" in worded or "give" in worded else f"{worded}; correct it"
