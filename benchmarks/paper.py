"""Repeat the paper's experiment with `nbh-paper` on the examples A, B and C, under the paper's cost (3)."""

import logging
import time
from dataclasses import dataclass, replace
from statistics import mean
from typing import Any
from unittest import mock

import numpy as np

import gaspyomo as gp
from benchmarks.markdown import markdown
from gaspyomo.nbh.state import Search

Flows = dict[str, float]
TABLE_1 = {  # the paper's CPU seconds and improvement in per cent
    "A": [(2.6, "24.9"), (4.6, "21.1"), (20.2, "41.8")],
    "B": [(6.1, "none"), (6.2, "none"), (23.8, "17.3")],
    "C": [(41.2, "4.6"), (42.7, "3.3"), (74.5, "8.2")],
}
SETTINGS = [(fraction, 0.5) for fraction in (0.3, 0.6, 0.82, 1.0)] + [(0.82, gamma) for gamma in (0.2, 0.8)]
STAY = {"epsilon": float("inf")}  # ends after step 1


@dataclass(frozen=True)
class Trial:
    improvement: float  # per cent
    cost: float
    steps: int
    dp_runs: int
    seconds: float
    dp_seconds: float


def starting_flows(network: gp.Network, seed: int) -> Flows:
    """Return the first random flows that have feasible pressures, drawn round a point that ignores the cost."""
    rng, model = np.random.default_rng(seed), gp.build_model(network)
    centre, spread = gp.solve(network, "nbh-paper", options=STAY).stations.flow, 0.5
    while True:
        gp.warm_start(model, centre + spread * centre.mean() * rng.normal(size=len(centre)))  # which balances them
        flows = {name: flow.value for name, flow in model.station_flow.items()}
        if np.allclose(gp.solve(network, "nbh-paper", start=flows, options=STAY).stations.flow, list(flows.values())):
            return flows
        spread *= 0.95


def trial(network: gp.Network, flows: Flows, fraction: float = 0.82, gamma: float = 0.5) -> Trial:
    times, dp = list[float](), Search.dp

    def timed(*arguments: Any) -> Any:
        started = time.perf_counter()
        outcome = dp(*arguments)
        times.append(time.perf_counter() - started)
        return outcome

    with mock.patch.object(Search, "dp", timed):
        result = gp.solve(network, "nbh-paper", start=flows, options={"lambda": fraction, "gamma": gamma})
    costs = result.history.cost.tolist()
    return Trial(100 * (1 - costs[-1] / costs[0]), costs[-1], len(costs) - 1, len(times), result.seconds, sum(times))


def main() -> None:
    logging.getLogger("gaspyomo").setLevel(logging.ERROR)
    networks = {name: replace(gp.example(name), cost="ratio") for name in TABLE_1}
    best = {name: gp.solve(network).objective or np.nan for name, network in networks.items()}
    starts = {(name, seed): starting_flows(network, seed) for name, network in networks.items() for seed in range(3)}
    rows: list[list[object]] = []
    for (name, seed), flows in starts.items():
        run, (seconds, improvement) = trial(networks[name], flows), TABLE_1[name][seed]
        rows.append([name, seed + 1, f"{run.improvement:.1f}", improvement, f"{run.seconds:.2f}", seconds, run.steps])
        rows[-1] += [f"{100 * run.dp_seconds / run.seconds:.0f}", f"{100 * (run.cost / best[name] - 1):.2f}"]
    headings = "network", "start", "improvement %", "paper", "seconds", "paper", "steps", "DP % of time", "% above nbh"
    print(markdown(headings, rows, 1), end="\n\n")

    rows = []
    for setting in SETTINGS:
        runs = [trial(networks[name], flows, *setting) for (name, _), flows in starts.items()]
        formats = {"improvement": ".2f", "steps": ".1f", "dp_runs": ".0f", "seconds": ".2f"}
        rows.append([*setting, *(format(mean(getattr(run, key) for run in runs), formats[key]) for key in formats)])
    print(markdown(("λ", "γ", "improvement %", "steps", "DP runs", "seconds"), rows, 0))


if __name__ == "__main__":
    main()
