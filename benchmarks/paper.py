"""Repeat the paper's experiment: its Table 1, the share of the time in the DP, and other values of λ and γ."""

import time

import gaspyomo as gp
from benchmarks.markdown import markdown

SETTINGS = [(fraction, 0.5) for fraction in (0.3, 0.6, 0.82, 1.0)] + [(0.82, gamma) for gamma in (0.2, 0.8)]


class TimedDp:
    """Our pressure subsolver, which notes the seconds of each run."""

    def __init__(self) -> None:
        self.seconds: list[float] = []

    def __call__(self, task: gp.nbh.PressureTask) -> gp.nbh.DpSolution:
        started = time.perf_counter()
        answer = task.by_dp()
        self.seconds.append(time.perf_counter() - started)
        return answer


def main() -> None:
    table = gp.paper_table().round(2).reset_index()
    print(markdown(list(table.columns), table.itertuples(index=False), 1), end="\n\n")
    rows = []
    for fraction, gamma in SETTINGS:
        dp = TimedDp()
        runs = gp.paper_table(options={"lambda": fraction, "gamma": gamma, "pressures": dp})
        means = f"{runs.improvement.mean():.2f}", f"{runs.steps.mean():.1f}", f"{len(dp.seconds) / len(runs):.0f}"
        share = f"{100 * sum(dp.seconds) / runs.seconds.sum():.0f}"
        rows.append([fraction, gamma, *means, f"{runs.seconds.mean():.2f}", share])
    print(markdown(("λ", "γ", "improvement %", "steps", "DP runs", "seconds", "DP % of time"), rows, 0))


if __name__ == "__main__":
    main()
