"""All that we use of Pyomo's private parts. `tests/solvers/test_pyomo_private.py` fails when one of them changes."""

from pyomo.core.expr.symbol_map import SymbolMap
from pyomo.opt import SolverResults


def attach_symbols(results: SolverResults, symbols: SymbolMap | None) -> None:
    """Tell `model.solutions.load_from` which components the names in a classic solution stand for."""
    results._smap_id = None if symbols is None else id(symbols)
    results._smap = symbols
