"""Nodes and arcs. Units: bar absolute, kg/s, m."""

import math
from dataclasses import dataclass
from typing import Annotated, ClassVar, Literal

from pydantic import Field

from gaspyomo.base.errors import InputError, require_ordered
from gaspyomo.base.fields import Count, Id, NonNegative, Number, Positive, Record
from gaspyomo.physics.configurations import MOST_UNITS, Configurations
from gaspyomo.physics.gas import Gas, friction_factor
from gaspyomo.physics.losses import Loss

LEAST_DIAMETER_MM, MOST_LENGTH_KM, MOST_ROUGHNESS = 10, 5000, 0.05  # beyond these, a unit was mistaken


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

    With a diameter, `k` must be what the dimensions and the drag factor give. A resistor is a pipe with only a
    `drag` and a diameter, or with a fixed `loss` in bar in the direction of its flow.
    """

    noun = "pipe"
    k: NonNegative
    length_km: NonNegative | None = None
    diameter_mm: Positive | None = None
    roughness_mm: Positive | None = None
    drag: NonNegative | None = None
    loss: NonNegative | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.loss and self.k:
            raise InputError("a fixed loss takes a pipe of its own, with k = 0")
        if self.drag is not None:
            _require_diameter(self, "drag", "diameter_mm")
        if self.roughness_mm is None and (self.diameter_mm is None or (self.drag is not None and not self.length_km)):
            return
        if self.length_km is None or self.diameter_mm is None or self.roughness_mm is None:
            raise InputError("length_km, diameter_mm and roughness_mm must be given together")
        _require_diameter(self, "length_km", "diameter_mm")
        if self.length_km >= MOST_LENGTH_KM:
            raise InputError(f"length_km {self.length_km:g} is {MOST_LENGTH_KM:,} or more; is it in m?")
        if self.roughness_mm > MOST_ROUGHNESS * self.diameter_mm:
            raise InputError(f"roughness_mm {self.roughness_mm:g} is over 5 % of the diameter; is it in µm?")

    def k_in(self, gas: Gas) -> float:
        """Return the resistance that the dimensions give, or else the pipe's own."""
        if self.diameter_mm is None:
            return self.k
        friction = friction_factor(self.diameter_mm, self.roughness_mm) if self.roughness_mm else 0.0
        diameter = self.diameter_mm / 1000
        return gas.pipe_k(1000 * (self.length_km or 0.0), diameter, friction) + gas.drag_k(self.drag or 0.0, diameter)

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
    """A link that changes the pressure when it is active. Only then does its own piping lose pressure."""

    modes: tuple[Literal["active", "bypass", "closed"], ...] = ("active",)
    p_in_min: NonNegative | None = None
    p_out_max: Positive | None = None
    loss_in: NonNegative | None = None
    drag_in: NonNegative | None = None
    diameter_in_mm: Positive | None = None
    loss_out: NonNegative | None = None
    drag_out: NonNegative | None = None
    diameter_out_mm: Positive | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        for side in ("in", "out"):
            if getattr(self, f"drag_{side}"):
                _require_diameter(self, f"drag_{side}", f"diameter_{side}_mm")

    def losses(self, gas: Gas) -> tuple[Loss, Loss]:
        """Return the losses at the inlet and at the outlet."""

        def loss(fixed: float | None, drag: float | None, diameter_mm: float | None) -> Loss:
            return Loss(fixed or 0.0, gas.drag_k(drag, diameter_mm / 1000) if drag and diameter_mm else 0.0)

        inlet = loss(self.loss_in, self.drag_in, self.diameter_in_mm)
        return inlet, loss(self.loss_out, self.drag_out, self.diameter_out_mm)


@dataclass(frozen=True, kw_only=True)
class Station(Control):
    """A station of identical `units` of one `type` in parallel, or one that runs in one of its `configurations`.

    `a` and `alpha` belong to the ratio cost.
    """

    noun = "station"
    type: Id | None = None
    units: Annotated[Count, Field(ge=1, le=MOST_UNITS)] = 1
    a: NonNegative | None = None
    alpha: Positive | None = None
    configurations: Configurations = ()

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.type is None and not self.configurations:
            raise InputError("the key 'type' is missing")
        if self.configurations and (self.type is not None or self.units != 1):
            raise InputError("give either type and units, or configurations, not both")

    @property
    def types(self) -> list[str]:
        """The ids of its compressor types."""
        named = (machine.type for each in self.configurations for machine in each.machines)
        return list(dict.fromkeys(named)) if self.type is None else [self.type]

    @property
    def most_units(self) -> int:
        """How many units can run at once."""
        return max((each.units for each in self.configurations), default=self.units)


@dataclass(frozen=True, kw_only=True)
class Regulator(Control):
    """A control valve, with limits on its own drop and on p_to/p_from.

    One with a set point `p_set` holds p_to there when active; it is closed only above it, and bypassed only below.
    """

    noun = "regulator"
    dp_min: Number = 0.0
    dp_max: Number | None = None
    ratio_min: NonNegative = 0.0
    ratio_max: Positive = 1.0
    p_set: Positive | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        require_ordered(self, "dp_min", "dp_max")
        require_ordered(self, "ratio_min", "ratio_max")


def _require_diameter(arc: Arc, needs: str, key: str) -> None:
    if (diameter := getattr(arc, key)) is None:
        raise InputError(f"{needs} needs {key}")
    if diameter < LEAST_DIAMETER_MM:
        raise InputError(f"{key} {diameter:g} is under {LEAST_DIAMETER_MM}; is it in m?")


TABLES: dict[str, type[Node] | type[Arc]] = {
    "nodes": Node,
    "pipes": Pipe,
    "stations": Station,
    "valves": Valve,
    "regulators": Regulator,
}
