import pkgutil
import subprocess
import sys
from contextlib import ExitStack

import pytest

import gaspyomo as gp
from benchmarks.ablation import CHANGES
from benchmarks.measure import Run
from benchmarks.table import best_costs, table
from tests.cases import LINE_COST, ROOT, line, save


def test_the_table_times_the_first_point_and_the_first_close_one():
    runs = [
        Run("x", "nbh", "feasible", 100.0, 3.0, 50.0, [(1.0, 120.0), (2.0, 100.005), (3.0, 100.0)]),
        Run("x", "ipopt", "feasible", 101.0, 0.5, 40.0, [(0.5, 101.0)]),
        Run("x", "scip", "unknown", None, 60.0, 900.0),
    ]
    assert table(runs, best_costs(runs, {"x": 100.5})).splitlines()[2:] == [
        "| x | nbh | 100.00 | 0.000 % | 1.00 | 2.00 | 3.00 | 50 |",
        "|  | ipopt | 101.00 | 1.000 % | 0.50 | – | 0.50 | 40 |",
        "|  | scip | no point |  |  |  | 60.00 | 900 |",
    ]


@pytest.mark.parametrize("name", CHANGES)
def test_each_change_of_the_ablation_is_made_and_undone(name):
    path, _, attribute = f"gaspyomo.nbh.{CHANGES[name].target}".rpartition(".")
    owner = pkgutil.resolve_name(path)
    before = getattr(owner, attribute)
    with CHANGES[name].patch():
        now = getattr(owner, attribute)
        assert now != before and (now() if callable(now) else now) == CHANGES[name].value
    assert getattr(owner, attribute) == before


def test_the_ablation_sees_the_moves_that_the_search_imports_by_name():
    moves = {CHANGES["No switches on loops"], CHANGES["No exchanges"]}
    used = set()
    with ExitStack() as stack:
        for move in moves:
            stack.enter_context(move.patch(used))
        gp.solve(gp.generate(4, 1, modes=True))
    assert used == moves


@pytest.mark.slow
def test_one_command_writes_the_table_and_the_plot(tmp_path):
    pytest.importorskip("matplotlib")
    case = save(tmp_path / "line.json", line())
    command = [sys.executable, "-m", "benchmarks", case, "--solvers", "nbh,bonmin", "--output", tmp_path]
    subprocess.run(command, cwd=ROOT, check=True, capture_output=True)
    assert (tmp_path / "table.md").read_text(encoding="utf-8").count(f"{LINE_COST:,.2f}") == 2
    assert (tmp_path / "cost-against-time.png").read_bytes().startswith(b"\x89PNG")
