"""Small random networks with every awkward feature, and the same network told in another way."""

import random

from gaspyomo.io.case import to_data, to_network
from gaspyomo.network.physics.friction import LAWS as FRICTIONS
from tests.cases import GAS

MODES = [["active"], ["active"], ["active", "bypass"], ["active", "closed"], ["active", "bypass", "closed"]]


def tiny(seed):
    """A chain of three to seven nodes with a few more arcs. About half have no feasible point."""
    rng = random.Random(seed)
    count, size = rng.randint(3, 7), rng.choice([1, 30, 100, 100])  # of the flows

    def maybe(chance, **keys):
        return keys if rng.random() < chance else {}

    demands = [0, *(rng.choice([0, round(rng.uniform(0.1, 0.6) * size, 2)]) for _ in range(count - 2)), 0.5 * size]
    nodes = [
        {"id": f"n{number}", "supply": -demand, "p_min": rng.uniform(30, 58) if demand else 10, "p_max": 80}
        | maybe(0.2, height=rng.uniform(0, 800))
        | maybe(0.08, p_min=15, p_max=rng.uniform(20, 45))
        for number, demand in enumerate(demands)
    ]
    nodes[0] |= {"supply": sum(demands), "p_min": 10, "p_max": rng.uniform(45, 60)}
    for node in [nodes[0], rng.choice(nodes[1:-1])] if rng.random() < 0.25 else []:
        node |= {
            "supply": None,
            "supply_min": 0,
            "supply_max": rng.uniform(0.3, 1.2) * sum(demands) * (1 + (node is nodes[0])),
        }
    nodes[0] |= {"supply_max": 3 * sum(demands)} if nodes[0]["supply"] is None else {}
    types = [
        {"id": "free", "kind": "ratio", "ratio_max": rng.uniform(1.3, 2), "efficiency": 0.8},
        {"id": "held", "kind": "ratio", "ratio_min": 1.1, "ratio_max": 1.7, "efficiency": 0.85, "power_max": 30 * size},
        {"id": "piston", "kind": "piston", "speed_min": 150, "speed_max": 400, "volume": size / 300}
        | {"ratio_max": 1.8, "efficiency": 0.9},
    ]
    tables = {"pipes": [], "stations": [], "valves": [], "regulators": []}
    ends = [(number, number + 1) for number in range(count - 1)]
    ends += [sorted(rng.sample(range(count), 2)) for _ in range(rng.randint(0, 2))]
    for number, (tail, head) in enumerate(ends):
        table = "stations" if number == 1 else rng.choices(list(tables), [6, 1.5, 1, 1])[0]
        arc = {"id": f"a{number}", "from": f"n{tail}", "to": f"n{head}"} | maybe(0.06, flow_max=size)
        if table == "pipes":
            arc |= {"k": rng.uniform(100, 700) / size**2} | maybe(0.15, k=0) | maybe(0.05, k=0, loss=2)
        elif table == "stations":
            arc |= {"type": rng.choice(types)["id"], "units": rng.randint(1, 3), "modes": rng.choice(MODES)}
            arc |= maybe(0.15, loss_in=1, drag_out=10, diameter_out_mm=600) | maybe(0.1, p_in_min=35, p_out_max=70)
        elif table == "regulators":
            arc |= {"modes": rng.choice(MODES)} | maybe(0.3, dp_min=1, dp_max=30) | maybe(0.1, ratio_max=0.9)
        tables[table].append(arc)
    return to_network(
        {"name": f"tiny {seed}", "cost": "power", "gas": GAS, "compressor_types": types, "nodes": nodes} | tables
    )


def retold(network, seed):
    """The same network with other ids, in another order, and with some pipes and valves drawn the other way."""
    rng, data = random.Random(seed), to_data(network)
    names = dict(
        zip((node.id for node in network.nodes), map(str, rng.sample(range(10**6), len(network.nodes))), strict=True)
    )
    for table in ("nodes", "pipes", "stations", "valves", "regulators"):
        rng.shuffle(data[table])
        for number, row in enumerate(data[table]):
            row["id"] = names[row["id"]] if table == "nodes" else f"é {number}"
            row |= {end: names[row[end]] for end in ("from", "to") if end in row}
            if table in ("pipes", "valves") and rng.random() < 0.5:
                low, high = (None if row.get(key) is None else -row[key] for key in ("flow_max", "flow_min"))
                row |= {"from": row["to"], "to": row["from"], "flow_min": low, "flow_max": high}
    return to_network(data)


