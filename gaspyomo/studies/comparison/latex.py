"""A comparison as a table for a paper."""

import math
from collections.abc import Sequence

import numpy as np
import pandas as pd

from gaspyomo.core.display import printable
from gaspyomo.core.errors import InputError, suggestion
from gaspyomo.network.unit_systems import significant
from gaspyomo.studies.comparison.scores import runs_of, score

HEADINGS = {
    "gap": r"gap (\%)",
    "time_to_target": "to target (s)",
    "seconds": "time (s)",
    "primal_integral": "integral (s)",
    "iterations": "iterations",
}
ESCAPES = str.maketrans(
    {sign: f"\\{sign}" for sign in "&%$#_{}"}
    | {"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}", "|": r"\textbar{}"}
    | {"<": r"\textless{}", ">": r"\textgreater{}", "[": "{[}", "]": "{]}", "*": "{*}"}
)


def latex_table(
    table: pd.DataFrame, columns: Sequence[str] = ("gap", "time_to_target"), *, target: float | None = None
) -> str:
    """Return a comparison as a `tabular` for LaTeX's package booktabs: a row for each network, and columns by solver.

    A cell is the median over the seeds, and the best in each row is bold. A run without a figure counts as the worst,
    and a dash stands where that is the median.

    Args:
        table: From `compare`.
        columns: For each solver: any of "gap", "time_to_target", "seconds", "primal_integral" and "iterations".
        target: As for `score`.
    """
    columns = [columns] if isinstance(columns, str) else list(columns)
    if not columns:
        raise InputError(f"name at least one column of {', '.join(HEADINGS)}")
    for column in columns:
        if column not in HEADINGS:
            raise InputError(f"unknown column {column!r}; {suggestion(str(column), HEADINGS)}")
    runs = runs_of(score(table, target=target))
    solvers = list(runs.solver.unique())
    width = len(columns)
    groups = [rf"\multicolumn{{{width}}}{{c}}{{{_escaped(solver)}}}" for solver in solvers]
    rules = [rf"\cmidrule(lr){{{2 + width * number}-{1 + width * (number + 1)}}}" for number in range(len(solvers))]
    lines = [
        rf"\begin{{tabular}}{{l{'r' * width * len(solvers)}}}",
        r"\toprule",
        _line(["", *groups]),
        " ".join(rules),
        _line(["network", *[HEADINGS[column] for column in columns] * len(solvers)]),
        r"\midrule",
    ]
    for network, own in runs.groupby("network", sort=False):
        by_column = [_cells(own, column, solvers) for column in columns]
        lines.append(_line([_escaped(network), *(cell for cells in zip(*by_column, strict=True) for cell in cells)]))
    return "\n".join([*lines, r"\bottomrule", r"\end{tabular}", ""])


def _cells(runs: pd.DataFrame, column: str, solvers: list[str]) -> list[str]:
    """Return each solver's cell for one network's runs."""
    medians = runs[column].astype(float).fillna(np.inf).groupby(runs.solver).median().reindex(solvers)
    texts = [_figure(median, column) for median in medians]
    best = _figure(medians.min(), column)
    if best == "--":
        return texts
    return [rf"\textbf{{{text}}}" if text == best else text for text in texts]


def _figure(value: float, column: str) -> str:
    if not math.isfinite(value):
        return "--"
    if column == "gap":
        return f"{100 * value:z.2f}"
    return f"{value:.0f}" if column == "iterations" else significant(value, 3)


def _escaped(text: str) -> str:
    return printable(text).translate(ESCAPES)


def _line(cells: Sequence[str]) -> str:
    return " & ".join(cells) + r" \\"
