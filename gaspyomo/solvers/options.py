"""The options of our heuristics, as users give them."""

from collections.abc import Collection, Mapping
from dataclasses import astuple
from typing import Any, NamedTuple

from gaspyomo.core.errors import InputError, brief, suggestion
from gaspyomo.core.fields import is_real_number
from gaspyomo.nbh.moves import MOVES, Moves, moves_of
from gaspyomo.nbh.paper import PaperParameters
from gaspyomo.nbh.subsolver import PressureSolver, PressureTask

PAPER_OPTIONS = "lambda", "gamma", "epsilon"


class SearchParts(NamedTuple):
    """The parts of `nbh` that a user can replace."""

    moves: Moves = MOVES
    pressures: PressureSolver = PressureTask.by_dp

    @classmethod
    def of(cls, options: Mapping[str, Any]) -> "SearchParts":
        """Return the parts for the options of `nbh`."""
        require_known(options, cls._fields)
        return cls(tuple(moves_of(options.get("moves", MOVES))), pressure_solver(options))


def pressure_solver(options: Mapping[str, Any]) -> PressureSolver:
    """Return the user's pressure subsolver, or else ours."""
    solver = options.get("pressures", PressureTask.by_dp)
    if not callable(solver):
        raise InputError(f"the option pressures should be a function of a PressureTask (found {brief(solver)})")
    return solver


def paper_parameters(options: Mapping[str, Any]) -> PaperParameters:
    """Return the parameters for the options of `nbh-paper`."""
    require_known(options, (*PAPER_OPTIONS, "pressures"))
    values = []
    for name, default in zip(PAPER_OPTIONS, astuple(PaperParameters()), strict=True):
        value = options.get(name, default)
        if not is_real_number(value):
            raise InputError(f"the option {name} should be a number (found {value!r})")
        values.append(float(value))
    return PaperParameters(*values)


def require_known(options: Mapping[str, Any], names: Collection[str]) -> None:
    """Refuse an option that is not one of these."""
    for name in options:
        if name not in names:
            raise InputError(f"unknown option {name!r}; {suggestion(str(name), [*names, 'seed', 'time_limit'])}")
