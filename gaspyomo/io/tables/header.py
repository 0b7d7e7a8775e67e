"""Find a sheet's header below any title: one row or up to three, with units in a row or in columns of their own.

Settings may also be listed down a sheet, with a name, a value and perhaps a unit in each row. A gas's composition may
stand down a sheet of its own, across one, or among the settings.
"""

import re
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from itertools import pairwise
from typing import Any

from gaspyomo.core.errors import InputError
from gaspyomo.io.notes import assumed, left_out
from gaspyomo.io.tables import cells
from gaspyomo.io.tables.grids import LOOK_AHEAD, Grid
from gaspyomo.io.tables.headings import TEXT_KEYS, Heading, is_blank, is_total, is_unit, measured_by, quantity_of
from gaspyomo.io.tables.problems import Place, Problems, letters
from gaspyomo.io.tables.renames import Renames
from gaspyomo.io.tables.sheet import Body, Column, Sheet
from gaspyomo.io.tables.vocabulary import has_word, words_in
from gaspyomo.network.physics.mixtures import ROUNDING, component_named

FUELS = {"methane", "hydrogen"}
_SHARE_WORDS = re.compile(r"(?i)[\[(].*|%|(?<![a-z])(mole?|vol|fraction|percent|pct|share|content|[xy](?=_))(?![a-z])")


def component_in(cell: Any) -> str | None:
    """Return the component that a cell such as "Methane (mol %)" or "x_CH4" names."""
    return component_named(_SHARE_WORDS.sub("", cell[:99])) if isinstance(cell, str) else None


def holds_components(grid: Grid) -> bool:
    """Say if a sheet names a fuel gas and some other component."""
    components = {component_in(cell) for _, row in grid.rows[:LOOK_AHEAD] for cell in row} - {None}
    return len(components) > 1 and not FUELS.isdisjoint(components)


def is_among_settings(grid: Grid) -> bool:
    """Say if the components stand as settings do: side by side, or with no header above them."""
    for _, row in grid.rows[:LOOK_AHEAD]:
        if components := set(map(component_in, row)) - {None}:
            return len(components) > 1 or any(map(cells.is_number, row))
        if sum(cell is not None for cell in row) > 1:
            break
    return False


def with_composition(settings: Sheet) -> Sheet:
    """Return a sheet of settings in which those for methane and the other components are one, `composition`."""
    number, row = settings.body[0]
    given = {
        position: column
        for position, column in settings.columns.items()
        if position < len(row) and row[position] is not None
    }
    parts = {
        position: name for position, column in given.items() if not column.key and (name := component_in(column.text))
    }
    is_whole = "methane" in parts.values() or _adds_up([row[position] for position in parts], settings.grid)
    if not is_whole or any(column.key == "composition" for column in given.values()):
        return settings
    first = min(parts)
    values = list(row)
    values[first] = "; ".join(f"{name}: {cells.as_name(row[position])}" for position, name in parts.items())
    columns = {position: column for position, column in settings.columns.items() if position not in parts}
    columns[first] = settings.columns[first]._replace(key="composition", unit=None, unit_at=None)
    return replace(settings, columns=columns, body=[(number, values), *settings.body[1:]])


def with_shares(sheet: Sheet, problems: Problems) -> Sheet:
    """Return a sheet of components with its column of mole fractions: if none is named, the one that adds up."""
    if sheet.column("share"):
        return sheet
    rows = [row for _, row in sheet.body if not any(isinstance(cell, str) and is_total(cell) for cell in row)]
    free = (position for position, column in sheet.columns.items() if not column.key)
    complete = [
        position for position in free if _adds_up([row[position] for row in rows if position < len(row)], sheet.grid)
    ]
    molar = [position for position in complete if not has_word("by_mass", sheet.columns[position].text)]
    if len(molar) == 1:
        column = sheet.columns[molar[0]]
        assumed("the column that adds up has the components' mole fractions", f"{column.text} of {sheet.title}")
        return replace(sheet, columns=sheet.columns | {molar[0]: column._replace(key="share", unit=None)})
    if molar:
        cause = "several columns hold a composition, and the network has one gas; call one 'Mole fraction'"
    elif complete:
        cause = "its shares are by mass; give mole fractions"
    else:
        cause = "no column adds up to 1 or to 100 %; correct the shares, and call their column 'Mole fraction'"
    problems.add(Place(sheet.grid.place), cause)
    return sheet


