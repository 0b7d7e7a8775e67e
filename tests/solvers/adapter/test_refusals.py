"""Edits that are refused, or cannot be met."""

import math

import pyomo.environ as pyo
import pytest
from pyomo.gdp import Disjunction

import gaspyomo as gp
from tests.cases import network, state
from tests.solvers.adapter.edits import add, aim


def listed_values(m):
    m.size = pyo.Var(domain=pyo.Set(initialize=[50, 53, 59]))
    add(m, m.pressure["t"] >= m.size)


def empty_param(m):
    m.need = pyo.Param(mutable=True)
    add(m, m.pressure["t"] >= m.need)


def external(m):
    m.f = pyo.ExternalFunction(math.sin)
    add(m, m.f(m.pressure["t"]) >= 0)


def logic(m):
    m.flag = pyo.BooleanVar([1, 2])
    m.both = pyo.LogicalConstraint(expr=m.flag[1].implies(m.flag[2]))


def either_or(m):
    m.either = Disjunction(expr=[[m.pressure["t"] >= 55], [m.pressure["s"] <= 45]])


@pytest.mark.parametrize(
    ("edit", "message"),
    [
        (lambda m: m.gas_zRT.set_value(1e5), "gas_zRT is only there to be read; build a network"),
        (listed_values, "size: its domain.*give each value a binary"),
        (empty_param, r"added\[0\]: need has no value"),
        (external, r"added\[0\]: an ExternalFunction.*use a Piecewise"),
        (either_or, r"either.*must be transformed.*TransformationFactory\('gdp.bigm'\)"),
        (logic, "both: a LogicalConstraint.*core.logical_to_linear"),
        (lambda m: m.add_component("second", pyo.Objective(expr=m.pressure["t"])), "cost, second"),
        (lambda m: m.units["cs"].fix(), r"units\[cs\] is fixed but has no value"),
        (lambda m: m.scaling_factor.set_value(m.cost, 0), "cost: its scaling_factor"),
        (lambda m: (m.add_component("z", pyo.Var()), aim(m, m.cost + m.z)), "without end along z"),
        (lambda m: m.del_component("head"), "variable head was removed"),
        (lambda m: m.pressure.__delitem__("t"), r"pressure\['t'\] was removed"),
    ],
)
def test_what_cannot_be_supported_is_named(edit, message):
    model = gp.build_model(network())
    edit(model)
    before = state(model)
    with pytest.raises(gp.InputError, match=message):
        gp.solve(model)
    assert state(model) == before


@pytest.mark.parametrize(
    ("edit", "message"),
    [
        (lambda m: m.supply["t"].fix(-103), "fall short of the demands by 3 kg/s"),
        (lambda m: m.pressure["s"].setlb(51), "pressure[s]: its lower bound 51 is above its upper bound 50"),
        (lambda m: m.units["cs"].fix(2, skip_validation=True), "units[cs] is fixed at 2, outside its bounds [1, 1]"),
    ],
)
def test_an_edit_that_cannot_be_met_is_explained(edit, message, caplog):
    model = gp.build_model(network())
    edit(model)
    assert gp.solve(model).objective is None
    assert message in caplog.text
