"""The columns and the priors of a continuous outcome."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass

import numpy as np

from bayes_mrct.arguments import check_choice, check_column
from bayes_mrct.arrays import Array
from bayes_mrct.data import Covariates, Trial
from bayes_mrct.endpoints.continuous.classical import LinearData
from bayes_mrct.endpoints.continuous.model import COMMON_VARIANCE, SEPARATE_VARIANCES, LinearModel
from bayes_mrct.errors import InputError
from bayes_mrct.likelihoods import ParameterPriors
from bayes_mrct.likelihoods.quadratic import CrossProducts
from bayes_mrct.model.records import (
    Measurements,
    PatientOutcomes,
)
from bayes_mrct.model.regression import Regression
from bayes_mrct.priors import Gamma, Normal, Prior
from bayes_mrct.priors.rules import Resolver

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
    >>> data = {"region": ["A"] * 4 + ["B"] * 4, "arm": [0, 1] * 4, "y": [1, 3, 4, 5, 0, 2, 3, 4]}
    >>> trial = mrct.Trial(pd.DataFrame(data), "region", "arm", control=0)
    >>> fit = mrct.fit(trial, mrct.Continuous("y", better="higher"))
    >>> print(f"Difference {fit.summary().loc['Overall', 'estimate']:.1f}")
    Difference 1.3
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
        is_common = self.variance == "common"
        if is_common:
            prior._refuse_others(("intercept", "covariate", "precision"), "continuous")
        else:
            prior._refuse_others(("intercept", "covariate"), "separate-variances")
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
        resolver = Resolver(prior, residual_sd if is_common else None)
        anchor = reading.anchor(products.sizes)
        text = f"Normal linear model for {self.outcome}, with an intercept for each region"
        if not is_common:
            text += " and a variance for each region and arm"
        return reading.model(
            COMMON_VARIANCE if is_common else SEPARATE_VARIANCES,
            LinearData(
                **reading.patient_data, name=self.outcome, outcome=outcome, products=products
            ),
            linear_priors(resolver, products, reading.covariates, anchor),
            text=text,
            resolver=resolver,
            sizes=products.sizes,
            dims={"intercept": ("region",), "residual_sd": ()},
        )

    def _patient_outcomes(
        self, trial: Trial, modifiers: Sequence[str], horizon: float | None
    ) -> PatientOutcomes:
        reading = self._unadjusted(trial, [self.outcome], modifiers)
        return PatientOutcomes(
            rows=reading.rows,
            design=reading.design,
            values=reading.rows.numeric(self.outcome),
            row=np.arange(len(reading.rows)),
            measure=f"difference in mean {self.outcome}",
            sign=reading.scale.sign,
            null=reading.scale.null,
        )

    def _measurements(self, trial: Trial) -> Measurements:
        reading = self._read(trial, [self.outcome], anchored=True)
        return Measurements(
            name=self.outcome,
            values=reading.rows.numeric(self.outcome),
            rows=reading.rows,
            design=reading.design,
            covariate_sds=reading.covariates.sds,
            arms=reading.arms,
            scale=reading.scale,
        )


def linear_priors(
    resolver: Resolver, products: CrossProducts, covariates: Covariates, anchor: Array
) -> ParameterPriors:
    """Settle a linear model's priors: in residual SDs if the resolver has one, or else in units."""
    sigma = resolver.residual_sd
    outcome_sd = products.outcome_sd / (sigma or 1.0)
    scale = None if sigma is None else "sigma"
    effect = resolver.effect("difference", 1.0 if sigma else products.residual_sd)
    intercept = resolver.intercept(Normal(products.centre, _INTERCEPT_SD * outcome_sd, scale))
    slopes = tuple(resolver.covariates(covariates, outcome_sd))
    precision = None
    if sigma is not None:
        precision = resolver.gamma("precision", resolver.prior.precision, Gamma(1.0, sigma**2))
    return ParameterPriors(
        effect=effect, intercept=intercept, covariates=slopes, precision=precision, anchor=anchor
    )
