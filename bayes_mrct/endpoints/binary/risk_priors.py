"""The priors and warnings of a risk difference or ratio, and the choice of its model.

Without covariates or strata the likelihood is exactly binomial. With them, each region's
standardised or Mantel-Haenszel estimate is taken as normal.
"""

import math
from dataclasses import replace

import numpy as np
from scipy import special

from bayes_mrct.arrays import Array
from bayes_mrct.endpoints.binary.classical import RiskData
from bayes_mrct.endpoints.binary.likelihood import risk_anchor
from bayes_mrct.endpoints.binary.risk_model import ADJUSTED_RISKS, EXACT_RISKS
from bayes_mrct.errors import ApproximationWarning, DataWarning, InputError, listing
from bayes_mrct.likelihoods import ParameterPriors
from bayes_mrct.model.contract import Model
from bayes_mrct.model.regression import Reading
from bayes_mrct.model.standardised import standardised_dims
from bayes_mrct.priors import Normal
from bayes_mrct.priors.rules import Resolver

#: A normal approximation needs this many events, and as many patients without, in each arm.
_LEAST_EVENTS = 5
#: The default prior SD of a region's mean log odds. A wider prior expects one arm's risk to be next
#: to zero, which inflates a difference where regions have few events.
BASELINE_SD = 1.5
#: With fewer events than this in the average region, the bias can pass 5% of the effect. Both
#: figures are from `make study NAME=small_risks`.
_FEWEST_IN_A_REGION = 8


def risk_model(
    reading: Reading, resolver: Resolver, name: str, events: Array, total: Array
) -> Model:
    """The model of the outcome ``name`` on the scale of the reading's measure."""
    scale = reading.scale
    data = RiskData(**reading.patient_data, events=events, total=total, scale=scale)
    effect = resolver.effect(scale.measure, 1.0 if scale.is_ratio else data.patient_sd)
    control = ~reading.design.treated
    _check_scale(reading, effect, events[control].sum() / total[control].sum())
    subject = f"{scale.label} of {name} ({events.sum():,.0f} events)"
    if reading.covariates.names or reading.strata.inner:
        return _adjusted_model(reading, resolver, data, effect, subject)
    return _exact_model(reading, resolver, data, effect, subject)


def _exact_model(
    reading: Reading, resolver: Resolver, data: RiskData, effect: Normal, subject: str
) -> Model:
    prior = resolver.prior
    label = reading.scale.label
    prior._refuse_others(("intercept",), f"unadjusted {label}")
    if prior.expected and prior.expected.control is not None:
        raise InputError(
            f"prior.expected.control has no part in a {label} model, whose intercept is "
            "the mean of the two arms' log odds. Remove it, or state prior.intercept."
        )
    default = Normal(float(special.logit(data.events.sum() / data.total.sum())), BASELINE_SD)
    meaning = ", for the mean of a region's two log odds"
    intercept = resolver.normal("intercept", prior.intercept, default, meaning)
    sizes = data.design.totals(data.total)
    reading.rows.warnings += _small_regions(sizes, data.design.totals(data.events), label)
    return reading.model(
        EXACT_RISKS,
        data,
        ParameterPriors(effect=effect, intercept=intercept, anchor=risk_anchor(sizes)),
        text=f"Binomial model for the {subject}, with a baseline for each region",
        resolver=resolver,
        sizes=sizes,
        dims={"intercept": ("region",), "log_odds_ratio": ("region",), **standardised_dims("risk")},
    )


def _adjusted_model(
    reading: Reading, resolver: Resolver, data: RiskData, effect: Normal, subject: str
) -> Model:
    label = reading.scale.label
    resolver.prior._refuse_others((), f"adjusted {label}")
    if data.has_covariates:
        text = f"{subject}, standardised over its patients by a logistic model"
    else:
        text = f"Mantel-Haenszel {subject}"
    sizes = data.design.totals(data.total)
    counts = data.design.totals(data.events)
    few = sizes.all(axis=1) & (np.minimum(counts, sizes - counts).min(axis=1) < _LEAST_EVENTS)
    if few.any():
        reading.rows.warnings.append(
            ApproximationWarning(
                f"In {listing(np.array(reading.rows.regions)[few], most=100)}, an arm has fewer "
                f"than {_LEAST_EVENTS} patients with the event, or without it. The adjusted "
                f"{label} is far from normal there, and may get too much weight. Pool "
                "regions, or leave out covariates and strata: the likelihood is then exact."
            )
        )
    model = reading.model(
        ADJUSTED_RISKS,
        data,
        ParameterPriors(effect=effect),
        text=f"Normal model for each region's {text}",
        resolver=resolver,
        sizes=sizes,
    )
    # The logistic model's coefficients are on another scale, and are not reported.
    return replace(model, description=replace(model.description, covariates=()))


def _small_regions(sizes: Array, counts: Array, label: str) -> list[DataWarning]:
    """A warning of the bias that each region's own baseline brings, given totals by arm."""
    has_both_arms = sizes.all(axis=1)
    size = sizes[has_both_arms].sum(axis=1)
    events = counts[has_both_arms].sum(axis=1)
    if (typical := np.minimum(events, size - events).mean()) >= _FEWEST_IN_A_REGION:
        return []
    return [
        DataWarning(
            f"The regions are very small: on average, each has {typical:.1f} patients with the "
            "rarer outcome. Since each region has a baseline of its own, that can bias the "
            f"{label} by up to about 15% of the effect. Group regions with `pooling`, and compare "
            "with the Mantel-Haenszel estimate of `compare`."
        )
    ]


def _check_scale(reading: Reading, effect: Normal, control: float) -> None:
    """Refuse a prior that no risks can meet, and question such a margin."""
    scale = reading.scale
    if not scale.is_ratio and abs(effect.mean) >= 1:
        raise InputError(
            f"The effect's prior has a mean of {effect.mean:g}, but a risk difference lies between "
            "-1 and 1. Write ten percentage points as 0.1."
        )
    at_margin = control * math.exp(scale.null) if scale.is_ratio else control + scale.null
    if not 0 <= at_margin <= 1:
        reading.rows.warnings.append(
            DataWarning(
                f"The control arm's risk is {control:.3g}, so the non-inferiority margin of "
                f"{scale.noninferiority:g} stands for a risk of {at_margin:.3g}, which no "
                "treatment can have. Check the margin, `measure` and `better`."
            )
        )
