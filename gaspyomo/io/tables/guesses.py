"""Sheets, columns of names and kinds of edge that their content identifies, whatever they are called.

Each guess is noted, and no number is ever taken by a guess.
"""

from collections import Counter, defaultdict
from collections.abc import Callable, Collection, Mapping
from dataclasses import replace
from typing import Any

from gaspyomo.io.notes import assumed
from gaspyomo.io.tables import cells
from gaspyomo.io.tables.arcs import ARCS, AT_NODES
from gaspyomo.io.tables.grids import LOOK_AHEAD, Grid, cell_at
from gaspyomo.io.tables.header import holds_components, with_unit_columns
from gaspyomo.io.tables.headings import is_total, read_heading, unit_in
from gaspyomo.io.tables.nodes import looser_id
from gaspyomo.io.tables.problems import Place, Problems
from gaspyomo.io.tables.renames import IGNORE, Renames
from gaspyomo.io.tables.sheet import Body, Column, Sheet
from gaspyomo.io.tables.vocabulary import FLOW_SHEETS, is_aside, sheets_within, value_among

NODES = "nodes", *FLOW_SHEETS
TYPES = ("compressor_types", "maps")
TYPED = ("stations", "fleet", "configurations")
ROLES = "supply", "demand"
TELLING = {  # a sheet is a table's if it has a key of each of these sets
    "pipes": ({"length_km"}, {"k", "diameter_mm", "bore", "outside_diameter", "nominal_size"}),
    "stations": ({"from"}, {"to"}, {"power_max", "power_total", "ratio_max"}),
    "fleet": ({"station"}, {"id", "type"}, {"power_max", "type"}),
    "maps": ({"speed"}, {"intake"}, {"lift", "polytropic_head"}),
    "compressor_types": ({"id"}, {"power_max", "ratio_max"}, {"efficiency", "heat_rate", "ratio_max"}),
    "nodes": ({"id"}, {"supply", "demand", "flow"}, {"p_min", "p_max"}),
    "network": ({"specific_gravity", "molar_mass", "gas_constant", "norm_density"}, {"temperature"}),
}
SAMPLE_CELLS = 1000  # cells of a column


def likely_table(title: str, grid: Grid) -> str | None:
    """Return the table that a sheet of an unknown name seems to hold, by its headings or else by a word of its name."""
    if holds_components(grid):
        return "composition"
    texts = {cell for _, row in grid.rows[:LOOK_AHEAD] for cell in row[:99] if isinstance(cell, str) and len(cell) < 60}
    for table, needs in TELLING.items():
        keys = {heading.key for text in texts if (heading := read_heading(table, text))}
        if all(keys & options for options in needs):
            return table
    options = sheets_within(title)
    return options[0] if len(options) == 1 else None


def add_missing_tables(grids: Mapping[str, Grid], renames: Renames) -> None:
    """Take an unknown sheet for a table that no other sheet holds."""
    kinds = {title: renames.sheet(title) for title in grids}
    unknown = [title for title, kind in kinds.items() if kind in (None, "network") and not is_aside(title)]
    likely = {title: likely_table(title, grids[title]) for title in unknown if grids[title].rows}
    likely = {title: table for title, table in likely.items() if kinds[title] is None or table in ("pipes", "nodes")}
    counts = Counter([*kinds.values(), *likely.values(), "mapping"])
    taken = {title: table for title, table in likely.items() if table and counts[table] == 1}
    for title, table in taken.items():
        assumed("a sheet with an unknown name is read as the table that is missing", f"{title} as {table}")
        renames.add(title, table, Place(title))


def with_names(sheets: list[Sheet]) -> list[Sheet]:
    """Return the sheets with one column each for their ids, their ends, their types and their roles."""
    named = (
        (sheet, position)
        for sheet in sheets
        if sheet.table in NODES
        for position in sheet.columns
        if _is_free(sheet, position, "id")
    )
    nodes = {name for sheet, position in named for name in _names(sheet, position)}
    share = 0.7 if any(sheet.table == "nodes" for sheet in sheets) else 0.0  # of the ends, that must be known
    sheets = [_with_ends(sheet, nodes, share) if sheet.table in ARCS else sheet for sheet in sheets]
    ends = names_under(sheets, ARCS, "from", "to", "at")
    kinds = names_under(sheets, TYPES, "id")
    titles = [looser_id(sheet.title) for sheet in sheets if sheet.table == "maps"]

    def is_kind(name: str) -> bool:
        return name in kinds or (len(name) > 2 and any(name in title for title in titles))

    sheets = [_with_one(sheet, "type", is_kind) if sheet.table in TYPED else sheet for sheet in sheets]
    wanted = dict.fromkeys(NODES, ends) | dict.fromkeys(TYPES, names_under(sheets, TYPED, "type"))
    for position, sheet in enumerate(sheets):
        if sheet.table != "network":
            sheets[position] = _with_one(sheet, "id", wanted.get(sheet.table, set()).__contains__)
    return [_with_role(sheet) if sheet.table in NODES else sheet for sheet in sheets]


