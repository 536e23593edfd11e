"""Checks of a restricted mean against its data."""

import math

import numpy as np

from bayes_mrct.endpoints.restricted_mean.classical import RestrictedMeanData
from bayes_mrct.endpoints.restricted_mean.estimator import LEAST_EVENTS
from bayes_mrct.errors import listing
from bayes_mrct.model.records import Check, Description

#: A log hazard ratio of loss below this, for one SD of a covariate, does not matter.
_SLOPE = 0.15


def enough_events(description: Description, data: RestrictedMeanData) -> Check:
    """Whether each region has the events that a normal approximation needs."""
    design = data.design
    has_both_arms = design.totals().all(axis=1)
    events = design.totals(data.counted_events).min(axis=1)[has_both_arms]
    regions = np.array(description.regions)[has_both_arms]
    finding = f"Each arm of each region has at least {events.min():,.0f} events by the horizon."
    if few := regions[events < LEAST_EVENTS].tolist():
        finding = (
            f"An arm has fewer than {LEAST_EVENTS} events by the horizon in {listing(few)}. "
            "The normal approximation is doubtful there, and such an arm was given at least "
            "the pooled variance of the trial's patients."
        )
    remedy = "Pool regions, or choose a later horizon."
    return Check("enough_events", float(events.min()), math.nan, not few, finding, remedy)


def independent_losses(description: Description, data: RestrictedMeanData) -> list[Check]:
    """Whether the losses depend on something that the curves behind the means do not allow for."""
    if not data.sources:
        return []
    sources = np.array(data.sources)
    names = [name for name in dict.fromkeys(data.sources) if name not in data.strata.names]
    scores = [data.losses.dependence_on(data.design.covariates[:, sources == x]) for x in names]
    deciding = [
        name
        for name, score in zip(names, scores, strict=True)
        if score.p * len(names) < Check.LEVEL and abs(score.slope) > _SLOPE
    ]
    faults = []
    remedies = []
    if deciding:
        faults.append(f"The losses to follow-up before the horizon depend on {listing(deciding)}.")
        remedies.append(
            "Add such a covariate, cut into a few groups, to `strata`, so that each group gets a "
            "curve of its own."
        )
    if data.means.short:
        assert description.arms is not None
        places = (
            f"{description.regions[x // 2]} (arm {description.arms[x % 2]})"
            for x in data.means.short
        )
        faults.append(
            f"The losses depend on {listing(x.name for x in data.losses.deciding)}, but some of "
            f"those strata are not followed to the horizon in {listing(places)}."
        )
        remedies.append("Choose an earlier horizon, or join small strata or regions.")
    finding = "The losses to follow-up do not clearly depend on anything that was not allowed for."
    if faults:
        finding = (
            f"{' '.join(faults)} Adjusting for it does not remove the bias that this can cause."
        )
    p = min((score.p * len(names) for score in scores), default=1.0)
    statistic = max((abs(score.slope) for score in scores), default=math.nan)
    return [
        Check(
            "independent_losses",
            statistic,
            p if p < 1 else math.nan,
            not faults,
            finding,
            " ".join(remedies),
        )
    ]
