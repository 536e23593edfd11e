"""Each builder is the model that its fast path computes, and can be simulated from."""

import numpy as np
import pymc as pm
import pytest
from scipy import stats

import bayes_mrct as mrct
from bayes_mrct.endpoints.survival.baseline_builder import _Tamed
from bayes_mrct.likelihoods.censoring import Censoring
from bayes_mrct.likelihoods.hazards import time_in_intervals
from bayes_mrct.model.endpoint import make_model
from tests.builders.cases import (
    CASES,
    log_density_gap,
    patients,
    uncompiled,  # noqa: F401
)

PARTITION = [["A"], ["B", "C"]]


@pytest.mark.parametrize("case", CASES)
def test_log_density_is_the_fast_paths(case):
    assert log_density_gap(case) < 1e-6


@pytest.mark.parametrize(
    ("case", "observed"),
    [
        ("continuous", "outcome"),
        ("binary", "events"),
        ("ordinal", "level"),
        ("negative binomial", "events"),
        ("survival", "time"),
    ],
)
def test_prior_predictive_has_the_fits_names(case, observed):
    trial, endpoint, _ = CASES[case]()
    with endpoint.pymc_model(trial, PARTITION):
        simulated = pm.sample_prior_predictive(20, random_seed=1)
    assert simulated["prior_predictive"][observed].shape == (1, 20, 240)
    assert np.isfinite(simulated["prior_predictive"][observed]).all()
    prior = simulated["prior"]
    for name, dims in make_model(trial, endpoint, None).dims.items():
        if not name.startswith(("risk_", "rate_")):
            assert prior[name].dims[2:] == dims
    effect = prior["effect"]
    assert (effect.sel(region="B") == effect.sel(region="C")).all()
    assert (effect.sel(region="A") != effect.sel(region="B")).all()


def test_simulated_hazards_and_times_follow_the_model():
    trial, endpoint = patients(), mrct.Survival("time", "event", cuts=[0.3, 1.0])
    prior = mrct.Prior(effect=mrct.Normal(0, 0.5), baseline_hazard=mrct.Gamma(0.5, 0.7))
    with endpoint.pymc_model(trial, PARTITION, prior):
        simulated = pm.sample_prior_predictive(200, random_seed=1)
    hazard, effect = (simulated["prior"][name].values[0] for name in ("baseline_hazard", "effect"))
    assert stats.kstest(hazard.ravel(), stats.gamma(0.5, scale=1 / 0.7).cdf).pvalue > 0.001

    time = simulated["prior_predictive"]["time"].values[0]
    end = simulated["constant_data"]["follow_up"].values
    rows = trial.select(["time"])
    assert (time <= end).all()

    def risk_by(times):
        cumulative = (hazard[:, rows.region] * time_in_intervals(times, np.array([0.3, 1]))).sum(-1)
        return -np.expm1(-cumulative * np.exp(effect[:, rows.region] * rows.treated))

    event, risk = time < end, risk_by(end)
    assert abs(event.sum() - risk.sum()) < 4 * np.sqrt((risk * (1 - risk)).sum())
    assert stats.kstest((risk_by(time) / risk)[event], "uniform").pvalue > 0.001


def test_follow_up_has_the_distribution_of_the_censoring_times():
    rng = np.random.default_rng(1)
    onset, leaving = rng.exponential(2, 5000), rng.uniform(1, 3, 5000)
    time, event = np.minimum(onset, leaving), onset < leaving
    end = Censoring(time, event).follow_up
    assert np.array_equal(time < end, event)
    assert stats.kstest(end, stats.uniform(1, 2).cdf).statistic < 0.03


@pytest.mark.parametrize("event", [[1, 1, 1, 1], [0, 1, 0, 1], [1, 0, 1, 0], [1, 0, 0, 0]])
def test_follow_up_tells_events_from_censoring_despite_ties(event):
    time, event = np.array([0.0, 0.0, 2.0, 2.0]), np.array(event, dtype=bool)
    assert np.array_equal(time < Censoring(time, event).follow_up, event)


def test_the_transform_of_empty_cells_can_be_undone():
    values = np.linspace(-8, 12, 21)
    transform = _Tamed(np.full(21, 0.01), np.full(21, 50.0))
    assert transform.forward(transform.backward(values)).eval() == pytest.approx(values, abs=1e-8)
