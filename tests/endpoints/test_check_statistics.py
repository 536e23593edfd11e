"""Each check's statistic, against SciPy, statsmodels or a plain calculation."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from scipy import stats
from statsmodels.duration.hazard_regression import PHReg

import bayes_mrct as mrct
from bayes_mrct.endpoints.joint.marker_fit import MarkerFits
from bayes_mrct.endpoints.joint.patients import Visits
from bayes_mrct.endpoints.survival.risk_sets import RiskSets
from bayes_mrct.endpoints.survival.risk_table import RiskTable
from bayes_mrct.likelihoods import Design
from tests import trials


def test_the_risk_sets_give_efrons_estimate_with_ties_and_an_offset():
    data = trials.frame("survival").assign(time=lambda x: x["time"].round(1))
    code, arm, time, event, age = (data[x].to_numpy() for x in ("code", "arm", "time", "y", "age"))
    design = Design(3, code, arm == 1, np.zeros((len(data), 0)))
    found = RiskSets.of(RiskTable.of(design, time, event == 1), 0.3 * age).effect
    cox = PHReg(time, arm, event, strata=code, offset=0.3 * age, ties="efron").fit()
    assert found == pytest.approx((cox.params[0], cox.bse[0]), abs=1e-5)


def test_proportional_hazards_is_the_score_test_of_arm_by_ranked_time():
    data = trials.frame("survival", sizes=(120, 150))
    fit = mrct.fit(trials.trial(data), trials.endpoint("survival"))
    cox = PHReg(data["time"], data[["arm"]], data["y"], strata=data["code"]).fit()
    events = data[data["y"] == 1].assign(rank=lambda x: x["time"].rank())
    score, information = np.zeros(3), np.zeros((3, 3))
    for row in events.itertuples():
        arms = data["arm"][(data["code"] == row.code) & (data["time"] >= row.time)]
        share = np.average(arms, weights=np.exp(cox.params[0] * arms))
        terms = np.array([row.code == 0, row.code == 1, row.rank])
        score += terms * (row.arm - share)
        information += np.outer(terms, terms) * share * (1 - share)
    # The part of the whole score statistic that the regions' own effects do not explain.
    expected = score @ np.linalg.solve(information, score)
    expected -= score[:2] @ np.linalg.solve(information[:2, :2], score[:2])
    assert fit.checks()["statistic"]["proportional_hazards"] == pytest.approx(expected, rel=1e-4)


def test_equal_variances_is_levenes_test_about_the_medians():
    data = trials.frame("continuous", sizes=(31, 40, 50))
    row = (
        mrct.fit(trials.trial(data), trials.endpoint("continuous")).checks().loc["equal_variances"]
    )
    expected = stats.levene(*(x for _, x in data.groupby(["region", "arm"])["y"]), center="median")
    assert (row["statistic"], row["p"]) == pytest.approx(tuple(expected))


@pytest.mark.filterwarnings("ignore:.*(rank|singular)")
def test_the_markers_tests_are_analyses_of_variance_with_terms_for_each_patient():
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"id": np.repeat(np.arange(30), 5), "t": [0.0, 1, 2, 4, 7] * 30})
    data = data.assign(arm=data["id"] % 2, x=rng.normal(size=150), y=rng.normal(size=150))
    data = data[(data["t"] == 0) | (rng.random(150) < 0.75) & (data["id"] > 1)]
    arrays = [data[name].to_numpy() for name in ("id", "t", "y")]
    fits = MarkerFits.of(
        Visits(*arrays, data[["x"]].to_numpy(), np.array([2.0])), np.arange(30) % 2
    )
    formulas = {
        fits.flexible_levels: "y ~ C(id) + C(arm):C(t) + x",
        fits.flexible_lines: "y ~ C(id) + C(id):t + C(arm):C(t) + x",
        fits.own_lines: "y ~ C(id) + C(id):t + C(arm):I((t - 2) * (t > 2)) + x",
    }
    for ours, formula in formulas.items():
        theirs = smf.ols(formula, data).fit()
        assert (ours.squares, ours.df) == pytest.approx((theirs.ssr, theirs.df_resid))
