"""Sensitivity grids against single fits, and the comparators against the usual way to them."""

from functools import partial

import numpy as np

import bayes_mrct as mrct
from bayes_mrct.analyses.comparators.quadrature import hierarchical_estimates
from bayes_mrct.endpoints.survival.partial_likelihood import maximum_partial_likelihood
from bayes_mrct.endpoints.survival.risk_table import RiskTable
from bayes_mrct.model.endpoint import make_model
from benchmarks.harness import Figure, best_time
from tests.analyses.comparator_references import plan


def measure():
    case = plan("survival")
    vary = partial(mrct.sensitivity, case.trial, case.endpoint, case.prior)
    widths, single = np.geomspace(0.25, 10, 10), best_time(case.fit, 20)
    grids = {
        "prior SDs by means": {"effect_mean": np.linspace(-0.5, 0.5, 10)},
        "prior SDs by partition priors": {"partition_alpha": np.linspace(-4, 4, 10)},
        "prior SDs by margins": {"margin": np.linspace(1.1, 2, 10)},
    }
    for name, axis in grids.items():
        seconds = best_time(partial(vary, effect_sd=widths, **axis))
        title = f"Sensitivity, survival: 100 points, {name}"
        yield Figure(title, seconds, "one fit", single, "under 30 fits", seconds < 30 * single)

    # With a margin each point also has its all-pairs probability, which a bare fit never computes.
    axis = grids["prior SDs by partition priors"]
    seconds = best_time(partial(vary, effect_sd=widths, margin=1.3, **axis))
    title = "Sensitivity, survival: 100 priors, each with its consistency at a margin"
    yield Figure(title, seconds, "one fit", single, "under 30 fits", seconds < 30 * single)

    yield _cox(make_model(case.trial, case.endpoint, None))
    yield _batches()

    case = plan("ist_countries")
    fits = []
    single = best_time(lambda: fits.append(case.fit()), 1)
    seconds = best_time(partial(mrct.sensitivity, case.trial, case.endpoint, fit=fits[0]), 1)
    title = "Sensitivity to the prior's width, 36 countries"
    yield Figure(title, seconds, "one fit", single, "under 5 fits", seconds < 5 * single)


def _cox(model):
    from statsmodels.duration.hazard_regression import PHReg

    data = model.data.recorded
    design = data.design
    arm = design.treated[:, None].astype(float)

    def by_statsmodels():
        for x in (arm, arm * np.eye(design.n_regions)[design.region]):
            PHReg(data.time, x, data.event, strata=design.region, ties="efron").fit()

    seconds = best_time(
        lambda: maximum_partial_likelihood(RiskTable.of(design, data.time, data.event))
    )
    theirs = best_time(by_statsmodels, 1)
    title = "Both Cox models, 9,340 patients"
    return Figure(title, seconds, "statsmodels", theirs, "10 times faster", 10 * seconds < theirs)


def _batches():
    estimates = np.random.default_rng(0).normal(0, 0.1, (10_000, 5))
    priors = mrct.Normal(0, 4), mrct.Gamma(0.001, 0.001)

    def solve(estimates):
        hierarchical_estimates(estimates, np.full(5, 0.1), *priors).marginals.interval()

    seconds = best_time(lambda: [solve(part) for part in np.split(estimates, 50)], 1)
    singly = 50 * best_time(lambda: [solve(one) for one in estimates[:200]], 1)
    title = "Hierarchical model with intervals, 10,000 trials"
    baseline = "one trial at a time (from 200)"
    return Figure(title, seconds, baseline, singly, "under 0.5 ms a trial", seconds < 5)
