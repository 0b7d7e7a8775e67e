"""Unit costs that are given beside a case: as a dict, a DataFrame, a CSV file or a workbook."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from gaspyomo.core.errors import InputError, within
from gaspyomo.core.files import read_input, suffix_of
from gaspyomo.io.notes import reporting
from gaspyomo.io.scenarios.table import WORKBOOKS, grid_of_csv, grid_of_frame
from gaspyomo.io.tables.grids import Grid, workbook_grids
from gaspyomo.io.tables.problems import Problems
from gaspyomo.io.tables.unit_costs import UNIT_COSTS, UnitCosts, add_unit_costs
from gaspyomo.io.tables.vocabulary import sheet_kind
from gaspyomo.network.build_costs import BuildCosts
from gaspyomo.network.data import origin_of, with_origin
from gaspyomo.network.network import Network

NO_COSTS = "it holds no costs; it needs rows such as 'Pipe 600 mm', 1.2, 'M€/km' or 'Compressor unit', 25, 'M€'"


def with_unit_costs(network: Network, costs: Any, encoding: str | None = None) -> Network:
    """Return the network with these unit costs. Those that they do not name stay as they were."""
    if costs is None:
        return network
    if isinstance(costs, Mapping | BuildCosts):
        return network.with_changes(build_costs=costs)
    is_frame = hasattr(costs, "columns")
    if not (is_frame or isinstance(costs, str | os.PathLike)):
        raise InputError(f"the costs should be a table's path, a DataFrame or a dict, found {type(costs).__name__}")
    place = "the costs" if is_frame else costs
    with within(place), reporting(place) as report:
        problems = Problems()
        grid = _frame_grid(costs) if is_frame else _file_grid(Path(costs), encoding)
        keys, currencies = unit_costs = UnitCosts({}, set())
        add_unit_costs(unit_costs, grid, problems)
        if problems:
            raise problems.error()
        if not keys:
            raise InputError(NO_COSTS)
        currencies |= {network.prices.currency} if network.prices.currency else set()
        if len(currencies) > 1:
            raise InputError(f"the costs and the case's prices are in {' and '.join(sorted(currencies))}; use one")
        if currencies and not network.prices.currency:
            network = network.with_changes(prices={"currency": min(currencies)})
        network = network.with_changes(build_costs=keys)
    return with_origin(network, notes=tuple(dict.fromkeys((*origin_of(network).notes, *report.texts))))


def _frame_grid(frame: Any) -> Grid:
    only_counts = frame.index.name is None and frame.index.dtype.kind == "i"
    return grid_of_frame(frame.reset_index(drop=only_counts), indexed=False)


def _file_grid(path: Path, encoding: str | None) -> Grid:
    if suffix_of(path) not in WORKBOOKS:
        return grid_of_csv(path, encoding)
    grids = {title: grid for title, grid in workbook_grids(read_input(path), lambda title: True).items() if grid.rows}
    titles = [title for title in grids if sheet_kind(title) == UNIT_COSTS] or list(grids)
    if len(titles) > 1:
        raise InputError("several sheets could hold the costs; call the one to read 'Unit costs'")
    return grids[titles[0]] if titles else Grid("", [])
