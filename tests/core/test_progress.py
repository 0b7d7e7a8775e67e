import io
import logging
import threading

import nbformat
import pyomo.environ as pyo
import pytest
from nbclient import NotebookClient

import gaspyomo as gp
from gaspyomo.core import progress
from tests.cases import LINE_COST, network


class Terminal(io.StringIO):
    def __init__(self):
        super().__init__()
        self.has_cost = threading.Event()

    def isatty(self):
        return True

    def write(self, text):
        if "best" in text:
            self.has_cost.set()
        return super().write(text)


def test_a_terminal_gets_a_line_that_is_wiped_even_after_an_error(monkeypatch):
    monkeypatch.setattr(progress, "DELAY", 0)
    monkeypatch.setattr("sys.stderr", terminal := Terminal())
    threads = threading.active_count()
    with pytest.raises(KeyboardInterrupt), progress.watching("job"):
        gp.solve(network())
        assert terminal.has_cost.wait(30)
        raise KeyboardInterrupt
    *_, last, wiped = filter(None, terminal.getvalue().split("\r"))
    assert last.startswith("job: ")
    assert last.endswith(f"best {LINE_COST:,.2f} kW")
    assert wiped == " " * len(last)
    assert threading.active_count() == threads


@pytest.mark.parametrize("why", ["piped", "quick", "switched off"])
def test_otherwise_nothing_is_printed(why, monkeypatch, capsys):
    monkeypatch.setattr(progress, "DELAY", 1e3 if why == "quick" else 0)
    monkeypatch.setattr("sys.stderr", stream := io.StringIO() if why == "piped" else Terminal())
    monkeypatch.setenv("GASPYOMO_PROGRESS", "0" if why == "switched off" else "")
    assert gp.solve(gp.example("A")).status == "feasible"
    assert stream.getvalue() == capsys.readouterr().out == ""


def test_a_notebook_gets_one_output_that_ends_empty():
    code = "import gaspyomo as gp, gaspyomo.core.progress as p; p.DELAY = 0; r = gp.solve(gp.example('C'))"
    shown = []

    class Client(NotebookClient):
        def process_message(self, message, *more):
            if "display_data" in message["msg_type"]:
                shown.append(message["content"]["data"]["text/plain"])
            return super().process_message(message, *more)

    (cell,) = Client(nbformat.v4.new_notebook(cells=[nbformat.v4.new_code_cell(code)])).execute().cells
    assert shown[0].startswith("nbh: ")
    assert [output.data["text/plain"] for output in cell.outputs] == [""]


@pytest.mark.parametrize(
    ("solver", "line"),
    [
        ("nbh", "kW, by DP"),
        ("nbh-paper", "kg/s round"),
        ("ipopt", "iteration   1:"),
        ("bonmin", "by Bonmin"),
        ("scip", "by SCIP"),
    ],
)
def test_tee_prints_a_log_for_each_solver(solver, line, capsys):
    gp.solve(gp.example("A") if solver in ("nbh-paper", "bonmin") else network(), solver, tee=True)
    *steps, last = capsys.readouterr().out.splitlines()
    assert line in "\n".join(steps)
    assert last.endswith("with a verified point")
    assert (logging.getLogger("gaspyomo").level, logging.getLogger("gaspyomo").handlers) == (logging.NOTSET, [])


def test_ipopts_log_has_the_models_own_objective(capsys):
    model = pyo.ConcreteModel()
    model.x = pyo.Var(initialize=0)
    model.hill = pyo.Objective(expr=7 - (model.x - 2) ** 2, sense=pyo.maximize)
    pyo.SolverFactory("gas_ipopt").solve(model, tee=True)
    assert "objective 7," in capsys.readouterr().out
