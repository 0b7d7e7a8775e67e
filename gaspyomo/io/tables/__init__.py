"""A network as tables: an Excel workbook or CSV files, with a sheet for each kind of element."""

from gaspyomo.io.tables.grids import SUFFIXES
from gaspyomo.io.tables.reader import read_folder, read_workbook
from gaspyomo.io.tables.writer import write_folder, write_workbook

__all__ = ["SUFFIXES", "read_folder", "read_workbook", "write_folder", "write_workbook"]
