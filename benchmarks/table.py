"""The runs as a Markdown table."""

import math
from collections.abc import Sequence

from benchmarks.markdown import markdown
from benchmarks.measure import Run

CLOSE = 1e-4  # "within 0.01 %"
HEADINGS = ("case", "solver", "cost kW", "above best", "first point s", "to 0.01 % s", "total s", "peak MB")


def best_costs(runs: Sequence[Run], known: dict[str, float]) -> dict[str, float]:
    """Return the least of the known cost and all verified costs, for each case that has any."""
    best = dict(known)
    for run in runs:
        if run.cost is not None:
            best[run.case] = min(run.cost, best.get(run.case, math.inf))
    return best


def table(runs: Sequence[Run], best: dict[str, float]) -> str:
    """Return one row for each run."""
    rows = []
    for number, run in enumerate(runs):
        name = run.case.replace("|", r"\|") if number == 0 or runs[number - 1].case != run.case else ""
        rows.append((name, run.solver, *_quality(run, best), _text(run.seconds), _text(run.megabytes, ".0f")))
    return markdown(HEADINGS, rows, 2)


def _quality(run: Run, best: dict[str, float]) -> tuple[str, ...]:
    if run.cost is None:
        return "no point" if run.status == "unknown" else run.status, "", "", ""
    least = best[run.case]
    above = f"{100 * (run.cost / least - 1):z.3f} %" if least > 1e-3 else f"{run.cost:z.1f} kW"
    times = run.seconds_to(math.inf), run.seconds_to(least * (1 + CLOSE) + 1e-3)
    return f"{run.cost:z,.2f}", above, *map(_text, times)


def _text(value: float | None, style: str = ".2f") -> str:
    return "–" if value is None else format(value, style)
