"""Cost against time, one panel for each case."""

import math
from collections.abc import Sequence
from pathlib import Path

from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from benchmarks.measure import Run

# Okabe and Ito's colours, which survive colour blindness; the markers differ as well.
STYLES = {
    "nbh": ("#0072B2", "o"),
    "nbh-paper": ("#56B4E9", "v"),
    "ipopt": ("#009E73", "D"),
    "bonmin": ("#E69F00", "s"),
    "scip": ("#CC79A7", "^"),
}
COLUMNS = 4


def plot(runs: Sequence[Run], best: dict[str, float], path: Path) -> None:
    """Draw how far each solver's best point is above the best known, until it stops."""
    cases = list(dict.fromkeys(run.case for run in runs if best.get(run.case, 0) > 1e-3))
    rows = max(math.ceil(len(cases) / COLUMNS), 1)
    figure = Figure(figsize=(12, 2.3 * rows + 0.8), layout="constrained")
    panels = figure.subplots(rows, COLUMNS, sharex=True, sharey=True, squeeze=False).ravel()
    for case, ax in zip(cases, panels, strict=False):
        own = [run for run in runs if run.case == case]
        for run in (run for run in reversed(own) if run.gains):
            times, gaps = zip(*((when, 100 * (cost / best[case] - 1)) for when, cost in run.progress), strict=True)
            colour, marker = STYLES[run.solver]
            ax.step(times, gaps, where="post", color=colour, marker=marker, markevery=[-1], lw=1.6)
        if missing := [run.solver for run in own if not run.gains]:
            ax.text(0.02, 0.97, f"no point: {', '.join(missing)}", transform=ax.transAxes, fontsize=7.5, va="top")
        ax.set_title(case, fontsize=10, parse_math=False)
        ax.set_xscale("log")
        ax.set_yscale("symlog", linthresh=0.01, linscale=0.6)
        ax.set_yticks([0, 0.01, 0.1, 1, 10, 100], ["0", "0.01", "0.1", "1", "10", "100"])
        ax.set_ylim(-0.005, 1000)
        ax.xaxis.set_major_formatter("{x:g}")
        ax.tick_params(labelbottom=True)
        ax.grid(alpha=0.25)
    for ax in panels[len(cases) :]:
        ax.set_visible(False)
    solvers = dict.fromkeys(run.solver for run in runs)
    keys = [Line2D([], [], color=STYLES[name][0], marker=STYLES[name][1], label=name) for name in solvers]
    figure.legend(handles=keys, loc="outside upper center", ncols=len(keys), frameon=False)
    figure.supxlabel("time since the model's build began (s); a marker is where the solver stopped", fontsize=11)
    figure.supylabel("cost above the best known (%)", fontsize=11)
    figure.savefig(path, dpi=100)
