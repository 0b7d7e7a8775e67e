"""The sheets `network` and `composition`: the gas, how it is metered, and the prices.

Tables that were written with version 1 of the case file name no version, and keep its defaults.
"""

import contextlib
import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any

from gaspyomo.core import units
from gaspyomo.core.errors import InputError
from gaspyomo.core.fields import keys_of, parse, unparse
from gaspyomo.core.units import (
    KILOWATTS,
    MEGAJOULES,
    METRIC,
    NORMAL,
    TRADED,
    Meter,
    Metering,
    is_unit_of,
    parse_unit,
    standard_volume,
)
from gaspyomo.io.case import VERSION_1_DEFAULTS, VERSION_1_FRICTION
from gaspyomo.io.notes import assumed, remark, unreported
from gaspyomo.io.tables.guesses import NODES
from gaspyomo.io.tables.headings import (
    COLUMN_UNITS,
    OF_ENTRY,
    PRICED_PER,
    SUMS,
    TEXT_KEYS,
    cost_unit,
    currency_of,
    is_total,
    price_unit,
)
from gaspyomo.io.tables.problems import Place, Problems
from gaspyomo.io.tables.qualities import own_gas_of, quality_of
from gaspyomo.io.tables.sheet import Column, Row, Sheet
from gaspyomo.io.tables.unit_costs import as_interest
from gaspyomo.network.build_costs import BUILD_SETTINGS
from gaspyomo.network.data import Origin, from_settings
from gaspyomo.network.gas_keys import gas_keys, to_gas, usual_gas
from gaspyomo.network.physics.gas import Gas

FIRST_ROWS = ["setting", "name", "cost", "gas_constant", "temperature", "compressibility", "isentropic_exponent"]
"""How their sheet `network` begins, but for the units."""


def are_of_version_1(sheets: list[Sheet]) -> bool:
    """Say if these tables were written with version 1 of the case file."""
    for sheet in sheets:
        if sheet.table != "network" or sheet.column("format_version"):
            continue
        first_rows = [str(row[0]).partition(" [")[0] for _, row in sheet.grid.rows[: len(FIRST_ROWS)]]
        if first_rows == FIRST_ROWS:
            return True
    return False


def with_version_1_defaults(values: dict[str, Any]) -> dict[str, Any]:
    """Return the settings with the defaults of version 1 stated."""
    law = {} if "composition" in values else {"z_law": "constant"}
    return VERSION_1_DEFAULTS | {"friction": VERSION_1_FRICTION} | law | values


def with_stated_basis(sheet: Sheet, meter: Meter) -> Sheet:
    """Return a sheet in which each unit of energy says so if it was written at the lower heating value."""
    columns = dict(sheet.columns)
    for position, column in sheet.columns.items():
        if not column.unit:
            continue
        price = price_unit(column.unit)
        unit = price.per if price else parse_unit(column.unit)
        was_higher = meter.stated.gross_heating_value or (meter.gross and unit.numerator in TRADED)
        is_amount = COLUMN_UNITS.get(column.key) in ("kg/s", "kg") or column.key == "price"
        is_heat = COLUMN_UNITS.get(column.key) == "MW" or column.key == "fuel_price"
        was_lower = is_amount and not was_higher and unit.numerator in (*MEGAJOULES, *KILOWATTS)
        if unit.is_gross is None and (is_heat or was_lower):
            columns[position] = column._replace(unit=f"{column.unit} LHV")
    return replace(sheet, columns=columns)


AIR = 28.9647  # kg/kmol
MASSES = "gas_constant", "molar_mass", "specific_gravity"
BASE = "base_pressure", "base_temperature", "atmosphere", "energy_basis"
HEATS = "heating_value", "net_heating_value", "gross_heating_value"
Keys = dict[str, Any]


