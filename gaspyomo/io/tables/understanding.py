"""How each column was understood, and the units that the tables use, for the network to keep."""

import re
from typing import Any

from gaspyomo.base.measures.scales import HEAT, is_unit_of
from gaspyomo.base.measures.shown import Units
from gaspyomo.base.measures.spelling import BARS, spelt
from gaspyomo.io.notes import assumed, typed
from gaspyomo.io.tables import cells
from gaspyomo.io.tables.elements.settings import Settings
from gaspyomo.io.tables.sheet import Row, Sheet
from gaspyomo.io.tables.words.headings import written_heading
from gaspyomo.io.tables.words.quantities import OURS, quantity_of
from gaspyomo.io.tables.words.vocabulary import bare
from gaspyomo.network.origin import COLUMNS

SHOWN = "bar", "kg/s", "kW", "K", "km", "m", "mm", "m/s", "kJ/kg", "m³/s"
NOT_TYPICAL = (
    "roughness_mm",
    "wall",
    "nominal_size",
    "base_pressure",
    "base_temperature",
    "atmosphere",
    "ambient_temperature",
)  # of the units of the rest
MEANS = {"lift": "head", "intake": "flow", "bore": "inner diameter", "": "not read"}


def record(sheets: list[Sheet], rows: list[Row], settings: Settings) -> Units:
    """Keep both for the network, and return the units. Those of the nodes count first."""
    firsts: dict[tuple[str, int, str], Row] = {}
    for row in rows:
        for key in row:
            firsts.setdefault((row.sheet.title, row.sheet.top, key), row)
    columns, units = [], dict[str, str]()
    for sheet in sorted(sheets, key=lambda sheet: sheet.table != "nodes"):
        for i, column in sheet.columns.items():
            key, unit, first = column.key, sheet.unit(i), firsts.get((sheet.title, sheet.top, column.key))
            quantity = "kg/s" if OURS.get(key) == "MW" and settings.meter.heating_value else quantity_of(key)
            if first and unit and quantity in SHOWN and key not in NOT_TYPICAL and is_unit_of(quantity, unit):
                units.setdefault(quantity, re.sub(r" *(/ ?unit|per unit|each)$", "", unit))
                if quantity == "bar" and spelt(unit).whole in BARS and column.text != written_heading(key):
                    assumed("pressures are taken as absolute; add a g to the unit if they are gauge", unit)
            if own := sheet.cells(i)[:1]:
                value = _worded(key, first[key]) if first else ""
                cell, means = sheet.place(column).cell, MEANS.get(key, bare(key).replace("_", " "))
                entries = sheet.title, cell, column.text, means, unit or "", cells.as_name(own[0])[:40], value
                columns.append(dict(zip(COLUMNS, entries, strict=True)))
    units |= {HEAT: units["kW"]} if units.get("kW", "").lower() == "mw" else {}
    typed(units, columns)
    return Units.named("input", units, settings.meter)


def _worded(key: str, value: Any) -> str:
    if isinstance(value, list):
        return " ".join(_worded("", each) for each in value[:-1]) + " " * (len(value) > 1) + _worded(key, value[-1])
    if isinstance(value, bool):
        return "yes" if value else "no"
    return f"{value:,.6g} {OURS.get(key, '')}".strip() if isinstance(value, float) else str(value)[:40]
