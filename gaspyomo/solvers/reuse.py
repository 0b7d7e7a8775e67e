"""Build a model once for networks that differ only in their nominations and pressure limits."""

from collections import deque
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext, suppress
from typing import Any

import pyomo.environ as pyo

from gaspyomo.model import build_scaled
from gaspyomo.model.nodes import form_of, refit
from gaspyomo.model.scales import Scales
from gaspyomo.network.network import Network
from gaspyomo.nlp.cache import forget_notes


class ModelStore:
    """Keeps the last model, with its compiled form, for as long as only its data change.

    Args:
        max_nodes: The model of a larger network is not kept, since it would hold on to too much memory.
    """

    def __init__(self, max_nodes: float) -> None:
        self._max_nodes = max_nodes
        self._kept = deque[tuple[Any, pyo.Block]](maxlen=1)  # its pop is atomic, so no two threads get one model

    @contextmanager
    def lending(self, network: Network, scales: Scales) -> Iterator[pyo.Block]:
        """Give a model that equals a new one. The block may change its values alone; after an error it is dropped."""
        key = scales, form_of(network)
        kept_key = model = None
        with suppress(IndexError):
            kept_key, model = self._kept.pop()
        if key == kept_key:
            refit(model, network)
            forget_notes(model)
        else:
            model = build_scaled(network, scales)
        yield model
        if len(network.nodes) <= self._max_nodes:
            self._kept.append((key, model))


_STORE = ModelStore(max_nodes=1000)


def model_for(source: Network | pyo.Block) -> AbstractContextManager[pyo.Block]:
    """Give a user's model as it is, or lend one for a network."""
    return _STORE.lending(source, Scales.of(source)) if isinstance(source, Network) else nullcontext(source)
