"""Hand a model to any AMPL solver as a `.nl` file, and read its answer back."""

from itertools import compress
from pathlib import Path

import pyomo.environ as pyo
from pyomo.common.errors import InfeasibleConstraintException

from gaspyomo.core.errors import InputError, within
from gaspyomo.core.files import PathLike, require_writable, write_text
from gaspyomo.io.results.result import Result
from gaspyomo.nlp.cache import compiled
from gaspyomo.nlp.export import fill_suffixes, nl_text, wanted_suffixes
from gaspyomo.nlp.presolve import degenerate_part
from gaspyomo.nlp.program import bounds, starting_point, values
from gaspyomo.nlp.sol import read_sol_file
from gaspyomo.nlp.verify import variables_of, violations
from gaspyomo.solvers.adapter.columns import required_gas_blocks
from gaspyomo.solvers.answer import load, refusing, tidy, trying
from gaspyomo.solvers.ipopt import slopes_here
from gaspyomo.solvers.predicted import numbers_by_name
from gaspyomo.solvers.result import result_of
from gaspyomo.solvers.warm_start import require_nlp, warm_start


class RejectedPoint(InputError):
    """Another solver's point does not meet the model."""


def read_sol(model: pyo.Block, path: PathLike) -> Result:
    """Put the point of an AMPL solver's `.sol` file on the model, once it is verified, and return it.

    The suffixes that the model declares are filled as after our own solves.

    Args:
        model: From `build_model`, as it was when `write_nl` wrote it. With `fix_integers`, the file lacks the
            integers and the variables of idle stations, so the model must still hold that point.
        path: The solver's answer. The `.col` file of `write_nl` stands beside it.

    Raises:
        InputError: The file cannot be read, or its point is not feasible. The model then keeps its values; as the
            `start` of a solve, the point need not be feasible.
    """
    answer = read_sol_file(Path(path))
    with within(path), refusing():
        required_gas_blocks(model)
        by_name = {_one_line(variable.name): variable for variable in variables_of(model)}
        given = numbers_by_name(answer.values, by_name, "variable")
    variables = [by_name[name] for name in given]
    point = [tidy(variable, value) for variable, value in zip(variables, given.values(), strict=True)]
    with trying(variables, point), refusing():
        _require_feasible(model, path, answer.message)
        result = result_of(model)
        slopes = slopes_here(model) if wanted_suffixes(model) else None
    load(variables, point)
    fill_suffixes(model, slopes)
    return result


def _require_feasible(model: pyo.Block, path: PathLike, message: str) -> None:
    faults = violations(model)
    unset = [variable for variable in variables_of(model) if variable.value is None and variable.is_integer()]
    if faults and unset:
        raise InputError(f"{path}: it has no value for {unset[0].name}; put the point that was written on the model")
    if faults:
        raise RejectedPoint(f"{path}: its point is not feasible ({faults[0]}); the solver says: {message}")


def _one_line(name: str) -> str:
    return " ".join(name.splitlines())


def write_nl(model: pyo.Block, path: PathLike, *, fix_integers: bool = False) -> None:
    """Write a model as an AMPL `.nl` file, with its values as the start. The model is unchanged.

    It is unscaled (bar, kg/s, kW), and at a local optimum it also holds the multipliers. The names of its
    columns and rows go into `.col` and `.row` files beside it.

    Args:
        model: Any Pyomo model.
        path: The file, ending in `.nl`.
        fix_integers: Hold the unit counts, modes and other integers at their values, which leaves an NLP. The rows
            that this makes degenerate are left out, and the variables that they pinch get equal bounds.
    """
    paths = nl_paths(path)
    with refusing():
        require_nlp(model)
    copy = model.clone()
    if fix_integers:
        for variable in copy.component_data_objects(pyo.Var, active=True):
            if variable.is_integer():
                if variable.value is None:
                    raise InputError(f"{variable.name} has no value to be fixed at; solve the model first")
                variable.fix()
    warm_start(copy)
    if fix_integers:
        _drop_degenerate(copy)
    try:
        text, info = nl_text(copy, scaled=False)
    except (InfeasibleConstraintException, ValueError) as error:
        raise InputError(f"{path}: cannot be written: {error}") from None
    names = info.variables, [*info.constraints, *info.objectives]
    lists = ["".join(f"{_one_line(component.name)}\n" for component in name) for name in names]
    for file, content in zip(paths, (text, *lists), strict=True):
        write_text(file, content)


def _drop_degenerate(model: pyo.Block) -> None:
    """Take out what stalls Ipopt once modes are fixed: rows that pinch a variable, say nothing, or repeat others."""
    nlp = compiled(model).nlp
    program = nlp.program
    lower, upper = bounds(program.variables)
    reduced = nlp.presolve(lower, upper, starting_point(values(program.variables), lower, upper))
    if reduced is None or program.helpers or len(program.switches):  # the compiled rows are not just the model's then
        return
    rows, columns = degenerate_part(program, reduced, lower, upper)
    for constraint in [*program.implied, *compress(program.constraints, rows)]:
        constraint.deactivate()
    for variable, value in compress(zip(program.variables, reduced.x.tolist(), strict=True), columns):
        if not variable.fixed:
            variable.bounds = value, value


def nl_paths(path: PathLike) -> tuple[Path, Path, Path]:
    """Return the three files that `write_nl` writes, or refuse if it could not."""
    path = Path(path)
    if path.suffix.lower() != ".nl":
        raise InputError(f"{path}: the name should end in .nl")
    paths = (path, path.with_suffix(".col"), path.with_suffix(".row"))
    for file in paths:
        require_writable(file)
    return paths
