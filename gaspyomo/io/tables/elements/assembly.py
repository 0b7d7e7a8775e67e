"""All rows together, as the tables of a case file."""

from collections import defaultdict
from typing import Any

from gaspyomo.base.measures.shown import Units
from gaspyomo.io.notes import assumed
from gaspyomo.io.tables.elements import arcs, compressors, fleet, names, nodes, rules
from gaspyomo.io.tables.elements.arcs import ARCS
from gaspyomo.io.tables.elements.heights import complete_heights
from gaspyomo.io.tables.elements.settings import Settings
from gaspyomo.io.tables.problems import Problems
from gaspyomo.io.tables.sheet import Row
from gaspyomo.io.tables.words.vocabulary import FLOW_SHEETS

NAMED = "nodes", *FLOW_SHEETS, *ARCS, "compressor_types", "configurations"


def assembled(given: dict[str, list[Row]], settings: Settings, units: Units, problems: Problems) -> dict[str, Any]:
    """Return the rows of each table of a case. `given` are those of each kind of sheet."""
    rows, usual = defaultdict(list, given), settings.values
    rows |= {table: names.named(table, rows[table], problems) for table in NAMED}
    rows |= {table: names.joined(rows[table]) for table in ARCS}
    every_arc, flows = [arc for table in ARCS for arc in rows[table]], [r for table in FLOW_SHEETS for r in rows[table]]
    if "nodes" not in given:
        rows["nodes"] = _nodes_of(every_arc, flows)
    for table in ("nodes", *ARCS, "compressor_types"):
        names.require_unique(rows[table], problems)
    by_id = {node["id"]: node for node in rows["nodes"]}
    for key, own in ("from", every_arc), ("to", every_arc), ("at", every_arc), ("fuel_from", every_arc), ("id", flows):
        names.match(own, key, by_id, "node" if by_id else None, problems)
    arcs.require_stations(rows["nodes"], rows["stations"], problems)
    arcs.without_lengths([link for table in ARCS[1:] for link in rows[table]], problems)
    nodes.with_flows(rows["nodes"] + flows, problems)
    nodes.merged(rows["nodes"], flows, problems)
    rows |= {table: arcs.in_service(table, rows[table]) for table in ARCS}
    fleet.with_sites(rows["fleet"], rows["stations"], usual, problems)
    arcs.split_at_stations(rows, problems)
    arcs.with_sizes(rows["pipes"], usual, problems)
    arcs.to_nodes([arc for table in ARCS for arc in rows[table]], {node["id"]: node for node in rows["nodes"]})
    complete_heights(rows, usual, problems)
    highest = max((link["p_out_max"] for link in every_arc if "p_out_max" in link), default=None)
    nodes.completed(rows["nodes"], usual | {"highest": highest}, settings.meter.atmosphere, units, problems)
    rows["compressor_types"] = _types(rows, settings, problems)
    links = {link["id"]: link for table in ARCS[1:] for link in rows[table]}
    names.match(rows["decisions"], "element", links, None, problems)
    for row in (row for table in ("nodes", *ARCS) for row in rows[table] if row.as_energy):
        row["as_energy"] = sorted({*row.as_energy, *row.get("as_energy", ())})
    tables: dict[str, Any] = {table: rows[table] for table in ("compressor_types", "nodes", *ARCS)}
    return tables | {"decision_groups": rules.decision_groups(rows["decisions"], problems)}


def _nodes_of(every_arc: list[Row], flows: list[Row]) -> list[Row]:
    """Without a sheet of nodes, they are the ends of the arcs."""
    found: dict[str, Row] = {}
    for arc, name in ((arc, arc[end]) for arc in every_arc for end in ("from", "to") if end in arc):
        found.setdefault(names.looser_id(name), Row(flows[0].sheet if flows else arc.sheet, 0)).setdefault("id", name)
    return list(found.values())


def _types(rows: dict[str, list[Row]], settings: Settings, problems: Problems) -> list[Row]:
    stations, parts, types = rows["stations"], rows["configurations"], rows["compressor_types"]
    by_id = {station["id"]: station for station in stations}
    units = fleet.as_stations(rows["fleet"], by_id, problems)
    own = {name: row for row in types + stations + units for name in (row["id"], row.get("type")) if name}
    names.match(rows["maps"], "id", own, None, problems)
    for point in (point for point in rows["maps"] if point.sheet.column("id") is None):  # "C40 map" is that of the C40
        title = names.looser_id(point.sheet.title)
        if found := [name for name in own if len(name) > 2 and names.looser_id(name) in title]:
            point["id"] = max(found, key=len)
    maps = compressors.fitted(rows["maps"], settings.gas, problems)
    names.match(stations + units + parts, "type", {row["id"]: row for row in types} | maps, None, problems)
    names.match(parts, "station", by_id, None, problems)
    listed = {unit["id"] for unit in units}
    owners = [station for station in stations if station["id"] not in listed] + units
    configured = {part.get("station") for part in parts}
    for station in owners:  # in a table of edges, one with no data at all gets the usual unit
        is_bare = not station.keys() & {"type", *compressors.unit_keys()} and station["id"] not in configured
        if station.sheet.is_part and is_bare and not maps and not types:
            station["ratio_min"] = 1.0
    types = compressors.with_types(types, maps, owners, settings, problems)
    names.match(owners + parts, "type", {row["id"]: row for row in types}, "compressor type", problems)
    fleet.to_stations(units, by_id, problems)
    rules.add_configurations(stations, parts, problems)
    at_iso = {row["id"] for row in types if "power_iso" in row and "power_max" not in row}
    for row in (row for row in owners + parts if row.get("type") in at_iso):
        if "ambient_temperature" not in by_id.get(name := row.get("station", row["id"]), ()):
            assumed("the air at a turbine has 15 °C, as at ISO conditions", name)
    return types