def referred(sheets: list[Sheet]) -> dict[str, set[str]]:
    """Return, by table, the names that show a row to be an element: those that other sheets have too."""
    every_node = names_under(sheets, NODES, "id")
    sheets = [_without_totals(sheet) for sheet in sheets]
    ends = names_under(sheets, ARCS, "from", "to", "at")
    stations = names_under(sheets, ["stations"], "id")
    nodes = names_under(sheets, NODES, "id") | (every_node & ends)  # a node may be called "Total refinery"
    names = dict.fromkeys(NODES, ends | stations) | dict.fromkeys(ARCS, nodes or ends)
    return names | dict.fromkeys((*TYPES, "fleet"), stations | names_under(sheets, TYPED, "type"))


def _without_totals(sheet: Sheet) -> Sheet:
    """A row that begins with such a word is one of sums, unless it has two ends."""
    ends = [position for position, column in sheet.columns.items() if column.key in ("from", "to")]

    def is_sum(row: list[Any]) -> bool:
        first = next(cell for cell in row if cell is not None)
        named = {cells.as_name(row[position]) for position in ends if position < len(row) and row[position] is not None}
        return isinstance(first, str) and len(named) < 2 and is_total(first)

    return replace(sheet, body=[(number, row) for number, row in sheet.body if not is_sum(row)])


def with_mapping(sheet: Sheet, renames: Renames) -> Sheet:
    """Return a sheet in which the columns that the user has mapped go before any others with the same meaning."""
    columns = {
        position: column._replace(is_mapped=renames.maps(sheet.table, sheet.title, column.text, column.position))
        for position, column in sheet.columns.items()
    }
    taken = {
        column.key for column in columns.values() if column.is_mapped and not column.key.endswith(("_min", "_max"))
    }
    rivals = {position: column._replace(key=IGNORE) for position, column in columns.items() if column.key in taken}
    return replace(
        sheet, columns=columns | {position: column for position, column in rivals.items() if not column.is_mapped}
    )


def names_under(sheets: list[Sheet], tables: Collection[str], *keys: str) -> set[str]:
    """Return what some columns of some sheets hold, as `looser_id` spells it."""
    chosen = (sheet for sheet in sheets if sheet.table in tables)
    columns = (
        (sheet, position) for sheet in chosen for position, column in sheet.columns.items() if column.key in keys
    )
    return set(map(looser_id, {cells.as_name(cell) for sheet, position in columns for cell in sheet.cells(position)}))


def _names(sheet: Sheet, position: int) -> list[str]:
    return [looser_id(cells.as_name(cell)) for cell in sheet.cells(position)[:SAMPLE_CELLS]]


def _is_free(sheet: Sheet, position: int, key: str) -> bool:
    """A column of bare numbers is no name, unless it is the first. One called "Receipt" or "Exit" may be."""
    column = sheet.columns[position]
    sample = sheet.cells(position)[:SAMPLE_CELLS]
    if key == "id" and column.key in ROLES and not column.unit and not sheet.column("id"):
        is_flow = (cells.is_number(cell) or value_among(cells.as_name(cell), "unlimited") for cell in sample)
        return bool(sample) and not any(is_flow)
    if column.key or not sample:
        return column.key == key
    return not any(map(cells.is_number, sample)) or (
        position == min(sheet.columns) and key == "id" and "[" not in sheet.columns[position].text
    )


def _guessed(sheet: Sheet, keys: Mapping[int, str]) -> Sheet:
    for position, key in keys.items():
        if not sheet.columns[position].key:
            assumed(
                "a column with an unknown heading is known by the names in it",
                f"{sheet.columns[position].text} of {sheet.title} as {key}",
            )
    return replace(
        sheet,
        columns=sheet.columns | {position: sheet.columns[position]._replace(key=key) for position, key in keys.items()},
    )


def _with_ends(sheet: Sheet, nodes: set[str], share: float) -> Sheet:
    lacking = [key for key in ("from", "to") if sheet.column(key) is None]
    ends = []
    for position in (position for position, column in sheet.columns.items() if lacking and not column.key):
        names = _names(sheet, position)
        known = sum(name in nodes for name in names)
        if _is_free(sheet, position, ""):
            if known > share * len(names):
                ends.append(position)
        elif share and known == len(names) > 0 and not unit_in(sheet.columns[position].text):
            ends.append(position)
    return _guessed(sheet, dict(zip(ends, lacking, strict=True))) if len(ends) == len(lacking) else sheet


