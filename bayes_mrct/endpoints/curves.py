"""Posterior survival curves by region and arm."""

import numpy as np
import pandas as pd

from bayes_mrct.arrays import Array
from bayes_mrct.endpoints.base import Description
from bayes_mrct.inference import Variables
from bayes_mrct.likelihoods import Design
from bayes_mrct.likelihoods.hazards import time_in_intervals

_TIMES, _RISK_GROUPS, _MOST_ADJUSTED_DRAWS = 41, 25, 1000
#: A vague gamma prior all but rules out any hazard in an interval with no event. So limits that
#: rest on fewer events than about this are too narrow, and are left out.
_FEWEST_EVENTS = 2.5


def survival_curves(
    description: Description,
    design: Design,
    time: Array,
    cuts: Array,
    draws: Variables,
    frailty_sd: Array | None = None,
) -> pd.DataFrame:
    """The mean and 95% limits of survival, as far as each region's follow-up reaches.

    With covariates, a curve is the average over the region's own patients, taken in groups of like
    risk, so that it can be laid over the Kaplan-Meier estimate. With ``frailty_sd``, one for
    each draw, it is also averaged over a normal log frailty.
    """
    assert description.arms is not None
    adjusted = "covariate_effect" in draws
    averaged = adjusted or frailty_sd is not None
    step = max(1, len(draws["effect"]) // _MOST_ADJUSTED_DRAWS) if averaged else 1
    grid = np.union1d(np.linspace(0, time.max(), _TIMES), cuts)
    tables = []
    for region, name in enumerate(description.regions):
        here = design.region == region
        times = np.union1d(grid[grid < time[here].max()], time[here].max())
        cumulative = draws["baseline_hazard"][::step, region] @ time_in_intervals(times, cuts).T
        # A sum of gamma hazards that rests on n events has a squared mean of n variances.
        few = cumulative.mean(axis=0) ** 2 <= _FEWEST_EVENTS * cumulative.var(axis=0)
        risks, weights = np.ones((1, len(cumulative))), np.ones(1)
        if adjusted:
            risks, weights = _risk_groups(
                design.covariates[here], draws["covariate_effect"][::step]
            )
        if frailty_sd is not None:
            scores, masses = np.polynomial.hermite_e.hermegauss(9)
            frailty = np.exp(scores[:, None] * frailty_sd[::step])
            risks = (risks[:, None] * frailty).reshape(-1, len(cumulative))
            weights = np.outer(weights, masses / masses.sum()).ravel()
        for treated, arm in enumerate(description.arms):
            ratio = np.exp(treated * draws["effect"][::step, region])
            survival = np.tensordot(weights, np.exp(-(risks * ratio)[..., None] * cumulative), 1)
            limits = np.quantile(survival, [0.025, 0.975], axis=0)
            lower, upper = np.where(few & (times > 0), np.nan, limits)
            columns = {"time": times, "survival": survival.mean(axis=0)}
            columns |= {"lower": lower, "upper": upper}
            tables.append(pd.DataFrame({"region": name, "arm": arm, **columns}))
    return pd.concat(tables, ignore_index=True)


def _risk_groups(covariates: Array, coefficients: Array) -> tuple[Array, Array]:
    """Each group's relative hazard in each draw, and its share of the patients."""
    ordered = covariates[np.argsort(covariates @ coefficients.mean(axis=0))]
    groups = np.array_split(ordered, min(_RISK_GROUPS, len(ordered)))
    centres = np.stack([group.mean(axis=0) for group in groups])
    return np.exp(centres @ coefficients.T), np.array([len(g) for g in groups]) / len(ordered)
