"""A gas's composition, however it is laid out: down a sheet of its own, across one, or among the settings."""

import re
from dataclasses import replace
from typing import Any

from gaspyomo.base.errors import InputError
from gaspyomo.io.notes import assumed
from gaspyomo.io.tables import cells
from gaspyomo.io.tables.grids import LOOK_AHEAD, Grid
from gaspyomo.io.tables.problems import Place, Problems
from gaspyomo.io.tables.sheet import Sheet
from gaspyomo.io.tables.words.headings import is_total
from gaspyomo.io.tables.words.vocabulary import has_word
from gaspyomo.physics.mixtures import ROUNDING, component_named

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
    given = {at: column for at, column in settings.columns.items() if at < len(row) and row[at] is not None}
    parts = {at: name for at, column in given.items() if not column.key and (name := component_in(column.text))}
    is_whole = "methane" in parts.values() or _adds_up([row[at] for at in parts], settings.grid)
    if not is_whole or any(column.key == "composition" for column in given.values()):
        return settings
    first, values = min(parts), list(row)
    values[first] = "; ".join(f"{name}: {cells.as_name(row[at])}" for at, name in parts.items())
    columns = {at: column for at, column in settings.columns.items() if at not in parts}
    columns[first] = settings.columns[first]._replace(key="composition", unit=None, unit_at=None)
    return replace(settings, columns=columns, body=[(number, values), *settings.body[1:]])


def with_shares(sheet: Sheet, problems: Problems) -> Sheet:
    """Return a sheet of components with its column of mole fractions: if none is named, the one that adds up."""
    if sheet.column("share"):
        return sheet
    rows = [row for _, row in sheet.body if not any(isinstance(cell, str) and is_total(cell) for cell in row)]
    free = (at for at, column in sheet.columns.items() if not column.key)
    whole = [at for at in free if _adds_up([row[at] for row in rows if at < len(row)], sheet.grid)]
    molar = [at for at in whole if not has_word("by_mass", sheet.columns[at].text)]
    if len(molar) == 1:
        column = sheet.columns[molar[0]]
        assumed("the column that adds up has the components' mole fractions", f"{column.text} of {sheet.title}")
        return replace(sheet, columns=sheet.columns | {molar[0]: column._replace(key="share", unit=None)})
    if molar:
        cause = "several columns hold a composition, and the network has one gas; call one 'Mole fraction'"
    elif whole:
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
    return any(abs(total / whole - 1) <= ROUNDING for whole in (1, 100))
