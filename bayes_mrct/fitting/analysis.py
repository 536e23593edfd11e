"""The one value that states an analysis. Whatever fits again says only what it changes in it."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from bayes_mrct.arguments import from_table
from bayes_mrct.data import Trial
from bayes_mrct.errors import InputError
from bayes_mrct.fitting.extension import extended
from bayes_mrct.fitting.weights import weighted
from bayes_mrct.inference import Settings
from bayes_mrct.inference.average import Weights
from bayes_mrct.model.contract import Model
from bayes_mrct.model.endpoint import Endpoint, check_arguments, make_model
from bayes_mrct.priors import Prior


@dataclass(frozen=True, eq=False)
class Analysis:
    """A trial, its endpoint, the prior as it was stated, and the settings with the weights."""

    trial: Trial
    endpoint: Endpoint
    prior: Prior
    settings: Settings

    @classmethod
    def of(
        cls,
        trial: Trial,
        endpoint: Endpoint,
        prior: Prior | Mapping[str, Any] | None = None,
        **settings: Any,
    ) -> "Analysis":
        """The analysis that a user's arguments state."""
        checked = Settings(**settings)
        check_arguments(trial, endpoint)
        stated = Prior() if prior is None else from_table("prior", Prior, prior)
        return cls(trial, endpoint, stated, checked)

    def own_model(self) -> Model:
        """The endpoint's model of all the trial's patients, weighted by their numbers."""
        return make_model(self.trial, self.endpoint, self.prior)

    @cached_property
    def model(self) -> Model:
        """The same with the weights of the overall effect, which are the main cohort's."""
        model = weighted(self.own_model(), self.settings.weights)
        with in_main_cohort():
            return model if self.main is None else extended(model, self.main.model.description)

    @cached_property
    def main(self) -> "Analysis | None":
        """The analysis as it would be without the extension cohort; None if there is none.

        A covariate or a stratum that only tells the cohorts apart has no part in it.
        """
        if (trial := self.trial._main_cohort()) is None:
            return None
        weights = self.settings.weights
        if not isinstance(weights, str):
            for region in self.trial.regions:
                if region not in trial.regions and weights.get(region):
                    raise InputError(f"{region} has no patient, so its weight must be 0.")
        prior = prior_for(trial, self.prior)
        endpoint = self.endpoint._without_columns(trial._has_one_value)
        return replace(self, endpoint=endpoint, prior=prior)._of_part(trial)

    def with_settings(self, **changes: Any) -> "Analysis":
        """The analysis with some of its settings changed."""
        return replace(self, settings=replace(self.settings, **changes))

    def by_fast_route(self) -> "Analysis":
        """The analysis without NUTS, which is too slow for the fits that stand beside it."""
        return self.with_settings(method="auto") if self.settings.method == "nuts" else self

    def without(self, region: str) -> "Analysis":
        """The analysis of the other regions."""
        return self._of_part(self.trial.without(region))

    def unpooled(self) -> "Analysis":
        """The analysis of single countries, among which a stated weight is split by patients."""
        countries = replace(self, trial=self.trial.replace(pooling=None))
        if isinstance(stated := self.settings.weights, str):
            return countries
        by_patients = countries.with_settings(weights="patients").model.description
        regions = np.array([self.trial._analysis_set.pool_of(x) for x in by_patients.regions])
        shares = np.array(by_patients.shares)
        weights = {}
        for country, region, share in zip(by_patients.regions, regions, shares, strict=True):
            weights[country] = stated[region] * share / shares[regions == region].sum()
        in_main_cohort = (countries.trial._main_cohort() or countries.trial).regions
        weights |= {country: 0.0 for country in weights if country not in in_main_cohort}
        return countries.with_settings(weights=weights)

    def difference(self, other: "Analysis") -> str | None:
        """The first of the trial, the endpoint, the prior and the weights that is not the same."""
        agrees = {
            "trial": _same_trial(self.trial, other.trial),
            "endpoint": _same_endpoint(self.endpoint, other.endpoint),
            "prior": self.prior == other.prior,
            "weights": _same_weights(self.settings.weights, other.settings.weights),
        }
        return next((name for name, same in agrees.items() if not same), None)

    def _of_part(self, trial: Trial) -> "Analysis":
        """The analysis of some of the patients. The regions that remain keep their weights."""
        part = replace(self, trial=trial)
        if isinstance(stated := self.settings.weights, str):
            return part
        return part.with_settings(weights={x: stated[x] for x in trial.regions if x in stated})


def prior_for(trial: Trial, prior: Prior) -> Prior:
    """The prior without those of any covariates that have one value in this part of a trial."""
    if not isinstance(by_name := prior.covariate, Mapping):
        return prior
    varying = [name for name in by_name if not trial._has_one_value(name.partition("[")[0])]
    return replace(prior, covariate={name: by_name[name] for name in varying} or None)


@contextmanager
def in_main_cohort() -> Iterator[None]:
    """Say of a refusal that it concerns the main cohort."""
    try:
        yield
    except InputError as error:
        raise type(error)(f"In the main cohort, without `extension`: {error}") from None


def _same_trial(first: Trial, second: Trial) -> bool:
    return first is second or (
        (first.data_sha256, first.options) == (second.data_sha256, second.options)
        and first.subjects_sha256 == second.subjects_sha256
        and np.array_equal(first._analysis_set.positions, second._analysis_set.positions)
    )


def _same_endpoint(first: Endpoint, second: Endpoint) -> bool:
    """Equal endpoints may still differ in a table of their own, such as a marker's visits."""
    if first is second or first != second:
        return first is second
    ours, theirs = ((each._stored() or ({}, {}))[1] for each in (first, second))
    return ours.keys() == theirs.keys() and all(ours[name].equals(theirs[name]) for name in ours)


def _same_weights(first: Weights, second: Weights) -> bool:
    """Stated weights count only in proportion to each other."""
    if isinstance(first, str) or isinstance(second, str) or first.keys() != second.keys():
        return first == second
    ours, theirs = (np.array([each[name] for name in first]) for each in (first, second))
    return bool(np.allclose(ours / ours.sum(), theirs / theirs.sum(), rtol=0, atol=1e-12))
