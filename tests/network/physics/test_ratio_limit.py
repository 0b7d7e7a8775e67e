"""A limit on the ratio beside a centrifugal unit's map."""

import pytest

import gaspyomo as gp


def capped(name, law, share):
    network = gp.example(name).with_gas(z_law=law)
    free = gp.solve(network)
    cap = 1 + share * (free.stations.ratio.max() - 1)
    return network.with_changes({unit.id: {"ratio_max": cap} for unit in network.compressor_types}), cap, free


@pytest.mark.parametrize("law", ["constant", "papay"])
def test_the_limit_binds_and_the_cost_is_that_of_scip(law):
    network, cap, free = capped("gun-barrel", law, 0.97)
    result, peer = gp.solve(network, bound=True, time_limit=5), gp.solve(network, "scip", time_limit=20)
    assert result.stations.ratio.max() == pytest.approx(cap) and "ratio_max" in " ".join(result.stations.binding)
    assert free.objective < result.objective <= peer.objective * (1 + 1e-5) and result.bound <= peer.objective


@pytest.mark.parametrize("z", [0.7, 1.0])
def test_no_proof_loses_a_point_at_the_limit_where_z_is_far_from_its_constant(z):
    network = gp.example("gun-barrel").with_gas(compressibility=z).with_gas(z_law="papay")
    free = gp.solve(network)
    caps = {unit.id: {"ratio_max": 1.0001 * free.stations.ratio.max()} for unit in network.compressor_types}
    result = gp.solve(network.with_changes(caps), bound=True, time_limit=5)
    assert result.objective == pytest.approx(free.objective, rel=1e-4) and result.bound <= free.objective * (1 + 1e-6)


def test_a_limit_that_is_too_low_is_proven_and_named():
    diagnosis = gp.diagnose(capped("gun-barrel", "constant", 0.6)[0])
    assert diagnosis.status == "infeasible" and "ratio_max" in str(diagnosis)
