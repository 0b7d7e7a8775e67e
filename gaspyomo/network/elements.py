"""The elements of a network with their limits: nodes, pipes, valves, stations and regulators.

Units: bar absolute, kg/s, MW, m. Each attribute is a key of the case file.
"""

import math
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import chain, product
from typing import Annotated, Any, ClassVar, Literal

from pydantic import AfterValidator, Field

from gaspyomo.core.errors import InputError, require_ordered, within
from gaspyomo.core.fields import Count, Id, NonNegative, Number, Positive, Record, Value, one_of
from gaspyomo.network.limits import (
    CALORIFIC_VALUE,
    DISCHARGE_TEMPERATURE,
    HYDROGEN,
    INLET_PRESSURE,
    LOWER,
    OUTLET_PRESSURE,
    PRESSURE_DROP,
    PRESSURE_GAP,
    PRESSURE_RATIO,
    TEMPERATURE,
    UNIT_FLOW,
    UPPER,
    VELOCITY,
    WOBBE,
    declared_limits,
    limit_on,
)
from gaspyomo.network.physics import friction as laws
from gaspyomo.network.physics.compressors import Drive
from gaspyomo.network.physics.configurations import MAX_UNITS, Configurations, Fleet
from gaspyomo.network.physics.friction import Loss
from gaspyomo.network.physics.gas import FlowingGas, Gas, require_gas_temperature, require_kelvin
from gaspyomo.network.physics.mixtures import Composition

SUPPLIES = ("supply", "supply_min", "supply_max")
ENERGIES = ("energy", "energy_min", "energy_max")
AsEnergy = tuple[Literal["flow", "stock", "price"], ...]
QUALITY_KEYS = (  # those of a node that say which gas enters there
    *("composition", "specific_gravity", "calorific_value", "heating_value", "isentropic_exponent"),
    *("pseudocritical_pressure", "pseudocritical_temperature"),
)
PerVolume = Annotated[NonNegative, Field(le=200)]  # MJ/m³; butane has 134


