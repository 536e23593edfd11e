"""What a generator may add so that hundreds of its trials are solved at once."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from bayes_mrct.data import Covariates
from bayes_mrct.likelihoods import ParameterPriors
from bayes_mrct.model.contract import Model
from bayes_mrct.priors import Prior
from bayes_mrct.priors.rules import Resolver

NO_COVARIATES = Covariates(np.empty((0, 0)), (), (), np.empty(0), np.empty(0), np.empty(0, bool))


@dataclass(frozen=True)
class Batching:
    """Makes each replicate's model from arrays, without building a table.

    The likelihoods must be of a kind that :mod:`bayes_mrct.likelihoods.stacking` can join.

    Attributes
    ----------
    data
        Given a pilot trial's data and a replicate's patients, it returns the same data with those
        patients, or None if ``fit`` might refuse them.
    priors
        The priors that the endpoint would give to such a model.
    """

    data: Callable[[Any, Any], Any]
    priors: Callable[[Model, Resolver], ParameterPriors]

    def model(self, pilot: Model, patients: Any) -> Model | None:
        """Its rows, warnings and wording remain those of the pilot, and must not be used."""
        data = self.data(pilot.data, patients)
        return None if data is None else replace(pilot, data=data)

    def with_prior(self, model: Model, prior: Prior) -> Model:
        """Such a model under a stated prior."""
        return replace(model, prior=prior, priors=self.priors(model, Resolver(prior)))
