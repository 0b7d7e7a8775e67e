"""Set points from a table, a DataFrame or a dict, as the keys of a network's elements."""

import re
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from gaspyomo.core.errors import InputError, abridged, brief, suggestion, within
from gaspyomo.core.files import read_input, suffix_of
from gaspyomo.core.units import Meter
from gaspyomo.io.notes import assumed, left_out, reporting
from gaspyomo.io.scenarios.table import WORKBOOKS, grid_of_csv, grid_of_frame
from gaspyomo.io.tables.grids import LOOK_AHEAD, Grid, workbook_grids
from gaspyomo.io.tables.header import are_units
from gaspyomo.io.tables.headings import COLUMN_UNITS, Heading, is_total, read_heading
from gaspyomo.io.tables.nodes import loose_id
from gaspyomo.io.tables.problems import Problems
from gaspyomo.io.tables.sheet import MODES, Column, Sheet
from gaspyomo.io.tables.vocabulary import holds_set_points, value_among, words_in
from gaspyomo.network.data import meter_of, own_worths
from gaspyomo.network.network import Network
from gaspyomo.network.outages import SET_POINT_KEYS, SET_POINT_TABLES, SetPointValues
from gaspyomo.network.rows import typed_row

SET_POINT_COLUMNS = [
    key.removeprefix("set_") for key in dict.fromkeys(SET_POINT_KEYS["stations"] + SET_POINT_KEYS["nodes"])
]
ID_WORDS = "id", "name", "element", "element id", "station", "node", "tag"


def set_points_from_table(source: Any, network: Network, encoding: str | None = None) -> SetPointValues:
    """Read a CSV file, a workbook or a DataFrame with a row for each element."""
    is_frame = hasattr(source, "columns")
    place = "the set points" if is_frame else source
    with within(place), reporting(place):
        if is_frame:
            is_named = any(_heading(str(text)) == Heading("id", None) for text in source.columns)
            grid = grid_of_frame(source)
            start = int(is_named and len(grid.rows[0][1]) > len(source.columns))
            header = grid.rows[0][1][start:] if is_named else ["id", *grid.rows[0][1][1:]]
            grids = [Grid("", [(0, header), *((number, row[start:]) for number, row in grid.rows[1:])])]
        elif suffix_of(source) in WORKBOOKS:
            grids = _sheets(workbook_grids(read_input(Path(source)), lambda title: True))
        else:
            grids = [grid_of_csv(Path(source), encoding)]
        rows = (row for grid in grids for row in _rows(grid, meter_of(network), says_units=not is_frame))
        return _by_element(network, rows)


def set_points_from_dict(given: Mapping[Any, Any], network: Network) -> SetPointValues:
    """Read `{id: {key: value}}`, in our units."""
    with within("the set points"):
        for name, row in given.items():
            if not isinstance(row, Mapping):
                raise InputError(f"expected keys for {name!r}, as in {{'cs1': {{'p_out': 70}}}} (found {brief(row)})")
            for key in row:
                if not (key not in SET_POINT_COLUMNS):
                    continue
                raise InputError(f"{name!r} has the unknown key {key!r}; {suggestion(str(key), SET_POINT_COLUMNS)}")
        rows = (
            {"id": str(name)} | {f"set_{key}": value for key, value in typed_row(row).items()}
            for name, row in given.items()
        )
        return _by_element(network, (("", row) for row in rows))


def _sheets(grids: dict[str, Grid]) -> list[Grid]:
    named = [grid for title, grid in grids.items() if holds_set_points(title)]
    with_header = [grid for grid in grids.values() if not named and _header(grid) is not None]
    if not named and len(with_header) != 1:
        cause = (
            f"several sheets could hold set points ({abridged([grid.place for grid in with_header])})"
            if with_header
            else "no sheet has any"
        )
        raise InputError(
            f"{cause}; call the one to read 'set points', with the columns id and {abridged(SET_POINT_COLUMNS)}"
        )
    return named or with_header


def _heading(text: Any) -> Heading | None:
    if not isinstance(text, str):
        return None
    if " ".join(words_in(text)) in ID_WORDS:
        return Heading("id", None)
    demand = read_heading("nodes", text)
    if demand and demand.key == "demand":
        return demand
    headings = (read_heading(table, f"set {text}") for table in ("stations", "nodes"))
    return next((heading for heading in headings if heading and heading.key.startswith("set_")), None)


def _header(grid: Grid) -> int | None:
    keys = ({heading.key for heading in map(_heading, row) if heading} for _, row in grid.rows[:LOOK_AHEAD])
    return next((position for position, row_keys in enumerate(keys) if "id" in row_keys and len(row_keys) > 1), None)


