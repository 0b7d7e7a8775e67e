"""The studies whose folders earlier releases wrote into `studies/`."""

import pandas as pd

import gaspyomo as gp
from tests.cases import PLAIN_PHYSICS, SAVED, network
from tests.studies.days import write_days


def _days(folder):
    return {"network": gp.scenarios(write_days(folder, {"monday": 200}), folder / "days", conventions=PLAIN_PHYSICS)}


def _table(folder):
    rows = pd.DataFrame({"name": ["low"], "t p_min [bar]": [45]})
    return {"network": network(), "scenarios": rows, "demand": [0.9], "outages": "cs", "time_limit": 20, "seed": 1}


def _given(folder):
    return {"network": {"yard": gp.read(SAVED / "yard.json")}, "diagnose": True, "gap": 0.01}


STUDIES = {"days": _days, "table": _table, "given": _given}
