"""Read how a network changes with the hour."""

import math
import os
from dataclasses import replace
from pathlib import Path
from typing import Any

from gaspyomo.core.errors import InputError, brief, within
from gaspyomo.core.fields import is_real_number
from gaspyomo.io.notes import reporting
from gaspyomo.io.profiles.gasmodels import from_time_series, is_time_series
from gaspyomo.io.profiles.table import from_table
from gaspyomo.io.profiles.times import holds_times
from gaspyomo.io.scenarios.table import grid_of_file, grid_of_frame
from gaspyomo.io.tables.grids import LOOK_AHEAD, Grid
from gaspyomo.io.tables.vocabulary import PROFILE
from gaspyomo.network.network import Network
from gaspyomo.network.profile import Profile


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
