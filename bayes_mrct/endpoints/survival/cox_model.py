"""The Cox model: a baseline hazard of any shape for each region and stratum."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from bayes_mrct.arrays import Array
from bayes_mrct.endpoints.survival.classical import HazardRatioModel
from bayes_mrct.endpoints.survival.curves import cox_curves
from bayes_mrct.endpoints.survival.partial_likelihood import TIES, PartialLikelihood, RiskTable
from bayes_mrct.endpoints.survival.risk_sets import RiskSets
from bayes_mrct.errors import ConvergenceError, InputError, listing
from bayes_mrct.estimators.fixed import FixedEffects, maximum_likelihood
from bayes_mrct.inference import Average, Variables
from bayes_mrct.likelihoods import Design, ParameterPriors
from bayes_mrct.likelihoods.censoring import Censoring
from bayes_mrct.model.observations import Observations, of_rows
from bayes_mrct.model.records import Observed, OutcomeDistribution
from bayes_mrct.model.regression import Reading, RegressionModel
from bayes_mrct.model.results import Extras, present_curves
from bayes_mrct.model.strata import independent
from bayes_mrct.priors import Prior
from bayes_mrct.priors.rules import Resolver

if TYPE_CHECKING:
    import pymc as pm


def cox_model(
    reading: Reading, prior: Prior, column: str, time: Array, event: Array, ties: str
) -> "CoxModel":
    """Settle the priors of the rows that were read; ``column`` holds their times."""
    design, names, strata = reading.design, reading.covariates.names, reading.strata
    stratum = strata.within_regions(design)
    if strata.inner and names:
        kept = independent(design.covariates, stratum)
        if lost := [name for place, name in enumerate(names) if place not in kept]:
            raise InputError(
                f"The covariate {listing(map(repr, lost))} is determined by the strata, which have "
                "baseline hazards of their own. Remove it from `covariates`."
            )
    resolver = Resolver(prior)
    priors = ParameterPriors(
        effect=resolver.effect("hazard_ratio"),
        covariates=tuple(resolver.covariates(reading.covariates)),
        anchor=np.zeros(design.n_regions),
    )
    arguments = reading.model_arguments(
        f"Cox model for {column} ({event.sum():,} events), with {TIES[ties]} handling of ties and "
        "a baseline hazard for each region",
        resolver,
        design.totals(),
        dims={},
    )
    table = RiskTable.of(design, time, event, stratum, ties)
    return CoxModel(
        **arguments, priors=priors, ties=ties, follow_up=(time, event), stratum=stratum, table=table
    )


@dataclass(frozen=True, kw_only=True)
class CoxModel(HazardRatioModel, RegressionModel):
    """The partial likelihood. ``stratum`` numbers the rows' strata across all the regions."""

    follow_up: tuple[Array, Array]
    stratum: Array
    table: RiskTable

    @property
    def time(self) -> Array:
        return self.follow_up[0]

    @property
    def event(self) -> Array:
        return self.follow_up[1]

    def likelihood_under(self, priors: ParameterPriors) -> PartialLikelihood:
        return PartialLikelihood(table=self.table, **priors.normal_arguments())

    def pymc_model(self, labels: Array) -> "pm.Model":
        from bayes_mrct.endpoints.survival.cox_builder import build

        return build(self.coords, labels, self.design, self.priors, self.event, self.table)

    def observed(self) -> Observed:
        try:
            effects = self.fixed_effects().effects
        except (ConvergenceError, np.linalg.LinAlgError):
            # In a tiny trial, a covariate can order all the events, and then nothing is estimable.
            return Observed(*np.full((2, 1 + self.design.n_regions), np.nan))
        return Observed(effects.estimate, effects.se)

    def fixed_effects(self) -> FixedEffects:
        return self._fixed_effects

    def extras(self, average: Average, draws: Variables) -> Extras:
        times = self.event_times()
        curves = cox_curves(self.description, times, self.stratum, self.table, draws)
        tables = {"survival_curves": curves}
        return Extras(tables=tables, presentation=present_curves(tables))

    def outcome_distribution(self) -> OutcomeDistribution:
        censoring = Censoring(self.time, self.event)
        return OutcomeDistribution(
            "time",
            self.design,
            self.time,
            False,
            self._simulate,
            variable="time",
            censoring=censoring,
        )

    def observations(self) -> Observations:
        remedy = 'Fit it with baseline = "piecewise" instead.'
        refusals = {
            "log_likelihood": f"A partial likelihood has no term for each patient. {remedy}",
            "prior_predictive": f"The Cox model has no prior for its baseline hazard. {remedy}",
        }
        found = of_rows(self.outcome_distribution(), self.description, uncensored=False)
        return replace(found, refusals=refusals)

    def _simulate(self, draws: Variables, rows: Array, rng: np.random.Generator) -> Array:
        """From Breslow's hazard with gamma steps, as the curves are. It ends at the last event."""
        table, design, effect = self.table, self.design, draws["effect"]
        slopes = draws.get("covariate_effect", effect[:, :0])
        sums = table.at_risk(table.risk(slopes))
        at_risk = sums[:, 0] + sums[:, 1] * np.exp(effect)[:, table.region]
        steps = rng.standard_gamma(table.events, at_risk.shape) / at_risk
        centred = design.covariates[rows] - design.covariates.mean(axis=0)
        log_ratio = effect[:, design.region[rows]] * design.treated[rows] + slopes @ centred.T
        allowance = rng.standard_exponential(log_ratio.shape) * np.exp(-log_ratio)
        times = np.full(allowance.shape, np.inf)
        for code in np.unique(table.stratum):
            terms, here = np.flatnonzero(table.stratum == code)[::-1], self.stratum[rows] == code
            pairs = zip(np.cumsum(steps[:, terms], axis=1), allowance[:, here], strict=True)
            places = np.array([np.searchsorted(*pair) for pair in pairs])
            times[:, here] = np.r_[table.time[terms], np.inf][places]
        return times

    @cached_property
    def _fixed_effects(self) -> FixedEffects:
        return maximum_likelihood(self.likelihood_under(self._flat_priors()))

    def _baseline_strata(self, keep: Array | slice) -> Array:
        return self.stratum[keep]

    def _risk_sets(self, average: Average) -> RiskSets:
        design, stratum = self.design, self.stratum
        offset = design.covariates @ average.shared.mean() if design.covariates.size else None
        by_stratum = Design(int(stratum.max()) + 1, stratum, design.treated, design.covariates)
        return RiskSets.of(by_stratum, self.time, self.event, offset)

    def _baseline(self, draws: Variables, rng: np.random.Generator) -> Variables:
        return {}

    def _flat_priors(self) -> ParameterPriors:
        return self._widened()
