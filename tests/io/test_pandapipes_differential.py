"""Random nets with every element that is read, and pandapipes' own files, against pandapipes itself."""

import copy
import warnings
from pathlib import Path

import numpy as np
import pytest

import gaspyomo as gp

pp = pytest.importorskip("pandapipes")
BUNDLED = sorted((Path(pp.__file__).parent / "networks" / "network_files").glob("stanet*/gas_cases/*/*.json"))


def random_net(seed):
    rng = np.random.default_rng(seed)
    net = pp.create_empty_network(fluid=str(rng.choice(["hgas", "lgas", "hydrogen", "methane"])))
    pp.set_user_pf_options(net, friction_model=str(rng.choice(["nikuradse", "colebrook", "swamee-jain"])))
    count, level, hills = int(rng.integers(4, 14)), float(rng.choice([4, 16, 50, 80])), rng.choice([0, 50, 400])
    scale = level / 50 * (0.35 if net.fluid.name == "hydrogen" else 1)
    temperatures = 283.15 + rng.choice([0, 0, 8]) * rng.random(count)
    for temperature in temperatures:
        pp.create_junction(net, level, temperature, height_m=hills * rng.random())
    pp.create_ext_grid(net, 0, level, float(rng.choice([temperatures[0], 293.15])))
    if rng.random() < 0.3:
        pp.create_ext_grid(net, count - 1, level * rng.uniform(0.85, 1.05), temperatures[-1])
    pairs = [(int(rng.integers(max(node - 3, 0), node)), node) for node in range(1, count)]
    pairs += [tuple(rng.choice(count, 2, replace=False).tolist()) for _ in range(rng.integers(0, 4))]
    for tail, head in pairs:
        add_branch(net, rng, *((tail, head) if rng.random() < 0.8 else (head, tail)), level, scale)
    for node in range(1, count):
        create = rng.choice([pp.create_sink, pp.create_source, pp.create_mass_storage], p=[0.8, 0.15, 0.05])
        create(
            net, node, rng.uniform(0, 60 * scale / count), scaling=rng.choice([1, 0.5]), in_service=rng.random() < 0.9
        )
    return net


def add_branch(net, rng, tail, head, level, scale):
    kind, drag, is_on = rng.random(), float(rng.choice([0, 0, 15])), rng.random() < 0.8
    if kind < 0.66:
        keys = {
            "k_mm": rng.choice([0.0015, 0.02, 0.3]),
            "loss_coefficient": drag,
            "sections": int(rng.choice([1, 1, 4])),
        }
        pipe = pp.create_pipe_from_parameters(net, tail, head, rng.uniform(1, 40), rng.choice([400, 500, 700]), **keys)
        for _ in range(rng.choice(3, p=[0.85, 0.07, 0.08])):
            end = int(rng.choice([tail, head]))
            pp.create_valve(net, end, pipe, "pi", 250, opened=rng.random() < 0.8, loss_coefficient=rng.choice([0, 5]))
    elif kind < 0.76:
        pp.create_valve(net, tail, head, "ju", 300, opened=is_on, loss_coefficient=drag)
    elif kind < 0.86:
        pp.create_compressor(net, tail, head, rng.uniform(1.0, 1.3))
    elif kind < 0.94:
        keys = {"control_active": is_on, "loss_coefficient": drag, "check_controllability": False}
        pp.create_pressure_control(net, tail, head, head, level * rng.uniform(0.6, 1.2), **keys)
    else:
        pp.create_flow_control(net, tail, head, rng.uniform(-3, 8) * scale, control_active=is_on)


def simulated(net, **options):
    """Return the absolute pressures, or None if pandapipes does not converge to positive ones."""
    try:
        with warnings.catch_warnings(action="ignore"):
            pp.pipeflow(net := copy.deepcopy(net), max_iter_hyd=100, max_iter_colebrook=100, use_numba=False, **options)
    except (pp.pf.pipeflow_setup.PipeflowNotConverged, UserWarning, ValueError):
        return None
    air = 1.01325 * (1 - 0.0065 * net.junction.height_m / 288.15) ** 5.255
    pressure = net.res_junction.p_bar + air
    return pressure if pressure.min() > 0 else None


def worst_miss(network, theirs):
    """In units of what is allowed: 0.1 bar or 0.2 %."""
    result = gp.solve(network, diagnose=False, time_limit=30)
    assert result.status == "feasible"
    ours = result.nodes.pressure.to_numpy()
    return float(np.nanmax(np.abs(ours - theirs.to_numpy()) / np.maximum(0.1, 0.002 * ours)))


@pytest.mark.slow
@pytest.mark.parametrize("first", range(0, 80, 10))
def test_random_nets_end_where_pandapipes_does(first):
    nets = {seed: random_net(seed) for seed in range(first, first + 10)}
    theirs = {seed: found for seed, net in nets.items() if (found := simulated(net)) is not None}
    misses = {seed: worst_miss(gp.from_pandapipes(nets[seed]), pressure) for seed, pressure in theirs.items()}
    assert len(misses) >= 4
    assert {seed: miss for seed, miss in misses.items() if miss > 1} == {}


@pytest.mark.parametrize("path", BUNDLED, ids=lambda path: path.stem)
def test_its_own_files_end_where_it_does(path):
    with warnings.catch_warnings(action="ignore"):
        theirs = simulated(pp.from_json(str(path)))
    assert worst_miss(gp.read(path), theirs) < 1
