"""Find a sheet's header below any title: one row or up to three, with units in a row or in columns of their own."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

from gaspyomo.io.tables import cells
from gaspyomo.io.tables.grids import LOOK_AHEAD, Grid
from gaspyomo.io.tables.headings import Heading
from gaspyomo.io.tables.problems import Place, Problems
from gaspyomo.io.tables.quantities import TEXT, is_blank, is_unit, measured_by, quantity_of
from gaspyomo.io.tables.renames import Renames
from gaspyomo.io.tables.sheet import Body, Column, Sheet
from gaspyomo.io.tables.vocabulary import words_in

UNIT_WORDS = {"unit", "units", "uom", "einheit", "unite", "unidad", "unidades", "unita"}
VALUE_WORDS = "value", "values", "wert", "valeur", "valor", "valore"
Meaning = Callable[[str, int | None], Heading | None]


def sheet_of(table: str, title: str, grid: Grid, renames: Renames, problems: Problems) -> Sheet:
    """Return a grid with its columns. Those that hold values and are not understood have no key."""
    meaning, rows = partial(renames.heading, table, title), grid.rows
    if table == "network" and not any(_is_across(row, meaning) for _, row in rows[:LOOK_AHEAD]):
        return _settings(title, grid, meaning, problems)
    singles = [_columns([row], meaning) for _, row in rows[:LOOK_AHEAD]]
    if not singles:
        return Sheet(table, title, grid, 1, {}, [])
    at = max(range(len(singles)), key=lambda at: (_known(singles[at]), min(len(singles[at]), 2), -at))
    spans = [(first, last) for first, last in _spans(at, rows) if first >= 0]
    first, last = max(spans, key=lambda span: _score(_columns([row for _, row in rows[slice(*span)]], meaning)))
    if last < len(rows) and are_units(rows[last][1], _columns([row for _, row in rows[first:last]], meaning)):
        last += 1
    columns, header = _columns([row for _, row in rows[first:last]], meaning), rows[at][1]
    body = [(number, row) for number, row in rows[last:] if row != header]
    if table == "network" and len(body) > 1:
        problems.add(Place(grid.place, body[1][0]), "it should have one row of values; keep one")
    used = {i for _, row in body for i, cell in enumerate(row) if cell is not None}
    width = max(len(row) for _, row in rows[first:last])
    columns |= {i: Column("", None, "", i) for i in used - columns.keys() if not grid.delimiter or i < width}
    columns = {i: columns[i] for i in sorted(columns) if columns[i].key or i in used}
    return _with_unit_columns(Sheet(table, title, grid, rows[at][0], columns, body))


def are_units(row: list[Any], columns: dict[int, Column]) -> bool:
    """Say if this is a second header row, with the units."""
    given = [(column.key, row[i]) for i, column in columns.items() if i < len(row) and row[i] is not None]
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
        parts = [cells.as_name(row[i]) if i < len(row) else "" for row in rows]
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


def _with_unit_columns(sheet: Sheet) -> Sheet:
    """A column of units serves the one on its left, and the nearest others that it fits and that name no unit."""
    columns, own = dict(sheet.columns), {}
    for i, column in sheet.columns.items():
        if UNIT_WORDS.intersection(words_in(column.text)) or not column.text:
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
    return Sheet(
        sheet.table,
        sheet.title,
        sheet.grid,
        sheet.top,
        {i: c for i, c in columns.items() if i not in served},
        sheet.body,
    )


def _is_across(row: list[Any], meaning: Meaning) -> bool:
    """Say if a row is a header with several settings."""
    texts = [cell for cell in row if cell is not None]
    if any(map(cells.is_number, texts)) or any(str(cell).lower() in VALUE_WORDS for cell in texts):
        return False
    keys = {heading.key for cell in texts if isinstance(cell, str) and (heading := meaning(cell, None))}
    return len(keys) > 2 or (
        len(keys) == 2 and (first := meaning(str(texts[0]), None)) is not None and first.key not in TEXT
    )


def _settings(title: str, grid: Grid, meaning: Meaning, problems: Problems) -> Sheet:
    """Return rows that each have a name, a value and perhaps a unit, as columns."""
    rows, value_at, unit_at, top = grid.rows, None, None, 1
    for position, (number, row) in enumerate(rows[:LOOK_AHEAD]):
        words = [" ".join(words_in(cells.as_name(cell))) for cell in row]
        if (value_at := next((i for i, word in enumerate(words) if word in VALUE_WORDS), None)) is not None:
            unit_at = next((i for i, word in enumerate(words) if UNIT_WORDS.intersection(word.split())), None)
            rows, top, width = rows[position + 1 :], number, len(row)
            value_at = None if any(cell is not None for _, each in rows for cell in each[width:]) else value_at
            break
    columns, values = {}, list[Any]()
    for number, row in rows:
        filled = {i: cell for i, cell in enumerate(row) if cell is not None}
        texts = [i for i, cell in filled.items() if isinstance(cell, str) and i not in (value_at, unit_at)]
        if len(filled) < 2 or not texts or (value_at is not None and value_at not in filled):
            continue
        if (
            str(row[0]).lower() in ("setting", "parameter", "property")
            or str(filled.get(value_at or 1)).lower() == "value"
        ):
            continue
        name_at = next((i for i in texts if meaning(filled[i], None) and not measured_by(filled[i])), texts[0])
        name, rest = (
            filled.pop(name_at),
            {i: cell for i, cell in filled.items() if i > name_at or i in (value_at, unit_at)},
        )
        if found := _setting(name, rest, (value_at, unit_at), meaning, Place(grid.place, number, name), problems):
            columns[len(values)] = found._replace(row=number)
            values.append(row[found.position])
    return Sheet("network", title, grid, top, columns, [(0, values)])


def _setting(
    name: str,
    rest: dict[int, Any],
    at: tuple[int | None, int | None],
    meaning: Meaning,
    place: Place,
    problems: Problems,
) -> Column | None:
    (value_at, unit_at), (key, unit) = at, meaning(name, None) or Heading("", None)
    figures = [i for i, cell in rest.items() if cells.is_number(cell) and not measured_by(str(cell))]
    if value_at is None and len(figures) > 1 and key:
        problems.add(place, "it has two values; keep one, or is a decimal comma in it?")
    if not rest:
        return None
    value_at = (figures if key not in TEXT and figures else list(rest))[0] if value_at is None else value_at
    others = {i: cells.as_name(cell) for i, cell in rest.items() if i != value_at and i not in figures}
    fitting = [text for text in others.values() if (is_unit(key, text) if key else measured_by(text))]
    following = (
        [others[value_at + 1]] if at[0] is None and value_at + 1 in others and quantity_of(key) and not unit else []
    )
    beside = next(iter([others[unit_at]] if unit_at in others else fitting or following), None)
    if beside and not is_blank(beside) and key not in TEXT:
        if unit and is_unit(key, unit) and is_unit(key, beside) and words_in(unit) != words_in(beside):
            problems.add(place, f"its name says {unit}, but the unit beside it is {beside}; keep one")
        joined = meaning(f"{name} [{beside}]", None) if not key else None
        key, unit = joined or (key, unit if unit and is_unit(key, unit) else beside)
    return Column(key, unit, name, value_at)
