"""Pick the writer for a path."""

import os
from pathlib import Path

from gaspyomo.base import inputs
from gaspyomo.base.errors import InputError
from gaspyomo.base.files import PathLike, beginning, suffix_of
from gaspyomo.io import matgas, tables
from gaspyomo.io.case import FORMAT, write_case
from gaspyomo.io.notes import reporting
from gaspyomo.network.data import units_of
from gaspyomo.network.network import Network, require_network

WRITERS = ".json", ".m", ".xlsx"


def write(network: Network, path: PathLike, *, units: str | None = None) -> None:
    """Save a network (bar absolute, kg/s, kW) so that `read` returns it again. A failure leaves a file as it was.

    The path chooses the format: `.m` is matgas, `.xlsx` a workbook, a folder (one that exists, or a name that ends in
    a slash) gets CSV tables, and any other name is a case file (JSON). Tables can have other `units`, such as "us".
    A file of your own that was read as input is not replaced, unless it is a case file.
    """
    require_network(network)
    is_folder = os.path.isdir(path) and suffix_of(path) not in WRITERS
    is_folder |= os.fspath(path).endswith(("/", os.sep))
    if inputs.is_output(Path(path)) or f'"{FORMAT}"' in beginning(Path(path)):  # it holds nothing but a network
        inputs.release(Path(path))
    with reporting(path):
        if is_folder or suffix_of(path) == ".xlsx":
            (tables.write_folder if is_folder else tables.write_workbook)(network, Path(path), units_of(network, units))
        elif units not in (None, "si"):
            raise InputError(f"{path}: only a workbook or CSV tables can have other units")
        else:
            (matgas.write_matgas if suffix_of(path) == ".m" else write_case)(network, Path(path))