class NetworkSettings:
    """Their `values` by key, and the `rows` that those stand in. A `gas` that cannot be used is a usual one here."""

    def __init__(
        self, sheets: list[Sheet], sign: str | None, stated: Keys, stated_heat: Any, problems: Problems
    ) -> None:
        """Read them in the order in which their units rest on each other. Options may state a metering and an LHV."""
        self._sheets = [sheet for sheet in sheets if sheet.table == "network"]
        self._sign = sign
        self._problems = problems
        self.values = Keys()
        self.rows: list[Row] = []
        self._done: set[tuple[str, int | None, int]] = set()
        self.place = Place(self._sheets[0].grid.place if self._sheets else "the table 'network'")
        self.gas = to_gas(usual_gas({}))
        metering = Metering()
        usual = _usual_base(sheets)
        self.read(Meter(), lambda key: key in (*BASE, *keys_of(Gas), *MASSES, *TEXT_KEYS), HEATS)
        for sheet in sheets:
            if sheet.table == "composition":
                with problems.at(Place(sheet.grid.place)):
                    rows = sheet.rows(sign, Meter(), problems)
                    self.rows += rows
                    self.values |= _composition(rows, self.values)
        with problems.at(self.place):
            metering = parse(Metering, {key: self.values[key] for key in BASE if key in self.values} | stated)
        self.read(Meter(metering, of_flows=usual or METRIC), ("norm_density", "base_density").__contains__)
        density = metering.norm_density or self.values.get("norm_density", self.values.get("base_density"))
        with problems.at(self.place):
            metering = parse(Metering, unparse(metering) | {"norm_density": density})
        if are_of_version_1(sheets):
            self.values = with_version_1_defaults(self.values)
        entry = _typical_entry(sheets, sign, Meter(metering, of_flows=usual or NORMAL))
        with problems.at(self.place):
            self.gas = _gas(self.values, metering.norm_density, entry)
        self.read(Meter(metering, self.gas.gas_constant, usual=usual or NORMAL), HEATS.__contains__)
        with problems.at(self.place):
            net, gross = self._heating_values()
            net = stated_heat if net is None else net
            if net is None and entry and self.gas.heating_value is None:
                calorific_value = own_gas_of(entry, self.gas).calorific_value
                net = own_gas_of({"calorific_value": calorific_value}, self.gas).heating_value
            self.gas = to_gas(gas_keys(self.gas) | {"heating_value": net}) if net is not None else self.gas
            metering = replace(metering, gross_heating_value=gross)
        self.meter = Origin(metering=metering).meter(self.gas)._replace(of_flows=usual or NORMAL)

    def read(self, meter: Meter, is_wanted: Callable[[str], bool], but: tuple[str, ...] = ()) -> None:
        """Take the settings with some keys, where they have not been read."""
        for sheet in self._sheets:
            unread = sheet.having(
                lambda column: is_wanted(column.key) and column.key not in but and _place(column) not in self._done
            )
            self._done.update(map(_place, unread.columns.values()))
            for row in unread.rows(self._sign, meter, self._problems)[:1]:
                for key in row:
                    if self.values.get(key, row[key]) != row[key]:
                        self._problems.add(row.place(key), "another sheet has another value for it; keep one")
                self.values |= row
                self.rows.append(row)

    def read_rest(self, sheets: list[Sheet]) -> None:
        """Take all other settings, from the sheets as they are by now."""
        self._sheets = [sheet for sheet in sheets if sheet.table == "network"]
        self.read(self.meter, bool)

    def prices(self, sheets: list[Sheet], of_costs: set[str]) -> Keys:
        """Return the `prices` of the case. Their currency is the one that their units name, and those of any costs."""
        spelling = (
            sheet.unit(i) for sheet in sheets for i, column in sheet.columns.items() if column.key in PRICED_PER
        )
        named = {price.currency for unit in spelling if unit and (price := price_unit(unit)) and price.currency}
        sums = (column.unit for sheet in sheets for column in sheet.columns.values() if column.key in SUMS)
        named |= of_costs | {cost.currency for unit in sums if unit and (cost := cost_unit(unit)) and cost.currency}
        prices = from_settings(self.values)
        if stated := prices.get("currency"):
            signs = (sheet.unit(i) or "" for sheet in sheets for i in sheet.columns)
            is_dollar = any("$" in unit for unit in signs) and currency_of(stated).endswith("D")
            named = named - ({"USD"} if is_dollar else set()) | {currency_of(stated)}
        if len(named) > 1:
            self._problems.add(self.place, f"the prices are in {' and '.join(sorted(named))}; use one")
        return ({"currency": min(named)} if named else {}) | prices

    def build_costs(self, of_sheets: Keys) -> Keys:
        """Return the `build_costs` of the case, with those of a sheet of unit costs."""
        keys = {key: self.values[name] for name, key in BUILD_SETTINGS.items() if name in self.values}
        if "interest" in keys:
            keys["interest"] = as_interest(keys["interest"])
        for name, key in BUILD_SETTINGS.items():
            if key in keys and of_sheets.get(key, keys[key]) != keys[key]:
                self._problems.add(self.place, f"the sheet of unit costs has another {name}; keep one")
        return keys | of_sheets

    def _heating_values(self) -> tuple[float | None, float | None]:
        """Return the lower and the higher one. One by volume is the higher one, unless it says otherwise."""
        by_is_gross = {}
        for row, key in ((row, key) for row in self.rows for key in HEATS if key in row):
            position = next(i for i, column in row.sheet.columns.items() if column.key == key)
            unit = parse_unit(row.sheet.unit(position) or "")
            is_gross = unit.is_gross if key == "heating_value" else key == "gross_heating_value"
            if is_gross is None and (is_gross := standard_volume(unit.denominator) is not None):
                remark("a heating value by volume is taken as the higher one; call it LHV if it is the lower one")
            by_is_gross[is_gross] = row[key]
        if True in by_is_gross and False not in by_is_gross:
            by_is_gross[False] = by_is_gross[True] * Origin().meter(self.gas).net_share
        if by_is_gross.get(False, 0.0) > by_is_gross.get(True, math.inf):
            raise InputError("the lower heating value is above the higher one")
        return by_is_gross.get(False), by_is_gross.get(True)


