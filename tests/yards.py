"""Networks that valves and an operator's decisions route."""

import itertools
import random

import gaspyomo as gp
from gaspyomo.io.case import to_data, to_network
from tests.cases import PLAIN, arc, line, node
from tests.tiny import tiny, varied

WAYS = {
    "idle": {"low": "closed", "high": "closed", "round": "open forward"},
    "low": {"low": "active", "high": "closed", "round": "closed"},
    "high": {"low": "closed", "high": "active", "round": "closed"},
}


def yard(*names, **changes):
    """The line, with a good station `high`, a poor one `low` and a valve side by side, and these of the WAYS."""
    either = {"modes": ["active", "closed"]}
    more = {
        "compressor_types": [PLAIN, PLAIN | {"id": "poor", "efficiency": 0.4}],
        "stations": [arc("in", "out", id=name, type=t, **either) for name, t in (("low", "poor"), ("high", "plain"))],
        "valves": [arc("in", "out", id="round")],
        "decision_groups": [{"id": "yard", "decisions": {name: WAYS[name] for name in names or WAYS}}],
    }
    return to_network(line(**more | changes))


def ruled(seed):
    """A tiny network whose links are all free to switch, but only as random decisions say."""
    rng, data = random.Random(seed), to_data((tiny, varied)[seed % 2](seed))
    for row in data["stations"] + data["regulators"]:
        row["modes"] = ["active", "bypass", "closed"]
    words = {row["id"]: ["open", "open", "active", "bypass", "closed"] for row in data["stations"] + data["regulators"]}
    words |= {row["id"]: ["open", "open", "closed"] for row in data["valves"]}

    def decision():
        named = rng.sample(sorted(words), rng.randint(1, len(words)))
        return {name: rng.choice(words[name]) + rng.choice(["", "", " forward", " backward"]) for name in named}

    groups = [{f"d{n}": decision() for n in range(rng.randint(2, 4))} for _ in range(rng.randint(1, 2))]
    return to_network(data | {"decision_groups": [{"id": f"g{n}", "decisions": own} for n, own in enumerate(groups)]})


def ladder(rungs=7):
    """Two mains with a source at one end. Each town hangs on both by a regulator, and valves tie the mains."""
    nodes, pipes, valves, regulators = [node("a0", 20.0 * rungs, p_max=50.0), node("b0")], [], [], []
    for near, far in itertools.pairwise(range(rungs + 1)):
        nodes += [node(f"a{far}"), node(f"b{far}"), node(f"town{far}", -20.0, p_min=42.0 + far, p_max=52.0)]
        pipes += [arc(f"{main}{near}", f"{main}{far}", k=k) for main, k in (("a", 0.02), ("b", 0.05))]
        valves.append(arc(f"a{far}", f"b{far}"))
        regulators += [arc(f"{main}{far}", f"town{far}", modes=["active", "closed"], dp_min=1.0) for main in "ab"]
    station = arc("a0", "b0", id="cs", type="plain", modes=["active", "bypass", "closed"])
    return to_network(line(nodes=nodes, pipes=pipes, valves=valves, regulators=regulators, stations=[station]))


def meets(network, result):
    """Say, from the result's tables alone, if it meets a decision of each group."""
    state = {
        name: row for table in ("stations", "regulators", "valves") for name, row in getattr(result, table).iterrows()
    }

    def holds(name, text):
        mode, flow, words = state[name]["mode"], state[name]["flow"], text.split()
        way = ("forward" in words) - ("backward" in words)
        return (mode in words or ("open" in words and mode != "closed")) and way * flow > -1e-3

    groups = [group["decisions"].values() for group in to_data(network).get("decision_groups", ())]
    return all(any(all(itertools.starmap(holds, each.items())) for each in group) for group in groups)


def scip(network):
    return gp.solve(network, "scip", time_limit=120, diagnose=False)
