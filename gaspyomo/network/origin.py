"""What a network keeps of the input that it was read from. None of it has a part in the model."""

from collections.abc import Mapping
from dataclasses import replace
from types import MappingProxyType
from typing import Any, NamedTuple

from gaspyomo.base.measures.metering import Meter, Metering
from gaspyomo.physics.gas import Gas

LEFT_OUT = "left out: "  # how a note of that kind begins
NO_DEMAND = "no node has a demand that must be met, so no gas flows and nothing has to be compressed"
COLUMNS = "sheet", "cell", "heading", "means", "unit", "first value", "read as"


class Traded(NamedTuple):
    """One of matgas's trades as a range of a node's supply. In its file, an MMSCFD is `mmscfd` kg/s."""

    name: str  # such as "transfer 1"
    node: str
    low: float
    high: float
    is_free: bool
    mmscfd: float


class Origin:
    """Its `metering`, its `units` by quantity, the reader's `notes`, and how it understood each of the `columns`.

    All origins are equal, so that a network that was written and read again is the same, field by field.
    """

    metering = Metering()
    units: Mapping[str, str] = MappingProxyType({})
    notes: tuple[str, ...] = ()
    columns: tuple[Mapping[str, Any], ...] = ()
    names_objective = True  # or else the objective follows the prices
    trades: tuple[Traded, ...] = ()  # for GasModels' time series, which name them

    def __init__(self, **values: Any) -> None:
        vars(self).update(values)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Origin)

    def __hash__(self) -> int:
        return 0

    def meter(self, gas: Gas) -> Meter:
        """Return what turns this input's volumes and energies of a gas into masses."""
        mixture, net = gas.composition, gas.heating_value
        is_its_own = mixture and net and abs(mixture.heating_value / net - 1) < 1e-9
        return Meter(
            self.metering, gas.gas_constant, net, mixture.gross_heating_value if mixture and is_its_own else None
        )

    def refilled(self, old: Gas, new: Gas) -> Metering:
        """Return the metering for another gas, of which the stated density and heating value are not true."""
        density, gross = self.metering.norm_density, self.metering.gross_heating_value
        if (new.gas_constant, new.heating_value) == (old.gas_constant, old.heating_value) or not (density or gross):
            return self.metering
        if gross and new.heating_value and new.gas_constant != old.gas_constant:
            gross = new.heating_value / Origin().meter(new).net_share
        density = density and density * old.gas_constant / new.gas_constant
        return replace(self.metering, norm_density=density, gross_heating_value=gross)


NOWHERE = Origin()
