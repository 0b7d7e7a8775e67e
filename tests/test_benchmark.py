import pkgutil
import subprocess
import sys
from contextlib import ExitStack

import pytest

import gaspyomo as gp
from benchmarks.ablation import STEPS, Without, moves_for
from benchmarks.tables import each_run, each_solver
from tests.cases import LINE_COST, ROOT, comparison, line, save


def test_the_tables_time_the_first_point_and_the_target():
    table = gp.score(comparison())
    assert each_run(table).splitlines()[2:5] == [
        "| a | good | 0 | 100.00 | 0.000 % | 1.000 | 3.000 | 9.000 |",
        "| a | quick | 0 | 125.00 | 25.000 % | 0.500 | – | 9.000 |",
        "| a | slow | 0 | no point | – | – | – | 9.000 |",
    ]
    assert each_solver(table, "quick").splitlines()[-1] == "| slow | 2 | 1 | 1 | 1 | 0.000 % | 8.000 | 4.0 | 9.000 |"


@pytest.mark.parametrize("name", STEPS)
def test_each_change_of_the_ablation_is_made_and_undone(name):
    path, _, attribute = f"gaspyomo.nbh.{STEPS[name].target}".rpartition(".")
    owner = pkgutil.resolve_name(path)
    before = getattr(owner, attribute)
    with STEPS[name].patch():
        now = getattr(owner, attribute)
        assert now != before and (now() if callable(now) else now) == STEPS[name].value
    assert getattr(owner, attribute) == before


def test_the_ablation_sees_the_moves_that_the_search_imports_by_name():
    moves = {STEPS["No switches on loops"], STEPS["No single switches on small networks"]}
    used = set()
    with ExitStack() as stack:
        for move in moves:
            stack.enter_context(move.patch(used))
        gp.solve(gp.generate(4, 1, modes=True))
    assert used == moves


def test_the_ablation_leaves_one_move_out_and_notes_those_that_ran():
    used = set()
    gp.solve(gp.example("A"), options={"moves": moves_for(Without("cycle pushes"), used)})
    assert Without("branching") in used and Without("cycle pushes") not in used


@pytest.mark.slow
def test_one_command_writes_the_table_and_the_plot(tmp_path):
    pytest.importorskip("matplotlib")
    case = save(tmp_path / "line.json", line())
    command = [sys.executable, "-m", "benchmarks", case, "--solvers", "nbh,bonmin", "--output", tmp_path]
    subprocess.run(command, cwd=ROOT, check=True, capture_output=True)
    assert (tmp_path / "table.md").read_text(encoding="utf-8").count(f"{LINE_COST:,.2f}") == 2
    assert (tmp_path / "cost-against-time.png").read_bytes().startswith(b"\x89PNG")
