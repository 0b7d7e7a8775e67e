"""Read the `.sol` file in which an AMPL solver answers a `.nl` file."""

import io
from collections import defaultdict
from pathlib import Path
from typing import NamedTuple

from pyomo.contrib.solver.solvers.asl_sol_reader import parse_asl_sol_file

from gaspyomo.core.errors import InputError, within
from gaspyomo.core.files import read_input

BOUND_SUFFIXES = "ipopt_zL_out", "ipopt_zU_out"


class SolFile(NamedTuple):
    """A solver's answer, by the names of the model's variables and constraints."""

    message: str
    values: dict[str, float]
    multipliers: dict[str, float]  # the rows' duals and the columns' reduced costs, where the solver gave them


def read_sol_file(path: Path) -> SolFile:
    """Return a file's content. The `.col` and `.row` files beside it name its columns and rows."""
    with within(path):
        text = _text(path)
        try:
            answer = parse_asl_sol_file(io.StringIO(text, newline=None))
        except Exception:  # Pyomo has no one type for a bad file
            raise InputError("this is no whole .sol file in AMPL's text form") from None
        message = " ".join(answer.message.split())
        if not answer.primals:
            raise InputError(f"it holds no point; the solver says: {message}")
        columns = _names(path.with_suffix(".col"))
        if len(columns) != len(answer.primals):
            raise InputError(f"it has {len(answer.primals)} values, but {path.stem}.col names {len(columns)} variables")
        multipliers = defaultdict[str, float](float)
        if answer.duals and path.with_suffix(".row").exists():
            multipliers.update(zip(_names(path.with_suffix(".row")), answer.duals, strict=False))
            for suffix in BOUND_SUFFIXES:
                for column, name in enumerate(columns):
                    multipliers[name] += answer.var_suffixes.get(suffix, {}).get(column, 0.0)
    return SolFile(message, dict(zip(columns, answer.primals, strict=True)), dict(multipliers))


def _names(path: Path) -> list[str]:
    if not path.exists():
        raise InputError(f"the names of its variables are missing; keep {path.name}, from write_nl, beside it")
    return _text(path).splitlines()


def _text(path: Path) -> str:
    return read_input(path).decode("utf-8-sig", "replace")