def _with_one(sheet: Sheet, key: str, is_wanted: Callable[[str], bool]) -> Sheet:
    """Keep the column that other sheets refer to most; or else the fullest, or the "ID", or a first one of words."""
    if any(column.is_mapped and column.key == key for column in sheet.columns.values()):
        return sheet
    names = {position: _names(sheet, position) for position in sheet.columns if _is_free(sheet, position, key)}

    def merit(position: int) -> tuple[int, bool, int, bool, bool, int]:
        column = sheet.columns[position]
        distinct = set(names[position])
        is_text = not all(map(cells.is_number, sheet.cells(position)[:SAMPLE_CELLS]))
        return (
            sum(map(is_wanted, distinct)),
            bool(column.key),
            len(distinct),
            column.text.lower().endswith("id"),
            is_text,
            -position,
        )

    kept = max(names, key=merit, default=0)
    if not names or not any(merit(kept)[:2]):
        kept = min(sheet.columns, default=0)
        is_fit = key == "id" and kept in names and (len(set(names[kept])) == len(names[kept]) or sheet.table == "maps")
        return _guessed(sheet, {kept: key}) if is_fit and merit(kept)[4] else sheet
    # A column "No." that does not count the rows may count something else.
    others = {
        position: IGNORE if merit(position)[4] or len(set(distinct)) == len(distinct) > 1 else ""
        for position, distinct in names.items()
        if sheet.columns[position].key
    }
    return _guessed(sheet, others | {kept: key})


def _with_role(sheet: Sheet) -> Sheet:
    if sheet.column("role") or not any(column.key.startswith("flow") for column in sheet.columns.values()):
        return sheet
    for position in (position for position, column in sheet.columns.items() if not column.key):
        said = {value_among(cells.as_name(cell), *ROLES, by_word=True) for cell in sheet.cells(position)[:SAMPLE_CELLS]}
        if said.issuperset(ROLES):
            return _guessed(sheet, {position: "role"})
    return sheet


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
    kinds = {
        position: _kinds_under(sheet, position)
        for position, column in sheet.columns.items()
        if column.key in ("kind", "")
    }
    others = {position: sum(kind not in (None, usual) for kind in listed) for position, listed in kinds.items()}
    unnamed = {
        position: column._replace(key=IGNORE) for position, column in sheet.columns.items() if column.key == "kind"
    }
    sheet = replace(sheet, columns=sheet.columns | unnamed)
    telling = [
        position for position, listed in kinds.items() if others[position] or (usual == "pipe" and "pipe" in listed)
    ]
    if not telling:
        return [sheet]

    position = max(telling, key=others.__getitem__)
    may_be_pipe = "pipe" not in kinds[position]  # or else the column would call it one
    bodies = defaultdict[str, Body](list)
    for (number, row), kind in zip(sheet.body, kinds[position], strict=True):
        text = _text(row, position)
        is_sum = any(is_total(cells.as_name(cell)) for cell in row[: position + 1] if cell is not None)
        is_usual = usual != "pipe" or (
            _has_length(sheet, row) and (may_be_pipe or value_among(text, "line", by_word=True))
        )
        if kind is None and text and not is_usual and not is_sum:
            cause = f"the type {text!r} is not known; expected pipe, short pipe, compressor, regulator or valve"
            problems.add(sheet.place(sheet.columns[position], number), cause)
        else:
            bodies[kind or usual].append((number, row))
    columns = {i: column for i, column in sheet.columns.items() if i != position}
    return [_part(replace(sheet, columns=columns, body=body), kind, renames) for kind, body in bodies.items()]


def _kinds_under(sheet: Sheet, position: int) -> list[str | None]:
    """Return what a column says that each row is. Under an unknown heading, all its cells have to say so."""
    is_named = sheet.columns[position].key == "kind"
    kinds = []
    for _, row in sheet.body:
        text = _text(row, position)
        kind = value_among(text, *KINDS, by_word=is_named) if text else None
        if len(text) <= LONGEST_CODE and (kind == "pipe") != _has_length(sheet, row):
            kind = None
        if text and kind is None and not is_named:
            return []
        kinds.append(kind if sheet.table == "pipes" or kind in OF_VALVES else None)
    return kinds


def _part(sheet: Sheet, kind: str, renames: Renames) -> Sheet:
    """Return the rows of one kind, with the columns as that kind's table knows them."""
    table = KINDS[kind]
    columns = {}
    for position, column in sheet.columns.items():
        meanings = {arc: renames.heading(arc, sheet.title, column.text, position) for arc in ARCS}
        if column.key in SIZES and kind != "pipe":
            continue
        if column.key in OF_ANY_EDGE or (column.key and table == sheet.table):
            columns[position] = column
        elif meaning := meanings[table]:
            columns[position] = column._replace(key=meaning.key, unit=meaning.unit)
        elif column.key in AT_NODES or not any(meanings.values()):
            columns[position] = column
    body = sheet.body
    if kind in ZERO:
        width = max(len(row) for _, row in sheet.grid.rows)
        columns = {width: Column(*ZERO[kind], kind.replace("_", " "), width), **columns}
        body = [(number, [*row, *[None] * (width - len(row)), 0]) for number, row in body]
    return with_unit_columns(replace(sheet, table=table, columns=columns, body=body, is_part=True))


def _text(row: list[Any], position: int) -> str:
    return cells.as_name(cell_at(row, position))


def _has_length(sheet: Sheet, row: list[Any]) -> bool:
    column = sheet.column("length_km")
    return column is not None and any(digit in _text(row, column.position) for digit in "123456789")
