"""If one of these fails after an update of Pyomo, mend `gaspyomo/solvers/pyomo_private.py`."""

import ast

import pyomo.environ as pyo
from pyomo.core.expr.symbol_map import SymbolMap
from pyomo.opt import Solution, SolverResults

from gaspyomo.solvers.pyomo_private import attach_symbols
from tests.cases import ROOT


def test_load_from_still_reads_the_symbol_map_of_the_results():
    model, results, solution, symbols = pyo.ConcreteModel(), SolverResults(), Solution(), SymbolMap()
    model.x = pyo.Var()
    symbols.addSymbol(model.x, "first")
    solution.variable["first"] = {"Value": 7}
    results.solution.insert(solution)
    attach_symbols(results, symbols)
    model.solutions.load_from(results, ignore_invalid_labels=True)
    assert model.x.value == 7, "Pyomo no longer reads SolverResults._smap"


def test_no_other_file_uses_a_private_name_that_is_not_ours():
    trees = {path: ast.parse(path.read_bytes()) for path in (ROOT / "gaspyomo").rglob("*.py")}
    ours, used = {"_replace", "_asdict", "_fields", "_make", "_exit"}, set()  # Python's own
    for path, node in ((path, node) for path, tree in trees.items() for node in ast.walk(tree)):
        if isinstance(node, ast.FunctionDef | ast.ClassDef):
            ours.add(node.name)
        elif isinstance(node, ast.Name) and isinstance(node.ctx, ast.Store):
            ours.add(node.id)
        elif isinstance(node, ast.Attribute):
            is_own = isinstance(node.ctx, ast.Store) and getattr(node.value, "id", "") == "self"
            ours.add(node.attr) if is_own else used.add((path.name, node.attr))
        elif isinstance(node, ast.ImportFrom) and node.module.startswith("pyomo"):
            used |= {(path.name, name) for name in (*node.module.split("."), *(alias.name for alias in node.names))}
    foreign = {(file, name) for file, name in used if name[0] == "_" and name[1] != "_" and name not in ours}
    assert foreign == {("pyomo_private.py", "_smap"), ("pyomo_private.py", "_smap_id")}
