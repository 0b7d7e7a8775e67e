"""The gas's constants as Params, so that a printed row names them."""

from typing import Any, cast

import pyomo.environ as pyo

from gaspyomo.base.errors import InputError
from gaspyomo.physics.gas import Gas

NAMES = {"gas_zRT": "zrt", "gas_m": "exponent"}


class _NamedGas:
    """The formulas of `Gas` that rows use, on the Params."""

    density, ratio, head_in_series = Gas.density, Gas.ratio, Gas.head_in_series

    def __init__(self, zrt: Any, exponent: Any) -> None:
        self.zrt, self.exponent = zrt, exponent


def add_constants(model: pyo.Block, gas: Gas) -> None:
    for name, attribute in NAMES.items():
        model.add_component(name, pyo.Param(initialize=getattr(gas, attribute), mutable=True, within=pyo.Reals))


def named_gas(model: pyo.Block) -> Gas:
    """Return the gas for a formula of the model's variables."""
    gas = model.network.gas
    return cast(Gas, _NamedGas(*(getattr(model, name, getattr(gas, own)) for name, own in NAMES.items())))


def require_constants(model: pyo.Block) -> None:
    """Refuse a changed constant: the pipes' resistances and the maps' ranges follow from the gas too."""
    for name, attribute in NAMES.items():
        if name in vars(model) and pyo.value(getattr(model, name)) != getattr(model.network.gas, attribute):
            raise InputError(f"{getattr(model, name).name} is only there to be read; build a network with another gas")
