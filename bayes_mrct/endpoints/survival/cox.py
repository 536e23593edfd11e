"""The Cox model by maximum partial likelihood."""

import numpy as np

from bayes_mrct.arrays import Array
from bayes_mrct.endpoints.survival.partial_likelihood import PartialLikelihood, RiskTable
from bayes_mrct.estimators.fixed import FLAT, FixedEffects, maximum_likelihood
from bayes_mrct.likelihoods import Design
from bayes_mrct.likelihoods.hazards import Hazards


def cox(
    design: Design, time: Array, event: Array, stratum: Array | None = None, ties: str = "efron"
) -> FixedEffects:
    """One hazard ratio, and one for each region. It is stratified by region and by ``stratum``."""
    if not design.covariates.size and stratum is None and ties == "efron":
        return maximum_likelihood(_unadjusted(design, time, event))
    spreads = design.covariates.std(axis=0)
    likelihood = PartialLikelihood(
        table=RiskTable.of(design, time, event, stratum, ties),
        effect_mean=0.0,
        effect_sd=FLAT,
        shared_mean=np.zeros(len(spreads)),
        shared_sd=FLAT / spreads,
    )
    return maximum_likelihood(likelihood)


def _unadjusted(design: Design, time: Array, event: Array) -> Hazards:
    """Without covariates, each event needs only the numbers at risk in its region's two arms.

    The partial likelihood is then the piecewise-exponential one, with an interval for each event.
    This takes about 40% less time than a risk table, which matters in simulation.
    """
    events = design.totals(event)
    shapes = np.arange(max(events.sum(axis=1).max(), 1)) < events.sum(axis=1)[:, None]
    at_risk = np.ones((design.n_regions, 2, shapes.shape[1]))
    order = np.argsort(design.cell.astype(np.min_scalar_type(events.size)), kind="stable")
    edges = np.cumsum(design.totals().ravel())[:-1]
    times, hits = np.split(time[order], edges), np.split(event[order], edges)
    for region, own in enumerate(at_risk):
        cells = (2 * region, 2 * region + 1)
        failures = [np.sort(times[cell][hits[cell]]) for cell in cells]
        when = np.sort(np.concatenate(failures))
        first, last = when.searchsorted(when), when.searchsorted(when, "right")
        gone = (np.arange(len(when)) - first) / (last - first)
        for arm, (cell, failed) in enumerate(zip(cells, failures, strict=True)):
            present = len(times[cell]) - np.sort(times[cell]).searchsorted(when)
            tied = failed.searchsorted(when, "right") - failed.searchsorted(when)
            own[arm, : len(when)] = present - gone * tied
    with np.errstate(divide="ignore"):
        log_at_risk = np.log(at_risk)
    return Hazards(
        effect_mean=0.0,
        effect_sd=FLAT,
        shapes=shapes.astype(float),
        log_rate=-np.inf,
        arm=np.tile([0.0, 1.0], (design.n_regions, 1)),
        score=events[:, 1:],
        constant=np.zeros(design.n_regions),
        log_exposure=log_at_risk,
    )
