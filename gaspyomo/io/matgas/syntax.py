"""A matgas file's assignments, its tables as rows with named columns, and its gas and units. Nothing in it is run."""

import math
import re
from collections.abc import Iterator, Mapping
from contextlib import AbstractContextManager
from dataclasses import dataclass, field
from itertools import accumulate
from typing import NamedTuple

from gaspyomo.core import units
from gaspyomo.core.errors import InputError, brief, within
from gaspyomo.core.fields import parse
from gaspyomo.core.files import ELEMENTS, VALUES, require_at_most
from gaspyomo.io.notes import left_out, note, remark, typed
from gaspyomo.network.data import HOUR
from gaspyomo.network.physics.gas import Gas

TOKEN = re.compile(r"""'(?:[^']|'')*+'|"[^"]*+"|%.*|[\[\]{};=,]|[^\s\[\]{};=,%'"]+|\S""")
ELEMENT_TABLES = re.compile(
    r"mgc\.(?:junction|(?:short_|ne_)?pipe|(?:ne_)?compressor|(?:loss_)?resistor|regulator|valve)\s*=\s*\[([^\]]*)"
)
ROW = re.compile(r"[\n;][ \t]*+\d")
OPENING = ("[", "{")
CLOSING = ("]", "}")
NAMES = "%column_names%"


@dataclass
class Matrix:
    """`names` are the words of a `%column_names%` line before it, and `comment` those of the last plain comment."""

    line: int
    names: list[str]
    comment: list[str]
    rows: list[tuple[int, list[str]]] = field(default_factory=list)  # with their line


@dataclass
class Script:
    """By the name that is assigned to, such as `mgc.pipe`."""

    function: str = ""
    scalars: dict[str, str] = field(default_factory=dict)
    matrices: dict[str, Matrix] = field(default_factory=dict)


def parse_script(text: str) -> Script:
    """Return the assignments of a file."""
    require_at_most(text.count("\n"), 4 * ELEMENTS, "lines")
    tables = (match[1] for match in ELEMENT_TABLES.finditer(text))
    require_at_most(sum(len(ROW.findall(rows)) for rows in tables), ELEMENTS, "elements")
    for count in accumulate(len(line.partition("%")[0].split(None, VALUES)) for line in text.split("\n")):
        require_at_most(count, VALUES, "values")
    script = Script()
    lines = _lines(text)
    names: list[str] = []
    comment: list[str] = []
    for number, tokens, note_text in lines:
        if note_text.replace(" ", "").lower().startswith(NAMES):
            names = _words(note_text.partition("%")[2].partition("%")[2])
        elif note_text and not tokens:
            comment = _words(note_text)
        while tokens:
            with within(f"line {number}"):
                target, tokens = _statement(script, tokens)
            if target:
                script.matrices[target] = matrix = Matrix(number, names, comment)
                with within(target):
                    number, tokens = _fill(matrix, tokens, lines)
                names = []
                comment = []
    return script


def _lines(text: str) -> Iterator[tuple[int, list[str], str]]:
    """Yield each line's number, tokens and comment, with continued lines joined and block comments dropped."""
    count = 0
    held: list[str] = []
    in_comment = False
    for number, line in enumerate(text.split("\n"), start=1):
        if line.strip() in ("%{", "%}") or in_comment:
            in_comment = line.strip() != "%}"
            continue
        require_at_most(len(line), 2**22, f"characters in line {number}")
        tokens = TOKEN.findall(line)
        count += len(tokens)
        require_at_most(count, VALUES, "values")
        comment = tokens.pop() if tokens and tokens[-1].startswith("%") else ""
        if "," in tokens and _has_decimal_comma(line[: len(line) - len(comment)]):
            raise InputError(f"line {number}: a comma separates values here; write decimals with a point")
        held += tokens
        if held[-1:] == ["..."]:
            held.pop()
        else:
            yield number, held, comment
            held = []


def _has_decimal_comma(code: str) -> bool:
    """Say if a comma stands between digits where other values are set apart by spaces."""
    code = re.sub(r"'[^']*+'", "'", code)
    return bool(re.search(r"\d,\d", code) and re.search(r"[\d'][ \t]+[-\d']|=\s*-?\d", code))


def _statement(script: Script, tokens: list[str]) -> tuple[str | None, list[str]]:
    """Take one statement. Returns the name of a matrix that it opens, and the tokens that are left."""
    first = tokens[0].lower()
    if first == "function":
        script.function = " ".join(tokens[tokens.index("=") + 1 :] if "=" in tokens else tokens[1:]).strip(" ;()")
        return None, []
    if first in (";", ",", "end", "return", "endfunction"):
        return None, tokens[1:]
    if len(tokens) < 3 or tokens[1] != "=" or not re.fullmatch(r"[\w.]+", first):
        raise InputError(f"expected an assignment such as mgc.units = 'si', found {brief(' '.join(tokens[:9]))}")
    if first in script.scalars or first in script.matrices:
        raise InputError(f"{tokens[0]} is given twice")
    if tokens[2] in OPENING:
        return first, tokens[3:]
    if tokens[3:4] not in ([], [";"], [","]):
        raise InputError(f"{tokens[0]} should be one number or one text in quotes")
    script.scalars[first] = _unquoted(tokens[2])
    return None, tokens[3:]


