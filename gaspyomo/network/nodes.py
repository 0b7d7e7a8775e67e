"""Nodes. Units: bar absolute, kg/s, MW, m."""

import math
from dataclasses import dataclass, field, replace
from typing import Annotated, Any, ClassVar, Literal

from pydantic import Field

from gaspyomo.base.errors import InputError, require_ordered
from gaspyomo.base.fields import Id, NonNegative, Number, Positive, Record
from gaspyomo.physics.gas import Gas

SUPPLIES, ENERGIES = ("supply", "supply_min", "supply_max"), ("energy", "energy_min", "energy_max")
AMOUNTS = {
    "flow": (*SUPPLIES, "set_supply", "flow_min", "flow_max", "set_flow"),
    "stock": ("working_volume", "stock"),
    "price": ("price",),
}
"""The keys of nodes and arcs that measure gas by its mass, by the word for them in `as_energy`."""
AsEnergy = tuple[Literal["flow", "stock", "price"], ...]


@dataclass(frozen=True, kw_only=True)
class Node(Record):
    """A junction, with a fixed supply (negative is demand) or a range of supplies.

    Where it has an `energy` (MW), or a range of them, its supply must be what the gas's heating value makes of that.
    Its `price` is money for each kg, and its `priority` weighs each kg/s of its demand that is cut.
    With a `working_volume` it is a storage, whose range of supplies has its rates. Only a plan counts its `stock`.
    `as_energy` says which of its values were given by their energy, and so keep that in another gas.
    """

    noun: ClassVar[str] = "node"
    id: Id
    supply: Number | None = None
    supply_min: Number | None = None
    supply_max: Number | None = None
    p_min: NonNegative
    p_max: Positive
    height: Annotated[Number, Field(ge=-20_000, le=20_000)] = 0.0
    x: Number | None = None
    y: Number | None = None
    energy: Number | None = None
    energy_min: Number | None = None
    energy_max: Number | None = None
    price: Number | None = None
    priority: NonNegative | None = None
    set_pressure: Positive | None = None  # these two are today's set points, which only a simulation holds
    set_supply: Number | None = None
    working_volume: Positive | None = None  # kg
    stock: NonNegative | None = None  # kg of that, at the start of a plan
    as_energy: AsEnergy = field(default=(), compare=False)

    def __post_init__(self) -> None:
        require_ordered(self, "p_min", "p_max")
        require_ordered(self, "supply_min", "supply_max")
        if (self.supply_min is None) != (self.supply_max is None):
            raise InputError("supply_min and supply_max must be given together")
        if self.supply is not None and self.supply_min is not None:
            raise InputError("give either supply, or supply_min and supply_max, not both")
        if self.stock is not None and self.working_volume is None:
            raise InputError("a stock needs a working_volume")
        require_ordered(self, "stock", "working_volume")

    @property
    def supply_range(self) -> tuple[float, float]:
        """The least and the most that the node can supply."""
        if self.supply_min is None or self.supply_max is None:
            return self.supply or 0.0, self.supply or 0.0
        return self.supply_min, self.supply_max

    @property
    def is_sink(self) -> bool:
        """Say if it can take gas, and give none."""
        return self.supply_range[0] < 0 and self.supply_range[1] <= 0

    @property
    def weight(self) -> float:
        """Its priority, or else 1."""
        return 1.0 if self.priority is None else self.priority

    def supplies_in(self, gas: Gas) -> dict[str, float]:
        """Return the supplies that its energies give, by key."""
        given = {key: mw for key, own in zip(SUPPLIES, ENERGIES, strict=True) if (mw := getattr(self, own)) is not None}
        if given and gas.heating_value is None:
            raise InputError("an energy needs the gas's 'heating_value' or 'composition'")
        return {key: energy / (gas.heating_value or 1.0) for key, energy in given.items()}

    def check_supplies(self, gas: Gas) -> None:
        """Refuse a supply that contradicts an energy, since one of them would be ignored."""
        for key, supply in self.supplies_in(gas).items():
            if not math.isclose(own := getattr(self, key) or 0.0, supply, rel_tol=1e-6):
                raise InputError(f"{key} is {own:.8g}, but its energy gives {supply:.8g} in this gas; give only one")

    def scaled(self, factor: float) -> "Node":
        """Return the node with its supplies multiplied."""
        keys = (key for key in (*SUPPLIES, *ENERGIES, "set_supply") if getattr(self, key) is not None)
        return replace(self, **{key: getattr(self, key) * factor + 0.0 for key in keys})

    def supplying(self, low: float, high: float, *, as_range: bool = False) -> "Node":
        """Return the node with this range of supplies, in place of what it had."""
        own = {"supply": low} if low == high and not as_range else {"supply_min": low, "supply_max": high}
        keys: dict[str, Any] = dict.fromkeys(SUPPLIES + ENERGIES) | own
        return replace(self, **keys)
