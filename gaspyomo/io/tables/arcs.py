"""The rows of pipes and links: their sizes, their modes, what they ask of their nodes, and an operator's decisions."""

import math
import unicodedata
from collections.abc import Iterable, Mapping
from typing import Any

import networkx as nx

from gaspyomo.core.errors import InputError, abridged, suggestion
from gaspyomo.core.units import INCH
from gaspyomo.io.notes import assumed, note, remark
from gaspyomo.io.tables.nodes import tighten
from gaspyomo.io.tables.problems import Problems
from gaspyomo.io.tables.sheet import Row
from gaspyomo.io.tables.vocabulary import value_among
from gaspyomo.network.gases import ROUGHNESS_MM, lacks_roughness
from gaspyomo.network.physics.configurations import MAX_STAGES, MAX_UNITS

ARCS = "pipes", "stations", "regulators", "valves"
LONGEST_LINK = 1.0  # km
MM = 1000 * INCH
SMALL_PIPES = {2: 2.375, 3: 3.5, 4: 4.5, 5: 5.563, 6: 6.625, 8: 8.625, 10: 10.75, 12: 12.75}
"""The outside diameters of ASME B36.10 by nominal size, in inches. From 14 on, the two are the same."""
AT_NODES = {  # a key, and the ends whose own key it is
    "p_min": (("from", "to"), "p_min"),
    "p_max": (("from", "to"), "p_max"),
    "p_in_max": (("from",), "p_max"),
    "p_out_min": (("to",), "p_min"),
    "height": (("from", "to"), "height"),
    "height_from": (("from",), "height"),
    "height_to": (("to",), "height"),
}


def is_out_of_service(row: Row) -> bool:
    """Take a row's status off it. What is still marked as proposed has no cost, and does not exist."""
    return bool((not row.pop("in_service", True)) | row.pop("out_of_service", False) | row.pop("proposed", False))


def in_service(table: str, rows: list[Row]) -> list[Row]:
    """Give each link its modes, and return the rows without the pipes that are out of service."""
    kept = []
    for row in rows:
        is_out = is_out_of_service(row)
        bypass = row.pop("bypass", None)
        for key in [key for key in ("flow_min", "flow_max") if math.isinf(row.get(key, 0.0))]:
            del row[key]
        if bypass is not None:
            modes = [mode for mode in row.get("modes", ["active"]) if mode != "bypass"]
            row["modes"] = [*modes, "bypass"] if bypass else modes
        if is_out and table == "pipes":
            remark("pipes that are out of service carry no gas", row["id"])
            continue
        if is_out:
            is_passed = table == "stations" and "bypass" in row.get("modes", ())
            remark(f"{table} that are out of service are {'bypassed' if is_passed else 'closed'}", row["id"])
            row["modes"] = ["bypass" if is_passed else "closed"]
        if table == "valves" and row.get("modes") in (["active"], ["bypass"]):
            row["modes"] = ["open" if row["modes"] == ["active"] else "closed"]
        kept.append(row)
    return kept


def without_lengths(links: list[Row], problems: Problems) -> None:
    """In a table of all edges, a station or a valve may have a token length, which has no part."""
    for link in links:
        if link.pop("length_km", 0.0) > LONGEST_LINK:
            problems.add(link.place("length_km"), "only a pipe can be this long; give the pipe a row of its own")


def require_stations(nodes: list[Row], stations: list[Row], problems: Problems) -> None:
    """A node whose type is a compressor needs a station there."""
    served = {station.get(key) for station in stations for key in ("id", "at", "from", "to")}
    for node in nodes:
        if value_among(node.get("role", "?"), "compressor") and len(node["role"]) > 2 and node["id"] not in served:
            cause = "no station stands at this node; add a sheet 'Stations' with its Name and its units' data"
            problems.add(node.place("role"), cause)


def with_sizes(pipes: list[Row], usual: Mapping[str, Any], problems: Problems) -> None:
    """Give each pipe its inner diameter, and the roughness and the friction of the settings where it has none."""
    for pipe in pipes:
        needs_wall = pipe.keys() & {"outside_diameter", "nominal_size"} and "diameter_mm" not in pipe
        if needs_wall and "wall" in usual:
            pipe.setdefault("wall", usual["wall"])
    walled = [pipe["diameter_mm"] for pipe in pipes if "wall" in pipe and "diameter_mm" in pipe]
    is_outside = all(map(_is_standard, walled))
    for pipe in pipes:
        try:
            _with_bore(pipe, is_outside)
        except InputError as error:
            key = next((key for key in ("wall", "outside_diameter", "nominal_size") if pipe.sheet.column(key)), None)
            problems.add(pipe.place(key), str(error))
            pipe.unread.add("diameter_mm")
        if pipe.unread & {"bore", "outside_diameter", "nominal_size", "wall"}:
            pipe.unread.add("diameter_mm")
        if pipe.get("length_km") == 0 and "diameter_mm" in pipe and "drag" not in pipe and lacks_roughness(pipe):
            pipe["roughness_mm"] = ROUGHNESS_MM  # which has no part
        if not (pipe.get("length_km") and "diameter_mm" in pipe):
            continue
        settings_by_key = {
            "roughness_mm": "roughness_mm",
            "efficiency": "pipe_efficiency",
            "heat_transfer": "heat_transfer",
        }
        if "friction_factor" not in pipe:
            settings_by_key["friction"] = "friction"
        pipe |= {key: usual[name] for key, name in settings_by_key.items() if name in usual and key not in pipe}
        if lacks_roughness(pipe):
            assumed(f"a pipe with no roughness has {ROUGHNESS_MM} mm", pipe["id"])
            pipe["roughness_mm"] = ROUGHNESS_MM


