"""Read the `.sol` file in which an AMPL solver answers a `.nl` file."""

import io
from pathlib import Path
from typing import NamedTuple

from pyomo.contrib.solver.solvers.asl_sol_reader import parse_asl_sol_file

from gaspyomo.core.errors import InputError, within
from gaspyomo.core.files import read_bytes


class SolFile(NamedTuple):
    """A solver's answer, by the names of the model's variables."""

    message: str
    values: dict[str, float]


def read_sol_file(path: Path) -> SolFile:
    """Return a file's content. The `.col` file beside it names its columns."""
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
    return SolFile(message, dict(zip(columns, answer.primals, strict=True)))


def _names(path: Path) -> list[str]:
    if not path.exists():
        raise InputError(f"the names of its variables are missing; keep {path.name}, from write_nl, beside it")
    return _text(path).splitlines()


def _text(path: Path) -> str:
    return read_bytes(path).decode("utf-8-sig", "replace")