def _fill(matrix: Matrix, tokens: list[str], lines: Iterator[tuple[int, list[str], str]]) -> tuple[int, list[str]]:
    """Read rows up to the closing bracket. Returns its line, and the tokens after it."""
    number = matrix.line
    while True:
        row: list[str] = []
        for position, token in enumerate([*tokens, ";"]):
            if token in ("=", "'", '"', *OPENING):
                cause = "a quote is not closed" if token in "'\"" else "the closing ] is missing before it"
                raise InputError(f"line {number}: {cause}")
            if token not in (";", ",", *CLOSING):
                row.append(_unquoted(token))
            elif token != "," and row:
                matrix.rows.append((number, row))
                row = []
            if token in CLOSING:
                return number, tokens[position + 1 :]
        following = next(lines, None)
        if following is None:
            raise InputError(f"the [ in line {matrix.line} is never closed")
        number, tokens, _ = following


def _unquoted(token: str) -> str:
    return token[1:-1].replace("''", "'") if len(token) > 1 and token[0] in "'\"" else token


def _words(comment: str) -> list[str]:
    return re.findall(r"\w+", comment.lower())


_ARC, _AT = "id fr_junction to_junction", "id junction_id"
_TAKEN = f"{_AT} withdrawal_min withdrawal_max withdrawal_nominal is_dispatchable status bid_price"
_LAYOUTS = {
    "junction": "id p_min p_max p_nominal junction_type status pipeline_name edi_id lat lon",
    "pipe": f"{_ARC} diameter length friction_factor p_min p_max status is_bidirectional",
    "short_pipe": f"{_ARC} status is_bidirectional",
    "resistor": f"{_ARC} drag diameter status is_bidirectional",
    "loss_resistor": f"{_ARC} p_loss status is_bidirectional",
    "compressor": f"{_ARC} c_ratio_min c_ratio_max power_max flow_min flow_max inlet_p_min inlet_p_max outlet_p_min "
    "outlet_p_max status operating_cost directionality",
    "ne_pipe": f"{_ARC} diameter length friction_factor p_min p_max status construction_cost",
    "ne_compressor": f"{_ARC} c_ratio_min c_ratio_max power_max flow_min flow_max inlet_p_min inlet_p_max "
    "outlet_p_min outlet_p_max status construction_cost operating_cost directionality",
    "regulator": f"{_ARC} reduction_factor_min reduction_factor_max flow_min flow_max status",
    "valve": f"{_ARC} status",
    "receipt": f"{_AT} injection_min injection_max injection_nominal is_dispatchable status offer_price",
    "delivery": _TAKEN,
    "transfer": f"{_TAKEN} offer_price",
    "storage": f"{_AT} well_diameter well_depth well_friction_factor reservoir_p_max base_gas_capacity "
    "total_field_capacity initial_field_capacity_percent reduction_factor_max c_ratio_max status "
    "flow_injection_rate_min flow_injection_rate_max flow_withdrawal_rate_min flow_withdrawal_rate_max",
    "gaspyomo": "component id key value",
}
COLUMNS = {table: names.split() for table, names in _LAYOUTS.items()}
"""The leading columns of each table. Those after them are names and design data, which no equation uses."""
OLD_NAMES = {"f_junction": "fr_junction", "t_junction": "to_junction"}
EXTENSIONS = {"elevation", "flow_min", "flow_max", "flow_direction", "is_bidirectional", "priority"}
CANDIDATE_TABLES = {"pipe": "ne_pipe", "station": "ne_compressor"}  # by our noun


@dataclass(frozen=True)
class MatgasRow:
    """One component."""

    table: str
    line: int
    cells: Mapping[str, str]

    @property
    def place(self) -> AbstractContextManager[None]:
        """Names the row in the errors of a block."""
        return within(f"line {self.line}, {self.table} {brief(self.cells.get('id', '?'))}")

    def name(self, column: str = "id") -> str:
        """Return an id; 7.0 and 07 are 7."""
        text = self.text(column).strip()
        digits, _, rest = text.partition(".")
        return digits.lstrip("0") or "0" if digits.isdecimal() and not rest.strip("0") else text

    def text(self, column: str) -> str:
        """Return a cell that must be there."""
        if column not in self.cells:
            raise InputError(f"the column {column} is missing")
        return self.cells[column]

    def number(self, column: str, default: float | None = None) -> float:
        """Return a number, which may be infinite."""
        return default if column not in self.cells and default is not None else to_number(column, self.text(column))

    def choice(self, column: str, default: int, *allowed: int) -> int:
        """Return a code; by default 0 or 1."""
        value = self.number(column, default)
        allowed = allowed or (0, 1)
        if value not in allowed:
            raise InputError(f"{column} should be one of {', '.join(map(str, allowed))} (found {value:g})")
        return int(value)