def to_nodes(arcs: list[Row], nodes: Mapping[str, Row]) -> None:
    """Move the limits and the heights that hold at an arc's nodes there."""
    for arc in arcs:
        for key in [key for key in arc if key in AT_NODES]:
            value = arc.pop(key)
            ends, node_key = AT_NODES[key]
            for node in (nodes[arc[end]] for end in ends if arc.get(end) in nodes):
                if node_key == "height":
                    node.setdefault(node_key, value)
                else:
                    tighten(node, node_key, value)
        for end in ("from", "to"):
            if "p_max" in arc.unread and arc.get(end) in nodes and "p_max" not in nodes[arc[end]]:
                nodes[arc[end]].unread.add("p_max")


def split_at_stations(tables: Mapping[str, list[Row]], problems: Problems) -> None:
    """A station that stands at one node gets a second one, from which the arcs that start there go on."""
    nodes = {node["id"]: node for node in tables["nodes"]}
    arcs = [arc for table in ARCS for arc in tables[table]]
    for station in (station for station in tables["stations"] if "adds_to" not in station):
        name = station.pop("at", station["id"] if station["id"] in nodes else None)
        if name not in nodes or station.keys() & {"from", "to"} or station.unread & {"from", "to"}:
            continue
        leaving = [arc for arc in arcs if arc.get("from") == name]
        outlet = Row(nodes[name].sheet, nodes[name].number)
        outlet |= {key: nodes[name][key] for key in ("p_min", "p_max", "height", "x", "y") if key in nodes[name]}
        outlet |= {"id": f"{name} discharge", "role": None}
        if not leaving or outlet["id"] in nodes:
            problems.add(station.place("at"), f"no pipe starts at {name!r}; give the station two nodes, From and To")
            station.unread.add("from")
            continue
        remark("a station at one node feeds the pipes that start there, from a new node", outlet["id"])
        tables["nodes"].insert(next(i for i, node in enumerate(tables["nodes"]) if node is nodes[name]) + 1, outlet)
        station |= {"from": name, "to": outlet["id"]}
        for arc in leaving:
            arc["from"] = outlet["id"]
        if "build_cost" in station:  # until it is built, the gas goes straight on
            bypass = Row(station.sheet, station.number)
            bypass |= {"id": f"{station['id']} bypass", "from": name, "to": outlet["id"]}
            tables["valves"].append(bypass)


def _with_bore(pipe: Row, is_outside: bool) -> None:
    wall, outside, size = (pipe.pop(key, None) for key in ("wall", "outside_diameter", "nominal_size"))
    bore = pipe.pop("bore", None)
    if bore is not None:
        pipe["diameter_mm"] = bore
    elif outside is not None and wall is None and "diameter_mm" not in pipe and "wall" not in pipe.unread:
        raise InputError("an outside diameter needs its wall thickness; add that, or give the inner diameter")
    elif wall is not None and (outside is not None or size is not None or (is_outside and "diameter_mm" in pipe)):
        if outside is None and size is None:
            remark("a diameter of a standard size, beside a wall thickness, is the outside one", pipe.sheet.title)
        outside = outside or (_outside(size) if size else pipe.get("diameter_mm", 0.0))
        if not 0 <= wall < outside / 4:
            raise InputError(
                "the wall should be under a quarter of the diameter; are both in the units that they name?"
            )
        pipe["diameter_mm"] = float(f"{outside - 2 * wall:.12g}")
    elif wall is not None and "diameter_mm" in pipe:
        assumed("the diameter is taken as the inner one, whatever the wall; call it OD if it is not", pipe.sheet.title)
    elif size is not None and "diameter_mm" not in pipe and "wall" not in pipe.unread:
        raise InputError(
            "a nominal size needs its wall thickness; add that as a column or a setting, or give the inner diameter"
        )


