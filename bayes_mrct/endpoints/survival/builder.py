"""Proportional hazards: with each region's baseline hazard constant on intervals, and Cox's."""

from collections.abc import Callable
from functools import partial

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from bayes_mrct.arrays import Array
from bayes_mrct.builders.common import Coords, Tensor, covariate_term, new_model, regional_effects
from bayes_mrct.endpoints.survival.baseline_builder import log_baseline_hazards
from bayes_mrct.endpoints.survival.risk_table import RiskTable
from bayes_mrct.likelihoods import Design, ParameterPriors
from bayes_mrct.likelihoods.censoring import Censoring


def build(
    coords: Coords,
    labels: Array,
    design: Design,
    priors: ParameterPriors,
    time: Array,
    event: Array,
    cuts: Array,
) -> pm.Model:
    """The model under the partition ``labels``.

    Its observed variable is ``time``: the earlier of the event and the end of the patient's
    ``follow_up``. So a time, real or simulated, is an event if ``time < follow_up``.
    """
    with new_model(coords, row=len(time)) as model:
        terms = hazard_terms(labels, design, priors, time, event, cuts)
        observe_times(design, time, cuts, terms, time_log_density, simulate_times)
    return model


def hazard_terms(
    labels: Array, design: Design, priors: ParameterPriors, time: Array, event: Array, cuts: Array
) -> tuple[Tensor, Tensor, Tensor]:
    """The log baseline hazards, and each patient's log hazard ratio and end of follow-up."""
    region = design.region.astype(np.int64)
    treated = design.treated.astype(float)
    effect = regional_effects(labels, priors.effect)
    adjustment = covariate_term(design.covariates, priors.covariates)
    return (
        log_baseline_hazards(effect, priors, region, time, event, cuts),
        effect[region] * treated + adjustment,
        pm.Data("follow_up", Censoring(time, event).follow_up, dims="row"),
    )


def observe_times(
    design: Design,
    time: Array,
    cuts: Array,
    terms: tuple[Tensor, ...],
    log_density: Callable[..., Tensor],
    simulate: Callable[..., Tensor],
) -> None:
    """Add the variable ``time``. After the baseline hazards, each term has a value a patient."""
    region = design.region.astype(np.int64)
    pm.CustomDist(
        "time",
        *terms,
        logp=partial(log_density, region, cuts),
        dist=partial(simulate, region, cuts),
        signature=f"(r,k){',()' * (len(terms) - 1)}->()",
        observed=time,
        dims="row",
    )


def _accrued(hazard: Tensor, cuts: Array) -> Tensor:
    """Each region's cumulative hazard at the start of each interval."""
    starts = np.r_[0.0, cuts]
    before = np.triu(np.ones((len(starts), len(starts))), 1) * np.diff(starts, append=0.0)[:, None]
    return (hazard[:, :, None] * before).sum(axis=1)


def time_log_density(
    region: Array, cuts: Array, time: Tensor, log_hazard: Tensor, log_ratio: Tensor, end: Tensor
) -> Tensor:
    """The log hazard at an event, less the cumulative hazard. Intervals are closed on the right."""
    interval = (time[:, None] > cuts).sum(axis=1)
    cell = region * (len(cuts) + 1) + interval
    within = time - pt.as_tensor(np.r_[0.0, cuts])[interval]
    hazard = pt.exp(log_hazard)
    cumulative = _accrued(hazard, cuts).ravel()[cell] + hazard.ravel()[cell] * within
    return (time < end) * (log_hazard.ravel()[cell] + log_ratio) - cumulative * pt.exp(log_ratio)


def simulate_times(
    region: Array, cuts: Array, log_hazard: Tensor, log_ratio: Tensor, end: Tensor, size: Tensor
) -> Tensor:
    """The event comes when the cumulative hazard reaches a unit exponential."""
    hazard = pt.exp(log_hazard)
    widths = np.diff(np.r_[0.0, cuts, np.inf])
    allowance = pm.Exponential.dist(1.0, size=size) * pt.exp(-log_ratio)
    left = allowance[:, None] - _accrued(hazard, cuts)[region]
    return pt.minimum(pt.clip(left / (hazard[region] + 1e-300), 0.0, widths).sum(axis=1), end)


def build_cox(
    coords: Coords,
    labels: Array,
    design: Design,
    priors: ParameterPriors,
    event: Array,
    table: RiskTable,
) -> pm.Model:
    """The Cox model. Its partial likelihood is a potential, since it is no density of the data.

    ``table`` says who is in each risk set.
    """
    # Each arm of each stratum has a row of its own in a matrix, and its running sums along it.
    place = np.arange(len(table.segment)) - table.segment.searchsorted(table.segment)
    patient = np.full((table.segment.max() + 1, place.max() + 1), -1)
    patient[table.segment, place] = table.patient
    cell = table.segment * patient.shape[1] + place
    with new_model(coords) as model:
        effect = regional_effects(labels, priors.effect)
        log_hazard = effect[design.region.astype(np.int64)] * (design.treated - 0.5)
        centred = design.covariates - design.covariates.mean(axis=0)
        log_hazard += covariate_term(centred, priors.covariates)
        running = pt.cumsum(pt.exp(log_hazard)[patient] * (patient >= 0), axis=1).ravel()
        everyone, survivors = (running[cell[x]].sum(axis=0) for x in (table.last, table.survivor))
        at_risk = (1 - table.gone) * everyone + table.gone * survivors
        failing = log_hazard[np.flatnonzero(event)].sum()
        pm.Potential("partial_likelihood", failing - (table.events * pt.log(at_risk)).sum())
    return model