def to_number(name: str, text: str) -> float:
    """Return a number, with the huge ones that stand for no limit as infinite."""
    try:
        value = {"true": 1.0, "false": 0.0}[text.lower()] if text.lower() in ("true", "false") else float(text)
    except ValueError:
        value = float("nan")
    if math.isnan(value):
        raise InputError(f"{name} should be a number (found {brief(text)})")
    return value * float("inf") if abs(value) >= 1e20 else value


def read_tables(script: Script) -> dict[str, list[MatgasRow]]:
    """Return the rows of each table that we read, with the columns that a table such as `pipe_data` adds."""
    tables: dict[str, list[MatgasRow]] = {table: [] for table in COLUMNS}
    for target, matrix in sorted(script.matrices.items(), key=lambda item: item[0][4:] not in COLUMNS):
        table = target.removeprefix("mgc.")
        base = next((name for name in COLUMNS if table.startswith(f"{name}_")), None)
        with within(target):
            if table == target:
                raise InputError(f"line {matrix.line}: a table's name should start with mgc.")
            if table in COLUMNS:
                tables[table] = list(_rows(table, matrix, _columns(table, matrix)))
            elif base and matrix.rows:
                tables[base] = _extended(tables[base], base, matrix)
            elif table != "sources" and matrix.rows:
                left_out("tables that are not read", table)
    return tables


def _columns(table: str, matrix: Matrix) -> list[str]:
    """GasModels' source goes by position, and its manual by the comment above a table; mostly the two agree."""
    names, comment = ([OLD_NAMES.get(word, word) for word in words] for words in (matrix.names, matrix.comment))
    usual = COLUMNS[table]
    width = len(matrix.rows[0][1]) if matrix.rows else 0
    is_heading = len(comment) == width and "id" in comment and len(set(comment) & set(usual)) > 2
    is_reordered = any(named != expected and named in usual for named, expected in zip(comment, usual, strict=False))
    if not names and is_heading and is_reordered:
        note("columns were read as the comment above the table names them, not in the usual order", table)
        return comment
    return names or usual


def _rows(table: str, matrix: Matrix, columns: list[str]) -> Iterator[MatgasRow]:
    for line, cells in matrix.rows:
        first = matrix.rows[0][1]
        if len(cells) != len(first):
            raise InputError(f"line {line} has {len(cells)} values, but line {matrix.rows[0][0]} has {len(first)}")
        yield MatgasRow(table, line, dict(zip(columns, cells, strict=False)))


def _extended(rows: list[MatgasRow], table: str, matrix: Matrix) -> list[MatgasRow]:
    if not matrix.names:
        raise InputError(f"line {matrix.line}: it needs a %column_names% line above it")
    if len(matrix.rows) != len(rows):
        raise InputError(f"it has {len(matrix.rows)} rows, but mgc.{table} has {len(rows)}")
    for name in matrix.names:
        if name not in EXTENSIONS and name not in COLUMNS[table]:
            left_out("columns that are not read", f"{table}.{name}")
    pairs = zip(rows, _rows(table, matrix, matrix.names), strict=True)
    return [MatgasRow(table, row.line, {**row.cells, **added.cells}) for row, added in pairs]


MOLAR_GAS_CONSTANT = 8.314  # J/(mol K), as GasModels rounds it
AIR = 0.02896  # kg/mol, likewise
WORK_CONSTANT = 286.76  # J/(kg K): GasModels' gas constant of air, in the work of a compressor
READ = "gas_specific_gravity specific_heat_capacity_ratio temperature compressibility_factor sound_speed r units"
KNOWN = f"{READ} gas_molar_mass is_per_unit per_unit base_pressure base_length base_flow base_time name year version"
KNOWN += " economic_weighting"
NAMELESS = (  # the single values of such a file
    "gas_specific_gravity specific_heat_capacity_ratio temperature compressibility_factor units gas_molar_mass r "
    "sound_speed base_pressure base_length is_per_unit"
)


class UnitFactors(NamedTuple):
    """From the file's numbers to bar, kg/s, m, kW and kg."""

    pressure: float
    flow: float
    length: float
    diameter: float
    power: float
    mass: float