def _adds_up(shares: list[Any], grid: Grid) -> bool:
    sign = cells.decimal_sign(shares)
    try:
        total = sum(cells.as_number(cell, sign, grid) or 0.0 for cell in shares if cell is not None)
    except InputError:
        return False
    return any(abs(total / full - 1) <= ROUNDING for full in (1, 100))


Meaning = Callable[[str, int | None], Heading | None]
Cells = dict[int, Any]
VALUE_WORDS = "value", "values", "wert", "valeur", "valor", "valore"


def is_listed(grid: Grid, meaning: Meaning) -> bool:
    """Say if no row is a header with several settings."""
    for _, row in grid.rows[:LOOK_AHEAD]:
        filled = [cell for cell in row if cell is not None]
        words = [cell for cell in filled if isinstance(cell, str) and not cells.is_number(cell)]
        if len(words) == len(filled) and not any(word.lower() in VALUE_WORDS for word in words):
            keys = [heading.key if (heading := meaning(cell, None)) else "" for cell in filled]
            keys += {component_in(cell) or "" for cell in filled}
            allowed = 2 if keys[0] in TEXT_KEYS else 1  # a setting's text may itself look like a heading
            if len(set(keys) - {""}) > allowed:
                return False
    return True


def listed_sheet(title: str, grid: Grid, meaning: Meaning, problems: Problems) -> Sheet:
    """Return the settings as columns with one value each. A header that has "Value" holds for the rows below it."""
    settings: list[tuple[Column, Any]] = []
    under: dict[int, str] = {}
    width = 0
    for number, row in grid.spread(grid.rows):
        filled = {i: cell for i, cell in enumerate(row) if cell is not None}
        words = {i: " ".join(words_in(cells.as_name(cell))) for i, cell in filled.items()}
        if set(words.values()).intersection(VALUE_WORDS) and not any(map(cells.is_number, row)):
            under = {i: "unit" for i, word in words.items() if has_word("units", word)}
            under = under | {i: "value" for i, word in words.items() if word in VALUE_WORDS}
            width = len(row)
            continue
        roles = {} if grid.delimiter and max(filled) >= width else under
        for name, rest in _entries(filled, roles, meaning):
            column = _setting(name, rest, roles, meaning, Place(grid.place, number, name), problems)
            settings.append((column._replace(row=number), row[column.position]))
            for i in (i for i, cell in rest.items() if i != column.position and _is_figure(cell)):
                left_out("cells that are not read", f"{letters(i)}{number} of {title}")
    return Sheet(
        "network",
        title,
        grid,
        1,
        dict(enumerate(column for column, _ in settings)),
        [(0, [value for _, value in settings])],
    )


def _is_figure(cell: Any) -> bool:
    return cells.is_number(cell) and not measured_by(str(cell))


def _entries(filled: Cells, roles: dict[int, str], meaning: Meaning) -> Iterator[tuple[str, Cells]]:
    """Yield each name with its other cells. Two lists may stand side by side."""
    texts = [i for i, cell in filled.items() if isinstance(cell, str) and i not in roles and not cells.is_number(cell)]
    known = [i for i in texts if meaning(filled[i], None) and not measured_by(filled[i])] or texts[:1]
    starts = known[:1]
    for position in texts:
        if not (starts and not measured_by(filled[position])):
            continue
        if any(_is_figure(filled.get(i)) for i in range(starts[-1], position)) and _is_figure(filled.get(position + 1)):
            starts.append(position)
    for start, end in zip(starts, [*starts[1:], max(filled) + 1], strict=False):
        rest = {
            i: cell for i, cell in filled.items() if start < i < end or (i < start and i in roles and len(starts) == 1)
        }
        if any(map(_is_figure, rest.values())) or any(roles.get(i) == "value" or not roles for i in rest):
            yield filled[start], rest


