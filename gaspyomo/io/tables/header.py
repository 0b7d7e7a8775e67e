"""Find a sheet's header below any title: one row or up to three, with units in a row or in columns of their own."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from itertools import pairwise
from typing import Any

from gaspyomo.io.notes import left_out
from gaspyomo.io.tables import cells
from gaspyomo.io.tables.compositions import is_among_settings, with_composition
from gaspyomo.io.tables.grids import LOOK_AHEAD, Grid
from gaspyomo.io.tables.listing import Meaning, is_listed, listed_sheet
from gaspyomo.io.tables.problems import Place, Problems
from gaspyomo.io.tables.renames import Renames
from gaspyomo.io.tables.sheet import Body, Column, Sheet
from gaspyomo.io.tables.words.headings import Heading
from gaspyomo.io.tables.words.quantities import is_blank, is_unit, measured_by, quantity_of
from gaspyomo.io.tables.words.vocabulary import has_word

MOST_ROWS = 2000  # in which a second table is looked for


def sheets_of(table: str, title: str, grid: Grid, renames: Renames, problems: Problems) -> list[Sheet]:
    """Return each table of a grid with its columns. Those that hold values and are not understood have no key."""
    table = "network" if table == "composition" and is_among_settings(grid) else table
    meaning, starts, has_header, has_figures = partial(renames.heading, table, title), [0], False, False
    if table == "network" and is_listed(grid, meaning):
        return [with_composition(listed_sheet(title, grid, meaning, problems))]
    for at, (_, row) in enumerate(grid.rows[:MOST_ROWS]):
        if any(map(cells.is_number, row)):
            has_figures = has_header
        elif _known(own := _columns([row], meaning)) > 1 and _score(own) > _known(own):
            starts += [at] * has_figures
            has_header, has_figures = True, False
    parts = (grid._replace(rows=grid.rows[first:last]) for first, last in pairwise([*starts, len(grid.rows)]))
    return [_sheet(table, title, part, meaning, problems) for part in parts]


def _sheet(table: str, title: str, grid: Grid, meaning: Meaning, problems: Problems) -> Sheet:
    rows = grid.rows
    singles = [_columns([row], meaning) for _, row in rows[:LOOK_AHEAD]]
    if not singles:
        return Sheet(table, title, grid, 1, {}, [])
    at = max(range(len(singles)), key=lambda at: (_known(singles[at]), min(len(singles[at]), 2), -at))
    spans = [(first, last) for first, last in _spans(at, rows) if first >= 0]
    first, last = max(spans, key=lambda span: _score(_columns([row for _, row in rows[slice(*span)]], meaning)))
    if last < len(rows) and are_units(rows[last][1], _columns([row for _, row in rows[first:last]], meaning)):
        last += 1
    columns, header = _columns([row for _, row in rows[first:last]], meaning), rows[at][1]
    for number, row in ((number, row) for number, row in rows[:first] if any(map(cells.is_number, row))):
        text = " ".join(cells.as_name(cell) for cell in row if cell is not None)
        left_out("rows with numbers above a header", f"{text[:60]!r} in row {number} of {title}")
    body = grid.spread([(number, row) for number, row in rows[last:] if row != header], columns)
    if table == "network" and len(body) > 1:
        problems.add(Place(grid.place, body[1][0]), "it should have one row of values; keep one")
    used = {i for _, row in body for i, cell in enumerate(row) if cell is not None}
    width = max(len(row) for _, row in rows[first:last])
    columns |= {i: Column("", None, "", i) for i in used - columns.keys() if not grid.delimiter or i < width}
    columns = {i: columns[i] for i in sorted(columns) if columns[i].key or i in used}
    sheet = with_unit_columns(_by_units_below(Sheet(table, title, grid, rows[at][0], columns, body), meaning))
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


def _spans(at: int, rows: Body) -> Iterator[tuple[int, int]]:
    """Yield the rows that a header could take, the fewest first."""
    for first, last in (at, at + 1), (at, at + 2), (at - 1, at + 1), (at - 1, at + 2), (at, at + 3), (at - 2, at + 1):
        others = [row for i, (_, row) in enumerate(rows[max(first, 0) : last], start=max(first, 0)) if i != at]
        texts = (cell for row in others for cell in row if cell is not None)
        if last <= len(rows) and all(not cells.is_number(cell) or measured_by(str(cell)) for cell in texts):
            yield first, last


def _columns(rows: list[list[Any]], meaning: Meaning) -> dict[int, Column]:
    """A heading in the first of several rows spans the columns up to the next one, as a merged cell does."""
    found, group = {}, ""
    for i in range(max(map(len, rows))):
        first, *below = (cells.as_name(row[i]) if i < len(row) else "" for row in rows)
        parts = [first, *("" if part in ("-", "–", "—") else part for part in below)]
        if not any(parts):
            group = ""
            continue
        group, own = parts[0] or group, [part for part in parts if part]
        if len(rows) > 1 and len(own) > 1 and measured_by(own[-1]) and own[-1][0] not in "[(":
            own[-1] = f"[{own[-1]}]"
        is_grouped = group and not parts[0] and not (len(own) == 1 and measured_by(own[0]) and len(own[0]) > 3)
        spellings = [[group, *own]] * bool(is_grouped) + [own] + [own[1:], own[:-1]] * (len(own) > 1)
        texts = [" ".join(each) for each in spellings]
        is_text = any(isinstance(row[i], str) for row in rows if i < len(row))
        known = ((text, heading) for text in texts if is_text and (heading := meaning(text, i)))
        text, heading = next(known, (texts[0], Heading("", None)))
        found[i] = Column(*heading, text if len(text) > len(" ".join(own)) else " ".join(own), i)
    return found


def _known(columns: dict[int, Column]) -> int:
    return len({column.key for column in columns.values()} - {""})


def _score(columns: dict[int, Column]) -> int:
    return _known(columns) + len({each.key for each in columns.values() if each.unit and is_unit(each.key, each.unit)})


def with_unit_columns(sheet: Sheet) -> Sheet:
    """A column of units serves the one on its left, and the nearest others that it fits and that name no unit."""
    columns, own = dict(sheet.columns), {}
    for i, column in sheet.columns.items():
        if has_word("units", column.text) or not column.text:
            named = {cells.as_name(cell) for cell in sheet.cells(i)}
            if any(map(measured_by, list(named)[:99])) and not any(name.isdigit() for name in named):
                own[i] = named
    for i, column in sheet.columns.items():
        fitting = [at for at, named in own.items() if any(is_unit(column.key, name) for name in named)]
        fitting = [at for at in fitting if column.unit is None or at == i + 1]
        if fitting and i not in own:
            at = min(fitting, key=lambda at: (at < i, abs(at - i)))
            columns[i] = column._replace(unit_at=at)
    served = {column.unit_at for column in columns.values()}
    return replace(sheet, columns={i: column for i, column in columns.items() if i not in served})
