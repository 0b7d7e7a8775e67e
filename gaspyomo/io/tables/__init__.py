"""A network as tables: an Excel workbook or CSV files, with a sheet for each kind of element.

`reader.py` has the steps: cells (`grids`), headers (`header`, `headings`, `guesses`), rows (`sheet`), and then the
elements (`assembly`).
"""

from gaspyomo.io.tables.reader import TableOptions, read_folder, read_workbook
from gaspyomo.io.tables.writer import write_folder, write_network_workbook

__all__ = ["TableOptions", "read_folder", "read_workbook", "write_folder", "write_network_workbook"]
