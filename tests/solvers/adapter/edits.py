"""Short ways to edit a model."""

import pyomo.environ as pyo


def add(model, *rows):
    model.added = pyo.Constraint(range(len(rows)), rule=lambda _, i: rows[i])


def aim(model, formula, sense=pyo.minimize):
    model.cost.deactivate()
    model.aim = pyo.Objective(expr=formula, sense=sense)


def multiply(row, factor):
    low, body, high = row.to_bounded_expression()
    low, high = (None if side is None else factor * side for side in (low, high))
    row.set_value(factor * body == low if row.equality else (low, factor * body, high))
