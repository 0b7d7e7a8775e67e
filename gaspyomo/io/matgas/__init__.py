"""matgas, the format of GasModels.jl: tables in the syntax of MATLAB."""

from gaspyomo.io.matgas.reader import read_matgas
from gaspyomo.io.matgas.writer import write_matgas

__all__ = ["read_matgas", "write_matgas"]