def _setting(
    name: str, rest: Cells, roles: dict[int, str], meaning: Meaning, place: Place, problems: Problems
) -> Column:
    key, unit = meaning(name, None) or Heading("", None)
    figures = [i for i in rest if _is_figure(rest[i])]
    values, units = ([i for i in rest if roles.get(i) == role] for role in ("value", "unit"))
    if not values and len(figures) > 1 and (key or component_in(name)):
        problems.add(place, "it has two values; keep one, or is a decimal comma in it?")
    position = (values or (figures if key not in TEXT_KEYS else []) or list(rest))[0]
    others = {i: cells.as_name(cell) for i, cell in rest.items() if i != position and i not in figures}
    fitting = [i for i, text in others.items() if (is_unit(key, text) if key else measured_by(text))]
    following = [position + 1] if not roles and quantity_of(key) and not unit else []
    beside = next((others[i] for i in (*units, *fitting, *following) if i in others), None)
    if beside and not is_blank(beside) and key not in TEXT_KEYS:
        if unit and is_unit(key, unit) and is_unit(key, beside) and words_in(unit) != words_in(beside):
            problems.add(place, f"its name says {unit}, but the unit beside it is {beside}; keep one")
        joined = None if unit else meaning(f"{name} [{beside}]", None)
        key, unit = joined or (key, unit if unit and is_unit(key, unit) else beside)
    return Column(key, unit, name, position)


MAX_ROWS = 2000  # in which a second table is looked for


def sheets_of(table: str, title: str, grid: Grid, renames: Renames, problems: Problems) -> list[Sheet]:
    """Return each table of a grid with its columns. Those that hold values and are not understood have no key."""
    table = "network" if table == "composition" and is_among_settings(grid) else table
    meaning = partial(renames.heading, table, title)
    starts = [0]
    has_header = False
    has_figures = False
    if table == "network" and is_listed(grid, meaning):
        return [with_composition(listed_sheet(title, grid, meaning, problems))]
    for index, (_, row) in enumerate(grid.rows[:MAX_ROWS]):
        if any(map(cells.is_number, row)):
            has_figures = has_header
        elif _known(columns := _columns([row], meaning)) > 1 and _score(columns) > _known(columns):
            if has_figures:
                starts.append(index)
            has_header = True
            has_figures = False
    parts = (grid._replace(rows=grid.rows[first:last]) for first, last in pairwise([*starts, len(grid.rows)]))
    return [_sheet(table, title, part, meaning, problems) for part in parts]


def _sheet(table: str, title: str, grid: Grid, meaning: Meaning, problems: Problems) -> Sheet:
    rows = grid.rows
    singles = [_columns([row], meaning) for _, row in rows[:LOOK_AHEAD]]
    if not singles:
        return Sheet(table, title, grid, 1, {}, [])
    index = max(range(len(singles)), key=lambda index: (_known(singles[index]), min(len(singles[index]), 2), -index))
    spans = [(first, last) for first, last in _spans(index, rows) if first >= 0]
    first, last = max(spans, key=lambda span: _score(_columns([row for _, row in rows[slice(*span)]], meaning)))
    if last < len(rows) and are_units(rows[last][1], _columns([row for _, row in rows[first:last]], meaning)):
        last += 1
    columns = _columns([row for _, row in rows[first:last]], meaning)
    header = rows[index][1]
    for number, row in rows[:first]:
        if any(map(cells.is_number, row)):
            text = " ".join(cells.as_name(cell) for cell in row if cell is not None)
            left_out("rows with numbers above a header", f"{text[:60]!r} in row {number} of {title}")
    body = grid.spread([(number, row) for number, row in rows[last:] if row != header], columns)
    if table == "network" and len(body) > 1:
        problems.add(Place(grid.place, body[1][0]), "it should have one row of values; keep one")
    used = {i for _, row in body for i, cell in enumerate(row) if cell is not None}
    width = max(len(row) for _, row in rows[first:last])
    columns |= {i: Column("", None, "", i) for i in used - columns.keys() if not grid.delimiter or i < width}
    columns = {i: columns[i] for i in sorted(columns) if columns[i].key or i in used}
    sheet = with_unit_columns(_by_units_below(Sheet(table, title, grid, rows[index][0], columns, body), meaning))
    return with_composition(sheet) if table == "network" and body else sheet


def _by_units_below(sheet: Sheet, meaning: Meaning) -> Sheet:
    """A heading such as "Max delivery" is of a flow or of a pressure, as the unit in or beside its cells says."""
    columns = dict(sheet.columns)
    for i, column in sheet.columns.items():
        if column.unit or not quantity_of(column.key):
            continue
        inside = [cells.with_unit(cell)[1] for cell in sheet.cells(i)[:1]]
        beside = [cell for cell in sheet.cells(i + 1)[:1] if isinstance(cell, str) and not cells.is_number(cell)]
        unit = next((unit for unit in (*inside, *beside) if unit and measured_by(unit)), None)
        if unit and (heading := meaning(f"{column.text} [{unit}]", i)) and is_unit(heading.key, unit):
            columns[i] = column._replace(key=heading.key)
    return replace(sheet, columns=columns)


