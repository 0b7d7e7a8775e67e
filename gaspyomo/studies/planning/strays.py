"""Where a plan's pipes stray from their replay, and the finer grid that this calls for."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from gaspyomo.network.horizon import Horizon
from gaspyomo.network.horizon.cells import volume_of
from gaspyomo.network.horizon.times import SHOCK, accumulated, joined
from gaspyomo.network.network import Network
from gaspyomo.network.prices import HOUR
from gaspyomo.nlp.program import Array
from gaspyomo.results.plans.data import Tables
from gaspyomo.studies.planning.replay import Drive, replay

PROMISED = np.array([0.5, 0.01, 0.005])  # bar at the outlet; shares of the line pack in the replay, and by the flows
SWITCHING = 0.3  # h; a switch in a shorter step would only be more of a shock
WORDS = (
    "its outlet pressure is {:.2f} bar from the replay's",
    "its line pack is {:.2%} from the replay's",
    "its line pack is {:.2%} from what its flows add up to",
)


class Strays(NamedTuple):
    """`misses` are of the three kinds in `PROMISED`, by kind, pipe and time."""

    pipes: list[str]
    hours: Array
    misses: Array

    @classmethod
    def of(cls, network: Network, hours: Array, tables: Tables, end: str) -> "Strays":
        """Replay a plan."""
        if not (pipes := [pipe for pipe in network.pipes if volume_of(pipe)]):
            return cls([], hours, np.zeros((3, 0, len(hours))))
        ends = ([tables["nodes"][getattr(p, end)]["pressure"] for p in pipes] for end in ("from_node", "to_node"))
        *flows, pack = ([tables["pipes"][p.id][key] for p in pipes] for key in ("flow_in", "flow_out", "line_pack"))
        drive, packs = Drive(*(np.array(own, dtype=float) for own in (*ends, *flows))), np.array(pack, dtype=float)
        with np.errstate(all="ignore"):
            outlet, replayed = replay(network, pipes, hours, drive, is_periodic=end == "periodic")
            added = packs[:, :1] + HOUR * accumulated(hours, drive.flow_in - drive.flow_out)
            misses = np.abs([outlet - drive.p_out, replayed / packs - 1, added / packs - 1])
        return cls([pipe.id for pipe in pipes], hours, np.nan_to_num(misses, nan=1e9, posinf=1e9))

    @property
    def shares(self) -> Array:
        """The misses as shares of what is promised."""
        return self.misses / PROMISED[:, None, None]

    @property
    def worst(self) -> float:
        return float(self.shares.max(initial=0.0))

    def faults(self) -> list[str]:
        """Return each pipe's worst miss of each kind that breaks the promise, the worst first."""
        shares, times = self.shares.max(axis=2), self.misses.argmax(axis=2)
        broken = sorted(zip(*np.nonzero(shares > 1), strict=True), key=lambda place: -shares[place])
        return [
            f"at {self.hours[times[kind, pipe]]:g} h, pipe {self.pipes[pipe]!r}: "
            + WORDS[kind].format(self.misses[kind, pipe].max())
            for kind, pipe in broken
        ]

    def finer(self, horizon: Horizon, margin: float, switches: Array) -> Horizon:
        """Halve the cells of the pipes that miss, and the steps round a miss, but none in which a link `switches`.

        Where the flows do not add up, the scheme gets nearer to the trapezoidal rule, by which they are added.
        """
        over, hours = self.shares > margin, horizon.hours
        pipes = [name for at, name in enumerate(self.pipes) if over[:2, at].any()]
        passing = self.shares - self.shares.min(axis=2, keepdims=True)  # what is always there comes from the cells
        missed = np.asarray((passing[:2] > margin).any(axis=(0, 1)))
        halved = (missed[1:] | missed[:-1] | np.roll(missed[1:], -1)) & (np.diff(hours) > 6 * SHOCK)
        halved &= ~switches | (np.diff(hours) > SWITCHING)
        excess = self.shares[2].max() / margin
        return replace(
            horizon,
            hours=joined(hours, np.round((hours[1:] + hours[:-1])[halved] / 2, 9)),
            finer={**horizon.finer, **{name: 2 * horizon.finer.get(name, 1) for name in pipes}},
            theta=0.5 + (horizon.theta - 0.5) / (1.5 * excess if excess > 1 else 1.0),
        )