def _place(column: Column) -> tuple[str, int | None, int]:
    return column.text, column.row, column.position


def _usual_base(sheets: list[Sheet]) -> float | None:
    """Return the base temperature of the flows, at which a density or a heating value is meant too."""
    names = (
        sheet.unit(i)
        for sheet in sheets
        for i, column in sheet.columns.items()
        if COLUMN_UNITS.get(column.key) == "kg/s"
    )
    volumes = (
        (parse_unit(name), standard_volume(parse_unit(name).numerator))
        for name in names
        if name and is_unit_of("kg/s", name)
    )
    return next((unit.temperature or volume.temperature or NORMAL for unit, volume in volumes if volume), None)


def _composition(rows: list[Row], settings: Keys) -> Keys:
    shares = [
        (row.get("id", ""), row["share"]) for row in rows if "share" in row and not is_total(row.get("id", "total"))
    ]
    if shares and ("composition" in settings or len(dict(shares)) < len(shares)):
        raise InputError("the composition, or a component of it, is given twice; keep one")
    return {"composition": dict(shares)} if shares else {}


def _typical_entry(sheets: list[Sheet], sign: str | None, meter: Meter) -> Keys:
    """Return the keys of the entry whose gas has the median weight, and its temperature. Problems are told later."""
    gas = to_gas(usual_gas({}))
    entries = []
    with unreported():
        for sheet in (sheet for sheet in sheets if sheet.table in NODES):
            for row in sheet.having(lambda column: column.key in (*OF_ENTRY, "temperature")).rows(
                sign, meter, Problems()
            ):
                with contextlib.suppress(InputError):
                    if row.keys() - {"hydrogen"} and (keys := quality_of(row, gas)):
                        temperature = {"temperature": row["temperature"]} if "temperature" in row else {}
                        entries.append((own_gas_of(keys, gas).molar_mass, keys | temperature))
    return sorted(entries, key=lambda entry: entry[0])[len(entries) // 2][1] if entries else {}


def _gas(settings: Keys, density: float | None, entry: Keys) -> Gas:
    """Where the settings do not say how heavy or how warm the gas is, it is as that of a typical `entry`."""
    if not (density or settings.keys() & {*MASSES, "composition"}) and entry.keys() & {
        "specific_gravity",
        "composition",
    }:
        assumed("where a source names no gas of its own, it has that of a typical entry")
        key = "composition" if "composition" in entry else "specific_gravity"
        settings = settings | {key: entry[key]}
    for key in MASSES:
        if not settings.get(key, 1.0) > 1e-9:
            raise InputError(f"{key} must be positive")
    given = {key: settings[key] * (AIR if key == "specific_gravity" else 1) for key in MASSES if key in settings}
    constants = [
        value if key == "gas_constant" else units.UNIVERSAL_GAS_CONSTANT / value for key, value in given.items()
    ]
    if constants and max(constants) > 1.01 * min(constants):
        raise InputError(f"{' and '.join(given)} differ by over 1 %; give only one")
    if not constants and density and "composition" not in settings:
        remark("the density gives the gas constant, as of an ideal gas")
        constants = [units.standard_density(1.0) / density]
    keys = {key: settings[key] for key in keys_of(Gas) if key in settings}
    if temperature := settings.get("soil_temperature", entry.get("temperature")):
        keys.setdefault("temperature", temperature)
    if constants:
        keys |= {"gas_constant": constants[0]}
    usual = usual_gas(keys)
    for key, value in usual.items():
        assumed("the gas is a usual natural gas where the tables leave it open", f"{key} {value:g}")
    return to_gas(usual | keys)
