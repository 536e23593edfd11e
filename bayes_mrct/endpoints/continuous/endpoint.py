"""A normally distributed outcome (Bean, chapter 3)."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from typing import TYPE_CHECKING, Self

import numpy as np

from bayes_mrct.arguments import check_choice, check_column
from bayes_mrct.arrays import Array
from bayes_mrct.data import Covariates, Trial
from bayes_mrct.endpoints.continuous.checks import SeparateVariancesModel, equal_variances
from bayes_mrct.endpoints.continuous.model import LinearModel
from bayes_mrct.errors import InputError
from bayes_mrct.estimators.fixed import FixedEffects, least_squares
from bayes_mrct.inference import Average, Variables
from bayes_mrct.inference.solver import Solutions
from bayes_mrct.likelihoods import Design, Likelihood, ParameterPriors
from bayes_mrct.likelihoods.quadratic import CrossProducts, linear_likelihood
from bayes_mrct.model.records import (
    Check,
    Measurements,
    PatientOutcomes,
)
from bayes_mrct.model.regression import Regression
from bayes_mrct.priors import Gamma, Normal, Prior
from bayes_mrct.priors.rules import Resolver

if TYPE_CHECKING:
    import pymc as pm

#: The default prior SD of an intercept, in SDs of the outcome.
_INTERCEPT_SD = 10.0


@dataclass(frozen=True)
class Continuous(Regression):
    """A continuous outcome, whose effect is a difference in means. The posterior is exact.

    Parameters
    ----------
    outcome
        Its column.
    variance
        ``"common"`` for one residual variance, or ``"separate"`` for one in each region and arm.
    better
        ``"lower"`` or ``"higher"``; required.
    covariates
        Columns to adjust for. Text and categorical ones get a coefficient for each level but the
        first.
    categorical
        The covariates whose numbers are codes for categories.
    center
        Whether a stated intercept or baseline prior refers to centred covariates.
    strata
        The factors that stratified the randomisation; they are categorical covariates here. The
        region's own column may be among them, which changes only the comparator ``"primary"``.
    noninferiority
        The non-inferiority margin, on the reported scale.
    equivalence
        The margin of equivalence, on the reported scale. The summary then has ``prob_equivalent``.

    References
    ----------
    Bean (2022), *Bayesian Multi-Regional Clinical Trials Using Model Averaging*, chapter 3.

    Examples
    --------
    >>> import pandas as pd
    >>> import bayes_mrct as mrct
    >>> data = {"region": ["A"] * 4 + ["B"] * 4, "arm": [0, 1] * 4, "y": [1, 4, 2, 5, 0, 4, 2, 4]}
    >>> trial = mrct.Trial(pd.DataFrame(data), "region", "arm", control=0)
    >>> fit = mrct.fit(trial, mrct.Continuous("y", better="higher"))
    >>> print(f"Difference {fit.summary().loc['Overall', 'estimate']:.1f}")
    Difference 2.6
    """

    outcome: str
    _: KW_ONLY
    variance: str = "common"

    _measure = "difference"

    def __post_init__(self) -> None:
        check_column("outcome", self.outcome)
        check_choice("variance", self.variance, ("common", "separate"))
        super().__post_init__()

    def _model(self, trial: Trial, prior: Prior) -> LinearModel:
        common = self.variance == "common"
        kind = "continuous" if common else "separate-variances"
        prior._refuse_others(("intercept", "covariate", *["precision"] * common), kind)
        reading = self._read(trial, [self.outcome], anchored=not Resolver(prior).states_intercept)
        outcome = reading.rows.numeric(self.outcome)
        products = CrossProducts.of(reading.design, outcome)
        residual_sd = products.residual_sd
        where = f"{trial.source}, column {self.outcome!r}"
        if np.isnan(residual_sd):
            raise InputError(
                f"{where}: {len(outcome)} rows leave nothing from which to estimate the residual "
                "SD. Give one row for each patient or, for summary results, use Estimates."
            )
        if np.ptp(outcome) == 0 or residual_sd <= 1e-6 * products.outcome_sd:
            raise InputError(
                f"{where}: the outcome does not vary once region, arm and covariates are known. "
                "Check the column, and that no covariate is computed from it."
            )
        resolver = Resolver(prior, residual_sd if common else None)
        priors = linear_priors(
            resolver, products, reading.covariates, reading.anchor(products.sizes)
        )
        arguments = reading.model_arguments(
            f"Normal linear model for {self.outcome}, with an intercept for each region"
            + " and a variance for each region and arm" * (not common),
            resolver,
            products.sizes,
            dims={"intercept": ("region",), "residual_sd": ()},
        )
        return (ContinuousModel if common else SeparateVariancesModel)(
            **arguments, priors=priors, name=self.outcome, outcome=outcome, products=products
        )

    def _patient_outcomes(
        self, trial: Trial, modifiers: Sequence[str], horizon: float | None
    ) -> PatientOutcomes:
        reading = self._unadjusted(trial, [self.outcome], modifiers)
        rows, scale, measure = reading.rows, reading.scale, f"difference in mean {self.outcome}"
        values, row = rows.numeric(self.outcome), np.arange(len(rows))
        return PatientOutcomes(rows, reading.design, values, row, measure, scale.sign, scale.null)

    def _measurements(self, trial: Trial) -> Measurements:
        reading = self._read(trial, [self.outcome], anchored=True)
        rows, sds = reading.rows, reading.covariates.sds
        values = rows.numeric(self.outcome)
        return Measurements(
            self.outcome, values, rows, reading.design, sds, reading.arms, reading.scale
        )


def linear_priors(
    resolver: Resolver, products: CrossProducts, covariates: Covariates, anchor: Array
) -> ParameterPriors:
    """Settle a linear model's priors: in residual SDs if the resolver has one, or else in units."""
    sigma, precision = resolver.residual_sd, None
    unit, scale = products.outcome_sd / (sigma or 1.0), None if sigma is None else "sigma"
    effect = resolver.effect("difference", 1.0 if sigma else products.residual_sd)
    intercept = resolver.intercept(Normal(products.centre, _INTERCEPT_SD * unit, scale))
    slopes = tuple(resolver.covariates(covariates, unit))
    if sigma is not None:
        precision = resolver.gamma("precision", resolver.prior.precision, Gamma(1.0, sigma**2))
    return ParameterPriors(
        effect=effect, intercept=intercept, covariates=slopes, precision=precision, anchor=anchor
    )


