"""A network as tables: an Excel workbook or CSV files, with a sheet for each kind of element. Start at `reader.py`."""

from gaspyomo.io.tables.reader import Options, read_folder, read_workbook
from gaspyomo.io.tables.writer import write_folder, write_network_workbook

__all__ = ["Options", "read_folder", "read_workbook", "write_folder", "write_network_workbook"]
