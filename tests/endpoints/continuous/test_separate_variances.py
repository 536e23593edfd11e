import numpy as np
import pytest
import statsmodels.formula.api as smf
from scipy import stats

import bayes_mrct as mrct
from bayes_mrct.model.endpoint import make_model
from tests import trials
from tests.support import OVERALL_IS_NOT_POOLED


def noisy(sizes=(40, 120, 200)):
    data = trials.frame("continuous", sizes)
    return data.assign(y=data["y"] * (1 + (data["code"] == 0) + data["arm"] / 2))


def separate(data, **options):
    return mrct.fit(
        trials.trial(data), trials.endpoint("continuous", variance="separate", **options)
    )


def test_each_regions_fixed_effect_is_welchs_t_test():
    data = noisy()
    fit = separate(data)
    table = mrct.compare(fit.trial, fit.endpoint, methods=["fixed"], fit=fit).summary()
    table = table[table["method"] == "fixed"].set_index("region")
    for region, part in data.groupby("region"):
        arms = (part["y"][part["arm"] == arm] for arm in (1, 0))
        expected = stats.ttest_ind(*arms, equal_var=False).confidence_interval()
        assert table.loc[region, ["lower", "upper"]].tolist() == pytest.approx(list(expected))


def test_with_covariates_it_is_weighted_least_squares():
    data = noisy()
    squares = smf.ols("y ~ region * arm + age", data).fit().resid ** 2
    cells = squares.groupby([data["region"], data["arm"]])
    variance = cells.transform("sum") / (cells.transform("size") - 1) / (1 - 1 / (len(data) - 6))
    common = smf.wls("y ~ region + arm + age", data, weights=1 / variance).fit()
    row = separate(data, covariates=["age"]).observed(scale="model").iloc[0]
    assert row["estimate"] == pytest.approx(common.params["arm"])
    assert row["se"] == pytest.approx(common.normalized_cov_params["arm"]["arm"] ** 0.5)


@OVERALL_IS_NOT_POOLED
def test_its_marginal_likelihood_is_the_multivariate_normal_density():
    data = noisy((12, 20, 24))
    model = make_model(trials.trial(data), trials.endpoint("continuous", variance="separate"), None)
    priors, design = model.priors, model.data.design
    arm = design.treated - priors.anchor[design.region]
    same_region = design.region[:, None] == design.region
    for row in separate(data).partitions().itertuples():
        block = data["region"].map({x: i for i, b in enumerate(row.blocks) for x in b}).to_numpy()
        covariance = (
            np.diag(model.data.variances.ravel()[design.cell])
            + same_region * priors.intercept.sd**2
        )
        covariance += (block[:, None] == block) * np.outer(arm, arm) * priors.effect.sd**2
        mean = np.full(len(data), priors.intercept.mean)
        assert row.log_evidence == pytest.approx(
            stats.multivariate_normal(mean, covariance).logpdf(data["y"])
        )


def test_units_do_not_matter_and_tiny_or_many_regions_work():
    data = noisy((3, 2, *[20] * 10))
    fits = [
        trials.quiet_fit(
            trials.trial(x), trials.endpoint("continuous", variance="separate", covariates=["age"])
        )
        for x in (data, data.assign(y=1000 * data["y"] + 5))
    ]
    ours, theirs = (fit.summary()["estimate"].to_numpy() for fit in fits)
    assert 1000 * ours == pytest.approx(theirs, rel=1e-4)
