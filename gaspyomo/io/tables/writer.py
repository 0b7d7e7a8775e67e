"""A network as sheets, with every column, so that any network is a template."""

import itertools
import json
from pathlib import Path
from typing import TYPE_CHECKING, Any

from gaspyomo.core.fields import unparse
from gaspyomo.core.spreadsheets import write_case_tables, write_workbook
from gaspyomo.io.case import VERSION, to_data
from gaspyomo.io.pipes import tidy
from gaspyomo.io.results.tables import WORTHS
from gaspyomo.io.tables.cells import to_cell
from gaspyomo.io.tables.headings import COLUMN_UNITS, KEYS, written_heading
from gaspyomo.network.build_costs import BUILD_SETTINGS
from gaspyomo.network.data import SETTINGS, listed, origin_of, own_worths
from gaspyomo.network.elements import CANDIDATE_KEYS, ENERGIES, SUPPLIES
from gaspyomo.network.gas_keys import given_keys
from gaspyomo.network.network import Network
from gaspyomo.network.physics.mixtures import Mixture
from gaspyomo.network.unit_systems import DisplayUnit, Units

if TYPE_CHECKING:
    import pandas as pd

ORDER = "nodes", "pipes", "stations", "compressor_types", "configurations", "valves", "regulators", "decisions"
LAST_COLUMNS = (
    "flow_min",
    "flow_max",
    "a",
    "alpha",
    "power_min",
    "fuel",
    *CANDIDATE_KEYS,
)  # of less interest than what follows them in a record


def write_network_workbook(network: Network, path: Path, units: Units) -> None:
    """Write an Excel workbook."""
    write_workbook(path, _frames(network, units), empty=True)


def write_folder(network: Network, path: Path, units: Units) -> None:
    """Write a CSV file for each table."""
    write_case_tables(path, _frames(network, units))


def _frames(network: Network, units: Units) -> dict[str, "pd.DataFrame"]:
    import pandas as pd  # slow to import

    data = to_data(network)
    for pipe in data["pipes"]:
        pipe["k"] = None if "diameter_mm" in pipe else pipe["k"]  # or it would contradict a change of the dimensions
    for node in data["nodes"]:
        node |= {key: None for key, energy in zip(SUPPLIES, ENERGIES, strict=True) if energy in node}  # likewise
    if any(node.quality for node in network.nodes):  # or else a unit would say it
        for row, node in zip(data["nodes"], network.nodes, strict=True):
            has_flow = node.supply_range != (0, 0)
            row |= {"metered_by": node.basis if has_flow else None, WORTHS: own_worths(network, node.id)}
    is_hilly = any(node.height for node in network.nodes)
    data["nodes"] = [node | {"height": node.get("height", 0.0)} if is_hilly else node for node in data["nodes"]]
    data["gas"] = given_keys(network.gas)  # the others would outlast a change of the composition
    for rows, links in ((data[table], listed(network, table)) for table in ("stations", "valves", "regulators")):
        for row, link in zip(rows, links, strict=True):
            row |= {"modes": link.modes} | ({"units": link.units} if row.get("type") else {})
    data["configurations"] = [
        {"station": station.id, "id": name, "stage": number, "type": kind, "units": len(list(alike))}
        for station in listed(network, "stations")
        for name, stages in station.configurations
        for number, stage in enumerate(stages, start=1)
        for kind, alike in itertools.groupby(stage)
    ]
    data["decisions"] = [
        {"group": group.id, "id": name, "element": link, "setting": setting and str(setting)}
        for group in network.decision_groups
        for name, settings in group.decisions
        for link, setting in settings or [(None, None)]
    ]
    given = data | data["gas"] | {name: getattr(network.prices, key) for name, key in SETTINGS.items()}
    given |= {"format_version": VERSION, "fuel_gas": "yes" if network.fuel_gas else "no"}
    given |= {name: network.build_costs.as_plain().get(key) for name, key in BUILD_SETTINGS.items()}
    metering = unparse(origin_of(network).metering)
    given |= metering
    names = [*KEYS["network"], *metering]
    shown = {
        key: units.of(key, "K") if key.endswith("temperature") else DisplayUnit(COLUMN_UNITS.get(key, ""))
        for key in names
    }
    settings = {_heading(key, shown[key]): _cell(given.get(key), shown[key]) for key in names}
    frames = {"network": pd.DataFrame({"value": pd.Series(settings, dtype=object)}).rename_axis("setting")}
    for table in ORDER:
        used = {key for row in data[table] for key, value in row.items() if value is not None}
        keys = sorted(KEYS[table], key=lambda key: (bool(used) and key not in used, key in LAST_COLUMNS))
        shown = {key: units.of(key) if key != "price" else DisplayUnit(COLUMN_UNITS[key]) for key in keys}
        cells = [[_cell(row.get(key), shown[key].of_gas(row.get(WORTHS))) for key in keys] for row in data[table]]
        headings = [_heading(key, shown[key]) for key in keys]
        frames[table] = pd.DataFrame(cells, columns=headings, dtype=object).set_index(keys[0])
    return frames


def _heading(key: str, unit: DisplayUnit) -> str:
    """Ours are by the lower heating value, and gas is traded by the higher one."""
    is_heat = key == "fuel_price" or key in ENERGIES
    if unit.name == "MJ/m³":
        return written_heading(key, "MJ/Nm³")
    return written_heading(key, f"{unit.name} LHV" if is_heat else unit.name)


def _cell(value: Any, unit: DisplayUnit) -> Any:
    if not unit.is_ours and value is not None:
        value = tuple(tidy(unit(item), 13) for item in value) if isinstance(value, tuple) else tidy(unit(value), 13)
    if isinstance(value, Mixture):
        return str(value)
    if isinstance(value, dict):
        return json.dumps(value, ensure_ascii=False)
    if isinstance(value, tuple):
        if isinstance(value[0], str):
            return ", ".join(value)
        return value[0] if len(value) == 1 else " ".join(map(repr, value))
    return to_cell(value) if isinstance(value, str) else value
