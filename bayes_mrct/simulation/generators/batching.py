"""What a generator may add so that hundreds of its trials are solved at once."""

from abc import abstractmethod
from dataclasses import replace
from typing import Any

import numpy as np

from bayes_mrct.arrays import Array
from bayes_mrct.data import Covariates
from bayes_mrct.likelihoods import ParameterPriors
from bayes_mrct.priors import Prior
from bayes_mrct.priors.rules import Resolver
from bayes_mrct.simulation.generators.base import Patients, Trials

NO_COVARIATES = Covariates(np.empty((0, 0)), (), (), np.empty(0), np.empty(0), np.empty(0, bool))


class BatchedTrials(Trials):
    """A generator that makes each replicate's model from arrays, without building a table.

    Their likelihoods must be of a kind that :mod:`bayes_mrct.likelihoods.stacking` can join.
    """

    @property
    def _batches(self) -> bool:
        return not self._adjusted

    @abstractmethod
    def _batch_model(self, template: Any, patients: Patients) -> Any:
        """Return a pilot trial's model with these patients, or None if ``fit`` might refuse them.

        The model's rows, warnings and wording remain those of the template, and must not be used.
        """

    @abstractmethod
    def _batch_priors(self, model: Any, resolver: Resolver) -> ParameterPriors:
        """Return the priors that the endpoint would give to such a model."""

    def _with_prior(self, model: Any, prior: Prior) -> Any:
        return replace(model, prior=prior, priors=self._batch_priors(model, Resolver(prior)))

    def _anchor(self, anchored: bool) -> Array:
        return anchored * self._arm_sizes[:, 1] / self.sizes
