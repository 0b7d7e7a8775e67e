"""Settings that are listed down a sheet: a name, a value and perhaps a unit in each row."""

from collections.abc import Callable, Iterator
from typing import Any

from gaspyomo.io.notes import left_out
from gaspyomo.io.tables import cells
from gaspyomo.io.tables.compositions import component_in
from gaspyomo.io.tables.grids import LOOK_AHEAD, Grid
from gaspyomo.io.tables.problems import Place, Problems, letters
from gaspyomo.io.tables.sheet import Column, Sheet
from gaspyomo.io.tables.words.headings import Heading
from gaspyomo.io.tables.words.quantities import TEXT, is_blank, is_unit, measured_by, quantity_of
from gaspyomo.io.tables.words.vocabulary import has_word, words_in

Meaning = Callable[[str, int | None], Heading | None]
Cells = dict[int, Any]
VALUE_WORDS = "value", "values", "wert", "valeur", "valor", "valore"


def is_listed(grid: Grid, meaning: Meaning) -> bool:
    """Say if no row is a header with several settings."""
    for _, row in grid.rows[:LOOK_AHEAD]:
        own = [cell for cell in row if cell is not None]
        if all(isinstance(cell, str) and not cells.is_number(cell) and cell.lower() not in VALUE_WORDS for cell in own):
            keys = [heading.key if (heading := meaning(cell, None)) else "" for cell in own]
            keys += {component_in(cell) or "" for cell in own}
            if len(set(keys) - {""}) > 1 + (keys[0] in TEXT):
                return False
    return True


def listed_sheet(title: str, grid: Grid, meaning: Meaning, problems: Problems) -> Sheet:
    """Return the settings as columns with one value each. A header that has "Value" holds for the rows below it."""
    found, under, width = list[tuple[Column, Any]](), dict[int, str](), 0
    for number, row in grid.spread(grid.rows):
        filled = {i: cell for i, cell in enumerate(row) if cell is not None}
        words = {i: " ".join(words_in(cells.as_name(cell))) for i, cell in filled.items()}
        if set(words.values()).intersection(VALUE_WORDS) and not any(map(cells.is_number, row)):
            under = {i: "unit" for i, word in words.items() if has_word("units", word)}
            under, width = under | {i: "value" for i, word in words.items() if word in VALUE_WORDS}, len(row)
            continue
        roles = {} if grid.delimiter and max(filled) >= width else under
        for name, rest in _entries(filled, roles, meaning):
            column = _setting(name, rest, roles, meaning, Place(grid.place, number, name), problems)
            found.append((column._replace(row=number), row[column.position]))
            for i in (i for i, cell in rest.items() if i != column.position and _is_figure(cell)):
                left_out("cells that are not read", f"{letters(i)}{number} of {title}")
    return Sheet(
        "network", title, grid, 1, dict(enumerate(each for each, _ in found)), [(0, [own for _, own in found])]
    )


def _is_figure(cell: Any) -> bool:
    return cells.is_number(cell) and not measured_by(str(cell))


def _entries(filled: Cells, roles: dict[int, str], meaning: Meaning) -> Iterator[tuple[str, Cells]]:
    """Yield each name with its other cells. Two lists may stand side by side."""
    texts = [i for i, cell in filled.items() if isinstance(cell, str) and i not in roles and not cells.is_number(cell)]
    known = [i for i in texts if meaning(filled[i], None) and not measured_by(filled[i])] or texts[:1]
    starts = known[:1]
    for at in (at for at in texts if starts and not measured_by(filled[at])):
        if any(_is_figure(filled.get(i)) for i in range(starts[-1], at)) and _is_figure(filled.get(at + 1)):
            starts.append(at)
    for start, end in zip(starts, [*starts[1:], max(filled) + 1], strict=False):
        rest = {
            i: cell for i, cell in filled.items() if start < i < end or (i < start and i in roles and len(starts) == 1)
        }
        if any(map(_is_figure, rest.values())) or any(roles.get(i) == "value" or not roles for i in rest):
            yield filled[start], rest


def _setting(
    name: str, rest: Cells, roles: dict[int, str], meaning: Meaning, place: Place, problems: Problems
) -> Column:
    (key, unit), figures = meaning(name, None) or Heading("", None), [i for i in rest if _is_figure(rest[i])]
    values, units = ([i for i in rest if roles.get(i) == role] for role in ("value", "unit"))
    if not values and len(figures) > 1 and (key or component_in(name)):
        problems.add(place, "it has two values; keep one, or is a decimal comma in it?")
    at = (values or (figures if key not in TEXT else []) or list(rest))[0]
    others = {i: cells.as_name(cell) for i, cell in rest.items() if i != at and i not in figures}
    fitting = [i for i, text in others.items() if (is_unit(key, text) if key else measured_by(text))]
    following = [at + 1] * bool(not roles and quantity_of(key) and not unit)
    beside = next((others[i] for i in (*units, *fitting, *following) if i in others), None)
    if beside and not is_blank(beside) and key not in TEXT:
        if unit and is_unit(key, unit) and is_unit(key, beside) and words_in(unit) != words_in(beside):
            problems.add(place, f"its name says {unit}, but the unit beside it is {beside}; keep one")
        joined = None if unit else meaning(f"{name} [{beside}]", None)
        key, unit = joined or (key, unit if unit and is_unit(key, unit) else beside)
    return Column(key, unit, name, at)
