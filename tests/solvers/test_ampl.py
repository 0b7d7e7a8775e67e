"""The way to an AMPL solver and back."""

import re

import casadi as ca
import numpy as np
import pyomo.environ as pyo
import pytest

import gaspyomo as gp
from gaspyomo.cli import main
from tests.cases import LINE_COST, line, network, save, state
from tests.solvers.test_warm_start import PIPE

# What the executable of Ipopt 3.14 answered for the line, without its multipliers.
VALUES = {
    "station_flow[cs]": 100,
    "head[cs]": 55.46775821664136,
    "pressure[s]": 50.00000049999552,
    "pressure[in]": 40.0000006249944,
    "pressure[out]": 59.99999958334173,
    "pressure[t]": 49.99999950001008,
    "pipe_flow[s-in]": 100,
    "pipe_flow[out-t]": 100,
    "unit_load[cs]": 100,
    "units[cs]": 1,
}
HEAD = "\nIpopt 3.14.19: Optimal Solution Found\n\nOptions\n3\n1\n1\n0\n11\n0\n"


def sol_file(folder, values=VALUES, newline="\n"):
    numbers = "".join(f"{value}\n" for value in (len(values), len(values), *values.values()))
    (folder / "line.sol").write_text(f"{HEAD}{numbers}objno 0 0\n", newline=newline)
    (folder / "line.col").write_text("".join(f"{name}\n" for name in values), newline=newline)
    return folder / "line.sol"


@pytest.mark.parametrize("newline", ["\n", "\r\n"])
def test_a_solvers_point_is_verified_and_put_on_the_model(newline, tmp_path):
    model = gp.build_model(network())
    model.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    result = gp.read_sol(model, sol_file(tmp_path, newline=newline))
    assert (result.status, result.objective) == ("feasible", pytest.approx(LINE_COST))
    assert model.pressure["out"].value == VALUES["pressure[out]"]
    assert abs(model.dual[model.pipe_loss["out-t"]]) == pytest.approx(PIPE, rel=1e-3)
    gp.write_nl(model, tmp_path / "line.nl")  # the files that were read may be written again
    assert set((tmp_path / "line.col").read_text().split()) == set(VALUES)


def test_an_infeasible_point_is_rejected_but_serves_as_a_start(tmp_path, capsys):
    path = sol_file(tmp_path, VALUES | {"pressure[out]": 58.0})
    model = gp.build_model(network())
    before = state(model)
    with pytest.raises(gp.InputError, match=r"line.sol: its point is not feasible \(pipe_loss\[out-t\].*Optimal"):
        gp.read_sol(model, path)
    assert state(model) == before
    assert gp.solve(model, "ipopt", start=path).objective == pytest.approx(LINE_COST)
    case = str(save(tmp_path / "line.json", line()))
    assert main(["check", case, str(path)]) == 1 and "rejected" in capsys.readouterr().out
    assert main(["check", case, str(sol_file(tmp_path))]) == 0 and "verified" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda path: path.write_text(path.read_text()[:120]), "no whole .sol file"),
        (lambda path: path.write_bytes(b"\x06\x00\x00\x00binary\xff"), "no whole .sol file"),
        (lambda path: path.write_text(f"{HEAD}10\n0\nobjno 0 200\n"), "holds no point"),
        (lambda path: path.with_suffix(".col").unlink(), "keep line.col"),
        (lambda path: path.with_suffix(".col").write_text("x\n"), "10 values, but line.col names 1"),
        (lambda path: sol_file(path.parent, {"pressure[elsewhere]": 1}), "no variable 'pressure.elsewhere.'"),
        (lambda path: sol_file(path.parent, dict(list(VALUES.items())[:-1])), r"no value for units\[cs\]"),
        (lambda path: path.unlink(), "line.sol"),
    ],
)
def test_a_bad_file_is_refused_with_its_cause(damage, message, tmp_path):
    damage(sol_file(tmp_path))
    with pytest.raises(gp.InputError, match=message):
        gp.read_sol(gp.build_model(network()), tmp_path / "line.sol")


@pytest.mark.parametrize("seed", range(3))
def test_with_fixed_integers_the_file_is_a_regular_nlp_with_the_same_optimum(seed, tmp_path):
    """Ipopt needs equations with independent slopes, and inequalities that leave room."""
    model = gp.build_model(gp.generate(6, 1, seed=seed, modes=True).with_demand(0.7))
    result = gp.solve(model)
    assert set(result.stations["mode"]) > {"active"}
    gp.write_nl(model, tmp_path / "a.nl", fix_integers=True)
    bare = re.sub(r"(?m)^S.*\n(\d.*\n)*", "", (tmp_path / "a.nl").read_text())  # CasADi reads no suffixes
    (tmp_path / "bare.nl").write_text(bare)
    nlp = ca.NlpBuilder()
    nlp.import_nl(str(tmp_path / "bare.nl"))
    x, rows = ca.vertcat(*nlp.x), ca.vertcat(*nlp.g)
    is_free = np.less(nlp.x_lb, nlp.x_ub)
    slopes = ca.Function("slopes", [x], [ca.jacobian(rows, x)])(nlp.x_init).full()[:, is_free]
    equations = slopes[np.equal(nlp.g_lb, nlp.g_ub)]
    assert np.linalg.matrix_rank(equations) == len(equations) and slopes.any(axis=1).all()

    quiet = {"print_time": False, "ipopt": {"print_level": 0, "sb": "yes"}}
    solver = ca.nlpsol("ipopt", "ipopt", {"x": x, "f": nlp.f, "g": rows}, quiet)
    answer = solver(x0=nlp.x_init, lbx=nlp.x_lb, ubx=nlp.x_ub, lbg=nlp.g_lb, ubg=nlp.g_ub)
    names = (tmp_path / "a.col").read_text().splitlines()
    back = gp.read_sol(model, sol_file(tmp_path, dict(zip(names, answer["x"].full().ravel(), strict=True))))
    assert back.objective == pytest.approx(result.objective, rel=1e-5)
