import numpy as np
import pytest
import statsmodels.api as sm

import bayes_mrct as mrct
from tests import trials
from tests.support import OVERALL_IS_NOT_POOLED


def test_survival_limits_are_left_out_where_they_rest_on_no_events():
    data = trials.frame("survival", sizes=(9, 500, 500))
    data.loc[data["code"] == 0, "y"] = 0
    curves = mrct.fit(trials.trial(data), trials.endpoint("survival")).tables["survival_curves"]
    missing = curves.query("time > 0").set_index("region")["lower"].isna()
    assert missing["R00"].all()
    assert not missing["R01"].any()


@OVERALL_IS_NOT_POOLED
@pytest.mark.parametrize("covariates", [(), ("age", "smoker")])
def test_survival_curves_follow_kaplan_meier(covariates):
    data = trials.frame("survival", (3000, 3000), effects=(-0.7, 0), slopes=(1, 0))
    fit = mrct.fit(trials.trial(data), trials.endpoint("survival", covariates=covariates))
    curves = fit.tables["survival_curves"]
    assert curves.query("time == 0")["survival"].tolist() == pytest.approx([1] * 4)
    for (region, arm), rows in data.groupby(["region", "arm"]):
        curve = curves[(curves["region"] == region) & (curves["arm"] == str(arm))].query(
            "0.1 < time < 1"
        )
        theirs = sm.SurvfuncRight(rows["time"], rows["y"])
        expected = np.interp(curve["time"], theirs.surv_times, theirs.surv_prob)
        assert curve["survival"].to_numpy() == pytest.approx(expected, abs=0.03)
        assert ((curve["lower"] < curve["survival"]) & (curve["survival"] < curve["upper"])).all()
