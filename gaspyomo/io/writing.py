"""Pick the writer for a path."""

import os
from collections.abc import Callable
from pathlib import Path

from gaspyomo.base.files import PathLike, suffix_of
from gaspyomo.io import matgas, tables
from gaspyomo.io.case import write_case
from gaspyomo.io.notes import reporting
from gaspyomo.network.network import Network, require_network

WRITERS: dict[str, Callable[[Network, Path], None]] = {
    ".json": write_case,
    ".m": matgas.write_matgas,
    ".xlsx": tables.write_workbook,
}


def write(network: Network, path: PathLike) -> None:
    """Save a network (bar absolute, kg/s, kW) so that `read` returns it again. A failure leaves a file as it was.

    The path chooses the format: `.m` is matgas, `.xlsx` a workbook, a folder (one that exists, or a name that ends in
    a slash) gets CSV tables, and any other name is a case file (JSON).
    """
    require_network(network)
    is_folder = os.path.isdir(path) and suffix_of(path) not in WRITERS
    writer = tables.write_folder if is_folder or os.fspath(path).endswith(("/", os.sep)) else None
    with reporting(path):
        (writer or WRITERS.get(suffix_of(path), write_case))(network, Path(path))
