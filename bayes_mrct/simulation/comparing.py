"""The comparators of simulated trials, in batches, as rows of numbers."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import special

from bayes_mrct.analyses.comparators import quadrature, summary
from bayes_mrct.analyses.comparators.findings import exponential_effects
from bayes_mrct.analyses.comparators.hierarchical import Options, Specification
from bayes_mrct.arguments import check_choice, check_keys, from_table
from bayes_mrct.arrays import Array
from bayes_mrct.errors import InputError
from bayes_mrct.estimators.fixed import Estimated, FixedEffects
from bayes_mrct.estimators.mhlw import Mhlw
from bayes_mrct.likelihoods.quadratic import Quadratic
from bayes_mrct.likelihoods.stacking import stack, stack_priors
from bayes_mrct.model.contract import Model
from bayes_mrct.posterior import Mixture
from bayes_mrct.simulation.averaging import Estimands
from bayes_mrct.simulation.study import CompareOptions, ConsistencyOptions
from bayes_mrct.simulation.tally import Rows

COMPARATORS = ("fixed", "exponential", "hierarchical", "crem", "drem", "quan", "mhlw")


def read_options(given: Mapping[str, Any] | None) -> tuple[Any, CompareOptions]:
    """The methods that a ``compare`` table names, and its options."""
    given = {} if given is None else given
    check_keys("compare", given, ("methods", "hierarchical", "estimates"))
    check_choice("estimates in compare", given.get("estimates", "fixed"), ("fixed", "exponential"))
    hierarchical = from_table("compare.hierarchical", Options, given.get("hierarchical", {}))
    return given.get("methods"), CompareOptions(hierarchical, given.get("estimates", "fixed"))


def check_suited(names: Sequence[str], options: CompareOptions, model: Model) -> None:
    """Refuse comparators that the endpoint does not have, or that would take days."""
    if "exponential" in (*names, options.estimates):
        exponential_effects([model])
    if "hierarchical" in names and Specification.of(model, options.hierarchical).by_nuts:
        raise InputError(
            "In compare.hierarchical: these options need NUTS for each replicate, which is too "
            "slow. Leave out method and data, and the model is solved by quadrature."
        )


@dataclass(frozen=True)
class Compared:
    """Models of trials from one generator, with a method of this class for each comparator."""

    trials: Sequence[Model]
    options: CompareOptions
    estimands: Estimands
    threshold: float

    def rows(self, method: str) -> Rows:
        """A comparator's numbers, with the trial as their first axis."""
        return getattr(self, f"_{method}")()

    @cached_property
    def _fixed_effects(self) -> FixedEffects:
        each = [model.classical for model in self.trials]
        return each[0].batch(each)

    @cached_property
    def _exponential_effects(self) -> FixedEffects:
        return exponential_effects(self.trials)

    @property
    def _estimates(self) -> FixedEffects:
        """What the methods that start from the regions' estimates are given."""
        by_cox = self.options.estimates == "fixed"
        return self._fixed_effects if by_cox else self._exponential_effects

    def _fixed(self) -> Rows:
        return self._unpooled(self._fixed_effects)

    def _exponential(self) -> Rows:
        return self._unpooled(self._exponential_effects)

    def _crem(self) -> Rows:
        return self._wald(summary.crem(*self._estimates.regions))

    def _drem(self) -> Rows:
        sizes = np.array(self.trials[0].description.sizes)
        return self._wald(summary.drem(*self._estimates.regions, sizes))

    def _quan(self) -> Rows:
        found = self._estimates
        return self._wald(summary.quan(*found.regions, self.estimands.shares, found.covariance))

    def _mhlw(self) -> Rows:
        """Whether each criterion is met, among the trials that reject overall."""
        effects = self._estimates.effects
        asked = self.estimands.consistency or ConsistencyOptions()
        mhlw = Mhlw(effects, self.estimands.scale, asked.retention)
        rejects = self._wald(effects)["prob_benefit"][:, :1] > self.threshold
        unless = np.where(rejects, 0.0, np.nan)
        rows = {"mhlw_method_2": unless[:, 0] + (mhlw.method_2() == 1)}
        if mhlw.scale.claim.is_one_sided:
            rows["mhlw_method_1"] = unless + (mhlw.method_1() == 1)
        return rows

    def _hierarchical(self) -> Rows:
        settled = [Specification.of(one, self.options.hierarchical) for one in self.trials]
        mean = stack_priors([one.mean for one in settled])
        between = stack_priors([one.between for one in settled])
        unseen: Any
        if settled[0].on_patients:
            likelihood = stack([one.regional_likelihood for one in self.trials])
            assert isinstance(likelihood, Quadratic) and likelihood.noise is not None
            # The quadrature's nodes take a further axis, where the solver has its models.
            noise = replace(likelihood.noise, rate=np.expand_dims(likelihood.noise.rate, -1))
            likelihood = replace(likelihood, noise=noise)
            found, unseen = quadrature.hierarchical_linear(likelihood, mean, between), False
        else:
            estimate, se = (x[:, None] for x in self._estimates.regions)
            found = quadrature.hierarchical_estimates(estimate, se, mean, between)
            unseen = np.isnan(estimate).all(axis=(1, 2))
        rows = self.estimands.of_marginals(found.marginals)
        if self.estimands.consistency is not None:
            rows |= self.estimands.of_joint(found.effects)
        return _blanked({name: values[:, 0] for name, values in rows.items()}, unseen)

    def _wald(self, effects: Estimated) -> Rows:
        """Confidence in place of probability: one less the larger one-sided p-value."""
        scale, estimate, se = self.estimands.scale, effects.estimate, effects.se
        se = np.where(se > 0, se, np.nan)
        return {
            "estimate": estimate,
            "prob_benefit": special.stdtr(effects.df, scale.claim.clearance(estimate) / se),
            "prob_below_truth": special.stdtr(effects.df, (self.estimands.truth - estimate) / se),
        }

    def _unpooled(self, found: FixedEffects) -> Rows:
        """With the consistency measures that flat priors would give."""
        rows, estimate = self._wald(found.effects), found.regions[0]
        if self.estimands.consistency is None:
            return rows
        unseen, n_regions = np.asarray(np.isnan(estimate).any(axis=1)), estimate.shape[1]
        joint = Mixture(
            np.ones((len(estimate), 1)),
            np.arange(n_regions)[None],
            np.where(unseen[:, None], 0.0, estimate)[:, None],
            np.where(unseen[:, None, None], np.eye(n_regions), found.covariance)[:, None],
            float(np.min(found.effects.df)),
        )
        return rows | _blanked(self.estimands.of_joint(joint), unseen)


def _blanked(rows: Rows, unseen: Array | bool) -> Rows:
    return {name: np.where(unseen, np.nan, values.T).T for name, values in rows.items()}
