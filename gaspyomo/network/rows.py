"""One element as a row of plain data with the keys of the case file, and back."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from gaspyomo.core.errors import InputError, brief, suggestion, within
from gaspyomo.core.fields import FILE_KEYS, parse, unparse
from gaspyomo.network import decisions
from gaspyomo.network.data import Prices
from gaspyomo.network.elements import TABLES, Node, Pipe
from gaspyomo.network.gas_keys import own_gas
from gaspyomo.network.physics.centrifugal import BiquadraticCompressor, CubicCompressor
from gaspyomo.network.physics.compressors import BEST_GAS_DRIVE, Compressor, PistonCompressor, RatioCompressor
from gaspyomo.network.physics.configurations import Configuration, as_plain
from gaspyomo.network.physics.gas import Gas

USUAL_FRICTION = "colebrook"
NOUNS = {"compressor_types": "compressor type"} | {table: kind.noun for table, kind in TABLES.items()}
NOUNS["decision_groups"] = decisions.DecisionGroup.noun
KINDS: dict[str, type[Compressor]] = {
    "cubic": CubicCompressor,
    "biquadratic": BiquadraticCompressor,
    "piston": PistonCompressor,
    "ratio": RatioCompressor,
}


def from_row(table: str, row: object, gas: Gas) -> Any:
    """Validate a row.

    A pipe that leaves its friction open gets the usual law, and one without `k` gets it from its dimensions. A node
    gets its supply from its energy.
    """
    if table == "compressor_types":
        return _compressor(row)
    if table == "decision_groups":
        return parse(decisions.DecisionGroup, row)
    if table == "pipes" and isinstance(row, Mapping) and isinstance(row.get("friction"), float):
        row = {"friction_factor": row["friction"]} | {key: value for key, value in row.items() if key != "friction"}
    if table == "pipes" and isinstance(row, Mapping) and leaves_friction_open(row):
        row = {**row, "friction": USUAL_FRICTION}
    if table == "pipes" and isinstance(row, Mapping) and row.get("k") is None and _has_dimensions(row):
        pipe = parse(Pipe, {**row, "k": 0.0})
        if pipe.diameter_mm is None and (pipe.loss is None or pipe.length_km):
            raise InputError("give either k, or length_km, diameter_mm and roughness_mm")
        return replace(pipe, k=pipe.k_in(gas))
    element = parse(TABLES[table], row)
    if isinstance(element, Node) and isinstance(row, Mapping) and element.has_energy:
        supplies = element.supplies_in(own_gas(element, gas))
        return parse(Node, supplies | {key: value for key, value in row.items() if value is not None})
    return element


def leaves_friction_open(pipe: Mapping[str, Any]) -> bool:
    """Say if a pipe's row has what a law of friction needs, and names none."""
    has_wall = all(pipe.get(key) for key in ("length_km", "diameter_mm", "roughness_mm"))
    return has_wall and pipe.get("friction") is None and pipe.get("friction_factor") is None


def to_prices(given: object, earlier: Prices | None = None) -> Prices:
    """Validate the `prices` of a case. Those that it does not name stay as they were."""
    if given is None:
        return Prices()
    with within("prices"):
        return parse(Prices, unparse(earlier or Prices()) | typed_row(given) if isinstance(given, Mapping) else given)


def to_row(element: Any) -> dict[str, Any]:
    """Return the row of an element, without the values left at their default."""
    row = unparse(element)
    if isinstance(element, Compressor):
        row = {"id": element.id, "kind": element.kind} | row
    if "decisions" in row:
        row["decisions"] = decisions.as_plain(row["decisions"])
    if "fleet" in row:
        row["fleet"] = dict(row["fleet"])
    if "configurations" in row:
        row["configurations"] = as_plain(row["configurations"])
    return row


def typed_row(values: Mapping[str, Any]) -> dict[str, Any]:
    """Return keyword arguments as a row: NumPy's and pandas' values as Python's, and one mode as a list of one."""
    row = {FILE_KEYS.get(key, key): value if key == "composition" else _plain(value) for key, value in values.items()}
    return row | ({"modes": [row["modes"]]} if isinstance(row.get("modes"), str) else {})


def require_table(name: object, known: Mapping[str, Any] = NOUNS) -> None:
    """Refuse a name that no table has."""
    if not isinstance(name, str) or name not in known:
        raise InputError(f"there is no table {brief(name)}; {suggestion(str(name), known)}")


def _has_dimensions(row: Mapping[str, Any]) -> bool:
    return any(row.get(key) is not None for key in ("length_km", "diameter_mm", "roughness_mm", "drag", "loss"))


def _plain(value: Any) -> Any:
    if hasattr(value, "ravel") and getattr(value, "ndim", 0) > 1:  # a map's 3 × 3 coefficients
        value = value.ravel()
    if isinstance(value, list | tuple) and not isinstance(value, Configuration | decisions.Decision):
        return [_plain(item) for item in value]
    return value.tolist() if hasattr(value, "tolist") else value


def _compressor(row: object) -> Compressor:
    if not isinstance(row, dict) or "kind" not in row:
        raise InputError("the key 'kind' is missing")
    kind = str(row["kind"])
    if kind not in KINDS:
        raise InputError(f"unknown kind {kind!r}; {suggestion(kind, KINDS)}")
    keys = {key: value for key, value in row.items() if key not in ("kind", "drive_efficiency")}
    unit = parse(KINDS[kind], keys)
    efficiency = row.get("drive_efficiency")
    if efficiency is None:
        return unit
    if isinstance(efficiency, bool) or not isinstance(efficiency, int | float) or not 0 < efficiency <= 1:
        raise InputError(f"'drive_efficiency' should be above 0 and at most 1 (found {brief(efficiency)})")
    is_motor = unit.drive == "electric" or (unit.drive is None and efficiency > BEST_GAS_DRIVE)
    key = "electricity" if is_motor else "fuel"
    if getattr(unit, key) is not None:
        raise InputError(f"give either drive_efficiency or {key}, not both")
    return parse(KINDS[kind], keys | {key: (0.0, 1 / efficiency)})