def are_units(row: list[Any], columns: dict[int, Column]) -> bool:
    """Say if this is a second header row, with the units."""
    given = [(column.key, row[i]) for i, column in columns.items() if i < len(row) and row[i] is not None]
    if given and isinstance(given[0][1], str) and given[0][1].lower() in ("unit", "units") and len(given) > 1:
        return not any(type(cell) in (int, float) or str(cell).replace(".", "").isdigit() for _, cell in given)
    return any(isinstance(cell, str) and not cells.is_number(cell) and is_unit(key, cell) for key, cell in given) and (
        not any(cells.is_number(cell) and not is_blank(str(cell)) and not measured_by(str(cell)) for _, cell in given)
    )


def _spans(index: int, rows: Body) -> Iterator[tuple[int, int]]:
    """Yield the rows that a header could take, the fewest first."""
    for before, after in ((0, 0), (0, 1), (1, 0), (1, 1), (0, 2), (2, 0)):
        first = index - before
        last = index + 1 + after
        others = [row for i, (_, row) in enumerate(rows[max(first, 0) : last], start=max(first, 0)) if i != index]
        texts = (cell for row in others for cell in row if cell is not None)
        if last <= len(rows) and all(not cells.is_number(cell) or measured_by(str(cell)) for cell in texts):
            yield first, last


def _columns(rows: list[list[Any]], meaning: Meaning) -> dict[int, Column]:
    """A heading in the first of several rows spans the columns up to the next one, as a merged cell does."""
    columns = {}
    group = ""
    for i in range(max(map(len, rows))):
        first, *below = (cells.as_name(row[i]) if i < len(row) else "" for row in rows)
        parts = [first, *("" if part in ("-", "–", "—") else part for part in below)]
        if not any(parts):
            group = ""
            continue
        group = parts[0] or group
        words = [part for part in parts if part]
        if len(rows) > 1 and len(words) > 1 and measured_by(words[-1]) and words[-1][0] not in "[(":
            words[-1] = f"[{words[-1]}]"
        is_grouped = group and not parts[0] and not (len(words) == 1 and measured_by(words[0]) and len(words[0]) > 3)
        spellings = [[group, *words], words] if is_grouped else [words]
        if len(words) > 1:
            spellings += [words[1:], words[:-1]]
        texts = [" ".join(spelling) for spelling in spellings]
        is_text = any(isinstance(row[i], str) for row in rows if i < len(row))
        known = ((text, heading) for text in texts if is_text and (heading := meaning(text, i)))
        text, heading = next(known, (texts[0], Heading("", None)))
        columns[i] = Column(*heading, text if len(text) > len(" ".join(words)) else " ".join(words), i)
    return columns


def _known(columns: dict[int, Column]) -> int:
    return len({column.key for column in columns.values()} - {""})


def _score(columns: dict[int, Column]) -> int:
    return _known(columns) + len(
        {column.key for column in columns.values() if column.unit and is_unit(column.key, column.unit)}
    )


def with_unit_columns(sheet: Sheet) -> Sheet:
    """A column of units serves the one on its left, and the nearest others that it fits and that name no unit."""
    columns = dict(sheet.columns)
    unit_columns = {}
    for i, column in sheet.columns.items():
        if has_word("units", column.text) or not column.text:
            named = {cells.as_name(cell) for cell in sheet.cells(i)}
            if any(map(measured_by, list(named)[:99])) and not any(name.isdigit() for name in named):
                unit_columns[i] = named
    for i, column in sheet.columns.items():
        fitting = [
            position for position, named in unit_columns.items() if any(is_unit(column.key, name) for name in named)
        ]
        fitting = [position for position in fitting if column.unit is None or position == i + 1]
        if fitting and i not in unit_columns:
            position = min(fitting, key=lambda position: (position < i, abs(position - i)))
            columns[i] = column._replace(unit_at=position)
    served = {column.unit_at for column in columns.values()}
    return replace(sheet, columns={i: column for i, column in columns.items() if i not in served})