@dataclass(frozen=True, kw_only=True)
class Node(Record):
    """A junction, with a fixed supply (negative is demand) or a range of supplies.

    Where it has an `energy` (MW), or a range of them, its supply must be what the gas's heating value makes of that.
    Its `price` is money for each kg, and its `priority` weighs each kg/s of its demand that is cut.
    With a `working_volume` it is a storage, whose range of supplies has its rates. Only a plan counts its `stock`.
    `as_energy` says which of its values were given by their energy, and so keep that in another gas.
    Where gases mix, its supplies keep the standard volume or the higher heating value that they are `metered_by`.

    The gas that enters there is the network's, unless it has any of the `QUALITY_KEYS`. Its `temperature` counts where
    the soil has one. The limits on quality and temperature are on the mixture at the node. Calorific values and Wobbe
    indices are the higher ones, in MJ/m³ at 0 °C and 1.01325 bar; the `heating_value` is the lower one, in MJ/kg.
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
    metered_by: Literal["volume", "higher_heating_value"] | None = None
    composition: Composition | None = None
    specific_gravity: Annotated[Number, Field(ge=0.069, le=3)] | None = None
    calorific_value: PerVolume | None = None
    heating_value: Positive | None = None
    isentropic_exponent: Annotated[Number, Field(gt=1)] | None = None
    pseudocritical_pressure: Positive | None = None
    pseudocritical_temperature: Positive | None = None
    temperature: Positive | None = None
    hydrogen_max: Annotated[NonNegative, Field(le=1)] | None = limit_on(HYDROGEN, UPPER, remedy="quality")
    wobbe_min: PerVolume | None = limit_on(WOBBE, LOWER, remedy="quality")
    wobbe_max: PerVolume | None = limit_on(WOBBE, UPPER, remedy="quality")
    calorific_value_min: PerVolume | None = limit_on(CALORIFIC_VALUE, LOWER, remedy="quality")
    calorific_value_max: PerVolume | None = limit_on(CALORIFIC_VALUE, UPPER, remedy="quality")
    temperature_min: Positive | None = limit_on(TEMPERATURE, LOWER, remedy="temperature")
    temperature_max: Positive | None = limit_on(TEMPERATURE, UPPER, remedy="temperature")

    def __post_init__(self) -> None:
        for quantity in ("p", "wobbe", "calorific_value", "temperature"):
            require_ordered(self, f"{quantity}_min", f"{quantity}_max")
        require_gas_temperature(self, "temperature", "temperature_min", "temperature_max")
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
    def is_source(self) -> bool:
        """Say if it can give gas, or has a gas of its own to give, and takes none."""
        return self.supply_range[0] >= 0 and (self.supply_range[1] > 0 or bool(self.quality))

    @property
    def weight(self) -> float:
        """The weight of each kg/s of its demand that is cut: its priority, or else 1."""
        return 1.0 if self.priority is None else self.priority

    @cached_property
    def quality(self) -> tuple[tuple[str, Any], ...]:
        """Those of the `QUALITY_KEYS` that it has, with their values."""
        return tuple((key, getattr(self, key)) for key in QUALITY_KEYS if getattr(self, key) is not None)

    @cached_property
    def has_gas_limits(self) -> bool:
        """Say if it limits the quality or the temperature of its gas."""
        return any(getattr(self, limit.key) is not None for limit in NODE_LIMITS)

    @property
    def has_energy(self) -> bool:
        """Say if its supplies are given by the keys for energies."""
        return self.energy is not None or self.energy_min is not None or self.energy_max is not None

    @property
    def basis(self) -> str:
        """What its supplies keep whatever the gas: their "mass", their "energy", or what they are `metered_by`."""
        return self.metered_by or ("energy" if self.has_energy or "flow" in self.as_energy else "mass")

    def supplies_in(self, gas: Gas) -> dict[str, Any]:
        """Return the supplies in kg/s that its energies give, by key. `gas` is its own."""
        energies = dict(zip(SUPPLIES, (self.energy, self.energy_min, self.energy_max), strict=True))
        given = {key: energy for key, energy in energies.items() if energy is not None}
        if given and gas.heating_value is None:
            raise InputError("an energy needs the gas's 'heating_value' or 'composition'")
        return {key: energy / (gas.heating_value or 1.0) for key, energy in given.items()}

    def check_supplies(self, gas: Gas) -> None:
        """Refuse a supply that contradicts an energy, since one of them would be ignored."""
        for key, supply in self.supplies_in(gas).items():
            stated = getattr(self, key) or 0.0
            if not math.isclose(stated, supply, rel_tol=1e-6):
                raise InputError(f"{key} is {stated:.8g}, but its energy gives {supply:.8g} in this gas; give only one")

    def without_gas(self) -> "Node":
        """Return the node with its supplies in kg/s, and with no gas of its own and no limits on the gas."""
        if not (self.quality or self.has_gas_limits):
            return self
        keys: dict[str, Any] = dict.fromkeys((*QUALITY_KEYS, *ENERGIES, *(limit.key for limit in NODE_LIMITS)))
        return replace(self, **keys)

    def scaled(self, factor: float) -> "Node":
        """Return the node with its supplies multiplied."""
        keys = (key for key in (*SUPPLIES, *ENERGIES, "set_supply") if getattr(self, key) is not None)
        return replace(self, **{key: getattr(self, key) * factor + 0.0 for key in keys})

    def supplying(self, low: float, high: float, *, as_range: bool = False) -> "Node":
        """Return the node with this range of supplies, in place of what it had. It keeps its `basis`."""
        supplies = {"supply": low} if low == high and not as_range else {"supply_min": low, "supply_max": high}
        keys: dict[str, Any] = dict.fromkeys(SUPPLIES + ENERGIES) | supplies
        if self.has_energy and "flow" not in self.as_energy:
            keys["as_energy"] = ("flow", *self.as_energy)
        return replace(self, **keys)


MIN_DIAMETER_MM, MAX_LENGTH_KM, MAX_ROUGHNESS = 10, 5000, 0.05  # beyond these, a unit was mistaken
NO_DIMENSIONS = dict.fromkeys(("diameter_mm", "roughness_mm", "drag", "friction", "friction_factor", "efficiency"))
"""The keys of a pipe that has only its k."""
MIN, MAX, FIXED = ("min",), ("max",), ("fixed",)  # the ends of the indices of rows
VELOCITY_ROWS = tuple(product(("forward", "backward"), ("from", "to")))
TARGETS = "set_p_out", "set_ratio", "set_flow", "set_speed"
"""What an active link can be run to. Like its other set points, only a simulation holds it."""
END_LIMITS = "from_p_min", "from_p_max", "to_p_min", "to_p_max"
CANDIDATE_KEYS = "build_cost", "choice", "built_with", "loop_of", "length_min_km", "adds_to", *END_LIMITS


@dataclass(frozen=True, kw_only=True)
class Arc(Record):
    """Anything that carries gas. Flow is positive from `from_node` to `to_node`. `as_energy` is as for a node.

    With a `build_cost` it is a candidate, which only `expand` sees. Of those with one `choice`, at most one is built.
    One may be `built_with` another. Once it is built, limits such as `to_p_max` (bar) hold at its nodes.
    """

    noun: ClassVar[str]
    id: Id
    from_node: Annotated[Id, Field(alias="from")]
    to_node: Annotated[Id, Field(alias="to")]
    flow_min: Number | None = None
    flow_max: Number | None = None
    as_energy: AsEnergy = field(default=(), compare=False)
    build_cost: NonNegative | None = None
    choice: Id | None = None
    built_with: Id | None = None
    from_p_min: NonNegative | None = None
    from_p_max: Positive | None = None
    to_p_min: NonNegative | None = None
    to_p_max: Positive | None = None

    def __post_init__(self) -> None:
        require_ordered(self, "flow_min", "flow_max")
        if self.from_node == self.to_node:
            raise InputError(f"it starts and ends at the same node, {self.from_node!r}")
        for key in CANDIDATE_KEYS if self.build_cost is None else ():
            if getattr(self, key, None) is not None:
                raise InputError(f"{key} is for a candidate; give it a build_cost")
        if self.choice is not None and self.built_with is not None:
            raise InputError("give the choice to the candidate that it is built with")

    @property
    def end_limits(self) -> dict[str, tuple[float, float]]:
        """The least and the most pressure at those of a candidate's nodes for which it has a limit."""
        ends = {self.from_node: (self.from_p_min, self.from_p_max), self.to_node: (self.to_p_min, self.to_p_max)}
        return {node: (low or 0.0, high or math.inf) for node, (low, high) in ends.items() if low or high}


