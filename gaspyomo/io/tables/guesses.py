"""Sheets and columns of names that their content identifies, whatever they are called. Each guess is noted.

No number is ever taken by a guess.

One table of edges, whose column of types says which rows are pipes, stations, regulators and valves.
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
from gaspyomo.io.tables.sheet import IGNORE, Body, Column, Place, Problems, Renames, Sheet
from gaspyomo.io.tables.vocabulary import FLOW_SHEETS, is_aside, sheets_within, value_among

NODES = "nodes", *FLOW_SHEETS
TYPES, TYPED = ("compressor_types", "maps"), ("stations", "fleet", "configurations")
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
LOOKED_AT = 1000  # cells of a column


def likely_table(title: str, grid: Grid) -> str | None:
    """Return the table that a sheet of an unknown name seems to hold, by its headings or else by a word of its name."""
    if holds_components(grid):
        return "composition"
    texts = {cell for _, row in grid.rows[:LOOK_AHEAD] for cell in row[:99] if isinstance(cell, str) and len(cell) < 60}
    for table, needs in TELLING.items():
        keys = {heading.key for text in texts if (heading := read_heading(table, text))}
        if all(keys & own for own in needs):
            return table
    return own[0] if len(own := sheets_within(title)) == 1 else None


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
        (sheet, at) for sheet in sheets if sheet.table in NODES for at in sheet.columns if _is_free(sheet, at, "id")
    )
    nodes = {name for sheet, at in named for name in _names(sheet, at)}
    share = 0.7 if any(sheet.table == "nodes" for sheet in sheets) else 0.0  # of the ends, that must be known
    sheets = [_with_ends(sheet, nodes, share) if sheet.table in ARCS else sheet for sheet in sheets]
    ends = names_under(sheets, ARCS, "from", "to", "at")
    kinds = names_under(sheets, TYPES, "id")
    titles = [looser_id(sheet.title) for sheet in sheets if sheet.table == "maps"]

    def is_kind(name: str) -> bool:
        return name in kinds or (len(name) > 2 and any(name in title for title in titles))

    sheets = [_with_one(sheet, "type", is_kind) if sheet.table in TYPED else sheet for sheet in sheets]
    wanted = dict.fromkeys(NODES, ends) | dict.fromkeys(TYPES, names_under(sheets, TYPED, "type"))
    for at, sheet in ((at, sheet) for at, sheet in enumerate(sheets) if sheet.table != "network"):
        sheets[at] = _with_one(sheet, "id", wanted.get(sheet.table, set()).__contains__)
    return [_with_role(sheet) if sheet.table in NODES else sheet for sheet in sheets]


def referred(sheets: list[Sheet]) -> dict[str, set[str]]:
    """Return, by table, the names that show a row to be an element: those that other sheets have too."""
    every_node = names_under(sheets, NODES, "id")
    sheets = [_without_totals(sheet) for sheet in sheets]
    ends, stations = names_under(sheets, ARCS, "from", "to", "at"), names_under(sheets, ["stations"], "id")
    nodes = names_under(sheets, NODES, "id") | (every_node & ends)  # a node may be called "Total refinery"
    found = dict.fromkeys(NODES, ends | stations) | dict.fromkeys(ARCS, nodes or ends)
    return found | dict.fromkeys((*TYPES, "fleet"), stations | names_under(sheets, TYPED, "type"))


def _without_totals(sheet: Sheet) -> Sheet:
    """A row that begins with such a word is one of sums, unless it has two ends."""
    ends = [at for at, column in sheet.columns.items() if column.key in ("from", "to")]

    def is_sum(row: list[Any]) -> bool:
        first = next(cell for cell in row if cell is not None)
        named = {cells.as_name(row[at]) for at in ends if at < len(row) and row[at] is not None}
        return isinstance(first, str) and len(named) < 2 and is_total(first)

    return replace(sheet, body=[(number, row) for number, row in sheet.body if not is_sum(row)])


def with_mapping(sheet: Sheet, renames: Renames) -> Sheet:
    """Return a sheet in which the columns that the user has mapped go before any others with the same meaning."""
    columns = {
        at: column._replace(is_mapped=renames.maps(sheet.table, sheet.title, column.text, column.position))
        for at, column in sheet.columns.items()
    }
    taken = {
        column.key for column in columns.values() if column.is_mapped and not column.key.endswith(("_min", "_max"))
    }
    rivals = {at: column._replace(key=IGNORE) for at, column in columns.items() if column.key in taken}
    return replace(sheet, columns=columns | {at: column for at, column in rivals.items() if not column.is_mapped})


def names_under(sheets: list[Sheet], tables: Collection[str], *keys: str) -> set[str]:
    """Return what some columns of some sheets hold, as `looser_id` spells it."""
    chosen = (sheet for sheet in sheets if sheet.table in tables)
    own = ((sheet, at) for sheet in chosen for at, column in sheet.columns.items() if column.key in keys)
    return set(map(looser_id, {cells.as_name(cell) for sheet, at in own for cell in sheet.cells(at)}))


def _names(sheet: Sheet, at: int) -> list[str]:
    return [looser_id(cells.as_name(cell)) for cell in sheet.cells(at)[:LOOKED_AT]]


def _is_free(sheet: Sheet, at: int, key: str) -> bool:
    """A column of bare numbers is no name, unless it is the first."""
    if sheet.columns[at].key or not (own := sheet.cells(at)[:LOOKED_AT]):
        return sheet.columns[at].key == key
    return not any(map(cells.is_number, own)) or (
        at == min(sheet.columns) and key == "id" and "[" not in sheet.columns[at].text
    )


def _guessed(sheet: Sheet, keys: Mapping[int, str]) -> Sheet:
    for at, key in keys.items():
        if not sheet.columns[at].key:
            assumed(
                "a column with an unknown heading is known by the names in it",
                f"{sheet.columns[at].text} of {sheet.title} as {key}",
            )
    return replace(sheet, columns=sheet.columns | {at: sheet.columns[at]._replace(key=key) for at, key in keys.items()})


def _with_ends(sheet: Sheet, nodes: set[str], share: float) -> Sheet:
    lacking = [key for key in ("from", "to") if sheet.column(key) is None]
    found = []
    for at in (at for at, column in sheet.columns.items() if lacking and not column.key):
        names = _names(sheet, at)
        known = sum(name in nodes for name in names)
        if _is_free(sheet, at, ""):
            found += [at] if known > share * len(names) else []
        elif share and known == len(names) > 0 and not unit_in(sheet.columns[at].text):
            found.append(at)
    return _guessed(sheet, dict(zip(found, lacking, strict=True))) if len(found) == len(lacking) else sheet


def _with_one(sheet: Sheet, key: str, is_wanted: Callable[[str], bool]) -> Sheet:
    """Keep the column that other sheets refer to most; or else the fullest, or the "ID", or a first one of words."""
    if any(column.is_mapped and column.key == key for column in sheet.columns.values()):
        return sheet
    names = {at: _names(sheet, at) for at in sheet.columns if _is_free(sheet, at, key)}

    def merit(at: int) -> tuple[int, bool, int, bool, bool, int]:
        column, own = sheet.columns[at], set(names[at])
        is_text = not all(map(cells.is_number, sheet.cells(at)[:LOOKED_AT]))
        return sum(map(is_wanted, own)), bool(column.key), len(own), column.text.lower().endswith("id"), is_text, -at

    if not names or not (best := merit(kept := max(names, key=merit)))[0] + best[1]:
        kept = min(sheet.columns, default=0)
        is_fit = key == "id" and kept in names and (len(set(names[kept])) == len(names[kept]) or sheet.table == "maps")
        return _guessed(sheet, {kept: key}) if is_fit and merit(kept)[4] else sheet
    # A column "No." that does not count the rows may count something else.
    others = {
        at: IGNORE if merit(at)[4] or len(set(own)) == len(own) > 1 else ""
        for at, own in names.items()
        if sheet.columns[at].key
    }
    return _guessed(sheet, others | {kept: key})


def _with_role(sheet: Sheet) -> Sheet:
    if sheet.column("role") or not any(column.key.startswith("flow") for column in sheet.columns.values()):
        return sheet
    for at in (at for at, column in sheet.columns.items() if not column.key):
        said = {value_among(cells.as_name(cell), *ROLES, by_word=True) for cell in sheet.cells(at)[:LOOKED_AT]}
        if said.issuperset(ROLES):
            return _guessed(sheet, {at: "role"})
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
        meanings = {arc: renames.heading(arc, sheet.title, column.text, at) for arc in ARCS}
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
