"""Read how a network changes with the hour."""

import math
import os
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from gaspyomo.core.errors import InputError, brief, within
from gaspyomo.core.fields import is_real_number
from gaspyomo.core.files import read_input, suffix_of
from gaspyomo.io.notes import reporting
from gaspyomo.io.profiles.gasmodels import from_time_series, is_time_series
from gaspyomo.io.profiles.table import from_table
from gaspyomo.io.profiles.times import holds_times
from gaspyomo.io.scenarios.table import WORKBOOKS, ElementHeadings, grid_of_csv, grid_of_file, grid_of_frame
from gaspyomo.io.tables.grids import LOOK_AHEAD, Grid, workbook_grids
from gaspyomo.io.tables.vocabulary import PROFILE, holds_set_points
from gaspyomo.network.network import Network
from gaspyomo.network.profile import Profile

HEADER_ROWS = 6  # in which the headings of set points are looked for


def read_profile(source: Any, network: Network, encoding: str | None = None) -> Profile:
    """Read a file, a DataFrame or a dict of columns. A number is so many hours of the network as it is."""
    if isinstance(source, Profile):
        return source
    if is_real_number(source) and 0 < source < math.inf:
        return Profile(0.0, float(source))
    is_file = isinstance(source, str | os.PathLike)
    name = source if is_file else "the profile"
    with within(name):
        with reporting(name) as report:
            grid = grid_of_file(Path(source), network, encoding, PROFILE) if is_file else _grid_of(source)
            profile = (from_time_series if is_time_series(grid) else from_table)(grid, network)
        return replace(profile, notes=report.texts)


def _grid_of(source: Any) -> Grid:
    """The times are the index, unless that only counts the rows and a column has them."""
    import pandas as pd  # slow to import

    if not isinstance(source, pd.DataFrame | pd.Series | dict):
        raise InputError(f"expected a file, a DataFrame or a number of hours (found {brief(source)})")
    try:
        frame = pd.DataFrame(source)
    except ValueError as error:
        raise InputError(f"it is no table: {error}") from None
    columns = ((str(name), column.dropna().astype(str).tolist()) for name, column in frame.head(LOOK_AHEAD).items())
    if not (frame.index.dtype.kind == "i" and any(holds_times(*column) for column in columns)):
        frame = frame.reset_index(names=frame.index.name or "time [h]")
    return grid_of_frame(frame, indexed=False)


def read_set_points_over_time(source: Any, network: Network, encoding: str | None = None) -> Profile | None:
    """Read a table that has a row for each time, and set points for its columns. Any other gives None."""
    is_file = isinstance(source, str | os.PathLike)
    if not (hasattr(source, "columns") or isinstance(source, dict) or (is_file and suffix_of(source) != ".json")):
        return None
    if isinstance(source, dict) and any(isinstance(column, Mapping) for column in source.values()):
        return None
    name = source if is_file else "the set points"
    with within(name), reporting(name):
        grid = _set_point_grid(Path(source), encoding) if is_file else _grid_of(source)
        if not _has_set_point_columns(grid, network):
            return None
        profile = from_table(grid, network)
        for key in (*profile.ramps, *profile.steps):
            raise InputError(f"{f'{key.id} {key.key}'.strip()!r} is no set point; give it in the profile")
    return profile


def _set_point_grid(path: Path, encoding: str | None) -> Grid:
    if suffix_of(path) not in WORKBOOKS:
        return grid_of_csv(path, encoding)
    grids = workbook_grids(read_input(path), lambda title: True)
    titles = [title for title in grids if holds_set_points(title)] or list(grids)
    return grids[titles[0]] if titles else Grid("", [])


def _has_set_point_columns(grid: Grid, network: Network) -> bool:
    headings = ElementHeadings(network, is_profile=True)
    texts = (cell for _, row in grid.rows[:HEADER_ROWS] for cell in row[1:] if isinstance(cell, str))
    return any((column := headings.read(text)) and column.key.startswith("set_") for text in texts)