@dataclass(frozen=True, kw_only=True)
class Pipe(Arc):
    """A pipe with resistance `k` in bar²/(kg/s)²; 0 makes it a short pipe.

    With a diameter, `k` must be what the dimensions and the drag factor give. A resistor is a pipe with only a
    `drag` and a diameter, or with a fixed `loss` in bar in the direction of its flow. Where the law of
    `friction` depends on the flow, `k` is the resistance at a Reynolds number of 10⁷.

    Where temperatures vary, it exchanges `heat_transfer` W/(m² K) of its inner surface with the soil, whose temperature
    is the network's unless it has a `soil_temperature` of its own.

    A candidate that is the `loop_of` a pipe lies beside it from its own `from_node` on, and may be shorter. With a
    `length_min_km`, it may have any length from that to its `length_km`, at a cost in proportion.
    """

    noun = "pipe"
    k: NonNegative
    length_km: NonNegative | None = None
    diameter_mm: Positive | None = None
    roughness_mm: Positive | None = None
    drag: NonNegative | None = None
    loss: NonNegative | None = None
    friction: Annotated[str, AfterValidator(one_of(laws.LAWS, laws.SYNONYMS))] | None = None
    friction_factor: Annotated[Positive, Field(le=10)] | None = None  # Darcy's
    efficiency: Annotated[Number, Field(ge=0.01, le=2)] | None = None
    velocity_max: Positive | None = limit_on(VELOCITY, UPPER, modes=("open",), row="velocity", law_rows=VELOCITY_ROWS)
    heat_transfer: NonNegative | None = None
    soil_temperature: Positive | None = None
    loop_of: Id | None = None
    length_min_km: NonNegative | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        require_gas_temperature(self, "soil_temperature")
        require_ordered(self, "length_min_km", "length_km")
        if self.length_min_km is not None and self.loop_of is None:
            raise InputError("length_min_km is for a loop; name its pipe in loop_of")
        if self.loss and self.k:
            raise InputError("a fixed loss takes a pipe of its own, with k = 0")
        if self.drag is not None:
            _require_diameter(self, "drag", "diameter_mm")
        if self.velocity_max is not None:
            _require_diameter(self, "velocity_max", "diameter_mm")
        if self.friction is not None and self.friction_factor is not None:
            raise InputError("give either a law of friction or a friction_factor, not both")
        given = [key for key in ("friction", "friction_factor", "efficiency") if getattr(self, key) is not None]
        if given and (self.length_km is None or self.diameter_mm is None):
            raise InputError(f"{given[0]} needs length_km and diameter_mm")
        is_resistor = self.drag is not None and not self.length_km
        if self.roughness_mm is None and (self.diameter_mm is None or is_resistor):
            return
        is_smooth = self.friction_factor is not None or self.friction in laws.EQUATIONS  # the roughness has no part
        if self.length_km is None or self.diameter_mm is None or (self.roughness_mm is None and not is_smooth):
            raise InputError("length_km, diameter_mm and roughness_mm must be given together")
        _require_diameter(self, "length_km", "diameter_mm")
        if self.length_km >= MAX_LENGTH_KM:
            raise InputError(f"length_km {self.length_km:g} is {MAX_LENGTH_KM:,} or more; is it in m?")
        if (self.roughness_mm or 0.0) > MAX_ROUGHNESS * self.diameter_mm:
            raise InputError(f"roughness_mm {self.roughness_mm:g} is over 5 % of the diameter; is it in µm?")

    @property
    def area(self) -> float | None:
        """The cross-section in m², or None without a diameter."""
        return self.diameter_mm and math.pi / 4 * (self.diameter_mm / 1000) ** 2

    def velocity(self, gas: FlowingGas, flow: Value, pressure: Value) -> Value:
        """Return how fast the gas moves where it has this pressure, in m/s."""
        return flow / (self.area * gas.density(pressure))

    @property
    def max_volume_flow(self) -> float:
        """The highest flow for each kg/m³ of density that its `velocity_max` allows, in m³/s."""
        return (self.velocity_max or math.inf) * (self.area or math.inf)

    def k_in(self, gas: Gas) -> float:
        """Return the resistance that the dimensions give, or else the pipe's own."""
        if self.diameter_mm is None:
            return self.k
        return self._wall_k(gas, self.diameter_mm) + gas.drag_k(self.drag or 0.0, self.diameter_mm / 1000)

    def friction_in(self, gas: Gas) -> laws.Friction | None:
        """Return how its resistance depends on the flow, or None if it does not."""
        if not (self.friction and laws.varies(self.friction) and self.length_km and self.diameter_mm):
            return None
        reynolds = laws.reynolds_per_flow(gas, self.diameter_mm / 1000)
        share = self._wall_k(gas, self.diameter_mm) / self.k_in(gas)
        return laws.Friction(self.friction, reynolds, (self.roughness_mm or 0.0) / self.diameter_mm, share)

    def with_k(self, k: float) -> "Pipe":
        """Return the pipe with another resistance. One that needs its diameter gets another length for it."""
        factor = k / self.k if self.k else math.inf
        keys: dict[str, Any] = dict(NO_DIMENSIONS, velocity_max=None)
        if (self.friction or self.velocity_max) and 0 <= factor * (self.length_km or 1.0) < MAX_LENGTH_KM:
            keys = {key: factor * getattr(self, key) for key in ("length_km", "drag") if getattr(self, key)}
        return replace(self, k=k, **keys)

    def section(self, share: float) -> "Pipe":
        """Return this share of its length."""
        sizes: dict[str, Any] = {key: share * getattr(self, key) for key in ("length_km", "drag") if getattr(self, key)}
        return replace(self, k=share * self.k, **sizes)

    def _wall_k(self, gas: Gas, diameter_mm: float) -> float:
        length = 1000 * (self.length_km or 0.0)
        diameter = diameter_mm / 1000
        efficiency = self.efficiency or 1.0
        if length and self.friction not in (None, "nikuradse"):
            roughness = (self.roughness_mm or 0.0) / diameter_mm
            return laws.resistance(gas, str(self.friction), length, diameter, roughness, efficiency)
        factor = self.friction_factor or (self.roughness_mm and laws.friction_factor(diameter_mm, self.roughness_mm))
        return gas.pipe_k(length, diameter, factor or 0.0) / efficiency**2

    def check_k(self, gas: Gas) -> None:
        """Refuse a resistance that contradicts the dimensions, since one of them would be ignored."""
        k = self.k_in(gas)
        if not math.isclose(self.k, k, rel_tol=1e-4):
            raise InputError(f"k is {self.k:.6g}, but its dimensions give {k:.6g} in this gas; give only one")


