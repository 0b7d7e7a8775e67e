"""A comparison's table in Markdown: each run, and each solver over all of them."""

from statistics import geometric_mean

import pandas as pd

import gaspyomo as gp
from benchmarks.markdown import markdown


def each_run(table: pd.DataFrame) -> str:
    """Return a row for each run."""
    headings = "case", "solver", "seed", "cost kW", "above best", "first point s", "to the target s", "total s"
    rows = []
    for (case, solver, seed), run in table.iterrows():
        times = first_point(run), run.time_to_target, run.seconds
        rows.append((case.replace("|", r"\|"), solver, seed, outcome(run), percent(run.gap), *map(seconds, times)))
    return markdown(headings, rows, 2)


def each_solver(table: pd.DataFrame, reference: str = "nbh") -> str:
    """Return a row for each solver. Its time is set against the reference's on the runs where both reach the target."""
    headings = (
        "solver",
        "runs",
        "points",
        "reached",
        "within 1 %",
        "worst",
        "s to the target",
        f"over {reference}'s",
        "to stop",
    )
    times = table.time_to_target.unstack("solver")
    near = gp.summarise(table, target=0.01).reached
    rows = []
    for solver in gp.summarise(table).itertuples():
        ratios = (times[solver.Index] / times.get(reference, float("nan"))).dropna()
        ratio = f"{geometric_mean(ratios):.1f}" if len(ratios) else "–"
        counts = solver.runs, solver.points, solver.reached, near[solver.Index]
        figures = percent(solver.worst_gap), seconds(solver.time_to_target), ratio, seconds(solver.seconds)
        rows.append((solver.Index, *counts, *figures))
    return markdown(headings, rows, 1)


def first_point(run: pd.Series) -> float:
    """Return the seconds to a run's first point, or NaN."""
    return run.trace[0][0] if run.trace else float("nan")


def outcome(run: pd.Series) -> str:
    """Return a run's cost in kW, or else how it ended."""
    if pd.notna(run.objective):
        return f"{run.objective:z,.2f}"
    return "no point" if run.status == "unknown" else run.status


def percent(gap: float) -> str:
    return "–" if pd.isna(gap) else f"{100 * gap:z.3f} %"


def seconds(value: float) -> str:
    return "–" if pd.isna(value) else f"{value:.3f}"
