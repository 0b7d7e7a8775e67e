"""Rows that are proposed and have a cost, which become candidates: from their sheet to the keys of a case file.

A cost alone makes no candidate, since a register of assets may say what each one once cost.
"""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from gaspyomo.io.notes import left_out, remark
from gaspyomo.io.tables import cells
from gaspyomo.io.tables.arcs import ARCS, AT_NODES
from gaspyomo.io.tables.grids import LOOK_AHEAD, Grid, cell_at
from gaspyomo.io.tables.guesses import likely_table
from gaspyomo.io.tables.headings import COSTED_PER, read_heading
from gaspyomo.io.tables.nodes import match, tighten
from gaspyomo.io.tables.problems import Place, Problems
from gaspyomo.io.tables.renames import Renames
from gaspyomo.io.tables.sheet import Row, Sheet
from gaspyomo.io.tables.vocabulary import has_word, value_among, words_in
from gaspyomo.network.elements import CANDIDATE_KEYS

TABLES = *ARCS, "fleet"
HOSTS = {"pipes": "loop_of", "stations": "adds_to"}  # the key that names what a candidate joins


def add_proposed_sheets(grids: Mapping[str, Grid], renames: Renames) -> None:
    """Read a sheet such as "Proposed pipes" as the table that it seems to hold, if it has costs."""
    for title, grid in grids.items():
        if renames.sheet(title) is not None or not has_word("proposed_sheets", title):
            continue
        texts = {cell for _, row in grid.rows[:LOOK_AHEAD] for cell in row if isinstance(cell, str) and len(cell) < 60}
        has_costs = any((heading := read_heading("pipes", text)) and heading.key in COSTED_PER for text in texts)
        if has_costs and (table := likely_table(title, grid)) in TABLES:
            renames.add(title, str(table), Place(title))


def with_candidates(sheet: Sheet) -> Sheet:
    """Return a sheet in which only candidates have a cost, and those no status."""
    if sheet.table not in TABLES:
        return sheet
    costs = [position for position, column in sheet.columns.items() if column.key in COSTED_PER]
    statuses = [
        position for position, column in sheet.columns.items() if column.key in ("in_service", "modes", "proposed")
    ]
    is_enough = _is_cost_enough(sheet, costs)
    body = []
    has_any = False
    for number, row in sheet.body:
        marks = [position for position in statuses if _says_proposed(sheet, position, cell_at(row, position))]
        has_cost = any(cells.as_name(cell_at(row, position)).lower() not in ("", *cells.NO_VALUE) for position in costs)
        has_status = any(sheet.columns[position].key != "modes" and cell_at(row, position) for position in statuses)
        is_candidate = has_cost and (bool(marks) or (is_enough and not has_status))
        has_any |= is_candidate
        if marks and not has_cost:
            left_out("what is proposed and has no cost", f"row {number} of {sheet.title}")
        blank = marks if is_candidate else costs
        body.append((number, [None if position in blank else cell for position, cell in enumerate(row)]))
    if has_any:
        remark("what is proposed and has a cost is a candidate, which only expand sees", sheet.title)
        return replace(sheet, body=body)
    if any(column.text in CANDIDATE_KEYS for column in sheet.columns.values()):  # as it was written
        return sheet
    unread = {
        i: column._replace(key="")
        for i, column in sheet.columns.items()
        if column.key in (*COSTED_PER, *CANDIDATE_KEYS)
    }
    return replace(sheet, columns=sheet.columns | unread)


def _says_proposed(sheet: Sheet, position: int, cell: Any) -> bool:
    kind = "yes" if sheet.columns[position].key == "proposed" else "proposed"
    return cell is not None and value_among(cells.as_name(cell), kind) is not None


def _is_cost_enough(sheet: Sheet, costs: list[int]) -> bool:
    """Say if a cost needs no status beside it: by the sheet's title, or as a "build cost" that other rows lack."""
    if has_word("proposed_sheets", sheet.title):
        return True
    for position in costs:
        text = sheet.columns[position].text
        if text.startswith("build_cost") or (
            "build" in words_in(text) and len(sheet.cells(position)) < len(sheet.body)
        ):
            return True
    return False


def name_additions(rows: Mapping[str, list[Row]]) -> None:
    """A candidate with the name of what exists today joins that. One that joins anything needs no name."""
    for table, key in HOSTS.items():
        today = {row.get("id") for row in rows[table] if not is_candidate(row)}
        counts = defaultdict[str, int](int)
        for row in filter(is_candidate, rows[table]):
            if "id" in row and row["id"] in today:
                row.setdefault(key, row.pop("id"))
            if key in row and "id" not in row:
                counts[row[key]] += 1
                row["id"] = _new_id(row[key], table, counts[row[key]])


def _new_id(host: str, table: str, count: int) -> str:
    name = f"{host} proposed {'loop' if table == 'pipes' else 'unit'}"
    return name if count == 1 else f"{name} {count}"


def is_candidate(row: Row) -> bool:
    """Say if a row has a cost, though that may be unreadable."""
    return not COSTED_PER.keys().isdisjoint({*row, *row.unread})


def with_hosts(rows: dict[str, list[Row]], problems: Problems) -> None:
    """Make stations of the proposed units, give what joins a host its nodes, and give each candidate its whole cost."""
    for count, unit in enumerate(filter(is_candidate, rows["fleet"]), start=1):
        unit["adds_to"] = unit.pop("station")
        unit.setdefault("id", _new_id(unit["adds_to"], "stations", count))
        for key in ("in_service", "out_of_service", "proposed"):
            unit.pop(key, None)
        rows["stations"].append(unit)
    rows["fleet"] = [unit for unit in rows["fleet"] if not is_candidate(unit)]
    for table, key in HOSTS.items():
        today = {row["id"]: row for row in rows[table] if not is_candidate(row)}
        match(rows[table], key, today, table[:-1], problems)
        for row in (row for row in rows[table] if row.get(key) in today):
            host = today[row[key]]
            row |= {name: host[name] for name in ("from", "to", "length_km") if name in host and name not in row}
    candidates = [row for table in ARCS for row in rows[table] if is_candidate(row)]
    match(candidates, "built_with", {row["id"]: row for row in candidates}, "candidate", problems)
    for row in candidates:
        rates = [row.pop(key) for key, per in COSTED_PER.items() if per and key in row]
        if rates and "length_km" in row:
            row.setdefault("build_cost", rates[0] * row["length_km"])
        elif "build_cost" not in row:
            if rates and not row.unread:
                problems.add(row.place(), "a cost for each km needs a length; type one, or the whole cost")
            row["build_cost"] = 0.0


def with_host_types(stations: list[Row]) -> None:
    """More units that say nothing of themselves are like those of their station."""
    types = {station["id"]: station["type"] for station in stations if "type" in station}
    for station in stations:
        if station.get("adds_to") in types:
            station.setdefault("type", types[station["adds_to"]])


def keep_limits(arcs: list[Row], nodes: Mapping[str, Row]) -> None:
    """A candidate's limits on the pressure hold only once it is built, unless nothing else joins the node."""
    joined = {arc.get(end) for arc in arcs if not is_candidate(arc) for end in ("from", "to")}
    for arc in filter(is_candidate, arcs):
        for key in [key for key in arc if key in AT_NODES and AT_NODES[key][1] != "height"]:
            value = arc.pop(key)
            ends, limit = AT_NODES[key]
            for end in ends:
                tighten(arc, f"{end}_{limit}", value)
                if arc.get(end) in nodes and arc[end] not in joined:
                    nodes[arc[end]].setdefault(limit, value)
