"""Small networks with candidates, and their best designs by trying every one."""

import itertools
import math
import random

import gaspyomo as gp
from gaspyomo.network.candidates import alternatives, as_built, project_costs
from tests.cases import arc, network, node


def one_pipe(*candidates, demand=100.0, **changes):
    """70² − 0.3·100² is 43.6², and the sink needs 50 bar. So 1/5 of the loss has to go."""
    nodes = [node("s", demand, p_max=70.0), node("t", -demand, p_min=50.0)]
    pipes = [arc("s", "t", k=0.3, length_km=100.0), *candidates]
    return network(**{"nodes": nodes, "pipes": pipes, "stations": []} | changes)


def loop(name, cost, k=0.3, **more):
    return arc("s", "t", id=name, k=k, length_km=100.0, build_cost=cost, **more)


def free_loop(name="loop", cost=1000.0, k=0.3, **more):
    return loop(name, cost, k, **{"loop_of": "s-t", "length_min_km": 0.0} | more)


def meshed(seed, stations=2):
    """A ring with a chord, real gas, heights and Colebrook's friction; and random candidates of every kind."""
    draw = random.Random(seed)
    builder = gp.NetworkBuilder(f"ring {seed}", gas={"composition": {"methane": 0.92, "ethane": 0.08}})
    builder.add_compressor("unit", ratio_max=1.35, efficiency=0.8, power_max=2500, drive_efficiency=0.35)
    demands = {name: draw.uniform(20, 50) for name in "cde"}
    builder.add_node("a", supply=sum(demands.values()), p_min=40, p_max=60)
    for name in ("b", "b2", "c", "d", "d2", "e"):
        height = 100.0 * "abcde".index(name[0]) * (seed % 2)
        builder.add_node(
            name, supply=-demands.get(name, 0.0), p_min=45 if name in demands else 30, p_max=70, height=height
        )
    routes = [("a", "b"), ("b2", "c"), ("c", "d"), ("d2", "e"), ("a", "c")]
    lengths = {route: round(draw.uniform(40, 90), 1) for route in routes}
    for route, length in lengths.items():
        builder.add_pipe("-".join(route), *route, length_km=length, diameter_mm=draw.choice([450, 500, 550]))
    builder.add_station("B", "b", "b2", type="unit", modes=["active", "bypass"])
    if stations > 1:
        builder.add_station("D", "d", "d2", type="unit", modes=["active", "bypass"])
    else:
        builder.add_valve("D bypass", "d", "d2")
        builder.add_station("D", "d", "d2", type="unit", build_cost=draw.uniform(1e7, 3e7))
    builder.add_station("B more", "b", "b2", type="unit", adds_to="B", build_cost=draw.uniform(1e7, 2e7))
    first, second = draw.sample(routes, 2)
    for route, share, diameter in (first, 1.0, 400), (first, 1.0, 600), (second, 0.5, 550):
        length = share * lengths[route]
        size = {"length_km": length, "diameter_mm": diameter, "build_cost": 1500 * diameter * length}
        builder.add_pipe(f"{'-'.join(route)} {diameter}", *route, loop_of="-".join(route), **size)
    for route in ("a", "e"), ("b2", "d"):
        length = round(draw.uniform(70, 130), 1)
        builder.add_pipe("-".join(route), *route, length_km=length, diameter_mm=500, build_cost=750_000 * length)
    return builder.build()


def designs(case):
    """Each set of whole projects that may be built with its cost, the cheapest first."""
    costs = project_costs(case)
    sets = (set(names) for count in range(len(costs) + 1) for names in itertools.combinations(costs, count))
    allowed = (names for names in sets if all(len(names & set(ids)) < 2 for ids in alternatives(case).values()))
    return sorted((math.fsum(costs[name] for name in names), sorted(names)) for names in allowed)


def brute_force(case, demand, outages=None, hours=None):
    """The least objective, with `solve` on each network as built. With hours, it is a year's cost."""
    best = math.inf
    for investment, names in designs(case):
        total = investment * (case.build_costs.annuity if hours else 1.0)
        if total >= best:
            break
        built = as_built(case, dict.fromkeys(names, 1.0))
        for number, scenario in enumerate(gp.scenarios(built, demand=demand, outages=outages).values()):
            cost = gp.solve(scenario, diagnose=False).objective
            if cost is None:
                break
            total += hours[number] * cost if hours and number < len(hours) else 0.0
        else:
            best = min(best, total)
    return best
