import numpy as np
import pytest

import gaspyomo as gp
from gaspyomo.network.physics.centrifugal import BiquadraticCompressor
from gaspyomo.network.physics.compressors import operate

GAS = gp.example("A").gas
CUBIC = gp.example("A").compressor_types[0]
TURBO = BiquadraticCompressor(
    id="turbo",
    speed_min=4000.0,
    speed_max=10000.0,
    head=(0.0, 1e-3, 5e-7, 0.0, 1e-4, 0.0, -2.0, 0.0, 0.0),
    efficiency=(0.7, 1e-5, 0.0, 0.04, 0.0, 0.0, -0.01, 0.0, 0.0),
    surge=(-10.0, 60.0),
    choke=(-5.0, 5.0),
)


def test_a_point_of_the_cubic_map_is_located_where_the_raw_formulas_put_it():
    rng = np.random.default_rng(0)
    speed, x = rng.uniform(CUBIC.speed_min, CUBIC.speed_max, 200), rng.uniform(CUBIC.surge, CUBIC.stonewall, 200)
    head = speed**2 * np.polyval(CUBIC.head[::-1], x)
    state = operate(GAS, CUBIC, x * speed * 45e5 / GAS.zrt, 45.0, head)
    assert state.speed == pytest.approx(speed, rel=1e-4)
    assert state.efficiency == pytest.approx(np.polyval(CUBIC.efficiency[::-1], x), rel=1e-4)
    assert state.distance.max() < 1e-4


def test_a_point_of_the_biquadratic_map_is_located_where_the_raw_formulas_put_it():
    speed, q = 7000.0, 2.0
    head, efficiency = (
        [1, q, q * q] @ np.reshape(a, (3, 3)) @ [1, speed, speed**2] for a in (TURBO.head, TURBO.efficiency)
    )
    state = operate(GAS, TURBO, q * 45e5 / GAS.zrt, 45.0, head)
    assert (state.speed, state.efficiency, state.distance) == pytest.approx((speed, efficiency, 0), abs=1e-8)


@pytest.mark.parametrize(("flow", "head"), [(0.8, 1.0), (2.5, 1.0), (1.2, 5.0), (1.0, -0.1)])
def test_surge_stonewall_overspeed_and_a_pressure_drop_are_outside_the_domain(flow, head):
    speed = 7000.0
    at_surge = CUBIC.surge * speed * 45e5 / GAS.zrt, speed**2 * np.polyval(CUBIC.head[::-1], CUBIC.surge)
    assert operate(GAS, CUBIC, flow * at_surge[0], 45.0, head * at_surge[1]).distance > 0.01


def test_load_at_inverts_unit_flow():
    for unit in (CUBIC, TURBO):
        assert unit.load_at(6000.0, unit.unit_flow(6000.0, 0.4, 35.0), 35.0) == pytest.approx(0.4)
