"""The Cox model: its likelihood, sparse regions, curves and bad input."""

import numpy as np
import pytest
from scipy import special
from statsmodels.duration.hazard_regression import PHReg
from statsmodels.duration.survfunc import SurvfuncRight

import bayes_mrct as mrct
from bayes_mrct.likelihoods import Point
from bayes_mrct.model.endpoint import make_model
from studies import calibration
from tests import reference_cases as cases
from tests import trials


def cox(**options):
    return mrct.Survival("time", "y", baseline="cox", **options)


def tied(sizes=(60, 80, 100), **options):
    data = trials.frame("survival", sizes, **options)
    return data.assign(time=data["time"].round(1))


def by_definition(data, linear, ties="efron", strata=("region",)):
    """The log partial likelihood, one risk set at a time. `linear` is `(..., patient)`."""
    total, time, event = 0.0, data["time"].to_numpy(), data["y"].to_numpy(bool)
    stratum = data.groupby(list(strata)).ngroup().to_numpy()
    for code, when in set(zip(stratum[event], time[event], strict=True)):
        at_risk = (stratum == code) & (time >= when)
        failing = at_risk & event & (time == when)
        total = total + linear[..., failing].sum(axis=-1)
        for gone in np.arange(failing.sum()) / failing.sum() * (ties == "efron"):
            weights = 1 - gone * failing[at_risk]
            total = total - special.logsumexp(linear[..., at_risk], axis=-1, b=weights)
    return total


def test_the_reference_case():
    errors = cases.differences("cox_strata")
    assert len(errors) == 17 and max(errors.values()) < cases.tolerance("cox_strata")
    assert errors["cox_strata.compare.primary.overall.mean"] < 1e-6


@pytest.mark.parametrize("ties", ["efron", "breslow"])
def test_the_likelihood_is_its_definition_even_for_huge_effects(ties):
    data, endpoint = tied(), cox(covariates=["age"], strata=["smoker"], ties=ties)
    likelihood = make_model(trials.trial(data), endpoint, None).likelihood
    effect, slope = np.array([[0.3, -0.5, 1.0], [2000.0, -2000.0, 0.0]]), np.array([[0.4], [-1.0]])
    linear = effect[:, data["code"]] * data["arm"].to_numpy() + slope * data["age"].to_numpy()
    expected = by_definition(data, linear, ties, ("region", "smoker"))
    assert likelihood.log_likelihood(Point(effect, slope, 0 * effect)).sum(1) == pytest.approx(
        expected
    )
    held = likelihood.fix_shared(slope[0]).log_likelihood(Point(effect, np.zeros(0), 0 * effect))
    assert held[0].sum() == pytest.approx(expected[0])


@pytest.mark.parametrize("ties", ["efron", "breslow"])
def test_the_observed_effects_are_those_of_statsmodels(ties):
    data = tied()
    fit = trials.quiet_fit(trials.trial(data), cox(covariates=["age"], strata="smoker", ties=ties))
    columns = np.column_stack([np.eye(3)[data["code"]] * data[["arm"]].to_numpy(), data["age"]])
    strata = 2 * data["code"] + data["smoker"]
    theirs = PHReg(data["time"], columns, data["y"], strata=strata, ties=ties).fit()
    observed = fit.observed(scale="model")[1:]
    assert observed["estimate"].to_numpy() == pytest.approx(theirs.params[:3], abs=1e-6)
    assert observed["se"].to_numpy() == pytest.approx(theirs.bse[:3], abs=1e-6)


@pytest.mark.parametrize("adjusted", [False, True])
def test_a_region_with_no_treated_events_is_exact(adjusted):
    data = tied((14, 40))
    data.loc[(data["code"] == 0) & (data["arm"] == 1), "y"] = 0
    prior = {"effect": mrct.Normal(0, 2), "covariate": mrct.Normal(0, 1)}
    fit = trials.quiet_fit(trials.trial(data), cox(covariates=["age"] * adjusted), prior)
    assert fit.method == ("importance sampling" if adjusted else "quadrature")

    effect, slope = np.linspace(-11, 6, 171), np.linspace(-2, 2.5, 31) if adjusted else np.zeros(1)
    tables = []
    for _, part in data.groupby("region"):
        linear = effect[:, None, None] * part["arm"].to_numpy() + np.outer(slope, part["age"])
        tables.append(np.exp(by_definition(part, linear) - slope**2 / 4))
    mass = np.exp(-(effect**2) / 8) * 0.1 / np.sqrt(8 * np.pi)
    common = mass * (tables[0] * tables[1]).sum(axis=1)
    either = common + mass * (tables[0] @ (mass @ tables[1]))
    tolerance = 0.02 if adjusted else 0.002
    assert fit.sharing().iloc[0, 1] == pytest.approx(common.sum() / either.sum(), abs=tolerance)
    mean = fit.summary(scale="model").loc["R00", "mean"]
    assert mean == pytest.approx(effect @ either / either.sum(), abs=tolerance)


