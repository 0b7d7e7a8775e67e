"""Where tables tell each entry's gas: in columns for its components, or in a sheet with a row or column for each."""

import re
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from gaspyomo.io.tables import cells
from gaspyomo.io.tables.arcs import ARCS
from gaspyomo.io.tables.grids import LOOK_AHEAD, Grid, Rows, cell_at
from gaspyomo.io.tables.guesses import NODES
from gaspyomo.io.tables.header import component_in
from gaspyomo.io.tables.headings import OF_ENTRY, is_total, read_heading
from gaspyomo.io.tables.nodes import looser_id
from gaspyomo.io.tables.problems import Place
from gaspyomo.io.tables.renames import IGNORE, Renames
from gaspyomo.io.tables.sheet import Sheet
from gaspyomo.io.tables.vocabulary import has_word, is_aside

_TRACE = re.compile(r"(?i)\b(pp[mb]v?|mg|gr|grains?)\b")  # units in which no share that counts is given


def add_quality_sheets(grids: Mapping[str, Grid], renames: Renames) -> set[str]:
    """Have each sheet of the entries' gases read as one of nodes. Returns those with a column for each."""
    kinds = {title: renames.sheet(title) for title in grids}
    listing = (grid for title, grid in grids.items() if kinds[title] in (*NODES, *ARCS))
    names = {looser_id(cell) for grid in listing for _, row in grid.rows[1:] for cell in row if _is_name(cell)}
    turned = set()
    for title, grid in grids.items():
        if kinds[title] not in (None, "network", "composition") or is_aside(title):
            continue
        is_only_gas = (
            kinds[title] is not None and sum(kind in ("network", "composition") for kind in kinds.values()) < 2
        )
        if _entry_count(transposed(grid), names) > 1:
            turned.add(title)
        if title in turned or _entry_count(grid, names) > is_only_gas:
            renames.add(title, "nominations", Place(title))
    return turned


def _is_name(cell: Any) -> bool:
    return isinstance(cell, str) and not cells.is_number(cell) and not _is_quality(cell)


def _is_quality(cell: Any) -> bool:
    heading = read_heading("nodes", cell) if isinstance(cell, str) and len(cell) < 60 else None
    return bool(component_in(cell)) or (heading is not None and heading.key in OF_ENTRY)


def _entry_count(grid: Grid, names: set[str]) -> int:
    """Return how many rows name a node, below a header with a quality."""
    rows = [row for _, row in grid.rows[:LOOK_AHEAD]]
    header = next((index for index, row in enumerate(rows) if any(map(_is_quality, row[1:]))), len(rows))
    firsts = (next(cell for cell in row if cell is not None) for row in rows[header + 1 :])
    return sum(_is_name(cell) and looser_id(cell) in names for cell in firsts)


def transposed(grid: Grid) -> Grid:
    """Return a grid with a row for each column, but for those that describe the components or hold remarks."""
    filled = [(number, row) for number, row in grid.rows[:LOOK_AHEAD] if sum(cell is not None for cell in row) > 1]
    by_number = dict(filled)
    rows: Rows = []
    for position in range(min(max((len(row) for _, row in filled), default=0), LOOK_AHEAD)):
        row = [cell_at(by_number.get(number, []), position) for number in range(1, filled[-1][0] + 1)]
        first = next((cells.as_name(cell) for cell in row if cell is not None), None)
        is_aside_column = rows and first and (first.lower() in _OF_COMPONENTS or _is_quality(first))
        if any(cell is not None for cell in row) and not is_aside_column:
            rows.append((position + 1, row))
    return Grid(grid.place, rows, is_transposed=True)


_OF_COMPONENTS = "formula", "symbol", "comment", "comments", "note", "notes", "remarks"


def with_components(sheet: Sheet) -> Sheet:
    """Return a sheet of nodes in which the columns for methane and the other components are one, `composition`."""
    free = {position: column for position, column in sheet.columns.items() if column.key in ("", "hydrogen")}
    named = {position: name for position, column in free.items() if (name := component_in(column.text))}
    if not named:
        return sheet
    traces = {position for position in named if _TRACE.search(free[position].text)}
    parts = {
        position: name
        for position, name in named.items()
        if position not in traces and not has_word("by_mass", free[position].text)
    }
    columns = dict(sheet.columns)
    if "methane" not in parts.values() or sheet.column("composition"):
        has_gravity = any(column.key in ("specific_gravity", "molar_mass") for column in columns.values())
        inert = (position for position, name in parts.items() if has_gravity and name in ("nitrogen", "carbon_dioxide"))
        ignored = {position: columns[position]._replace(key=IGNORE) for position in (*traces, *inert)}
        return replace(sheet, columns=columns | ignored)

    first = min(parts)
    body = []
    for number, row in sheet.body:
        shares = {name: cells.as_name(cell_at(row, position) or 0) for position, name in parts.items()}
        text = "; ".join(f"{name}: {share}" for name, share in shares.items() if not _is_none(share))
        body.append((number, [*row[:first], *[None] * (first - len(row)), text or None, *row[first + 1 :]]))
    sums = [position for position, column in free.items() if is_total(column.text)]
    columns = {position: column for position, column in columns.items() if position not in {*parts, *sums}}
    columns |= {position: columns[position]._replace(key=IGNORE) for position in traces}
    columns[first] = sheet.columns[first]._replace(key="composition", unit=None, unit_at=None)
    return replace(sheet, columns=columns, body=body)


def _is_none(share: str) -> bool:
    return share.lower() in cells.NO_VALUE or not share.strip("0.,% ")
