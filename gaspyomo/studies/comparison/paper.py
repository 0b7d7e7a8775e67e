"""The paper's experiment: what NBH as published gains on random starting flows."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from gaspyomo.core import progress
from gaspyomo.core.errors import InputError, brief
from gaspyomo.core.fields import is_whole_number
from gaspyomo.io.formats import example
from gaspyomo.model import build_model
from gaspyomo.network.network import Network
from gaspyomo.solvers.answer import load
from gaspyomo.solvers.warm_start import start_values
from gaspyomo.studies.solve import solve

PUBLISHED = {  # the CPU seconds and the improvement in per cent of the paper's three settings
    "A": [(2.6, 24.9), (4.6, 21.1), (20.2, 41.8)],
    "B": [(6.1, 0.0), (6.2, 0.0), (23.8, 17.3)],
    "C": [(41.2, 4.6), (42.7, 3.3), (74.5, 8.2)],
}
FIRST_STEP_ONLY = {"epsilon": math.inf}
SPREAD = 0.5  # of the mean flow: the deviation of the first random flows
SHRINK = 0.95  # of that, after each draw that has no feasible pressures
MAX_DRAWS = 200
SAME_FLOW = 0.01  # relative; fuel gas may move the flows of a start by less


def paper_table(
    networks: Mapping[str, Network] | None = None,
    *,
    starts: int = 3,
    seed: int = 0,
    options: Mapping[str, Any] | None = None,
) -> pd.DataFrame:
    """Repeat Table 1 of Ríos-Mercado, Kim and Boyd: run `nbh-paper` from random feasible flows.

    The paper's data were never published, so the experiment can be repeated in kind only.

    Args:
        networks: By name. By default the examples A, B and C, which have the paper's sizes, under its cost.
        starts: How many settings of the first flows each network gets.
        seed: Draws them.
        options: Those of `nbh-paper`, such as "lambda" and "gamma".

    Returns:
        A row for each `network` and `start`: the `seconds`, the `first` and the `last` cost (kW), the `improvement`
        (%), the `steps` round cycles, and how far the end is `above_nbh` (%). The default networks also have the
        paper's own `paper_seconds` and `paper_improvement`.

    Raises:
        InputError: An argument cannot be used, or no feasible start is found for a network.
    """
    published = PUBLISHED if networks is None else {}
    if networks is None:
        networks = {name: example(name).with_changes(cost="ratio") for name in PUBLISHED}
    if not isinstance(networks, Mapping) or not all(isinstance(network, Network) for network in networks.values()):
        raise InputError(f"expected a dict of networks by name (found {brief(networks)})")
    if not (is_whole_number(starts, low=1) and is_whole_number(seed)):
        raise InputError(f"starts should be a whole number from 1, and seed one from 0 (found {starts!r} and {seed!r})")
    rows = []
    for name, network in networks.items():
        with progress.redirected():
            best = solve(network, diagnose=False).objective or math.nan
            settings = [_random_flows(name, network, np.random.default_rng([seed, start])) for start in range(starts)]
        for start, flows in enumerate(settings):
            result = solve(build_model(network), "nbh-paper", start=flows, options=options, diagnose=False)
            costs = result.history.cost.tolist() or [math.nan]
            row = {"network": name, "start": start + 1, "seconds": result.seconds, "first": costs[0], "last": costs[-1]}
            row["improvement"] = 100 * (1 - costs[-1] / costs[0]) if costs[0] else 0.0
            row |= {"steps": len(costs) - 1, "above_nbh": 100 * (costs[-1] / best - 1)}
            if start < len(published.get(name, ())):
                row["paper_seconds"], row["paper_improvement"] = published[name][start]
            rows.append(row)
    return pd.DataFrame(rows, columns=None if rows else ["network", "start"]).set_index(["network", "start"])


def _random_flows(name: str, network: Network, rng: np.random.Generator) -> dict[str, float]:
    """Return the first random station flows that have feasible pressures, drawn round a point that ignores the cost."""
    model = build_model(network)
    centre = solve(network, "nbh-paper", options=FIRST_STEP_ONLY, diagnose=False).stations.flow
    if centre.empty:
        raise InputError(f"{name}: nbh-paper finds no point; it needs stations, and keeps them all active")
    for draw in range(MAX_DRAWS):
        noise = SPREAD * SHRINK**draw * centre.mean() * rng.normal(size=len(centre))
        load(*start_values(model, centre + noise))  # which balances them
        flows = {station: flow.value for station, flow in model.station_flow.items()}
        taken = solve(network, "nbh-paper", start=flows, options=FIRST_STEP_ONLY, diagnose=False).stations.flow
        if len(taken) and np.allclose(taken, list(flows.values()), rtol=SAME_FLOW):
            return flows
    raise InputError(f"{name}: no random flows were found that have feasible pressures")
