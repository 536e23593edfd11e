import numpy as np
import pytest
import statsmodels.formula.api as smf

import bayes_mrct as mrct
from tests import real_trials, trials
from tests.endpoints.protocol_references import PUBLISHED
from tests.support import public_data


def test_stroke_trial_deaths_agree_with_a_cox_model(tmp_path):
    plan = real_trials.stroke_plan(real_trials.DEATH_BY_REGION, tmp_path)
    with pytest.warns(mrct.DataWarning, match="Dropped 2 of 19,435"):
        fit = plan.fit()
    data = plan.trial.data.dropna(subset="TD")
    pools = {c: name for name, group in plan.trial.options["pooling"].items() for c in group}
    strata = data["COUNTRY"].map(pools).to_numpy()
    cox = smf.phreg(
        "TD ~ RXASP + AGE + RCONSC", data, data["DIED"], strata=strata, ties="efron"
    ).fit()
    overall = fit.summary(scale="model").iloc[0]
    assert overall["mean"] == pytest.approx(cox.params[0], abs=0.005)
    assert overall["sd"] == pytest.approx(cox.bse[0], rel=0.02)


def test_infections_in_chronic_granulomatous_disease():
    trial = mrct.Trial(public_data("trials/cgd_counts.csv"), "hos.cat", "treat", "placebo")
    fit = mrct.fit(trial, mrct.Count("infections", "followup_days", dispersion="negative-binomial"))
    data = trial.data.rename(columns={"hos.cat": "region"})
    model = smf.negativebinomial(
        "infections ~ region + treat", data, exposure=data["followup_days"]
    )
    theirs = model.fit(disp=0).params["treat[T.rIFN-g]"]
    assert fit.observed(scale="model")["estimate"].iloc[0] == pytest.approx(theirs, abs=0.01)
    assert fit.summary()["prob_benefit"].iloc[0] > 0.99


@pytest.mark.parametrize(
    ("name", "estimate"),
    [("merit_hf_country", "log_hr_placebo_vs_metoprolol"), ("plato_country_approx", "log_hr")],
)
def test_published_tables_by_country(name, estimate):
    trial = mrct.Trial(public_data(f"trials/{name}.csv"), "country")
    endpoint = mrct.Estimates("hazard_ratio", estimate, se="se", log_scale=True, size="n")
    fit = trials.quiet_fit(trial, endpoint, {"partitions": {"type": "block-count"}})
    averaged, observed = fit.summary(scale="model"), fit.observed(scale="model")
    assert fit.warnings == ()
    assert averaged["mean"].iloc[0] == pytest.approx(observed["estimate"].iloc[0], abs=0.06)
    assert np.ptp(averaged["mean"]) < np.ptp(observed["estimate"]) / 2


@pytest.mark.parametrize("name", PUBLISHED)
def test_a_published_primary_analysis_is_matched_to_its_digits(name):
    compute, _, tolerance = PUBLISHED[name]
    ours, printed = compute()
    assert ours == pytest.approx(printed, abs=tolerance)


def test_stroke_trial_deaths_by_a_stratified_cox_model(tmp_path):
    plan = real_trials.stroke_plan(real_trials.DEATH_BY_COX, tmp_path)
    fit = trials.quiet_fit(plan.trial, plan.endpoint, plan.prior)
    found = mrct.compare(plan.trial, plan.endpoint, fit=fit, **plan.analyses["compare"]).to_dict()
    data = plan.trial.data.dropna(subset="TD")
    strata = (data["RCONSC"] + data["SEX"]).to_numpy()
    cox = smf.phreg("TD ~ RXASP + AGE", data, data["DIED"], strata=strata, ties="efron").fit()
    primary = found["primary"]["overall"]
    assert [primary["mean"], primary["sd"]] == pytest.approx([cox.params[0], cox.bse[0]], abs=1e-6)
    overall = fit.summary(scale="model").iloc[0]
    assert abs(overall["mean"] - primary["mean"]) < 0.25 * primary["sd"]