def _outside(size: float) -> float:
    """Return the outside diameter of an NPS, or of a DN, which counts 25 mm for an inch."""
    inches = size / 25 if size % 25 == 0 and not math.isclose(size / MM, round(size / MM)) else round(size / MM, 6)
    return MM * SMALL_PIPES.get(int(inches), inches) if inches == int(inches) else size


def _is_standard(diameter: float) -> bool:
    nearest = 2 * round(diameter / MM / 2)
    sizes = [*SMALL_PIPES.values(), max(nearest, 14)]
    return any(math.isclose(diameter, MM * size, rel_tol=1.5e-3) for size in sizes)


LEVEL = 10.0  # m; so much is 0.05 bar at 70 bar


def complete_heights(tables: Mapping[str, list[Row]], usual: Mapping[str, Any], problems: Problems) -> None:
    """Give such a node the height of its own site, or that of the settings. Among hills, any other is a problem."""
    nodes = {node["id"]: node for node in tables["nodes"]}
    if any("height" in node for node in nodes.values()):
        _from_sites(tables, nodes)
    if "height" in usual:
        for node in nodes.values():
            node.setdefault("height", usual["height"])
    blank = [node for node in nodes.values() if "height" not in node and "height" not in node.unread]
    if blank and any(abs(node.get("height", 0.0)) > LEVEL for node in nodes.values()):
        names = abridged([repr(node["id"]) for node in blank], 8)
        cause = f"other nodes have a height, but not {names}; type theirs, also if it is 0, or add the setting 'Height'"
        problems.add(blank[0].place("height"), cause)


def _from_sites(tables: Mapping[str, list[Row]], nodes: Mapping[str, Row]) -> None:
    """The nodes of one site are those that stations, regulators, valves and short pipes join."""
    arcs = (arc for table in ARCS for arc in tables[table] if table != "pipes" or _is_short(arc))
    sites = nx.Graph((arc["from"], arc["to"]) for arc in arcs if arc.get("from") in nodes and arc.get("to") in nodes)
    for site in nx.connected_components(sites):
        heights = {nodes[name]["height"] for name in site if "height" in nodes[name]}
        if len(heights) != 1:
            continue
        for name in sorted(site):
            if "height" not in nodes[name]:
                remark("a node with no height has that of the other end of its station, regulator or valve", name)
                nodes[name]["height"] = min(heights)


def _is_short(pipe: Row) -> bool:
    return not pipe.get("length_km") and not pipe.get("k") and not pipe.unread


def decision_groups(rows: list[Row], problems: Problems) -> list[dict[str, Any]]:
    """Return the groups of a case file. A group or a decision is often typed only in its first row."""
    groups: dict[str, dict[str, dict[str, str]]] = {}
    above: Row | None = None
    for row in rows:
        with problems.at(row.place()):
            if above and row.setdefault("group", above["group"]) == above["group"]:
                row.setdefault("id", above["id"])
            for key in ("group", "id"):
                if key not in row:
                    raise InputError(f"the {key} is missing")
            above = row
            if ("element" in row) != ("setting" in row or "direction" in row):
                raise InputError("it needs both an element and its setting")
            decisions = groups.setdefault(_as_before(row["group"], groups), {})
            settings = decisions.setdefault(_as_before(row["id"], decisions), {})
            text = " ".join(row[key] for key in ("setting", "direction") if key in row)
            if "element" in row and settings.setdefault(row["element"], text) != text:
                raise InputError(f"decision {row['id']!r} of {row['group']!r} sets {row['element']!r} in two ways")
    return [{"id": name, "decisions": decisions} for name, decisions in groups.items()]


def add_configurations(stations: list[Row], rows: list[Row], problems: Problems) -> None:
    """Give the stations their configurations."""
    by_id = {station["id"]: station for station in stations}
    for row in rows:
        with problems.at(row.place()):
            name = row.get("station", "")
            if name not in by_id:
                raise InputError(f"there is no station {name!r}; {suggestion(name, by_id)}")
            stage = row.get("stage", 1)
            units = row.get("units", 1)
            if "type" not in row or stage not in range(1, MAX_STAGES + 1) or units not in range(1, MAX_UNITS + 1):
                raise InputError(f"it needs a type, a stage from 1 to {MAX_STAGES}, and 1 to {MAX_UNITS} units")
            stages = by_id[name].setdefault("configurations", {}).setdefault(row["id"], [])
            stages += [[] for _ in range(int(stage) - len(stages))]
            stages[int(stage) - 1] += [row["type"]] * int(units)


def _as_before(name: str, known: Iterable[str]) -> str:
    """Return the earlier spelling of a name, since a second one would split its rule in two."""
    composed = unicodedata.normalize("NFC", name)
    alike = {unicodedata.normalize("NFC", spelling): spelling for spelling in known}
    if composed not in alike and composed.casefold() in map(str.casefold, alike):
        note("names of decisions or groups that differ only in capitals are kept apart", name)
    return alike.get(composed, name)