@dataclass(frozen=True, kw_only=True)
class ContinuousModel(LinearModel):
    """The conjugate linear model."""

    def likelihood_under(self, priors: ParameterPriors) -> Likelihood:
        return linear_likelihood(self.products, priors)

    def pymc_model(self, labels: Array) -> "pm.Model":
        from bayes_mrct.endpoints.continuous.builder import build

        return build(self.coords, labels, self.design, self.priors, self.outcome)

    @property
    def residual_sd(self) -> float:
        return self.products.residual_sd

    def fixed_effects(self) -> FixedEffects:
        return least_squares(self.products.cells)

    @property
    def fixed_effects_account(self) -> str:
        return self._account_of("Linear model with an intercept for each region, and t intervals")

    @classmethod
    def batch_fixed_effects(cls, models: Sequence[Self]) -> FixedEffects:
        return least_squares(np.array([one.products.cells for one in models]))

    def checks(self, average: Average) -> list[Check]:
        return equal_variances(self.description, self.design, self.outcome)

    def _least_squares(self, design: Design, keep: Array | slice) -> FixedEffects:
        return least_squares(CrossProducts.of(design, self.outcome[keep]).cells)

    def _noise_sd(self, draws: Variables, rows: Array) -> Array:
        return draws["residual_sd"][:, None]

    def _baseline(self, draws: Variables, rng: np.random.Generator) -> Variables:
        return super()._baseline(draws, rng) | {"residual_sd": draws["residual_sd"]}

    def _se_factors(self, solutions: Solutions) -> Array:
        sizes, p = self.products.sizes, self.design.covariates.shape[1]
        parameters = p + np.array([len(sizes) + 1, np.count_nonzero(sizes)])
        return np.sqrt(solutions.noise * sizes.sum() / (sizes.sum() - parameters))
