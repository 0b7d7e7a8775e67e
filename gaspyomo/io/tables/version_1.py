"""Tables that were written with version 1 of the case file. They name no version, and keep its defaults."""

from dataclasses import replace
from typing import Any

from gaspyomo.base.measures.metering import Meter
from gaspyomo.base.measures.spelling import KILOWATTS, MEGAJOULES, TRADED, spelt
from gaspyomo.io import version_1
from gaspyomo.io.tables.sheet import Sheet
from gaspyomo.io.tables.words.money import price_unit
from gaspyomo.io.tables.words.quantities import OURS

FIRST_ROWS = ["setting", "name", "cost", "gas_constant", "temperature", "compressibility", "isentropic_exponent"]
"""How their sheet `network` begins, but for the units."""


def wrote(sheets: list[Sheet]) -> bool:
    """Say if these are such tables."""
    for sheet in (sheet for sheet in sheets if sheet.table == "network" and not sheet.column("format_version")):
        if [str(row[0]).partition(" [")[0] for _, row in sheet.grid.rows[: len(FIRST_ROWS)]] == FIRST_ROWS:
            return True
    return False


def settings(values: dict[str, Any]) -> dict[str, Any]:
    """Return their settings with those defaults stated."""
    law = {} if "composition" in values else {"z_law": "constant"}
    return version_1.DEFAULTS | {"friction": version_1.FRICTION} | law | values


def with_stated_basis(sheet: Sheet, meter: Meter) -> Sheet:
    """Return a sheet in which each unit of energy says so if it was written at the lower heating value."""
    columns = dict(sheet.columns)
    for at, column in sheet.columns.items():
        if not column.unit:
            continue
        unit = price.per if (price := price_unit(column.unit)) else spelt(column.unit)
        was_higher = meter.stated.gross_heating_value or (meter.gross and unit.top in TRADED)
        is_amount = OURS.get(column.key) in ("kg/s", "kg") or column.key == "price"
        is_heat = OURS.get(column.key) == "MW" or column.key == "fuel_price"
        if unit.is_gross is None and (
            is_heat or (is_amount and not was_higher and unit.top in (*MEGAJOULES, *KILOWATTS))
        ):
            columns[at] = column._replace(unit=f"{column.unit} LHV")
    return replace(sheet, columns=columns)
