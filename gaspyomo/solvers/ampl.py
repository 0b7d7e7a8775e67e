"""Hand a model to any AMPL solver as a `.nl` file, and read its answer back."""

from pathlib import Path

import pyomo.environ as pyo
from pyomo.common.errors import InfeasibleConstraintException

from gaspyomo.core.errors import InputError, within
from gaspyomo.core.files import PathLike, require_writable, write_text
from gaspyomo.io.results.result import Result
from gaspyomo.nlp.cache import compiled
from gaspyomo.nlp.compiler import is_implied
from gaspyomo.nlp.export import DualSolution, fill_suffixes, nl_text, wanted_suffixes
from gaspyomo.nlp.sol import read_sol_file
from gaspyomo.nlp.verify import variables_of, violations
from gaspyomo.solvers.adapter.columns import required_gas_blocks
from gaspyomo.solvers.answer import load, refusing, tidy, trying
from gaspyomo.solvers.predicted import numbers_by_name
from gaspyomo.solvers.result import result_of
from gaspyomo.solvers.warm_start import require_nlp, warm_start


class RejectedPoint(InputError):
    """Another solver's point does not meet the model."""


def read_sol(model: pyo.Block, path: PathLike) -> Result:
    """Put the point of an AMPL solver's `.sol` file on the model, once it is verified, and return it.

    The suffixes that the model declares get the file's multipliers.

    Args:
        model: From `build_model`, as it was when `write_nl` wrote it. Integers that were fixed for the file are not
            in it, so the model must still hold them.
        path: The solver's answer. The `.col` and `.row` files of `write_nl` stand beside it.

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
    values = [tidy(variable, value) for variable, value in zip(variables, given.values(), strict=True)]
    with trying(variables, values), refusing():
        _require_feasible(model, path, answer.message)
        result = result_of(model)
        slopes = None
        if answer.multipliers and wanted_suffixes(model):
            slopes = DualSolution.from_names(compiled(model).nlp.program, answer.multipliers)
    load(variables, values)
    fill_suffixes(model, slopes)
    return result


def _require_feasible(model: pyo.Block, path: PathLike, message: str) -> None:
    faults = violations(model)
    unset = [variable for variable in variables_of(model) if variable.value is None and variable.is_integer()]
    if faults and unset:
        raise InputError(f"{path}: it has no value for {unset[0].name}; put the integers that were fixed on the model")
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
        fix_integers: Hold the unit counts, modes and other integers at their values, which leaves an NLP.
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
        for row in filter(is_implied, list(copy.component_data_objects(pyo.Constraint, active=True))):
            row.deactivate()  # at a station that is off it is degenerate, which slows a local solver
    warm_start(copy)
    try:
        text, info = nl_text(copy, scaled=False)
    except (InfeasibleConstraintException, ValueError) as error:
        raise InputError(f"{path}: cannot be written: {error}") from None
    names = info.variables, [*info.constraints, *info.objectives]
    lists = ["".join(f"{_one_line(component.name)}\n" for component in name) for name in names]
    for file, content in zip(paths, (text, *lists), strict=True):
        write_text(file, content)


def nl_paths(path: PathLike) -> tuple[Path, Path, Path]:
    """Return the three files that `write_nl` writes, or refuse if it could not."""
    path = Path(path)
    if path.suffix.lower() != ".nl":
        raise InputError(f"{path}: the name should end in .nl")
    paths = (path, path.with_suffix(".col"), path.with_suffix(".row"))
    for file in paths:
        require_writable(file)
    return paths
