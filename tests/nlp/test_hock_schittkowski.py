"""Problems of Hock and Schittkowski (1981), from their published starts, against their published optima."""

import math

import pyomo.environ as pyo
import pytest

PROBLEMS = {  # number: start, optimum, and a function that gives the objective and then the constraints
    6: ([-1.2, 1], 0, lambda a, b: ((1 - a) ** 2, 10 * (b - a**2) == 0)),
    7: ([2, 2], -math.sqrt(3), lambda a, b: (pyo.log(1 + a**2) - b, (1 + a**2) ** 2 + b**2 == 4)),
    14: (
        [2, 2],
        9 - 2.875 * math.sqrt(7),
        lambda a, b: ((a - 2) ** 2 + (b - 1) ** 2, a - 2 * b == -1, a**2 / 4 + b**2 <= 1),
    ),
    21: ([-1, -1], -99.96, lambda a, b: (a**2 / 100 + b**2 - 100, 10 * a - b >= 10, (2, a, 50), (-50, b, 50))),
    39: ([2] * 4, -1, lambda a, b, c, d: (-a, b - a**3 - c**2 == 0, a**2 - b - d**2 == 0)),
    40: ([0.8] * 4, -0.25, lambda a, b, c, d: (-a * b * c * d, a**3 + b**2 == 1, a**2 * d == c, d**2 == b)),
    65: (
        [-5, 5, 0],
        0.9535288567,
        lambda a, b, c: (
            (a - b) ** 2 + (a + b - 10) ** 2 / 9 + (c - 5) ** 2,
            *(a**2 + b**2 + c**2 <= 48, (-4.5, a, 4.5), (-4.5, b, 4.5), (-5, c, 5)),
        ),
    ),
    71: (
        [1, 5, 5, 1],
        17.0140173,
        lambda a, b, c, d: (
            a * d * (a + b + c) + c,
            *(a * b * c * d >= 25, a**2 + b**2 + c**2 + d**2 == 40, *((1, x, 5) for x in (a, b, c, d))),
        ),
    ),
    100: (
        [1, 2, 0, 4, 0, 1, 1],
        680.6300573,
        lambda a, b, c, d, e, f, g: (
            (a - 10) ** 2
            + 5 * (b - 12) ** 2
            + c**4
            + 3 * (d - 11) ** 2
            + 10 * e**6
            + 7 * f**2
            + g**4
            - 4 * f * g
            - 10 * f
            - 8 * g,
            2 * a**2 + 3 * b**4 + c + 4 * d**2 + 5 * e <= 127,
            7 * a + 3 * b + 10 * c**2 + d - e <= 282,
            23 * a + b**2 + 6 * f**2 - 8 * g <= 196,
            4 * a**2 + b**2 - 3 * a * b + 2 * c**2 + 5 * f - 11 * g <= 0,
        ),
    ),
}


def problem(number, sense=pyo.minimize):
    start, _, formulas = PROBLEMS[number]
    model = pyo.ConcreteModel()
    model.x = pyo.Var(range(len(start)), initialize=dict(enumerate(start)))
    objective, *rows = formulas(*model.x.values())
    model.named = pyo.Expression(expr=objective)
    model.cost = pyo.Objective(expr=int(sense) * model.named, sense=sense)
    model.rows = pyo.Constraint(range(len(rows)), rule=lambda _, i: rows[i])
    return model


@pytest.mark.parametrize("sense", [pyo.minimize, pyo.maximize])
@pytest.mark.parametrize("number", PROBLEMS)
def test_it_reaches_the_published_optimum(ipopt, number, sense):
    model = problem(number, sense)
    assert pyo.check_optimal_termination(ipopt.solve(model))
    assert pyo.value(model.cost) == pytest.approx(int(sense) * PROBLEMS[number][1], abs=1e-6)


def test_a_fixed_variable_is_held_and_can_be_freed(ipopt):
    model = problem(14)
    model.x[1].fix(0.5)  # so the equation gives x[0] = 0
    ipopt.solve(model)
    assert (model.x[0].value, model.x[1].value, pyo.value(model.cost)) == pytest.approx((0, 0.5, 4.25))
    model.x[1].unfix()
    ipopt.solve(model)
    assert pyo.value(model.cost) == pytest.approx(PROBLEMS[14][1])
