"""Strata, the protocol's own analysis, and equivalence."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from scipy import stats
from statsmodels.duration.hazard_regression import PHReg

import bayes_mrct as mrct
from tests import trials

pytestmark = pytest.mark.filterwarnings("ignore::bayes_mrct.errors.ModelWarning")


def frame(kind):
    data = trials.frame(kind)
    return data.assign(stage=np.random.default_rng(1).integers(3, size=len(data)))


def primary(data, endpoint, **options):
    found = mrct.compare(trials.trial(data, **options), endpoint, methods=["primary"])
    return found.to_dict()["primary"]["overall"]


@pytest.mark.parametrize("strata", [[], ["stage"], ["stage", "region"]])
@pytest.mark.parametrize("kind", ["continuous", "binary", "poisson", "survival"])
def test_the_primary_analysis_is_that_of_statsmodels(kind, strata):
    data = frame(kind)
    formula = "y ~ arm + age" + "".join(f" + C({name})" for name in strata)
    if kind == "survival":
        cells = data.groupby(strata).ngroup() if strata else None
        theirs = PHReg(data["time"], data[["arm", "age"]], data["y"], strata=cells, ties="efron")
        theirs, place = theirs.fit(), 0
    else:
        model = {"continuous": smf.ols, "binary": smf.logit, "poisson": smf.poisson}[kind]
        model = model(formula, data, **{"exposure": data["time"]} if kind == "poisson" else {})
        theirs, place = model.fit(disp=False), model.exog_names.index("arm")
    columns = theirs.params, theirs.bse, theirs.conf_int(), theirs.pvalues
    expected = np.column_stack(columns)[place]
    ours = primary(data, trials.endpoint(kind, covariates=["age"], strata=strata))
    found = [ours[key] for key in ("mean", "sd", "lower", "upper", "p")]
    assert found == pytest.approx(expected, abs=1e-6)


@pytest.mark.parametrize("kind", ["continuous", "binary", "survival"])
def test_strata_are_categorical_covariates_and_the_region_changes_nothing(kind):
    trial = trials.trial(frame(kind))
    adjusted = trials.endpoint(kind, covariates=["age", "stage"], categorical=["stage"])
    stratified = trials.endpoint(kind, covariates=["age"], strata=["Region", "stage"])
    one, other = (trials.quiet_fit(trial, x) for x in (adjusted, stratified))
    assert other.summary().to_numpy() == pytest.approx(one.summary().to_numpy())
    assert list(other.covariate_effects().index) == ["age", "stage[1]", "stage[2]"]


def test_strata_may_be_nested_in_the_regions_or_repeat_a_covariate():
    data = frame("continuous")
    data["site"] = data["region"] + data["stage"].astype(str)
    endpoint = trials.endpoint("continuous", covariates=["smoker"], strata=["site", "smoker"])
    observed = trials.quiet_fit(trials.trial(data), endpoint).observed()["estimate"].iloc[0]
    expected = smf.ols("y ~ arm + smoker + site", data).fit().params["arm"]
    assert [observed, primary(data, endpoint)["mean"]] == pytest.approx([expected] * 2)


def test_a_region_called_na_can_be_a_stratum():
    data, endpoint = frame("binary"), trials.endpoint("binary", strata=["region"])
    renamed = data.replace({"region": {"R00": "NA"}})
    assert primary(renamed, endpoint)["mean"] == pytest.approx(primary(data, endpoint)["mean"])


def test_a_stratum_with_one_arm_is_kept_and_reported():
    data = frame("continuous").query("stage != 2 or arm == 0")
    with pytest.warns(mrct.DataWarning, match="one arm only in 1 of the 3 strata.*stage 2"):
        fit = mrct.fit(trials.trial(data), trials.endpoint("continuous", strata=["stage"]))
    assert fit.summary()["n"].iloc[0] == len(data)


@pytest.mark.parametrize(
    ("strata", "message"),
    [
        (["arm"], "no stratum of arm has both arms"),
        (["age"], "no stratum of age has both arms"),
        (["y"], "is the endpoint itself. Remove it from strata"),
        (["stage", "Stage"], "names 'stage' twice"),
        (["stag"], "no column 'stag'"),
    ],
)
def test_bad_strata_are_refused(strata, message):
    with pytest.raises(mrct.InputError, match=message):
        mrct.fit(trials.trial(frame("continuous")), trials.endpoint("continuous", strata=strata))


def test_the_usual_comparison_is_unchanged_and_a_report_opens_with_the_primary(tmp_path):
    fit = trials.quiet_fit(trials.trial(frame("binary")), trials.endpoint("binary"), draws=100)
    assert "primary" not in mrct.compare(fit.trial, fit.endpoint, fit=fit).methods
    mrct.write_report(fit, tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert page.index("own analysis puts the odds ratio") < page.index("The overall odds ratio is")


@pytest.mark.parametrize("margin", [1.25, 0.8])
def test_the_probability_of_equivalence_is_that_between_the_margins(margin, tmp_path):
    table = {"region": ["A", "B"], "log_hr": [0.1, -0.05], "se": [0.1, 0.2]}
    endpoint = mrct.Estimates("hazard_ratio", "log_hr", se="se", log_scale=True, equivalence=margin)
    trial = mrct.Trial(pd.DataFrame(table), "region")
    fit = mrct.fit(trial, endpoint, {"partitions": {"max_blocks": 1}})
    row = fit.summary(scale="model").iloc[0]
    expected = np.diff(stats.norm.cdf(np.log([0.8, 1.25]), row["mean"], row["sd"]))[0]
    assert fit.summary()["prob_equivalent"].to_numpy() == pytest.approx(expected)
    assert "probability of equivalence (0.8 to 1.25)" in str(fit).replace("\n", " ")
    fit.save(tmp_path / "fit.nc")
    assert mrct.load(tmp_path / "fit.nc").summary().equals(fit.summary())
    assert "prob_equivalent" in mrct.compare(trial, endpoint).summary()


def test_a_margin_that_may_be_a_difference_is_questioned_once():
    endpoint = trials.endpoint("binary", noninferiority=0.1, equivalence=0.1)
    fit = trials.quiet_fit(trials.trial(frame("binary")), endpoint, weights="information")
    assert sum("was read as a ratio" in text for text in fit.warnings) == 2
