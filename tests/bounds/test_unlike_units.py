"""A piston and a turbo compressor side by side, whose limits go with z in different ways."""

import numpy as np
import pytest

import gaspyomo as gp
from gaspyomo.bounds.arc_ranges import ArcLaws, ArcRanges
from gaspyomo.bounds.intervals import Interval
from gaspyomo.bounds.station_costs import StationCost
from gaspyomo.nbh.arrays.problem import ACTIVE
from gaspyomo.solvers.answer import SolveOptions
from gaspyomo.solvers.job import Job
from tests.cases import GAS, arc, network, node
from tests.tiny import LAWS

PISTON = {"id": "piston", "kind": "piston", "speed_min": 100, "speed_max": 350, "volume": 0.2}
PISTON |= {"efficiency": 0.95, "ratio_max": 1.6}
TURBO = {"id": "turbo", "kind": "biquadratic", "speed_min": 5000, "speed_max": 9000}
TURBO |= {"surge": [0, 60], "choke": [0, 0, 1], "head": [0, 0, 1e-6, 0, 0, 0, -3, 0, 0]}
TURBO |= {"efficiency": [0.55, 0, 0, 0.2, 0, 0, -0.05, 0, 0]}


def pair(flow, p_in, p_out, law=LAWS[0]):
    return network(
        gas=GAS | law,
        compressor_types=[PISTON, TURBO],
        nodes=[node("in", flow, p_min=p_in, p_max=p_in), node("out", -flow, p_min=p_out, p_max=p_out)],
        pipes=[],
        stations=[arc("in", "out", id="cs", configurations={"both": [["piston", "turbo"]]})],
    )


def problem_of(case):
    return Job(gp.build_model(case), SolveOptions(0.0)).problem


@pytest.mark.parametrize("law", [LAWS[0], {}])
def test_each_duty_that_ipopt_reaches_is_in_the_cells_and_costs_little_more_than_its_bound(law):
    rng = np.random.default_rng(0)
    shares = []
    for flow, p_in, ratio in rng.uniform([40, 30, 1.1], [220, 60, 1.6], (30, 3)).tolist():
        case = pair(flow, p_in, p_in * ratio, law)
        cost = gp.solve(case, "ipopt", diagnose=False).objective
        if cost is None:
            continue
        problem = problem_of(case)
        assert ArcLaws(problem).narrow(0, ACTIVE, ArcRanges(p_in, p_in, p_in * ratio, p_in * ratio, flow, flow))
        sides = np.array([[*case.gas.potential(np.array([p_in, p_in * ratio])), flow]]).T
        boxes = [Interval.of(side).widened(1e-6) for side in sides]
        ((_, _, (bound,)),) = StationCost.of(problem, 0, 1.0, 0.0).least(*boxes, (0.0, 0.0, 0.0), 1e-6)
        shares.append(bound / cost)
    assert len(shares) >= 10 and max(shares) <= 1 and np.median(shares) > 0.97


def test_a_duty_beyond_both_maps_is_proven_infeasible_with_a_real_gas():
    """The flow and the ratio are each within reach, but not both at once."""
    statuses = [gp.solve(pair(*duty), diagnose=False).status for duty in ((170, 45, 54), (130, 45, 70), (170, 45, 70))]
    assert statuses == ["feasible", "feasible", "infeasible"]
