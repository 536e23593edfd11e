"""Separate variances, the regions' weights, and retention where there is no benefit."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from scipy import stats

import bayes_mrct as mrct
from bayes_mrct.cli.plan import read_plan
from bayes_mrct.model.endpoint import make_model
from studies import check_scenarios as scenarios
from tests import trials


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


def unequal():
    return scenarios.unequal_event_rates(np.random.default_rng(0))


@pytest.mark.parametrize("kind", trials.KINDS)
def test_weights_by_information_follow_the_pooled_estimate(kind):
    data = trials.frame(kind, effects=(-0.5, -0.3, 0))
    data = data[(data["code"] > 0) | (data["arm"] == 1) | (data.index % 10 == 0)]
    fit = trials.quiet_fit(trials.trial(data), trials.endpoint(kind), weights="information")
    overall, pooled = fit.summary(scale="model").iloc[0], fit.observed(scale="model").iloc[0]
    assert fit.checks()["passed"]["overall_effect"]
    assert overall["sd"] == pytest.approx(pooled["se"], rel=0.02)


def test_the_information_is_fishers_at_the_common_effect():
    data = trials.frame("poisson")
    common = smf.poisson("y ~ region + arm", data, exposure=data["time"]).fit(disp=False)
    expected = data.assign(mean=common.predict()).groupby(["region", "arm"])["mean"].sum().unstack()
    information = 1 / (1 / expected).sum(axis=1)
    fit = mrct.fit(trials.trial(data), trials.endpoint("poisson"), weights="information")
    assert fit.to_dict()["weights"] == pytest.approx(
        dict(information / information.sum()), abs=1e-3
    )


def test_stated_weights_change_only_the_overall_effect_and_carry_through(tmp_path):
    case, weights = unequal(), {"A": 2, "B": 1, "C": 1, "D": 0}
    fit, plain = case.fit(weights=weights), case.fit()
    means = fit.summary(scale="model")["mean"]
    assert means[1:].equals(plain.summary(scale="model")["mean"][1:])
    assert means["Overall"] == pytest.approx(means[1:] @ [0.5, 0.25, 0.25, 0])
    assert "A 50.0%, B 25.0%" in " ".join(str(fit).split())

    fit.save(tmp_path / "fit.nc", include_data=True)
    loaded = mrct.load(tmp_path / "fit.nc")
    found = mrct.sensitivity(loaded.trial, loaded.endpoint, fit=loaded, leave_one_out=True)
    assert found.dataset["mean"].values[2, 0] == pytest.approx(means["Overall"])
    without = case.fit(trial=case.trial.without("B"), weights={"A": 2, "C": 1, "D": 0})
    assert found.tables["leave_one_out"]["estimate"][1] == pytest.approx(
        without.summary()["estimate"].iloc[0]
    )


def test_a_plan_states_weights(tmp_path):
    text = mrct.datasets.plan("leader").read_text().replace("[inference]", "")
    (tmp_path / "plan.toml").write_text(f'{text}\n[inference]\nweights = "information"\n')
    precision = mrct.datasets.load("leader")["se"] ** -2
    weights = read_plan(tmp_path / "plan.toml").fit().to_dict()["weights"]
    assert list(weights.values()) == pytest.approx(list(precision / precision.sum()))


@pytest.mark.parametrize(
    ("weights", "message"),
    [
        ("informatoin", "Did you mean 'information'"),
        ([1, 2, 3, 4], "a number for each region"),
        ({"A": 1, "B": 1, "C": 1}, "no value for D"),
        ({"A": 1, "B": 1, "C": 1, "E": 1}, "'E', which is not a region"),
        ({"A": 1, "B": -1}, "negative"),
        ({"A": "x"}, "The weight of A"),
    ],
)
def test_bad_weights_are_refused(weights, message):
    with pytest.raises(mrct.InputError, match=message):
        unequal().fit(weights=weights)


def ratios(values, **options):
    table = {"region": list("ABCD"), "y": np.log(values), "se": [0.1, 0.1, 0.12, 0.2], "n": 500}
    endpoint = mrct.Estimates("hazard_ratio", "y", se="se", log_scale=True, size="n", **options)
    return mrct.fit(mrct.Trial(pd.DataFrame(table), region="region"), endpoint, draws=25_000)


@pytest.mark.parametrize(
    ("values", "options"),
    [
        ([1.45, 1.35, 1.5, 0.8], {}),
        ([1.0, 1.02, 0.98, 1.0], {}),
        ([1.3, 1.25, 1.4, 1.2], {"noninferiority": 1.3}),
        ([0.9, 1.1, 0.95, 1.2], {"better": "higher"}),
    ],
)
def test_retention_is_not_shown_without_a_probable_benefit(values, options):
    fit = ratios(values, **options)
    consistency, draws = fit.consistency(1.3), fit._state.details.draws
    sign = 1 if options.get("better") == "higher" else -1
    gain = sign * (draws["effect"] - np.log(options.get("noninferiority", 1)))
    overall = gain.mean(axis=1, keepdims=True)
    expected = ((overall > 0) & (gain > overall / 2)).mean(axis=0)
    assert consistency.retention_with_benefit.to_numpy() == pytest.approx(expected, abs=0.006)
    assert "Retention has no meaning here" in " ".join(str(consistency).split())
    assert "P(keeps" not in str(consistency) + str(fit.consistency())
    assert consistency.to_dict()["retention"] == consistency.retention.tolist()


def test_the_findings_rank_no_region_by_retention_under_harm(tmp_path):
    page = mrct.write_report(ratios([1.45, 1.35, 1.5, 0.8]), tmp_path / "report.html").read_text(
        "utf-8"
    )
    assert "Retention has no meaning here" in page
    assert "probability of keeping" not in page and "probability of retention" not in page


def test_global_consistency_says_when_no_pair_is_flagged():
    alike, apart = (ratios(x).consistency(1.3) for x in ([0.8] * 4, [0.5, 0.5, 0.5, 1.5]))
    assert "no pair is flagged" in str(alike) and alike.to_dict()["global"] == 1
    assert "no pair is flagged" not in str(apart) and "P(keeps" in str(alike)