def _rows(grid: Grid, meter: Meter, says_units: bool) -> Iterator[tuple[str, dict[str, Any]]]:
    """A DataFrame's columns may leave out their units, as those of a result do."""
    position = _header(grid)
    if position is None:
        if [_heading(cell) for _, row in grid.rows for cell in row] == [Heading("id", None)]:
            return
        raise InputError(f"no header row found; it needs a column id, and any of {abridged(SET_POINT_COLUMNS)}")
    header = grid.rows[position][1]
    body = grid.spread(grid.rows[position + 1 :])
    headings = {i: heading for i, heading in enumerate(map(_heading, header)) if heading}
    if body and are_units(body[0][1], {i: Column(*heading, header[i], i) for i, heading in headings.items()}):
        headings = {i: Heading(key, unit or dict(enumerate(body[0][1])).get(i)) for i, (key, unit) in headings.items()}
        body = body[1:]
    for i, (key, unit) in headings.items():
        headings[i] = Heading(key, unit or (None if says_units else COLUMN_UNITS.get(key)))
        if twice := [header[j] for j in headings if j < i and headings[j].key == key]:
            raise InputError(f"the columns {twice[0]!r} and {header[i]!r} say the same; keep one")
    for i in sorted({i for _, row in body for i, cell in enumerate(row) if cell is not None} - headings.keys()):
        name = str(header[i]) if i < len(header) and header[i] else f"number {i + 1}"
        values = (row[i] for _, row in body if row[i:])
        if any(re.fullmatch(r"[-+−]?[\d.,\s]+", str(cell)) for cell in values):
            hint = suggestion(re.split(r"\s*[\[(]", name)[0], SET_POINT_COLUMNS)
            raise InputError(f"unknown column {name!r}, which holds numbers; {hint}")
        left_out("columns that are not read", name)
    columns = {i: Column(*heading, header[i], i) for i, heading in headings.items()}
    problems = Problems()
    rows = Sheet("set_points", grid.place, grid, grid.rows[position][0], columns, body).rows(None, meter, problems)
    if problems:
        raise problems.error()
    yield from ((f"row {row.number}: ", row) for row in rows)


def _by_element(network: Network, rows: Iterator[tuple[str, dict[str, Any]]]) -> SetPointValues:
    """Where a node and a link share an id, a row's keys say which is meant."""
    known: dict[str, list[tuple[str, str]]] = {}
    for table in SET_POINT_TABLES:
        for element in getattr(network, table):
            for spelt in dict.fromkeys((element.id, loose_id(element.id), f"{element.noun} {element.id}")):
                known.setdefault(spelt, []).append((table, element.id))
    by_table: SetPointValues = {table: {} for table in SET_POINT_TABLES}
    for place, row in rows:
        name = row.get("id")
        values = {key: value for key, value in row.items() if key != "id" and value is not None}
        if name is None:
            raise InputError(f"{place}the id is missing")
        homes = known.get(name) or known.get(loose_id(name))
        if not homes:
            if is_total(name):
                continue
            ids = (element.id for table in SET_POINT_TABLES for element in getattr(network, table))
            raise InputError(f"{place}there is no node, station, regulator or valve {name!r}; {suggestion(name, ids)}")
        if isinstance(values.get("demand"), int | float):
            values["set_supply"] = values.get("set_supply", 0.0) - values.pop("demand")
        worths = own_worths(network, homes[0][1]) if homes[0][0] == "nodes" else None
        for key, basis in getattr(row, "bases", {}).items():  # an entry's flow is of its own gas
            if worths and (own := key.replace("demand", "set_supply")) in values:
                values[own] /= worths[basis] or 1.0
        mode = values.get("set_mode")
        if isinstance(mode, str):
            values["set_mode"] = value_among(mode, *MODES) or mode
        for table, element_id, keys in _split(place, homes, values):
            if element_id in by_table[table]:
                raise InputError(f"{place}{table[:-1]} {element_id!r} has two rows")
            by_table[table][element_id] = keys
    return by_table


def _split(
    place: str, homes: list[tuple[str, str]], values: dict[str, Any]
) -> Iterator[tuple[str, str, dict[str, Any]]]:
    if "set_flow" in values and [table for table, _ in homes] == ["nodes"]:
        assumed("a node's flow is taken as its supply, which is negative for a demand", homes[0][1])
        values = {"set_supply" if key == "set_flow" else key: value for key, value in values.items()}
    for key in values:
        if any(key in SET_POINT_KEYS[table] for table, _ in homes):
            continue
        table, name = homes[0]
        takes = ", ".join(set_key.removeprefix("set_") for set_key in SET_POINT_KEYS[table])
        raise InputError(f"{place}{table[:-1]} {name!r} has no {key.removeprefix('set_')} to set, but only {takes}")
    of_link = values.keys() - set(SET_POINT_KEYS["nodes"])
    links = [home for home in homes if home[0] != "nodes" and of_link and of_link <= set(SET_POINT_KEYS[home[0]])]
    if len(links) > 1:
        raise InputError(f"{place}the id {links[0][1]!r} is in two tables; write '{links[0][0][:-1]} {links[0][1]}'")
    for table, name in [home for home in homes if home[0] == "nodes"] + links:
        if taken := {key: value for key, value in values.items() if key in SET_POINT_KEYS[table]}:
            yield table, name, taken
