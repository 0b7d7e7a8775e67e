"""Set points as arrays."""

from dataclasses import dataclass
from typing import NamedTuple

from gaspyomo.physics.compressors import Compressor
from gaspyomo.reduced.problem import Array


class Target(NamedTuple):
    """One set point of a link or, for the key "pressure", of a node. An `optional` one is a limit with one value."""

    key: str
    number: int
    value: float
    optional: bool = False


@dataclass(frozen=True, eq=False)
class Controls:
    """How a network is run."""

    mode: Array  # links
    supply: Array  # nodes; NaN where it follows from the rest
    targets: tuple[Target, ...]
    machines: dict[int, tuple[Compressor, int]]  # the type and the count of the units that are run at a set speed
