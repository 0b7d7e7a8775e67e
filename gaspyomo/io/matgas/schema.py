"""matgas's tables as rows with named columns."""

from collections.abc import Iterator, Mapping
from contextlib import AbstractContextManager
from dataclasses import dataclass

from gaspyomo.base.errors import InputError, within
from gaspyomo.base.fields import brief
from gaspyomo.io.matgas.syntax import Matrix, Script
from gaspyomo.io.notes import left_out, note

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
OTHER_TABLES = {"ne_pipe": "expansion candidates", "ne_compressor": "expansion candidates"}


@dataclass(frozen=True)
class Row:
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
        whole, _, rest = text.partition(".")
        return whole.lstrip("0") or "0" if whole.isdecimal() and not rest.strip("0") else text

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
        if (value := self.number(column, default)) not in (allowed := allowed or (0, 1)):
            raise InputError(f"{column} should be one of {', '.join(map(str, allowed))} (found {value:g})")
        return int(value)


def to_number(name: str, text: str) -> float:
    """Return a number, with the huge ones that stand for no limit as infinite."""
    try:
        value = {"true": 1.0, "false": 0.0}[text.lower()] if text.lower() in ("true", "false") else float(text)
    except ValueError:
        value = float("nan")
    if value != value:
        raise InputError(f"{name} should be a number (found {brief(text)})")
    return value * float("inf") if abs(value) >= 1e20 else value


def read_tables(script: Script) -> dict[str, list[Row]]:
    """Return the rows of each table that we read, with the columns that a table such as `pipe_data` adds."""
    tables: dict[str, list[Row]] = {table: [] for table in COLUMNS}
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
                left_out(OTHER_TABLES.get(table.removesuffix("_data"), "tables that are not read"), table)
    return tables


def _columns(table: str, matrix: Matrix) -> list[str]:
    """GasModels' source goes by position, and its manual by the comment above a table; mostly the two agree."""
    names, comment = ([OLD_NAMES.get(word, word) for word in words] for words in (matrix.names, matrix.comment))
    usual, width = COLUMNS[table], len(matrix.rows[0][1]) if matrix.rows else 0
    is_heading = len(comment) == width and "id" in comment and len(set(comment) & set(usual)) > 2
    if not names and is_heading and any(a != b and a in usual for a, b in zip(comment, usual, strict=False)):
        note("columns were read as the comment above the table names them, not in the usual order", table)
        return comment
    return names or usual


def _rows(table: str, matrix: Matrix, columns: list[str]) -> Iterator[Row]:
    for line, cells in matrix.rows:
        if len(cells) != len(first := matrix.rows[0][1]):
            raise InputError(f"line {line} has {len(cells)} values, but line {matrix.rows[0][0]} has {len(first)}")
        yield Row(table, line, dict(zip(columns, cells, strict=False)))


def _extended(rows: list[Row], table: str, matrix: Matrix) -> list[Row]:
    if not matrix.names:
        raise InputError(f"line {matrix.line}: it needs a %column_names% line above it")
    if len(matrix.rows) != len(rows):
        raise InputError(f"it has {len(matrix.rows)} rows, but mgc.{table} has {len(rows)}")
    for name in matrix.names:
        if name not in EXTENSIONS and name not in COLUMNS[table]:
            left_out("columns that are not read", f"{table}.{name}")
    pairs = zip(rows, _rows(table, matrix, matrix.names), strict=True)
    return [Row(table, row.line, {**row.cells, **more.cells}) for row, more in pairs]
