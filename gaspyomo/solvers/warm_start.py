"""Hand a point to another solver: on the model, or in a file."""

from pathlib import Path

import pyomo.environ as pyo
from pyomo.common.errors import InfeasibleConstraintException

from gaspyomo.base.errors import InputError
from gaspyomo.base.files import PathLike, require_writable, write_text
from gaspyomo.nlp import suffixes
from gaspyomo.nlp.compiler.nl import nl_text
from gaspyomo.nlp.program import active_objective, require_model
from gaspyomo.nlp.suffixes import DIRECTIONS
from gaspyomo.peers.ipopt import WARM, slopes_here
from gaspyomo.view.answer import load, refusing, trying
from gaspyomo.view.start import Start, start_values


def warm_start(model: pyo.Block, start: Start | None = None) -> dict[str, str | int | float]:
    """Prepare a model so that the next solver starts from a point and its multipliers.

    It declares the suffixes `dual`, `ipopt_zL_out`, `ipopt_zU_out`, `ipopt_zL_in` and `ipopt_zU_in`, and
    fills them if the point is a local optimum. Later solves by this package keep them up to date.

    Args:
        model: Any Pyomo model; with `start`, one from `build_model`.
        start: A result or its file, or station flows in kg/s by id, to put on the free variables. By
            default the model keeps its values.

    Returns:
        The options with which an Ipopt executable uses the multipliers; empty if there are none.
    """
    with refusing():
        _require_model(model)
        variables, values = ((), ()) if start is None else start_values(model, start)
        with trying(variables, values):
            slopes = slopes_here(model)
    load(variables, values)
    suffixes.declare(model)
    suffixes.fill(model, slopes)
    return {} if slopes is None else dict(WARM)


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
        _require_model(model)
    copy = model.clone()
    for variable in copy.component_data_objects(pyo.Var, active=True) if fix_integers else ():
        if variable.is_integer():
            if variable.value is None:
                raise InputError(f"{variable.name} has no value to be fixed at; solve the model first")
            variable.fix()
    warm_start(copy)
    try:
        text, info = nl_text(copy, scaled=False)
    except (InfeasibleConstraintException, ValueError) as error:
        raise InputError(f"{path}: cannot be written: {error}") from None
    names = info.variables, [*info.constraints, *info.objectives]
    lists = ["".join(f"{' '.join(component.name.splitlines())}\n" for component in each) for each in names]
    for each, content in zip(paths, (text, *lists), strict=True):
        write_text(each, content)


def nl_paths(path: PathLike) -> tuple[Path, Path, Path]:
    """Return the three files that `write_nl` writes, or refuse if it could not."""
    if (path := Path(path)).suffix.lower() != ".nl":
        raise InputError(f"{path}: the name should end in .nl")
    for each in (paths := (path, path.with_suffix(".col"), path.with_suffix(".row"))):
        require_writable(each)
    return paths


def _require_model(model: pyo.Block) -> None:
    require_model(model)
    active_objective(model)
    for name in DIRECTIONS:
        if not isinstance(model.component(name), pyo.Suffix | None):
            raise InputError(f"{model.component(name).name} is in the way of the suffix of that name; rename it")
