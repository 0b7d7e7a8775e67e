"""One table of edges, whose column of types says which rows are pipes, stations, regulators and valves."""

from collections import defaultdict
from dataclasses import replace
from typing import Any

from gaspyomo.io.tables import cells
from gaspyomo.io.tables.elements.arcs import ARCS, AT_NODES
from gaspyomo.io.tables.grids import cell_at
from gaspyomo.io.tables.header import with_unit_columns
from gaspyomo.io.tables.problems import Problems
from gaspyomo.io.tables.renames import IGNORE, Renames
from gaspyomo.io.tables.sheet import Body, Column, Sheet
from gaspyomo.io.tables.words.headings import is_total
from gaspyomo.io.tables.words.vocabulary import value_among

KINDS = {
    "pipe": "pipes",
    "short_pipe": "pipes",
    "compressor": "stations",
    "regulator": "regulators",
    "valve": "valves",
    "check_valve": "valves",
}
"""The table of each kind of edge."""
ZERO = {"short_pipe": ("k", None), "check_valve": ("flow_min", "kg/s")}
"""The key, with its unit, that is 0 for a kind."""
USUAL_KIND = {"pipes": "pipe", "valves": "valve"}
OF_VALVES = "valve", "check_valve", "regulator"
OF_ANY_EDGE = "id", "from", "to", "length_km"
SIZES = "diameter_mm", "bore", "outside_diameter", "nominal_size", "wall", "roughness_mm", "friction", "friction_factor"
LONGEST_CODE = 2  # letters; "CS" is also a kind of steel


def by_kind(sheet: Sheet, renames: Renames, problems: Problems) -> list[Sheet]:
    """Return a sheet of pipes or valves as one for each kind of edge in it. Any other stays as it is."""
    if sheet.table not in USUAL_KIND:
        return [sheet]
    usual = USUAL_KIND[sheet.table]
    kinds = {at: _kinds_under(sheet, at) for at, column in sheet.columns.items() if column.key in ("kind", "")}
    others = {at: sum(kind not in (None, usual) for kind in listed) for at, listed in kinds.items()}
    unnamed = {at: column._replace(key=IGNORE) for at, column in sheet.columns.items() if column.key == "kind"}
    sheet = replace(sheet, columns=sheet.columns | unnamed)
    telling = [at for at, listed in kinds.items() if others[at] or (usual == "pipe" and "pipe" in listed)]
    if not telling:
        return [sheet]

    at = max(telling, key=others.__getitem__)
    may_be_pipe = "pipe" not in kinds[at]  # or else the column would call it one
    bodies = defaultdict[str, Body](list)
    for (number, row), kind in zip(sheet.body, kinds[at], strict=True):
        text = _text(row, at)
        is_sum = any(is_total(cells.as_name(cell)) for cell in row[: at + 1] if cell is not None)
        is_usual = usual != "pipe" or (
            _has_length(sheet, row) and (may_be_pipe or value_among(text, "line", by_word=True))
        )
        if kind is None and text and not is_usual and not is_sum:
            cause = f"the type {text!r} is not known; expected pipe, short pipe, compressor, regulator or valve"
            problems.add(sheet.place(sheet.columns[at], number), cause)
        else:
            bodies[kind or usual].append((number, row))
    columns = {i: column for i, column in sheet.columns.items() if i != at}
    return [_part(replace(sheet, columns=columns, body=body), kind, renames) for kind, body in bodies.items()]


def _kinds_under(sheet: Sheet, at: int) -> list[str | None]:
    """Return what a column says that each row is. Under an unknown heading, all its cells have to say so."""
    is_named = sheet.columns[at].key == "kind"
    kinds = []
    for _, row in sheet.body:
        text = _text(row, at)
        kind = value_among(text, *KINDS, by_word=is_named) if text else None
        if len(text) <= LONGEST_CODE and (kind == "pipe") != _has_length(sheet, row):
            kind = None
        if text and kind is None and not is_named:
            return []
        kinds.append(kind if sheet.table == "pipes" or kind in OF_VALVES else None)
    return kinds


def _part(sheet: Sheet, kind: str, renames: Renames) -> Sheet:
    """Return the rows of one kind, with the columns as that kind's table knows them."""
    table, columns = KINDS[kind], {}
    for at, column in sheet.columns.items():
        meanings = {each: renames.heading(each, sheet.title, column.text, at) for each in ARCS}
        if column.key in SIZES and kind != "pipe":
            continue
        if column.key in OF_ANY_EDGE or (column.key and table == sheet.table):
            columns[at] = column
        elif meaning := meanings[table]:
            columns[at] = column._replace(key=meaning.key, unit=meaning.unit)
        elif column.key in AT_NODES or not any(meanings.values()):
            columns[at] = column
    body = sheet.body
    if kind in ZERO:
        width = max(len(row) for _, row in sheet.grid.rows)
        columns = {width: Column(*ZERO[kind], kind.replace("_", " "), width), **columns}
        body = [(number, [*row, *[None] * (width - len(row)), 0]) for number, row in body]
    return with_unit_columns(replace(sheet, table=table, columns=columns, body=body, is_part=True))


def _text(row: list[Any], at: int) -> str:
    return cells.as_name(cell_at(row, at))


def _has_length(sheet: Sheet, row: list[Any]) -> bool:
    column = sheet.column("length_km")
    return column is not None and any(digit in _text(row, column.position) for digit in "123456789")