def varied(seed):
    """A tiny network with any of the costs, and with maps, configurations, set points and gaps."""
    rng, data = random.Random(-seed), to_data(tiny(seed))
    size = max(-row.get("supply", 0) for row in data["nodes"]) * 2
    q = size / 100  # m³/s, about what one unit takes in
    turning = {"speed_min": 4000, "speed_max": 9000}
    drive = rng.choice([{}, {"power_max": [10 * size, size / 300]}])
    x = q / 9000
    data["compressor_types"] += [
        {"id": "fan", "kind": "cubic", "surge": 0.4 * x, "stonewall": 1.8 * x, **turning, **drive}
        | {"head": [9e-7, 1e-7 / x, -2.5e-7 / x**2], "efficiency": [0.5, 0.7 / x, -0.35 / x**2]},
        {"id": "turbo", "kind": "biquadratic", "surge": [0, 200 / q], "choke": [0, 0, 2 / q**2], **turning, **drive}
        | {
            "head": [0, 0, 9e-7, 0, 0, 0, -8 / q**2, 0, 0],
            "efficiency": [0.5, 1e-5, 0, 0.5 / q, 0, 0, -0.25 / q**2, 0, 0],
        },
    ]
    data["cost"], names = rng.choice(["ratio", "power", "fuel"]), [row["id"] for row in data["compressor_types"]]
    for row in data["compressor_types"]:
        row["fuel"] = rng.choice([[5 * size, 2.5], [size, 2, 0.01 / size], [8 * size, 3, -0.002 / size]])
    for row in data["stations"]:
        row |= {
            "a": rng.uniform(50, 500),
            "alpha": rng.choice([0.23, 0.23, 1, 2.5]),
            "type": rng.choice(names + names[3:]),
        }
        if rng.random() < 0.2:
            one, other = row.pop("type"), rng.choice(names)
            ways = {"one": [[one]], "twins": [[one, one]], "unlike": [[one, other]], "series": [[one], [other]]}
            row |= {"units": None, "configurations": dict(rng.sample(sorted(ways.items()), 2))}
    for row in data["valves"]:
        row |= {"dp_max": rng.choice([None, 5])}
    for row in data["regulators"]:
        row |= rng.choice([{}, {"p_set": rng.uniform(40, 60)}, {"loss_out": 0.5, "drag_in": 5, "diameter_in_mm": 500}])
    return to_network(data)


LAWS = [
    {"z_law": "papay", "pseudocritical_pressure": 46, "pseudocritical_temperature": 195},
    {"z_law": "cnga"},
    {"z_law": "gerg2008", "composition": {"methane": 0.82, "ethane": 0.1, "propane": 0.04, "nitrogen": 0.04}},
    {"z_law": "gerg2008", "composition": {"methane": 0.3, "hydrogen": 0.7}, "gas_constant": 1336, "compressibility": 1},
]


def real(seed):
    """A varied network with a real gas, more hills, and perhaps fuel gas and a limit on the discharge temperature."""
    rng, data = random.Random(seed + 0.5), to_data(varied(seed))
    data["gas"] |= rng.choice(LAWS[:3] * 2 + LAWS[3:]) | {"heating_value": 45}
    for row in data["nodes"]:
        row |= {"height": rng.uniform(0, 1000)} if rng.random() < 0.15 else {}
    for row in data["stations"]:
        row |= {"fuel_from": row[rng.choice(["from", "from", "to"])]} if seed % 2 else {}
        row |= {"temperature_max": rng.uniform(305, 340)} if rng.random() < 0.3 else {}
    return to_network(data)


def rough(seed):
    """The same with a law of friction in each pipe, and some limits on the velocity. A third keep a constant z."""
    rng, data = random.Random(seed + 0.25), to_data(real(seed))
    data["gas"] |= {"z_law": "constant"} if seed % 3 == 0 else {}
    size = max(-row.get("supply", 0) for row in data["nodes"]) * 2
    for row in (row for row in data["pipes"] if row["k"]):
        diameter = 70 * size**0.45
        row |= {"length_km": row["k"] * (diameter / 1000) ** 5 * 4000, "diameter_mm": diameter, "k": None}
        row |= {"roughness_mm": rng.choice([0.002, 0.05]), "friction": rng.choice(FRICTIONS)}
        row |= {"drag": 20} if rng.random() < 0.2 else {}
        row |= {"velocity_max": rng.uniform(3, 14)} if rng.random() < 0.4 else {}
    return to_network(data)
