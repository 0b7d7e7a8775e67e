"""Both libraries give the same GERG-2008 as a third."""

import math

import pytest

from gaspyomo.network.physics import mixtures
from gaspyomo.network.physics.mixtures import COMPONENTS
from tests.defaults.books import HandGas

LIBRARIES = {"teqp": mixtures.Teqp, "CoolProp": mixtures.CoolProp}


@pytest.fixture(params=LIBRARIES)
def equation(request):
    pytest.importorskip(request.param)
    return LIBRARIES[request.param]


@pytest.mark.parametrize(
    ("fractions", "temperature"),
    [
        ({"methane": 0.9, "ethane": 0.06, "nitrogen": 0.04}, 275),
        ({"hydrogen": 1.0}, 288),
        ({"carbon_dioxide": 1.0}, 315),
        (dict.fromkeys(COMPONENTS, 0.01) | {"methane": 0.8}, 400),
    ],
    ids=["natural gas", "hydrogen", "near the critical point", "every component"],
)
def test_z_and_the_ratio_of_the_heat_capacities(equation, fractions, temperature):
    ours, theirs, pressures = equation(fractions, temperature), HandGas(temperature, **fractions), (1, 50, 100, 350)
    assert list(map(ours.compressibility, pressures)) == pytest.approx(list(map(theirs.z, pressures)), rel=1e-9)
    assert ours.heat_capacity_ratio(0.01) == pytest.approx(1 / (1 - theirs.exponent), rel=1e-9)


def test_what_has_condensed_has_no_z(equation):
    assert math.isnan(equation({"propane": 1.0}, 288).compressibility(50))
