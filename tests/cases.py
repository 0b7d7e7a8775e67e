"""Small cases written out as plain data, and the way to the outside data."""

import json
import os
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pyomo.environ as pyo
import pytest

from benchmarks.cases import PLAIN_PHYSICS
from gaspyomo.io.case import to_network
from gaspyomo.io.formats import read

ROOT = Path(__file__).parents[1]
SAVED = ROOT / "tests/released/saved"
SHARED = Path(os.environ.get("GASPYOMO_SHARED", ROOT.parent / "shared"))
NATIONAL = SHARED / "national"
needs_shared = pytest.mark.skipif(not (SHARED / "cases").is_dir(), reason="the outside data in ../shared is absent")

GAS = {"gas_constant": 500.0, "temperature": 290.0, "compressibility": 0.9, "isentropic_exponent": 1.3}
ZRT, M = 500 * 290 * 0.9, 1 - 1 / 1.3
PLAIN = {"id": "plain", "kind": "ratio", "ratio_max": 2.0, "efficiency": 0.8}


def power(flow, ratio):
    """The closed form for a PLAIN station, in kW."""
    return flow * ZRT / M * (ratio**M - 1) / 1000 / 0.8


def node(name, supply=0.0, p_min=20.0, p_max=80.0, **more):
    return {"id": name, "p_min": p_min, "p_max": p_max} | ({} if "supply_min" in more else {"supply": supply}) | more


def arc(tail, head, **more):
    return {"id": f"{tail}-{head}", "from": tail, "to": head} | more


def line(**changes):
    """A source at up to 50 bar, one station, and a sink that needs 50 bar. See LINE_COST."""
    return {
        "name": "line",
        "cost": "power",
        "gas": dict(GAS),
        "fuel_gas": False,
        "compressor_types": [dict(PLAIN)],
        "nodes": [node("s", 100.0, p_max=50.0), node("in"), node("out"), node("t", -100.0, p_min=50.0)],
        "pipes": [arc("s", "in", k=0.09), arc("out", "t", k=0.11)],
        "stations": [arc("in", "out", id="cs", type="plain")],
    } | changes


LINE_COST = power(100, 60 / 40)  # 50² − 900 = 40² and 50² + 1100 = 60²


def network(**changes):
    return to_network(line(**changes))


def state(model, with_values=True):
    return [(v.name, v.bounds, v.fixed, with_values and v.value) for v in model.component_data_objects(pyo.Var)]


def scale_demand(model, factor):
    for supply in model.supply.values():
        supply.fix(factor * supply.value)


def save(path, data):
    path.write_text(json.dumps({"format": "gaspyomo-case", "version": 2} | data), encoding="utf-8")
    return path


def gaslib_582(name, conventions=PLAIN_PHYSICS):
    scenario = NATIONAL / f"GasLib-582-nominations/{name}.scn"
    return read(NATIONAL / "GasLib-582.zip", scenario=scenario, conventions=conventions)


def assert_checker_accepts(case, result, folder, *decisions):
    result.save(folder / "result.json")
    command = [sys.executable, SHARED / "check_solution.py", case, folder / "result.json", *decisions]
    run = subprocess.run(command, capture_output=True, text=True, check=False)
    assert run.returncode == 0, run.stdout + run.stderr


AWKWARD = ["=1+1", "$x^{$ and $y$", "<img src=x onerror=alert(1)>", "_Köln\x07 北京"]


def awkward_network():
    """The line, with ids that a spreadsheet, matplotlib or a browser could take for something else."""
    formula, dollars, markup, odd = AWKWARD
    return network(
        name=f"</title>{markup}{dollars}",
        compressor_types=[PLAIN | {"id": markup}],
        nodes=[node(dollars, 100.0, p_max=50.0), node(formula), node(odd), node(markup, -100.0, p_min=50.0)],
        pipes=[arc(dollars, formula, id=formula, k=0.09), arc(odd, markup, id=odd, k=0.11)],
        stations=[arc(formula, odd, id=dollars, type=markup)],
    )


TRACES = {
    "a": {"good": [(1, 200.0), (3, 100.0)], "quick": [(0.5, 125.0)], "slow": []},
    "b": {"good": [(1, 50.2)], "quick": [(2, 50.0)], "slow": [(8, 50.0)]},
}


def comparison(traces=TRACES):
    """A table like that of `compare`, for the seconds and costs of each network's and solver's gains."""
    rows = {
        (name, solver, 0): ("feasible" if trace else "unknown", trace[-1][1] if trace else None, 9.0, "kW", trace)
        for name, by_solver in traces.items()
        for solver, trace in by_solver.items()
    }
    index = pd.MultiIndex.from_tuples(rows, names=["network", "solver", "seed"])
    table = pd.DataFrame(rows.values(), index, ["status", "objective", "seconds", "unit", "trace"])
    return table.astype({"objective": float})
