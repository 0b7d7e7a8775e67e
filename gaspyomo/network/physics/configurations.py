"""The ways to connect the units of a station that has more than identical ones in parallel."""

from collections import Counter
from collections.abc import Mapping
from typing import Annotated, Any, NamedTuple

from pydantic import PlainValidator

from gaspyomo.core.errors import brief

MAX_UNITS = 100  # in one station
MAX_CONFIGURATIONS, MAX_STAGES = 100, 6


class Machine(NamedTuple):
    """The units of one type in one stage. They share their flow evenly."""

    stage: int  # from 1
    type: str
    units: int


class Configuration(NamedTuple):
    """Stages in series, each with the types of its units in parallel."""

    id: str
    stages: tuple[tuple[str, ...], ...]

    @property
    def units(self) -> int:
        """How many units run."""
        return sum(map(len, self.stages))

    @property
    def counts(self) -> Counter[str]:
        """How many units of each type run."""
        return Counter(name for stage in self.stages for name in stage)

    @property
    def machines(self) -> list[Machine]:
        """The units, grouped by stage and type."""
        counts = Counter((number, name) for number, stage in enumerate(self.stages, start=1) for name in stage)
        return [Machine(*key, count) for key, count in counts.items()]


def as_plain(configurations: tuple[Configuration, ...]) -> dict[str, list[list[str]]]:
    """Return configurations as a case file has them."""
    return {name: [list(stage) for stage in stages] for name, stages in configurations}


def _parsed(value: Any) -> tuple[Configuration, ...]:
    if isinstance(value, list | tuple) and all(isinstance(item, Configuration) for item in value):
        return tuple(value)
    if not isinstance(value, Mapping):
        raise ValueError('should map each id to its stages, such as {"serial": [["small"], ["large"]]}')
    if len(value) > MAX_CONFIGURATIONS:
        raise ValueError(f"has {len(value):,} entries, and the limit is {MAX_CONFIGURATIONS}")
    configurations = tuple(Configuration(str(name), _stages(name, stages)) for name, stages in value.items())
    if len({configuration.id for configuration in configurations if configuration.id}) < len(configurations):
        raise ValueError("needs a different id for each")
    return configurations


def _stages(name: object, stages: Any) -> tuple[tuple[str, ...], ...]:
    def is_filled(items: Any) -> bool:
        return isinstance(items, list | tuple) and len(items) > 0

    if not is_filled(stages) or not all(
        is_filled(stage) and all(type(unit) in (str, int) for unit in stage) for stage in stages
    ):
        raise ValueError(f"should have a list of stages for {brief(name)}, each a list of compressor types")
    if len(stages) > MAX_STAGES or sum(map(len, stages)) > MAX_UNITS:
        raise ValueError(f"has more than {MAX_STAGES} stages or {MAX_UNITS} units in {brief(name)}")
    return tuple(tuple(map(str, stage)) for stage in stages)


def _parsed_fleet(value: Any) -> tuple[tuple[str, str], ...]:
    if not isinstance(value, Mapping) or not all(type(name) in (str, int) for name in value.values()):
        raise ValueError('should map the name of each unit to its type, such as {"K1": "small", "K2": "large"}')
    if len(value) > MAX_UNITS:
        raise ValueError(f"has {len(value):,} units, and the limit is {MAX_UNITS}")
    return tuple((str(unit), str(name)) for unit, name in value.items())


Fleet = Annotated[tuple[tuple[str, str], ...], PlainValidator(_parsed_fleet)]
Configurations = Annotated[tuple[Configuration, ...], PlainValidator(_parsed)]
