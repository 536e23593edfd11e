import pytest

import bayes_mrct as mrct
from tests import reference_cases as cases
from tests.inference.exact_countries import by_block_count

ROUTES = {
    "continuous": "closed form",
    "continuous_covariates": "closed form",
    "leader": "closed form",
    "plato": "closed form",
    **dict.fromkeys(("leader_borrowing", "leader_spread", "leader_auto"), "closed form"),
    "survival": "laplace",
    "survival_covariates": "laplace",
    "survival_sparse": "quadrature",
    "binary_sparse": "quadrature",
    "rare_spread": "quadrature",
    "ist_countries": "sampled partitions, quadrature",
}


@pytest.mark.parametrize("name", ROUTES)
def test_reference_case(name):
    tolerance = cases.tolerance(name)
    errors = cases.differences(name)
    assert len(errors) > (6 if name == "rare_spread" else 30)
    assert {path: error for path, error in errors.items() if not error <= tolerance} == {}
    assert cases.fitted(name)[1].method == ROUTES[name]


@pytest.mark.parametrize("name", cases.REFIT)
def test_local_consistency_by_refitting(name):
    figures, tolerance = cases.REFIT[name]
    plan, fit = cases.fitted(name)
    local = fit.consistency(**plan.consistency, local="refit").local
    assert local.to_numpy() == pytest.approx(figures, abs=tolerance)


def test_laplace_warns_by_region_where_it_is_wrong():
    plan, exact = cases.fitted("survival_sparse")
    with pytest.warns(mrct.ApproximationWarning, match="doubtful for A"):
        fit = mrct.fit(plan.trial, plan.endpoint, plan.prior, method="laplace")
    error = fit.summary(scale="model") - exact.summary(scale="model")
    assert error.loc["A", "lower"] > 0.9
    assert "doubtful for A" in str(fit)


def test_the_sampler_agrees_with_integration_on_36_countries():
    fit = cases.fitted("ist_countries")[1]
    marginal, means = by_block_count()
    table = fit.summary(scale="model").iloc[1:]
    error = table["mean"] - marginal @ means / marginal.sum()
    # Four or more blocks, which the integration leaves out, hold under 0.2% of the posterior.
    assert (error.abs() < 4 * table["mcse"] + 2e-4).all()
    common = fit.to_dict()["common_effect"]["probability"]
    limit = 4 * fit.diagnostics["common_effect_mcse"] + 0.002
    assert common == pytest.approx(marginal[0] / marginal.sum(), abs=limit)
    assert table["ess"].min() > 1000
    assert table["r_hat"].max() < 1.01
