"""Small networks whose pipes store gas, and the days that they are planned for."""

import subprocess
import sys

import numpy as np
import pandas as pd

import gaspyomo as gp
from gaspyomo.io.case import to_data, to_network
from gaspyomo.io.profiles import read_profile
from gaspyomo.studies.planning.check import check_plan
from tests.cases import GAS, PLAIN, SHARED, arc, node

DAY = {
    "time [h]": [0, 5, 7, 10, 12, 16, 18, 21, 23, 24],
    "city demand [kg/s]": [60, 60, 125, 125, 90, 90, 120, 120, 60, 60],
}


def pipe(tail, head, name, length, diameter=900, **more):
    return arc(
        tail, head, id=name, length_km=length, diameter_mm=diameter, roughness_mm=0.02, friction="nikuradse", **more
    )


def trunk(station=None, **changes):
    """A well of at most 105 kg/s, a station, and a city that takes 90."""
    nodes = [node("well", None, 30, 50, supply_min=0, supply_max=105), node("in", 0, 30, 75), node("out", 0, 30, 75)]
    return to_network(
        {
            "name": "trunk",
            "cost": "power",
            "gas": dict(GAS),
            "compressor_types": [dict(PLAIN)],
            "nodes": [*nodes, node("city", -90, 50, 75)],
            "pipes": [pipe("well", "in", "feeder", 50, 800), pipe("out", "city", "main", 150)],
            "stations": [arc("in", "out", id="cs", type="plain") | (station or {})],
        }
        | changes
    )


def mapped(**station):
    """The trunk with three small centrifugal units, and a well that can follow the city."""
    unit = to_data(gp.example("gun-barrel"))["compressor_types"][0]
    unit = unit | {"id": "plain", "head": list(unit["head"]), "efficiency": list(unit["efficiency"])}
    own = trunk({"units": 3, **station}, compressor_types=[unit])
    return own.with_changes({"well": {"supply_max": 200}, "city": {"p_min": 55}})


def waves(low, high, hours=24, period=24):
    times = np.arange(hours + 1)
    demand = (low + high) / 2 - (high - low) / 2 * np.cos(2 * np.pi * times / period)
    return pd.DataFrame({"time [h]": times, "city demand [kg/s]": demand.round(3)})


def faults(network, plan, profile=None):
    return check_plan(network, plan, None if profile is None else read_profile(profile, network))[0]


def assert_checker_accepts(network, profile, plan, folder):
    gp.write(network, folder / "case.json")
    plan.save(folder / "plan.json")
    pd.DataFrame(profile).to_csv(folder / "profile.csv", index=False)
    files = [folder / name for name in ("case.json", "profile.csv", "plan.json")]
    run = subprocess.run(
        [sys.executable, SHARED / "check_plan.py", *files], capture_output=True, text=True, check=False
    )
    assert run.returncode == 0, run.stdout + run.stderr
