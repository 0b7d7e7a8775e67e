"""Studies of a model that the user has edited: send it to the workers, and give it each scenario's nomination."""

import hashlib
import io
import pickle
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import cloudpickle
import pyomo.environ as pyo

from gaspyomo.core.errors import InputError, within
from gaspyomo.io.scenarios import Scenarios
from gaspyomo.io.scenarios.recipes import Recipe, fingerprint
from gaspyomo.model import build_model
from gaspyomo.model.nodes import form_of, renominate
from gaspyomo.model.scales import Scales
from gaspyomo.network.network import Network
from gaspyomo.solvers.adapter.columns import gas_block, gas_blocks, is_model
from gaspyomo.solvers.answer import load, refusing
from gaspyomo.solvers.warm_start import COLD, start_values
from gaspyomo.studies.case import Case


def pickled(value: object) -> bytes:
    """Return a value as bytes for a worker, with any functions that a notebook has defined."""
    try:
        return cloudpickle.dumps(value)
    except (pickle.PicklingError, TypeError, AttributeError, RecursionError) as error:
        raise InputError(f"it cannot be sent to another process: {error}") from None


def model_fingerprint(model: pyo.Block) -> str:
    """Return text that changes with a model's formulas, bounds, values and networks."""
    printed = io.StringIO()
    (model.model() or model).pprint(ostream=printed)
    digest = hashlib.sha256(printed.getvalue().encode(errors="surrogatepass")).hexdigest()
    return fingerprint(digest, model.name, [block.network for block in gas_blocks(model)])


@dataclass(frozen=True)
class EditedModel:
    """A user's model as the first step of a scenario's recipe.

    Attributes:
        network: The model's, with the pressure limits and the supplies that the user has given it.
        digest: Stands for the model in a fingerprint.
    """

    network: Network
    digest: str
    packed: bytes = field(repr=False, metadata={"hashed": False})

    @classmethod
    def of(cls, model: pyo.Block) -> "EditedModel":
        """Take a model with one network. The gas variables start as on a new model, and the user's own as they are."""
        with refusing():
            network = Case.of(model).network
            copy = pickle.loads(pickled(model))
            load(*start_values(copy, COLD))
        for suffix in copy.component_objects(pyo.Suffix):
            if suffix.local_name != "scaling_factor":
                suffix.clear()
        return cls(network, model_fingerprint(copy), pickled(copy))

    def apply(self, base: Any) -> Network:
        return self.network

    def model_for(self, scenario: Network) -> pyo.Block:
        """Return a copy of the model with the supplies and pressure limits of a scenario of its network."""
        model = pickle.loads(self.packed)
        block = gas_block(model)
        if form_of(scenario) != form_of(self.network) or not Scales.of(block.network).serves(Scales.of(scenario)):
            cause = "the scenario needs other equations than the edited model has"
            raise InputError(f"{cause}; build and edit a model for each such scenario, and give them as a dict")
        renominate(block, self.network, scenario)
        return model


def with_models(given: Mapping[Any, Any]) -> Mapping[str, Network]:
    """Return a dict of scenarios so that its models stay with their networks. Other dicts are returned as they are."""
    if isinstance(given, Scenarios) or not any(map(is_model, given.values())):
        return given
    recipes = {}
    for name, source in given.items():
        with within(f"scenario {name!r}"):
            model = build_model(source) if isinstance(source, Network) else source
            recipe = (EditedModel.of(model),)
        recipes[str(name)] = partial(tuple, recipe)
    return Scenarios(None, recipes)


def edited_in(recipe: Recipe) -> EditedModel | None:
    """Return the model that a recipe begins with, if it does."""
    return recipe[0] if recipe and isinstance(recipe[0], EditedModel) else None
