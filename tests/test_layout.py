"""What `lint-imports` does not see: a package in a circle with its own modules, and imports inside functions."""

import ast

import networkx as nx

from tests.cases import ROOT

HEAVY_OR_OPTIONAL = {"distributed", "highspy", "matplotlib", "openpyxl", "pandas", "pyscipopt", "scipy"}
HEAVY_OR_OPTIONAL |= {"CoolProp", "filelock", "llvmlite", "numba", "teqp", "tqdm"}
MODULES = {
    ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__"): ast.parse(path.read_bytes())
    for path in (ROOT / "gaspyomo").rglob("*.py")
}


def imported(tree):
    """Yield the modules that some code imports, also in functions and for annotations alone."""
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert not node.level, "a relative import"
            names = (f"{node.module}.{alias.name}" for alias in node.names)
            yield from (name if name in MODULES else node.module for name in names)


def test_no_modules_import_each_other_in_a_circle():
    graph = nx.DiGraph((name, other) for name, tree in MODULES.items() for other in imported(tree))
    assert graph.has_edge("gaspyomo.nbh.search", "gaspyomo.nbh.descent")
    assert [sorted(part) for part in nx.strongly_connected_components(graph) if len(part) > 1] == []


def test_a_function_imports_only_heavy_or_optional_libraries():
    found = {
        (name, other)
        for name, tree in MODULES.items()
        for node in ast.walk(tree)
        if isinstance(node, ast.FunctionDef)
        for other in imported(node)
    }
    assert found and [each for each in found if each[1].partition(".")[0] not in HEAVY_OR_OPTIONAL] == []
