"""From a Pyomo model to the forms that solvers take."""