@dataclass(frozen=True, kw_only=True)
class Link(Arc):
    """An arc that an operator controls: a station, regulator or valve."""

    modes: tuple[str, ...]
    set_mode: Annotated[str, AfterValidator(one_of(("active", "bypass", "open", "closed")))] | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if not self.modes or len(set(self.modes)) < len(self.modes):
            raise InputError("modes must name at least one mode, and none twice")


@dataclass(frozen=True, kw_only=True)
class Valve(Link):
    """A valve; `dp_max` is the largest pressure difference that it holds when closed."""

    noun = "valve"
    modes: tuple[Literal["open", "closed"], ...] = ("open", "closed")
    dp_max: NonNegative | None = limit_on(PRESSURE_GAP, UPPER, modes=("closed",), row="gap_limit", law_rows=(MIN, MAX))


@dataclass(frozen=True, kw_only=True)
class Control(Link):
    """A link that changes the pressure when it is active. Only then does its own piping lose pressure."""

    modes: tuple[Literal["active", "bypass", "closed"], ...] = ("active",)
    p_in_min: NonNegative | None = limit_on(INLET_PRESSURE, LOWER, remedy="p_min")
    p_out_max: Positive | None = limit_on(OUTLET_PRESSURE, UPPER, remedy="p_max")
    loss_in: NonNegative | None = None
    drag_in: NonNegative | None = None
    diameter_in_mm: Positive | None = None
    loss_out: NonNegative | None = None
    drag_out: NonNegative | None = None
    diameter_out_mm: Positive | None = None
    set_p_out: Positive | None = None
    set_ratio: Positive | None = None
    set_flow: Number | None = None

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

    `a` and `alpha` belong to the ratio cost. Its gas drives take their fuel from the node `fuel_from`.
    Its `drive` holds for all its units, in place of their types' own. With an `electricity_price` (money for each kWh),
    those whose drive is not stated are electric. Its `fleet` has the type of each installed unit, by the unit's name.
    Each running unit discharges at no more than `temperature_max` (K), and carries at least `unit_flow_min` (kg/s).
    Where temperatures vary, a cooler lets the gas leave at no more than `cooler_temperature` (K).
    In a plan, each start of a unit costs `start_cost`, in kWh or money as the objective has it. It then runs for
    `up_time_min` hours, and one that stops rests for `down_time_min`.
    A candidate that `adds_to` a station gives that its `units` of its `type`, which then run under that one's keys.
    """

    noun = "station"
    type: Id | None = None
    units: Annotated[Count, Field(ge=1, le=MAX_UNITS)] = 1
    a: NonNegative | None = None
    alpha: Positive | None = None
    configurations: Configurations = ()
    fuel_from: Id | None = None
    temperature_max: Positive | None = limit_on(DISCHARGE_TEMPERATURE, UPPER, row="temperature", remedy="compressors")
    unit_flow_min: Positive | None = limit_on(UNIT_FLOW, LOWER, remedy="compressors")
    drive: Drive | None = None
    electricity_price: Number | None = None
    set_speed: Positive | None = None
    set_units: Annotated[Count, Field(ge=0)] | None = None
    set_configuration: Id | None = None
    start_cost: NonNegative | None = None
    up_time_min: NonNegative | None = None
    down_time_min: NonNegative | None = None
    ambient_temperature: Annotated[Number, Field(ge=210, le=335)] | None = None  # K
    fleet: Fleet = field(default=(), compare=False)
    cooler_temperature: Positive | None = None
    adds_to: Id | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.adds_to is not None and self.configurations:
            raise InputError("what adds to a station has a type and units, and no configurations")
        require_gas_temperature(self, "cooler_temperature")
        if self.temperature_max is not None:
            with within("temperature_max"):
                require_kelvin(self.temperature_max)
        if self.type is None and not self.configurations:
            raise InputError("the key 'type' is missing")
        if self.configurations and (self.type is not None or self.units != 1):
            raise InputError("give either type and units, or configurations, not both")
        is_priced_as_electric = self.drive == "gas" and self.electricity_price is not None
        if is_priced_as_electric or (self.drive == "electric" and self.fuel_from is not None):
            raise InputError("its drives cannot both be electric and burn gas")

    @property
    def types(self) -> list[str]:
        """The ids of its compressor types."""
        named = (machine.type for configuration in self.configurations for machine in configuration.machines)
        return list(dict.fromkeys(named)) if self.type is None else [self.type]

    def option_of(self, row: Mapping[str, Any]) -> int:
        """Return the unit count in a result's row or, where there are configurations, the number of its one."""
        names = [configuration.id for configuration in self.configurations]
        return names.index(row["configuration"]) + 1 if row.get("configuration") in names else round(row["units"] or 0)

    @property
    def max_units(self) -> int:
        """How many units can run at once."""
        return max((configuration.units for configuration in self.configurations), default=self.units)

    @property
    def counts_starts(self) -> bool:
        """Say if, in a plan, the starts of its units cost anything or bind it."""
        return bool(self.start_cost or self.up_time_min or self.down_time_min)

    @property
    def installed(self) -> Counter[str]:
        """How many units it has of each type: those of its `fleet`, and at least as many as can run at once."""
        counts = Counter(name for _, name in self.fleet)
        if self.type is not None:
            return Counter({self.type: max(counts[self.type], self.units)})
        for configuration in self.configurations:
            counts |= configuration.counts
        return Counter({name: counts[name] for name in self.types})

    @property
    def max_stages(self) -> int:
        """How many stages can run in series."""
        return max((len(configuration.stages) for configuration in self.configurations), default=1)


