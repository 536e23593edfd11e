"""A scale for each region and arm, and the check that calls for it."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import linalg, stats

import bayes_mrct as mrct
from studies.protocol_scenarios import REPEATED, visits
from tests import trials
from tests.options.support import QUIET

pytestmark = QUIET
SEPARATE = replace(REPEATED, variance="separate")


def noisy(**options):
    return visits(np.random.default_rng(1), (40, 60, 60), sd_in_a=2.0, **options)


def test_without_dropout_the_variances_are_those_of_the_last_visit_alone():
    trial = noisy(leaves=lambda error, arm: 0 * error)
    repeated = mrct.fit(trial, replace(SEPARATE, by_visit=()))
    last = mrct.fit(
        trial.replace(where={"week": 16}), trials.endpoint("continuous", variance="separate")
    )
    pd.testing.assert_frame_equal(repeated.tables["residual_sd"], last.tables["residual_sd"])
    assert repeated.observed()["estimate"][1:].tolist() == pytest.approx(
        last.observed()["estimate"][1:].tolist()
    )


def test_the_fit_is_generalised_least_squares_with_each_cells_own_matrix():
    fit = mrct.fit(noisy(), SEPARATE)
    mmrm = fit._state.model.data.mmrm
    series, covariance = mmrm.series, mmrm.reml.covariance
    patient, visit = np.nonzero(series.seen)
    slopes = np.eye(4)[visit] * series.covariates[patient, visit]
    design = np.c_[np.eye(24)[4 * series.cell[patient] + visit], slopes]
    blocks = (
        covariance[x][:, x] * series.scale[c] ** 2
        for x, c in zip(series.seen, series.cell, strict=True)
    )
    whole = linalg.block_diag(*blocks)
    weighted = np.linalg.solve(whole, design)
    of_estimates = np.linalg.inv(design.T @ weighted)
    estimates = of_estimates @ weighted.T @ series.outcome[series.seen]
    contrasts = np.eye(28)[7:24:8] - np.eye(28)[3:24:8]
    assert fit.observed()["estimate"][1:].tolist() == pytest.approx(contrasts @ estimates)
    assert mmrm.contrasts.plain[:3, :3] == pytest.approx(contrasts @ of_estimates @ contrasts.T)
    residuals = series.outcome[series.seen] - design @ estimates
    deviance = -2 * stats.multivariate_normal.logpdf(residuals, cov=whole)
    deviance -= np.linalg.slogdet(2 * np.pi * of_estimates)[1]
    assert fit.to_dict()["repeated"]["reml_deviance"] == pytest.approx(deviance)


def test_the_builder_and_the_log_likelihood_give_each_patient_the_cells_scale():
    fit = mrct.fit(noisy(), SEPARATE, draws=100)
    model, built = fit._state.model, fit.pymc_model()
    series = model.data.mmrm.series
    point = built.initial_point()
    wanted = [built[x] for x in ("visit_mean", "visit_covariance", "covariate_effect")]
    outputs = [*built.replace_rvs_by_values(wanted), *built.logp(built["outcome"], sum=False)]
    means, covariance, slopes, logp = built.compile_fn(
        outputs, inputs=built.value_vars, on_unused_input="ignore", mode="FAST_COMPILE"
    )(point)
    expected = [
        stats.multivariate_normal.logpdf(
            y[seen],
            (means.reshape(6, 4)[cell] + slopes * x[:, 0])[seen],
            series.scale[cell] ** 2 * covariance[seen][:, seen],
        )
        for y, x, seen, cell in zip(
            series.outcome, series.covariates, series.seen, series.cell, strict=True
        )
    ]
    assert logp == pytest.approx(expected)
    draws = {
        "effect": np.zeros((1, 3)),
        "visit_mean": means[None],
        "visit_covariance": covariance[None],
        "covariate_effect": slopes[None],
    }
    assert model.predictive.observations().log_likelihood(draws)["outcome"][0] == pytest.approx(
        expected
    )


def test_units_and_row_order_do_not_matter():
    trial = noisy()
    other = trials.trial(
        trial.data.sample(frac=1, random_state=0).assign(y=lambda x: 100 * x["y"]), id="id"
    )
    ours, theirs = (
        mrct.fit(x, SEPARATE).summary(scale="model")[["mean", "sd"]] for x in (trial, other)
    )
    pd.testing.assert_frame_equal(100 * ours, theirs, rtol=1e-5)


def test_the_effects_table_has_the_least_squares_means(tmp_path, no_figures):
    trial = visits(np.random.default_rng(1), leaves=lambda error, arm: (error > 0) * (1 - arm))
    fit = mrct.fit(trial, REPEATED, draws=100)
    means = fit.tables["least_squares_means"].query("region == 'Overall' and visit == '16'")
    page = mrct.write_report({"One": fit, "Two": fit}, tmp_path / "report.html").read_text()
    row = page[page.index("One (least-squares mean") :][:300]
    assert all(f">{mean:.2f}<" in row for mean in means["estimate"])
    assert trial.data.query("week == 16 and arm == 0")["y"].mean() < means["estimate"].iloc[0] - 2


def test_no_generator_imitates_them_with_one_variance():
    with pytest.raises(mrct.InputError, match="variance = 'separate'"):
        mrct.simulation.trials_like(mrct.fit(noisy(), SEPARATE, draws=100))
