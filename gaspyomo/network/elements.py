"""Nodes and arcs. Units: bar absolute, kg/s, m."""

import math
from dataclasses import dataclass
from typing import Annotated, ClassVar, Literal

from pydantic import Field

from gaspyomo.network.errors import InputError, require_ordered
from gaspyomo.network.fields import Count, Id, NonNegative, Number, Positive, Record
from gaspyomo.network.gas import Gas, friction_factor

MOST_UNITS = 100  # in one station


@dataclass(frozen=True, kw_only=True)
class Node(Record):
    """A junction, with a fixed supply (negative is demand) or a range of supplies."""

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

    def __post_init__(self) -> None:
        require_ordered(self, "p_min", "p_max")
        require_ordered(self, "supply_min", "supply_max")
        if (self.supply_min is None) != (self.supply_max is None):
            raise InputError("supply_min and supply_max must be given together")
        if self.supply is not None and self.supply_min is not None:
            raise InputError("give either supply, or supply_min and supply_max, not both")

    @property
    def supply_range(self) -> tuple[float, float]:
        """The least and the most that the node can supply."""
        if self.supply_min is None or self.supply_max is None:
            return self.supply or 0.0, self.supply or 0.0
        return self.supply_min, self.supply_max


@dataclass(frozen=True, kw_only=True)
class Arc(Record):
    """Anything that carries gas. Flow is positive from `from_node` to `to_node`."""

    noun: ClassVar[str]
    id: Id
    from_node: Annotated[Id, Field(alias="from")]
    to_node: Annotated[Id, Field(alias="to")]
    flow_min: Number | None = None
    flow_max: Number | None = None

    def __post_init__(self) -> None:
        require_ordered(self, "flow_min", "flow_max")
        if self.from_node == self.to_node:
            raise InputError(f"it starts and ends at the same node, {self.from_node!r}")


@dataclass(frozen=True, kw_only=True)
class Pipe(Arc):
    """A pipe with resistance `k` in bar²/(kg/s)²; 0 makes it a short pipe.

    The hydraulics use `k` alone. With a diameter, it must be what the dimensions give.
    """

    noun = "pipe"
    k: NonNegative
    length_km: NonNegative | None = None
    diameter_mm: Positive | None = None
    roughness_mm: Positive | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.diameter_mm is None and self.roughness_mm is None:
            return
        if self.length_km is None or self.diameter_mm is None or self.roughness_mm is None:
            raise InputError("length_km, diameter_mm and roughness_mm must be given together")
        if self.diameter_mm < 10:
            raise InputError(f"diameter_mm {self.diameter_mm:g} is under 10; is it in m?")
        if self.length_km >= 5000:
            raise InputError(f"length_km {self.length_km:g} is 5,000 or more; is it in m?")
        if self.roughness_mm > self.diameter_mm / 20:
            raise InputError(f"roughness_mm {self.roughness_mm:g} is over 5 % of the diameter; is it in µm?")

    def k_in(self, gas: Gas) -> float:
        """Return the resistance that the dimensions give, or else the pipe's own."""
        if self.length_km is None or self.diameter_mm is None or self.roughness_mm is None:
            return self.k
        friction = friction_factor(self.diameter_mm, self.roughness_mm)
        return gas.pipe_k(1000 * self.length_km, self.diameter_mm / 1000, friction)

    def check_k(self, gas: Gas) -> None:
        """Refuse a resistance that contradicts the dimensions, since one of them would be ignored."""
        if not math.isclose(self.k, k := self.k_in(gas), rel_tol=1e-4):
            raise InputError(f"k is {self.k:.6g}, but its dimensions give {k:.6g} in this gas; give only one")


@dataclass(frozen=True, kw_only=True)
class Link(Arc):
    """An arc that an operator controls: a station, regulator or valve."""

    modes: tuple[str, ...]

    def __post_init__(self) -> None:
        super().__post_init__()
        if not self.modes or len(set(self.modes)) < len(self.modes):
            raise InputError("modes must name at least one mode, and none twice")


@dataclass(frozen=True, kw_only=True)
class Valve(Link):
    """A valve; `dp_max` is the largest pressure difference that it holds when closed."""

    noun = "valve"
    modes: tuple[Literal["open", "closed"], ...] = ("open", "closed")
    dp_max: NonNegative | None = None


@dataclass(frozen=True, kw_only=True)
class Control(Link):
    """A link that changes the pressure when it is active."""

    modes: tuple[Literal["active", "bypass", "closed"], ...] = ("active",)
    p_in_min: NonNegative | None = None
    p_out_max: Positive | None = None


@dataclass(frozen=True, kw_only=True)
class Station(Control):
    """A station of identical units in parallel; `a` and `alpha` belong to the ratio cost."""

    noun = "station"
    type: Id
    units: Annotated[Count, Field(ge=1, le=MOST_UNITS)] = 1
    a: NonNegative | None = None
    alpha: Positive | None = None


@dataclass(frozen=True, kw_only=True)
class Regulator(Control):
    """A control valve, with limits on p_from − p_to and on p_to/p_from."""

    noun = "regulator"
    dp_min: Number = 0.0
    dp_max: Number | None = None
    ratio_min: NonNegative = 0.0
    ratio_max: Positive = 1.0

    def __post_init__(self) -> None:
        super().__post_init__()
        require_ordered(self, "dp_min", "dp_max")
        require_ordered(self, "ratio_min", "ratio_max")


TABLES: dict[str, type[Node] | type[Arc]] = {
    "nodes": Node,
    "pipes": Pipe,
    "stations": Station,
    "valves": Valve,
    "regulators": Regulator,
}
