"""Short ways to edit a model."""

import pyomo.environ as pyo


def add(model, *rows):
    model.added = pyo.Constraint(range(len(rows)), rule=lambda _, i: rows[i])


def aim(model, formula, sense=pyo.minimize):
    model.cost.deactivate()
    model.aim = pyo.Objective(expr=formula, sense=sense)
