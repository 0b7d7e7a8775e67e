"""The plug-ins take and give what SolverFactory("ipopt") does."""

import pickle
import subprocess
import sys

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.contrib.solver.common.factory import SolverFactory
from pyomo.contrib.solver.common.results import TerminationCondition

import gaspyomo as gp
from tests.cases import LINE_COST, network


def small():
    """The optimum is x = 1.5 and y = 1, with the multipliers 3 for the row and 1 for y's bound."""
    model = pyo.ConcreteModel()
    model.x, model.y = pyo.Var(initialize=4), pyo.Var(bounds=(1, 10), initialize=5)
    model.least = pyo.Constraint(expr=model.x + model.y >= 2.5)
    model.cost = pyo.Objective(expr=model.x**2 + 2 * model.y**2)
    return model


ENDINGS = {
    "infeasible": (lambda m: m.add_component("c", pyo.Constraint(expr=m.x**2 + m.y**2 <= 1)), {}, "no proof"),
    "unbounded": (lambda m: m.cost.set_value(m.y - m.x), {}, "diverge"),
    "maxIterations": (lambda m: None, {"max_iter": 1}, "iteration limit"),
    "maxTimeLimit": (lambda m: None, {"max_cpu_time": 1e-9}, "time limit"),
    "error": (lambda m: m.cost.set_value(pyo.log(-m.y)), {}, "undefined"),
}


@pytest.mark.parametrize("name", ENDINGS)
def test_each_ending_has_its_name_and_its_reason(ipopt, name):
    model, (edit, options, reason) = small(), ENDINGS[name]
    edit(model)
    results = ipopt.solve(model, options=options)
    assert (str(results.solver.termination_condition), reason in results.solver.message) == (name, True)


def test_the_new_interface_calls_ipopts_infeasible_local():
    ENDINGS["infeasible"][0](model := small())
    results = SolverFactory("gas_ipopt").solve(model, raise_exception_on_nonoptimal_result=False)
    assert results.termination_condition == TerminationCondition.locallyInfeasible


@pytest.mark.parametrize("limit", [1, 1.0, "1", np.int32(1), np.float64(1), "1e0"])
@pytest.mark.parametrize("name", ["max_iter", "OF_max_iter", "maxit"])
def test_an_option_may_be_text_or_any_kind_of_number(ipopt, name, limit, capfd):
    options = {name: limit, "tol": "1e-9", "mu_init": 1, "halt_on_ampl_error": "yes", "print_user_options": False}
    assert ipopt.solve(small(), options=options).solver.iterations == 1
    assert capfd.readouterr().out == ""


def test_options_may_be_one_text_and_last_for_one_call(ipopt):
    assert ipopt.solve(small(), options_string="max_iter=1 mu_strategy='monotone'").solver.iterations == 1
    assert pyo.check_optimal_termination(ipopt.solve(small()))
    ipopt.set_options("max_iter=2")
    assert ipopt.solve(small()).solver.iterations == 2
    with pytest.raises(gp.InputError, match="name=value"):
        ipopt.solve(small(), options_string="max_iter 1")
    with pytest.raises(gp.InputError, match="unknown keyword 'optons'; did you mean 'options'"):
        ipopt.solve(small(), optons={})


def test_nbh_takes_its_options_as_text():
    results = pyo.SolverFactory("nbh").solve(gp.build_model(network()), options_string="seed=3 bound=true time_limit=9")
    assert results.problem.lower_bound == pytest.approx(LINE_COST, rel=1e-3)


@pytest.mark.parametrize("name", ["gas_ipopt", "nbh"])
def test_the_log_and_the_time_are_given_on_request(name, tmp_path, capsys):
    solver, log = pyo.SolverFactory(name, solver_io="nl"), tmp_path / "solve.log"
    results = solver.solve(gp.build_model(network()), logfile=log, keepfiles=True, symbolic_solver_labels=True)
    assert "verified" in log.read_text() and capsys.readouterr().out == ""
    assert 0 < results.solver.time < 60 and results.problem.lower_bound == -np.inf
    solver.solve(gp.build_model(network()), report_timing=True)
    assert "seconds required for solver" in capsys.readouterr().out
    with pytest.raises(gp.InputError, match="absent"):
        solver.solve(gp.build_model(network()), logfile=tmp_path / "absent" / "solve.log")


@pytest.mark.parametrize("at_once", [True, False])
def test_a_solution_moves_between_the_model_and_the_results(ipopt, at_once):
    model = small()
    for name in ("dual", "ipopt_zL_out"):
        model.add_component(name, pyo.Suffix(direction=pyo.Suffix.IMPORT))
    results = ipopt.solve(model, load_solutions=at_once)
    if not at_once:
        assert (model.x.value, len(model.dual)) == (4, 0)
        model.solutions.load_from(results)
    assert (model.x.value, model.dual[model.least], model.ipopt_zL_out[model.y]) == pytest.approx((1.5, 3, 1))
    model.solutions.store_to(results)
    other = small()
    other.solutions.load_from(pickle.loads(pickle.dumps(results)))
    assert (other.x.value, other.y.value) == pytest.approx((1.5, 1))


@pytest.mark.parametrize("factory", [pyo.SolverFactory, SolverFactory])
def test_keywords_of_the_constructor_hold_and_are_pickled(factory, capsys):
    solver = pickle.loads(pickle.dumps(factory("nbh", tee=True, seed=4, load_solutions=False, warmstart=False)))
    solver.solve(model := gp.build_model(network()))
    assert "verified" in capsys.readouterr().out and model.units["cs"].value is None
    assert (solver.config.seed, solver.config.warmstart) == (4, False)
    with pytest.raises(gp.InputError, match="no station 'x'"):
        factory("nbh", start={"x": 3}).solve(model)


@pytest.mark.parametrize("name", ["gas_ipopt", "nbh"])
def test_an_abstract_model_is_refused(name):
    with pytest.raises(gp.InputError, match="create_instance"):
        pyo.SolverFactory(name).solve(pyo.AbstractModel())


def test_the_new_factory_alone_has_the_solvers_and_cyipopt_stays_quiet():
    code = """
import logging
logging.basicConfig(level=logging.INFO)
import gaspyomo as gp
from pyomo.contrib.solver.common.factory import SolverFactory
SolverFactory("nbh").solve(gp.build_model(gp.example("gun-barrel")))
"""
    run = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True)
    assert "verified point" in run.stderr and "cyipopt" not in run.stderr and run.stdout == ""
