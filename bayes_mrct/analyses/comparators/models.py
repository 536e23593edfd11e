"""The fixed-effects model that goes with each endpoint, on all of its rows or on some."""

from collections.abc import Collection
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import linalg

from bayes_mrct.analyses.comparators import fixed
from bayes_mrct.analyses.comparators.cox import cox
from bayes_mrct.analyses.comparators.fixed import FixedEffects
from bayes_mrct.analyses.comparators.summary import Estimated
from bayes_mrct.arrays import Array
from bayes_mrct.endpoints import Model
from bayes_mrct.endpoints.binary import BinaryModel
from bayes_mrct.endpoints.continuous import ContinuousModel
from bayes_mrct.endpoints.count import CountModel
from bayes_mrct.endpoints.estimates import EstimatesModel
from bayes_mrct.endpoints.regression import FLAT, flat_gamma
from bayes_mrct.endpoints.survival import SurvivalModel
from bayes_mrct.errors import InputError
from bayes_mrct.likelihoods import Design, ParameterPriors
from bayes_mrct.likelihoods.hazards import FollowUp, hazards_likelihood
from bayes_mrct.likelihoods.quadratic import CrossProducts
from bayes_mrct.priors import Normal


def has_times(model: Model) -> bool:
    """Whether the model has ``design``, ``time`` and ``event``, as survival and joint ones do."""
    return all(hasattr(model, name) for name in ("design", "time", "event"))


def check_exponential(model: Model, methods: Collection[str]) -> None:
    """Refuse the exponential method for a model that has no times."""
    if "exponential" in methods and not has_times(model):
        raise InputError("The method 'exponential' is for times to an event. Remove it.")


def has_patients(model: Model) -> bool:
    """Whether the model is a regression that can be fitted to some of its rows."""
    return has_times(model) or isinstance(model, ContinuousModel | BinaryModel | CountModel)


def fixed_effects(model: Model) -> FixedEffects:
    """The model by maximum likelihood; for times to an event, the Cox model."""
    if isinstance(model, ContinuousModel):
        return fixed.least_squares(model.products.cells)
    if has_patients(model):
        return _regression(model, model.design, slice(None))  # type: ignore[attr-defined]
    observed = model.observed()
    pooled = fixed.inverse_variance(observed.estimate[1:], observed.se[1:])
    return fixed.with_overall(pooled, Estimated(observed.estimate, observed.se))


def account(model: Model) -> str:
    """What :func:`fixed_effects` fits, in a sentence or two."""
    if isinstance(model, EstimatesModel):
        return "The regions' estimates as given; overall, their mean weighted by precision."
    if has_times(model):
        name = "Cox model, stratified by region, with Efron's handling of ties"
    elif isinstance(model, ContinuousModel):
        name = "Linear model with an intercept for each region, and t intervals"
    elif isinstance(model, BinaryModel):
        name = "Logistic model with an intercept for each region"
    elif isinstance(model, CountModel):
        family = "Negative binomial" if model.priors.dispersion else "Poisson"
        name = f"{family} model with an intercept for each region"
    else:
        return (
            "The custom model's estimates without borrowing, taken as independent and normal. They "
            "keep the builder's priors, so they are not maximum likelihood, and the tests are "
            "approximate."
        )
    name += ", adjusted for the covariates" * bool(model.design.covariates.shape[1])  # type: ignore[attr-defined]
    alone = has_times(model) and not isinstance(model, SurvivalModel)
    return f"{name}; overall, one common effect." + (
        " It uses the survival times alone: the joint model's hazard ratios are conditional on "
        "the marker's random effects, and need not agree with it." * alone
    )


def effects_within(model: Any, keep: Array, **outcomes: Array) -> Estimated:
    """The fixed effects among the marked rows; NaN for a region that has none of them.

    Covariates that these rows leave constant or collinear are left out. ``outcomes`` replace the
    model's own arrays of the same names.
    """
    design: Design = model.design
    estimate, se, df = np.full((3, 1 + design.n_regions), np.nan)
    present, region = np.unique(design.region[keep], return_inverse=True)
    part = Design(len(present), region, design.treated[keep], design.covariates[keep])
    if keep.any() and part.totals().all(axis=1).any():
        part = replace(part, covariates=part.covariates[:, _independent_columns(part)])
        effects = _regression(model, part, keep, **outcomes).effects
        place = np.r_[0, present + 1]
        estimate[place], se[place], df[place] = effects.estimate, effects.se, effects.df
    return Estimated(np.where(se > 0, estimate, np.nan), np.where(se > 0, se, np.nan), df)


def exponential_effects(model: Any) -> FixedEffects:
    """Bean's stand-in for the Cox model, with constant hazards."""
    design, time, event = model.design, model.time, model.event
    if design.covariates.shape[1] == 0:
        return fixed.exponential(design.totals(event), design.totals(time))

    def solve(design: Design) -> FixedEffects:
        priors = ParameterPriors(
            effect=Normal(0, FLAT),
            anchor=np.full(design.n_regions, 0.5),
            covariates=tuple(Normal(0, FLAT / sd) for sd in design.covariates.std(axis=0)),
            baseline_hazard=flat_gamma(event.sum() / time.sum()),
        )
        follow_up = FollowUp.of(design, time, event, np.zeros(0))
        return fixed.maximum_likelihood(hazards_likelihood(follow_up, priors))

    design = replace(design, covariates=design.covariates - design.covariates.mean(axis=0))
    as_one = replace(design, n_regions=1, region=0 * design.region)
    return fixed.with_overall(solve(design), solve(as_one).effects)


def _regression(model: Any, design: Design, keep: Array | slice, **outcomes: Array) -> FixedEffects:
    def kept(name: str) -> Array:
        return outcomes.get(name, getattr(model, name))[keep]

    if has_times(model):
        return cox(design, kept("time"), kept("event"))
    if isinstance(model, ContinuousModel):
        return fixed.least_squares(CrossProducts.of(design, kept("outcome")).cells)
    size = "total" if isinstance(model, BinaryModel) else "exposure"
    # Flat priors make the centring immaterial to the estimates, but not to the search for them.
    design = replace(design, covariates=design.covariates - design.covariates.mean(axis=0))
    part = replace(model, design=design, events=kept("events"), **{size: kept(size)})
    return fixed.maximum_likelihood(part.likelihood_under(part._flat_priors()))


def _independent_columns(design: Design) -> Array:
    """The covariates that still vary apart from each other within regions and arms."""
    x = design.covariates
    if x.shape[1] == 0:
        return np.zeros(0, dtype=int)
    sizes = np.maximum(design.totals().ravel(), 1)
    means = np.column_stack([design.totals(column).ravel() / sizes for column in x.T])
    within = (x - means[design.cell]) / np.maximum(np.linalg.norm(x, axis=0), 1e-300)
    triangle, order = linalg.qr(within, mode="r", pivoting=True)
    return np.sort(order[: np.count_nonzero(np.abs(np.diag(triangle)) > 1e-9)])
