"""Points and multipliers on their way to other solvers."""

import re

import casadi as ca
import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.contrib.solver.common.factory import SolverFactory

import gaspyomo as gp
from tests.cases import LINE_COST, network, power, scale_demand, state


def slope(ratio):
    """Of the line's cost, by central differences of its closed form."""
    return (power(100, ratio(1e-4)) - power(100, ratio(-1e-4))) / 2e-4


SINK = slope(lambda d: np.sqrt((50 + d) ** 2 + 1100) / 40)
SOURCE = slope(lambda d: 60 / np.sqrt((50 + d) ** 2 - 900))
PIPE = slope(lambda d: np.sqrt(3600 + d) / 40)


@pytest.mark.parametrize("sense", [1, -1])
@pytest.mark.parametrize("solver", ["nbh", "gas_dp", "gas_ipopt", "bonmin"])
def test_the_suffixes_hold_the_slopes_of_the_optimum(solver, sense):
    model = gp.build_model(network())
    model.cost.set_value(sense * model.cost.expr)
    model.cost.sense = sense
    model.rc = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    assert gp.warm_start(model) == {}
    gp.solve(model, solver) if solver == "bonmin" else pyo.SolverFactory(solver).solve(model)
    sink, source = model.pressure["t"], model.pressure["s"]
    for lower, upper in ((model.ipopt_zL_out, model.ipopt_zU_out), (model.ipopt_zL_in, model.ipopt_zU_in)):
        found = lower[sink], upper[sink], lower[source], upper[source]
        assert found == pytest.approx((sense * SINK, 0, 0, sense * SOURCE), rel=1e-5)
    assert (model.rc[source], model.dual[model.pipe_loss["out-t"]]) == pytest.approx((sense * SOURCE, sense * PIPE))


def test_the_suffixes_of_a_block_get_its_own_components():
    outer = pyo.ConcreteModel()
    outer.gas = gp.build_model(network())
    outer.gas.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    outer.idle = pyo.Constraint(expr=outer.gas.pressure["t"] <= 70)
    gp.solve(outer)
    assert outer.gas.dual[outer.gas.pipe_loss["out-t"]] == pytest.approx(PIPE)
    assert outer.idle not in outer.gas.dual


def test_duals_can_be_loaded_later():
    model = gp.build_model(network())
    model.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    model.solutions.load_from(pyo.SolverFactory("nbh").solve(model, load_solutions=False))
    assert model.dual[model.pipe_loss["out-t"]] == pytest.approx(PIPE)


def test_a_point_that_is_no_local_optimum_leaves_no_stale_multipliers():
    model = gp.build_model(gp.example("C"))
    gp.solve(model)
    assert gp.warm_start(model)["warm_start_init_point"] == "yes"
    assert len(model.dual) > 0
    gp.solve(model, "nbh-paper", warmstart=False)
    assert len(model.dual) == len(model.ipopt_zL_in) == 0


def test_multipliers_save_ipopt_most_of_its_iterations(ipopt):
    model = gp.build_model(gp.example("C"))
    gp.solve(model)
    gp.warm_start(model)
    scale_demand(model, 1.005)
    plain, warm = (SolverFactory("gas_ipopt").solve(model.clone(), warmstart=way) for way in (False, True))
    assert warm.incumbent_objective == pytest.approx(plain.incumbent_objective)
    assert warm.extra_info.iteration_count <= plain.extra_info.iteration_count / 2


def test_absurd_multipliers_do_not_stop_ipopt():
    model = gp.build_model(network())
    gp.warm_start(model)
    for row in model.component_data_objects(pyo.Constraint):
        model.dual[row] = 1e18
    pyo.SolverFactory("gas_ipopt").solve(model)
    assert pyo.value(model.cost) == pytest.approx(LINE_COST)


def suffix(text, name):
    lines = text.splitlines()
    at = next(i for i, line in enumerate(lines) if line.startswith("S") and line.endswith(f" {name}"))
    return {int(row.split()[0]): float(row.split()[1]) for row in lines[at + 1 : at + 1 + int(lines[at].split()[1])]}


def test_another_reader_finds_an_optimum_and_its_multipliers_in_the_nl_file(tmp_path):
    model = gp.build_model(gp.example("A"))
    result = gp.solve(model)
    before, components = state(model), len(list(model.component_objects()))
    gp.write_nl(model, tmp_path / "a.nl", fix_integers=True)
    assert (state(model), len(list(model.component_objects()))) == (before, components)

    nlp = ca.NlpBuilder()
    bare = re.sub(r"(?m)^S.*\n(\d.*\n)*", "", (tmp_path / "a.nl").read_text())  # CasADi reads no suffixes
    (tmp_path / "bare.nl").write_text(bare)
    nlp.import_nl(str(tmp_path / "bare.nl"))
    names = (tmp_path / "a.col").read_text().splitlines()
    assert nlp.x_init == pytest.approx([model.find_component(name).value for name in names])
    assert not any(name.startswith("units") for name in names)
    assert len((tmp_path / "a.row").read_text().splitlines()) == len(nlp.g) + 1

    x, rows = ca.vertcat(*nlp.x), ca.vertcat(*nlp.g)
    gradient = ca.gradient(nlp.f - ca.dot(ca.DM(nlp.lambda_init), rows), x)
    cost, values, residual = (out.full().ravel() for out in ca.Function("f", [x], [nlp.f, rows, gradient])(nlp.x_init))
    assert cost[0] == pytest.approx(result.objective)
    assert values == pytest.approx(np.clip(values, nlp.g_lb, nlp.g_ub), abs=1e-4)
    lower, upper = (suffix((tmp_path / "a.nl").read_text(), f"ipopt_z{side}_in") for side in "LU")
    assert residual == pytest.approx([lower.get(j, 0) + upper.get(j, 0) for j in range(len(names))], abs=1e-4)


@pytest.mark.parametrize(
    ("name", "keywords", "message"),
    [("a.txt", {}, "should end in .nl"), ("no/a.nl", {}, "does not exist"), ("a.nl", {"fix_integers": True}, "units")],
)
def test_an_nl_file_that_cannot_be_written_is_refused(name, keywords, message, tmp_path):
    with pytest.raises(gp.InputError, match=message):
        gp.write_nl(gp.build_model(network()), tmp_path / name, **keywords)
    assert not list(tmp_path.iterdir())
