"""The loops that Numba compiles. Importing this compiles or loads them, so reach it through `library.kernels`."""

from gaspyomo.native.kernels.interior import interior_point
from gaspyomo.native.kernels.loops import close_loops
from gaspyomo.native.kernels.presolve import restore, shrink
from gaspyomo.native.kernels.rows import evaluate
from gaspyomo.native.kernels.tables import cross, eliminate

__all__ = ["close_loops", "cross", "eliminate", "evaluate", "interior_point", "restore", "shrink"]