def test_only_the_order_of_the_times_matters_and_swapped_arms_change_the_sign():
    data, endpoint = tied((300, 400)), cox(covariates=["age"], strata=["smoker"])
    other = data.assign(time=np.expm1(3 * data["time"]), age=50 + 9 * data["age"])
    other = trials.trial(other.sample(frac=1, random_state=0), control=1)
    one, two = (
        trials.quiet_fit(x, endpoint).summary(scale="model") for x in (trials.trial(data), other)
    )
    assert two[["mean", "sd"]].to_numpy() == pytest.approx(one[["mean", "sd"]].to_numpy() * [-1, 1])


def test_the_curves_and_their_bands_follow_kaplan_meier_without_an_effect():
    data = trials.frame("survival", (3000, 3000), effects=(0, 0), slopes=(0.6, -0.8))
    prior = {"effect": mrct.Normal(0, 1e-4)}
    endpoint = cox(covariates=["age"], strata=["smoker"])
    fit = trials.quiet_fit(trials.trial(data), endpoint, prior, draws=100)
    curve = fit.tables["survival_curves"].query(
        "region == 'R01' and arm == '0' and .1 < time < 1.2"
    )
    own = data.query("region == 'R01'")
    theirs = SurvfuncRight(own["time"], own["y"])
    place = theirs.surv_times.searchsorted(curve["time"], "right") - 1
    assert curve["survival"].to_numpy() == pytest.approx(theirs.surv_prob[place], abs=0.006)
    # Greenwood's error also holds the variation of the patients' covariates.
    width = (curve["upper"] - curve["lower"]) / (3.92 * theirs.surv_prob_se[place])
    assert width.between(0.75, 1.1).all()


def test_a_region_without_events_and_a_stratum_with_one_arm_are_kept():
    data = tied().query("not (code == 1 and smoker == 1 and arm == 1)").copy()
    data.loc[data["code"] == 0, "y"] = 0
    fit = trials.quiet_fit(trials.trial(data), cox(strata=["smoker"]), draws=100)
    assert any("1 of the 6 strata" in x and "region R01 with smoker 1" in x for x in fit.warnings)
    assert np.isnan(fit.observed().loc["R00", "estimate"]) and fit.summary().notna().all(axis=None)
    assert (fit.tables["survival_curves"].query("region == 'R00'")["survival"] == 1).all()


@pytest.mark.parametrize(
    ("options", "prior", "message"),
    [
        ({"intervals": 4}, None, "has no intervals"),
        ({"ties": "exact"}, None, "ties cannot be 'exact'"),
        ({"covariates": ["smoker"], "strata": ["smoker"]}, None, "'smoker' is determined by the"),
        ({}, {"baseline_hazard": mrct.Gamma(1, 1)}, "baseline_hazard"),
    ],
)
def test_bad_input_is_refused(options, prior, message):
    with pytest.raises(mrct.InputError, match=message):
        mrct.fit(trials.trial(tied()), cox(**options), prior)


def test_a_covariate_that_orders_all_the_events_leaves_only_the_posterior():
    data = trials.frame("survival", (12, 20))
    fit = trials.quiet_fit(trials.trial(data.assign(age=-data["time"])), cox(covariates="age"))
    assert fit.observed()["estimate"].isna().all() and np.isfinite(fit.summary()).all(axis=None)


def test_ranks_are_uniform_with_tiny_regions():
    table, _, _ = calibration.ranks(calibration.Case("cox"), 60)
    assert calibration.smallest_p(table) > calibration.LEVEL / 6