@dataclass(frozen=True, kw_only=True)
class Regulator(Control):
    """A control valve, with limits on its own drop and on p_to/p_from.

    One with a set point `p_set` holds p_to there when active; it is closed only above it, and bypassed only below.
    Where temperatures vary, a preheater lets the gas leave at no less than `preheater_temperature` (K).
    """

    noun = "regulator"
    dp_min: Number = limit_on(PRESSURE_DROP, LOWER, default=0.0, row="drop_limit", law_rows=(MIN,))
    dp_max: Number | None = limit_on(PRESSURE_DROP, UPPER, row="drop_limit", law_rows=(MAX,))
    ratio_min: NonNegative = limit_on(PRESSURE_RATIO, LOWER, default=0.0, row="ratio", law_rows=(MIN, FIXED))
    ratio_max: Positive = limit_on(PRESSURE_RATIO, UPPER, default=1.0, row="ratio", law_rows=(MAX, FIXED))
    p_set: Positive | None = None
    preheater_temperature: Positive | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        require_gas_temperature(self, "preheater_temperature")
        require_ordered(self, "dp_min", "dp_max")
        require_ordered(self, "ratio_min", "ratio_max")


def _require_diameter(arc: Arc, needs: str, key: str) -> None:
    diameter = getattr(arc, key)
    if diameter is None:
        raise InputError(f"{needs} needs {key}")
    if diameter < MIN_DIAMETER_MM:
        raise InputError(f"{key} {diameter:g} is under {MIN_DIAMETER_MM}; is it in m?")