def read_gas(script: Script) -> Gas:
    """Return the gas whose z·R·T is the square of the sound speed, since that is what GasModels' pipes use."""
    for name in script.scalars:
        if name[:4] != "mgc." or name[4:] not in KNOWN.split():
            left_out("values that are not read", name)
    temperature = _value(script, "temperature")
    z = _value(script, "compressibility_factor")
    constant = _value(script, "r", MOLAR_GAS_CONSTANT) / _molar_mass(script)
    speed = _value(script, "sound_speed", math.sqrt(constant * temperature))
    implied = speed**2 / (constant * temperature)
    if abs(implied / z - 1) > 5e-3:
        remark(f"the sound speed of {speed:.5g} m/s sets z to {implied:.3f}; compressibility_factor {z:g} is not used")
    values = {"gas_constant": constant, "temperature": temperature, "compressibility": implied}
    return parse(Gas, values | {"isentropic_exponent": _value(script, "specific_heat_capacity_ratio")})


def work_factor(gas: Gas, gravity: float) -> float:
    """Return our ideal power over GasModels', which leaves z out."""
    return gas.zrt / (WORK_CONSTANT / gravity * gas.temperature)


def read_work_factor(script: Script, gas: Gas) -> float:
    """Return the factor on a file's power limits. Files of ours without a name have them with z already."""
    if " ".join(name.removeprefix("mgc.") for name in script.scalars) == NAMELESS:
        return 1.0
    return work_factor(gas, _gravity(script))


def read_energy_price(script: Script, work: float) -> float:
    """Return the price of a kWh of ideal power that weighs it as GasModels does. `work` is the `work_factor`.

    GasModels minimises w·(price·kg/s) + (1 − w)·W, with w the `economic_weighting`.
    """
    weight = to_number("mgc.economic_weighting", script.scalars.get("mgc.economic_weighting", "1"))
    if not 0 < weight <= 1:
        raise InputError(f"mgc.economic_weighting should be above 0 and at most 1 for money (found {weight:g})")
    if price := (1 - weight) / weight * 1000 * HOUR / work:
        remark(
            f"economic_weighting {weight:g} makes a kWh cost {price:,.6g}, as in GasModels; energy_price sets another"
        )
    return price


def read_factors(script: Script, gas: Gas) -> UnitFactors:
    """Return the factors for SI or US units, each of which may be per unit."""
    system = script.scalars.get("mgc.units", "").strip().lower()
    if system not in ("si", "usc"):
        raise InputError(f"mgc.units should be 'si' or 'usc' (found {brief(script.scalars.get('mgc.units'))})")
    factors = si = UnitFactors(1e-5, 1.0, 1.0, 1.0, 1e-3, 1.0)
    if system == "usc":
        flow = read_mmscfd(script, gas)
        factors = UnitFactors(units.PSI, flow, units.MILE, units.INCH, units.HORSEPOWER, 24 * HOUR * flow)
        typed({"bar": "psia", "kg/s": "MMSCFD"})
    flags = (to_number(name, script.scalars.get(name, "0")) for name in ("mgc.is_per_unit", "mgc.per_unit"))
    if not any(flags):
        return factors
    if system == "usc" and _value(script, "base_pressure") > 1e5:
        note("the base values are too large for US units, and were read as SI")
        factors = si
    pressure = _value(script, "base_pressure") * factors.pressure
    length = _value(script, "base_length") * factors.length
    flow = _value(script, "base_flow", 1e5 * pressure / math.sqrt(gas.zrt) / factors.flow) * factors.flow
    seconds = _value(script, "base_time", length / math.sqrt(gas.zrt))
    return UnitFactors(pressure, flow, length, 1.0, 1e-3 * flow, flow * seconds)


def read_mmscfd(script: Script, gas: Gas) -> float:
    """Return the kg/s in an MMSCFD. GasModels' standard cubic foot is at the network's own temperature."""
    molar_mass = AIR * _gravity(script)
    density = 1e5 * units.ATMOSPHERE * molar_mass / (_value(script, "r", MOLAR_GAS_CONSTANT) * gas.temperature)
    return units.MMCFD * density


def _gravity(script: Script) -> float:
    return _value(script, "gas_specific_gravity", _molar_mass(script) / AIR)


def _molar_mass(script: Script) -> float:
    if "mgc.gas_molar_mass" in script.scalars:
        return _value(script, "gas_molar_mass")
    return AIR * _value(script, "gas_specific_gravity")


def _value(script: Script, name: str, default: float | None = None) -> float:
    name = f"mgc.{name}"
    text = script.scalars.get(name)
    if text is None:
        if default is None:
            raise InputError(f"{name} is missing")
        return default
    value = to_number(name, text)
    if not 1e-9 < value < 1e12:
        raise InputError(f"{name} must be positive and of a physical size (found {value:g})")
    return value
