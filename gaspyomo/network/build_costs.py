"""What it costs to build: a km of pipe by its diameter, and a compressor unit. Also how an investment is paid off."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Annotated, Any

from pydantic import Field, PlainValidator

from gaspyomo.core.errors import brief, within
from gaspyomo.core.fields import NonNegative, Number, Record, is_real_number, parse, unparse
from gaspyomo.network.elements import MIN_DIAMETER_MM

USUAL_INTEREST = 0.06  # a year
USUAL_LIFETIME = 30.0  # years
HOURS_A_YEAR = 8760.0
BUILD_SETTINGS = {"pipe_costs": "per_km", "unit_cost": "unit", "interest": "interest", "lifetime": "lifetime"}
"""The keys of `BuildCosts` by their names among flat settings."""


def _by_diameter(value: Any) -> tuple[tuple[float, float], ...]:
    """JSON has the diameters as text."""
    try:
        costs = {float(diameter): cost for diameter, cost in dict(value).items()}
    except (TypeError, ValueError):
        raise ValueError("should map inner diameters in mm to costs for each km, such as {800: 1500000}") from None
    for diameter, cost in costs.items():
        if not MIN_DIAMETER_MM <= diameter <= 1e4:
            raise ValueError(f"has the diameter {diameter:g}; is it in mm?")
        if not (is_real_number(cost) and 0 <= cost < 1e30):
            raise ValueError(f"should have a cost of 0 or more for {diameter:g} mm, and not {brief(cost)}")
    return tuple(sorted((diameter, float(cost)) for diameter, cost in costs.items()))


@dataclass(frozen=True, kw_only=True)
class BuildCosts(Record):
    """Unit costs, in the currency of the network's prices. From them, `expand` makes candidates of its own.

    Attributes:
        per_km: Pairs of an inner diameter in mm and the cost of a km of such a pipe.
        unit: The cost of one more compressor unit in a station.
        interest: A share of 1, for each year.
        lifetime: The years over which an investment is paid off.
    """

    per_km: Annotated[tuple[tuple[float, float], ...], PlainValidator(_by_diameter)] = ()
    unit: NonNegative | None = None
    interest: Annotated[NonNegative, Field(lt=1)] | None = None
    lifetime: Annotated[Number, Field(ge=1, le=1000)] | None = None

    @property
    def makes_candidates(self) -> bool:
        return bool(self.per_km) or self.unit is not None

    @property
    def terms(self) -> tuple[float, float]:
        """The interest and the lifetime, with the usual ones where none are given."""
        return USUAL_INTEREST if self.interest is None else self.interest, self.lifetime or USUAL_LIFETIME

    @property
    def annuity(self) -> float:
        """The share of an investment that is paid each year."""
        interest, lifetime = self.terms
        return interest / (1 - (1 + interest) ** -lifetime) if interest else 1 / lifetime

    def as_plain(self) -> dict[str, Any]:
        """Return it as a case file has it."""
        keys = unparse(self)
        if self.per_km:
            keys["per_km"] = {f"{diameter:.15g}": cost for diameter, cost in self.per_km}
        return keys


NO_BUILD_COSTS = BuildCosts()


def to_build_costs(given: object, earlier: BuildCosts = NO_BUILD_COSTS) -> BuildCosts:
    """Validate the `build_costs` of a case. Those that it does not name stay as they were."""
    if given is None or isinstance(given, BuildCosts):
        return given or NO_BUILD_COSTS
    with within("build_costs"):
        return parse(BuildCosts, earlier.as_plain() | dict(given) if isinstance(given, Mapping) else given)
