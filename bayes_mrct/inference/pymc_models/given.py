"""Replicates and log densities from any builder, given draws of the variables that a fit keeps."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pymc as pm
from pymc.backends.arviz import find_constants, find_observations
from pytensor.graph.traversal import ancestors

from bayes_mrct.arrays import Array
from bayes_mrct.errors import Unsupported, listing
from bayes_mrct.inference.average import Variables
from bayes_mrct.inference.pymc_models.density import interpreted, without_compiler
from bayes_mrct.partitions import distinct_partitions


@dataclass(frozen=True)
class Given:
    """A builder, by a partition's labels, and the names of the variables that a fit keeps."""

    build: Callable[[Array], pm.Model]
    names: Sequence[str]
    _models: dict[bytes, tuple[pm.Model, Any]] = field(default_factory=dict)

    @staticmethod
    def data(model: pm.Model) -> tuple[Variables, Variables]:
        """The observed values, and the constants that the builder named with ``pm.Data``."""
        observed = find_observations(model)
        constants = find_constants(model)
        return dict(observed), {name: np.asarray(x) for name, x in constants.items()}

    def draw_prior(self, labels: Array, rng: np.random.Generator) -> Variables:
        """One draw under each row's partition."""

        def outputs(model: pm.Model, _: Any) -> dict[str, Any]:
            _refuse_potentials(model)
            if any(isinstance(x.owner.op, (pm.Flat, pm.HalfFlat)) for x in model.free_RVs):
                raise Unsupported("The builder has a flat prior. Give it a proper one.")
            return {name: model[name] for name in self.names}

        return self._evaluate(outputs, {"block": labels}, rng)

    def simulate(self, draws: Variables, rng: np.random.Generator) -> Variables:
        """A replicate of each observed variable for each draw."""
        return self._evaluate(lambda model, _: {x.name: x for x in model.observed_RVs}, draws, rng)

    def log_likelihood(self, draws: Variables) -> Variables:
        """The log density of each observation."""

        def outputs(model: pm.Model, _: Any) -> dict[str, Any]:
            return {x.name: pm.logp(x, x, warn_rvs=False) for x in model.observed_RVs}

        return self._evaluate(outputs, draws)

    def log_prior(self, draws: Variables) -> Variables:
        """The log prior of each free variable. That of the blocks' effects is summed."""

        def outputs(model: pm.Model, blocks: Any) -> dict[str, Any]:
            _refuse_potentials(model)
            terms = {x: pm.logp(x, x, warn_rvs=False) for x in model.free_RVs}
            return {x.name: term.sum() if x is blocks else term for x, term in terms.items()}

        return self._evaluate(outputs, draws)

    def _evaluate(
        self,
        outputs: Callable[[pm.Model, Any], dict[str, Any]],
        draws: Variables,
        rng: np.random.Generator | None = None,
    ) -> Variables:
        found: Variables = {}
        for rows, labels, model, blocks in self._by_partition(draws["block"]):
            given = {model[name]: draws[name][rows] for name in self.names if name in draws}
            if given and blocks is not None:
                given[blocks] = draws["effect"][rows][:, np.unique(labels, return_index=True)[1]]
            if rng is None:
                for name, values in find_observations(model).items():
                    given[model[name]] = np.broadcast_to(values, (len(rows), *np.shape(values)))
            wanted = outputs(model, blocks)
            needed = set(ancestors(wanted.values(), blockers=list(given))) - set(given)
            if given and (lost := [x.name for x in model.free_RVs if x in needed]):
                raise Unsupported(
                    f"A fit keeps no draws of the builder's {listing(lost)}, whose size depends on "
                    "the partition or on the rows. Record the values by region with "
                    "pm.Deterministic and use those, or sample fit.pymc_model() with PyMC."
                )
            seed = None if rng is None else int(rng.integers(2**31))
            function = interpreted(list(given), list(wanted.values()), seed=seed)
            for place, row in enumerate(rows):
                values = function(*(np.asarray(x[place], v.dtype) for v, x in given.items()))
                for name, value in zip(wanted, map(np.asarray, values), strict=True):
                    if name not in found:
                        found[name] = np.zeros((len(draws["block"]), *value.shape), value.dtype)
                    found[name][row] = value
        return found

    def _by_partition(self, labels: Array) -> Iterator[tuple[Array, Array, pm.Model, Any]]:
        distinct, place = distinct_partitions(labels)
        for number, own in enumerate(distinct.astype(np.int64)):
            if (key := own.tobytes()) not in self._models:
                model = self.build(own)
                self._models[key] = model, _block_effects(model, own, self.names)
            yield np.flatnonzero(place == number), own, *self._models[key]


def _block_effects(model: pm.Model, labels: Array, kept: Sequence[str]) -> Any:
    """The free variable that holds each block's effect as it is, if there is one."""
    sources = set(ancestors([model["effect"]]))
    count = labels.max() + 1
    for variable in model.free_RVs:
        if variable in sources and variable.name not in kept and variable.ndim == 1:
            try:
                with without_compiler():
                    own, effect = pm.draw(
                        [variable, model["effect"]], random_seed=0, mode="FAST_COMPILE"
                    )
            except NotImplementedError:  # Its prior cannot be drawn from.
                return None
            if len(own) == count and np.array_equal(own[labels], effect):
                return variable
    return None


def _refuse_potentials(model: pm.Model) -> None:
    if model.potentials:
        raise Unsupported(
            f"The builder has the potential {model.potentials[0].name!r}, which may be part of the "
            "prior or of the likelihood. Write it as a distribution, with pm.CustomDist."
        )