TABLES: dict[str, type[Node] | type[Arc]] = {
    "nodes": Node,
    "pipes": Pipe,
    "stations": Station,
    "valves": Valve,
    "regulators": Regulator,
}
ARC_TABLES = tuple(TABLES)[1:]
LIMITS_BY_NOUN = {kind.noun: declared_limits(kind) for kind in TABLES.values()}
ALL_LIMITS = tuple(dict.fromkeys(chain(*LIMITS_BY_NOUN.values())))
NODE_LIMITS = LIMITS_BY_NOUN["node"]
_SWITCHED = [limit for limit in ALL_LIMITS if not (limit.law_rows or limit in NODE_LIMITS)]  # with rows and a penalty
LINK_LIMITS = tuple(limit for limit in _SWITCHED if not limit.quantity.per_unit)
UNIT_LIMITS = tuple(limit for limit in _SWITCHED if limit.quantity.per_unit)
_FLOW_LIMITS = tuple(limit.key for limit in ALL_LIMITS if limit.unit == "kg/s")
AMOUNTS = {
    "flow": (*SUPPLIES, "set_supply", "flow_min", "flow_max", "set_flow", *_FLOW_LIMITS),
    "stock": ("working_volume", "stock"),
    "price": ("price",),
}
"""The keys of nodes and arcs that measure gas by its mass, by the word for them in `as_energy`."""
