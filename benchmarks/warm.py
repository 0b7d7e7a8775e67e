"""Measure warm starts: `nbh` solving again after a change of demand, and Ipopt from the point of `nbh`."""

import logging
from collections import defaultdict
from statistics import geometric_mean, median

import pyomo.environ as pyo
from pyomo.contrib.solver.common.factory import SolverFactory

import gaspyomo as gp
from benchmarks.markdown import markdown

FAMILIES = {  # stations, cycles, modes, networks
    "6 stations": (6, 1, False, 8),
    "21 stations": (21, 3, False, 8),
    "17 stations": (17, 4, False, 8),
    "48 stations": (48, 10, False, 3),
    "17 stations with modes": (17, 4, True, 3),
}
FACTORS = 0.96, 0.98, 0.99, 1.01, 1.02
FIRST_SEED = 2000
IPOPT_STARTS = "cold", "integers only", "point", "point and multipliers"


def scaled(model: pyo.Block, factor: float) -> pyo.Block:
    for supply in model.supply.values():
        supply.fix(factor * supply.value)
    return model


def solve_again(network: gp.Network, factor: float) -> tuple[gp.Result, gp.Result]:
    """Return the cold and the warm result for a changed demand. Neither time includes building the model."""
    gp.solve(model := gp.build_model(network))
    return gp.solve(scaled(gp.build_model(network), factor)), gp.solve(scaled(model, factor))


def gain_by_reuse(network: gp.Network, factor: float) -> float:
    """Return how much faster the full search for a changed demand is, if the last solve was of the same network."""
    changed = network.with_demand(factor)
    seconds = []
    for last in (gp.example("gun-barrel"), network):
        gp.solve(last)
        seconds.append(gp.solve(changed, diagnose=False).seconds)
    return seconds[0] / seconds[1]


def ipopt(solved: pyo.Block, start: str, factor: float) -> tuple[bool, int]:
    """Return whether `gas_ipopt` ends at a verified local optimum, and its iterations."""
    model = solved.clone() if start.startswith("point") else gp.build_model(solved.network)
    for variable in solved.component_data_objects(pyo.Var) if start == "integers only" else ():
        if variable.is_integer():
            model.find_component(variable).set_value(variable.value)
    results = SolverFactory("gas_ipopt").solve(
        scaled(model, factor), warmstart="multipliers" in start, raise_exception_on_nonoptimal_result=False
    )
    return pyo.check_optimal_termination(results), results.extra_info.iteration_count


def main() -> None:
    logging.getLogger("gaspyomo").setLevel(logging.ERROR)
    gp.solve(gp.example("A"))  # first calls
    rows, runs = [], defaultdict(list)
    for family, (stations, cycles, modes, count) in FAMILIES.items():
        networks = [gp.generate(stations, cycles, seed=FIRST_SEED + seed, modes=modes) for seed in range(count)]
        pairs = [solve_again(network, factor) for network in networks for factor in FACTORS]
        pairs = [(cold, warm) for cold, warm in pairs if cold.objective]
        gaps = [100 * ((warm.objective or float("inf")) / (cold.objective or 1) - 1) for cold, warm in pairs]
        times = [f"{median(pair[side].seconds for pair in pairs):.3f}" for side in (0, 1)]
        gain = geometric_mean(cold.seconds / warm.seconds for cold, warm in pairs)
        rows.append([family, len(pairs), *times, f"{gain:.1f}", sum(g <= 0.01 for g in gaps), f"{max(gaps):z.2f}"])
        rows[-1].append(f"{geometric_mean(gain_by_reuse(network, FACTORS[0]) for network in networks):.1f}")
        for network in networks:
            gp.solve(model := gp.build_model(network))
            gp.warm_start(model)
            for start in IPOPT_STARTS:
                for factor in (1.0, *FACTORS):
                    runs[modes, start, factor == 1].append(ipopt(model, start, factor))
    headings = "networks", "runs", "cold s", "again s", "times faster", "within 0.01 %", "worst %", "by reuse"
    print(markdown(headings, rows, 1), end="\n\n")

    rows = []
    for modes, start in ((modes, start) for modes in (False, True) for start in IPOPT_STARTS):
        rows.append(["yes" if modes else "no", start])
        for found in (runs[modes, start, True], runs[modes, start, False]):
            counts = [iterations for solved, iterations in found if solved]
            rows[-1] += [f"{len(counts)}/{len(found)}", f"{median(counts):.0f}" if counts else "–"]
    print(markdown(("modes", "start", "solved", "iterations", "solved after a change", "iterations"), rows, 2))


if __name__ == "__main__":
    main()
