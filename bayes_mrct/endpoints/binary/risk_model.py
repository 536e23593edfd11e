"""The two models in which regions share a risk difference or a risk ratio: exact, and adjusted."""

from typing import TYPE_CHECKING

import numpy as np
from scipy import special

from bayes_mrct.arrays import Array
from bayes_mrct.endpoints.binary.classical import RiskData, RiskFit
from bayes_mrct.endpoints.binary.likelihood import log_odds_ratio, risk_likelihood
from bayes_mrct.endpoints.binary.model import BinomialPredictive, binary_analysis_set
from bayes_mrct.endpoints.binary.tables import adjusted_risks, with_mantel_haenszel
from bayes_mrct.errors import Unsupported
from bayes_mrct.inference import Average, Variables
from bayes_mrct.likelihoods import Likelihood, ParameterPriors
from bayes_mrct.model.arm_check import ArmStatistic, replicate_arm_estimates
from bayes_mrct.model.averaging import RegionalAverager
from bayes_mrct.model.contract import Family, Model
from bayes_mrct.model.normal import NormalPredictive, normal_family
from bayes_mrct.model.prior_draws import draw_parameters
from bayes_mrct.model.results import EndpointResults
from bayes_mrct.model.standardised import standardise
from bayes_mrct.partitions.draws import draw_partitions

if TYPE_CHECKING:
    import pymc as pm

_MOST_TRIES = 1000
RiskModel = Model[RiskData, ParameterPriors]


class ExactRiskPredictive(BinomialPredictive):
    """The effect and the mean log odds imply each region's log odds ratio."""

    model: Model

    def draw_prior(
        self, labels: Array, rng: np.random.Generator, effect: Array | None = None
    ) -> Variables:
        model = self.model
        draws = draw_parameters(model.priors, labels, rng, effect) | {"block": labels.copy()}
        if not model.data.scale.is_ratio:
            if effect is None:
                self._redraw_impossible(draws, rng)
            if np.abs(draws["effect"]).max() >= 1:
                raise Unsupported(
                    "The prior gives risk differences beyond 1. State a narrower one."
                )
        local = draws["intercept"] + model.priors.anchor * draws["effect"]
        return draws | _parameters(model, draws | {"local": local}, rng)

    def log_prior(self, draws: Variables) -> Variables:
        shift = self.model.priors.anchor * (draws["log_odds_ratio"] - draws["effect"])
        return super().log_prior(draws | {"intercept": draws["intercept"] + shift})

    def _redraw_impossible(self, draws: Variables, rng: np.random.Generator) -> None:
        """Make each draw with a risk difference beyond 1 again, with a partition of its own."""
        model = self.model
        n_regions = len(model.description.regions)
        for _ in range(_MOST_TRIES):
            beyond = (np.abs(draws["effect"]) >= 1).any(axis=1)
            if not beyond.any():
                return
            labels = draw_partitions(model.prior.partitions, n_regions, int(beyond.sum()), rng)
            again = draw_parameters(model.priors, labels, rng) | {"block": labels}
            for name, values in again.items():
                draws[name][beyond] = values

    def _log_odds(self, draws: Variables, rows: Array) -> Array:
        return super()._log_odds(draws | {"effect": draws["log_odds_ratio"]}, rows)


class AdjustedRiskPredictive(NormalPredictive):
    """The regions' standardised or Mantel-Haenszel estimates, taken as jointly normal."""

    model: RiskModel

    def arm_check(self, draws: Variables, rng: np.random.Generator) -> list[ArmStatistic]:
        """The arms' risks, standardised if there are covariates, with binomial errors."""
        data = self.model.data
        sizes = data.design.totals(data.total)
        risk = np.where(sizes.all(axis=1, keepdims=True), data.standardised_risks(), np.nan)
        # Half an event keeps a risk of 0 or 1 from having no error.
        inner = (risk * sizes + 0.5) / (sizes + 1)
        se = np.sqrt(inner * (1 - inner) / (sizes + 1))
        if data.scale.is_ratio:
            log_risks = replicate_arm_estimates(np.log(inner), se / inner, draws["effect"], rng)
            replicates = np.exp(log_risks)
        else:
            replicates = replicate_arm_estimates(risk, se, draws["effect"], rng)
        name = "Standardised risk" if data.has_covariates else "Risk"
        return [ArmStatistic(name, risk, np.clip(replicates, 0, 1))]


def _pymc_model(model: RiskModel, labels: Array) -> "pm.Model":
    from bayes_mrct.endpoints.binary.builder import build_risks

    data = model.data
    ratio = data.scale.is_ratio
    return build_risks(
        model.coords, labels, data.design, model.priors, data.events, data.total, ratio
    )


def _likelihood(data: RiskData, priors: ParameterPriors) -> Likelihood:
    return risk_likelihood(data.design, data.events, data.total, priors, data.scale.is_ratio)


def _parameters(model: RiskModel, raw: Variables, rng: np.random.Generator) -> Variables:
    contrast = log_odds_ratio(raw["effect"], raw["local"], model.data.scale.is_ratio)
    return {"intercept": raw["local"] - model.priors.anchor * contrast, "log_odds_ratio": contrast}


def _exact_results(model: RiskModel, average: Average, draws: Variables) -> EndpointResults:
    data = model.data
    anchor = model.priors.anchor
    # In a region with one arm, the other arm's risk is what the effect makes of it.
    seen = special.expit(draws["intercept"] + anchor * draws["log_odds_ratio"])[..., None]
    step = draws["effect"][..., None] * ([0, 1] - anchor[:, None])
    implied = seen * np.exp(np.minimum(step, 100)) if data.scale.is_ratio else seen + step
    log_odds = special.logit(np.clip(implied, 1e-12, 1 - 1e-12))
    has_both_arms = anchor == 0.5
    logistic = {
        "intercept": np.where(has_both_arms, draws["intercept"], log_odds[..., 0]),
        "effect": np.where(has_both_arms, draws["log_odds_ratio"], np.diff(log_odds)[..., 0]),
    }
    risks = standardise("risk", special.expit, model, data.design, data.total, logistic)
    return _with_strata(data, risks)


def _adjusted_results(model: RiskModel, average: Average, draws: Variables) -> EndpointResults:
    data = model.data
    if not data.has_covariates:
        return _with_strata(data, EndpointResults())
    sizes = data.design.totals(data.total)
    return adjusted_risks(model, data.standardised_risks(), sizes)


def _with_strata(data: RiskData, results: EndpointResults) -> EndpointResults:
    if not data.strata.factors:
        return results
    return with_mantel_haenszel(results, data.scale, data.strata.names, *data.protocol_tables())


EXACT_RISKS = Family(
    builder=_pymc_model,
    likelihood=_likelihood,
    parameters=_parameters,
    averager=RegionalAverager,
    predictive=ExactRiskPredictive,
    classical=RiskFit,
    analysis_set=binary_analysis_set,
    results=_exact_results,
)
ADJUSTED_RISKS = normal_family(
    predictive=AdjustedRiskPredictive,
    classical=RiskFit,
    analysis_set=binary_analysis_set,
    results=_adjusted_results,
)
