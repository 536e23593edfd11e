"""The proportional odds endpoint."""

import numpy as np
import pytest
import statsmodels.formula.api as smf
from scipy import stats

import bayes_mrct as mrct
from bayes_mrct.model.endpoint import make_model
from bayes_mrct.simulation import OrdinalTrials, trials_like
from tests import real_trials, trials
from tests.endpoints import categorical_references as references

pytestmark = pytest.mark.filterwarnings("ignore::bayes_mrct.errors.MrctWarning")
WORDS = ["none", "mild", "moderate", "severe"]


def fitted(data, **options):
    return mrct.fit(trials.trial(data), trials.endpoint("ordinal", **options), method="laplace")


def worded():
    data = trials.frame("ordinal")
    return data.assign(y=np.array(WORDS)[data["y"]])


def test_observed_effects_are_those_of_statsmodels():
    ours, theirs = references.ordinal_and_statsmodels()
    assert ours == pytest.approx(theirs, abs=1e-4)


def test_only_the_order_of_the_levels_matters():
    data = trials.frame("ordinal")
    first = fitted(data).summary(scale="model")
    unused = fitted(worded(), levels=[*WORDS[:2], "marked", *WORDS[2:]])
    assert "no patient is at marked" in unused._state.description.model
    for other in (fitted(data.assign(y=10.0 ** data["y"])), unused):
        assert other.summary(scale="model").values == pytest.approx(first.values)
    reverse = fitted(worded(), levels=WORDS[::-1], better="higher").summary(scale="model")
    assert -reverse["mean"].values == pytest.approx(first["mean"].values)
    assert reverse["prob_benefit"].values == pytest.approx(first["prob_benefit"].values)


@pytest.mark.parametrize(
    ("levels", "message"),
    [
        (None, r"column 'y', rows .*list them from low to high in `levels`"),
        (WORDS[:3], r"column 'y', rows .*not in `levels` \(found 'severe'\)"),
        ([*WORDS, "Mild"], "three or more different values"),
        (WORDS[:2], "use a binary endpoint"),
    ],
)
def test_bad_levels(levels, message):
    with pytest.raises(mrct.InputError, match=message):
        fitted(worded(), levels=levels)


def test_too_few_and_too_many_levels():
    with pytest.raises(mrct.InputError, match=r"holds only 0.*1.*use a binary endpoint"):
        fitted(trials.frame("binary"))
    with pytest.raises(mrct.InputError, match="has 1,200 levels"):
        fitted(trials.frame("continuous"))


def test_each_cut_point_s_odds_ratio_is_a_logistic_regression():
    data = trials.frame("ordinal")
    table = fitted(data, covariates=["age"]).tables["cumulative_odds"]
    for cut, row in table.iterrows():
        above = data.assign(y=(data["y"] > cut) * 1)
        theirs = smf.logit("y ~ region + age + arm", above).fit(disp=0)
        expected = np.exp([theirs.params["arm"], *theirs.conf_int().loc["arm"]])
        assert row[["estimate", "lower", "upper"]].tolist() == pytest.approx(expected)
        assert row["treated_share"] == pytest.approx(above.query("arm == 1")["y"].mean())


def test_a_treatment_that_spreads_the_levels_is_found_out():
    data, rng = trials.frame("ordinal"), np.random.default_rng(1)
    data["y"] = np.digitize(rng.logistic(0, 1 + 0.6 * data["arm"]), [-1, 0, 1])
    with pytest.warns(mrct.ModelWarning, match="The odds are not proportional"):
        fit = fitted(data)
    assert not fit.checks().loc["proportional_odds", "passed"]


def test_the_check_has_uniform_p_values_where_the_odds_are_proportional():
    p = []
    for seed in range(150):
        data = trials.frame("ordinal", (150, 250), effects=[-1, -1], seed=seed, slopes=(1.5, 0))
        model = make_model(trials.trial(data), trials.endpoint("ordinal", covariates=["age"]), None)
        p.append(model.checks(None)[0].p)
    assert stats.kstest(p, "uniform").pvalue > 0.01


def test_rare_levels_and_a_region_at_one_level_are_refined():
    data = trials.frame("ordinal", (8, 100, 120)).astype({"y": float})
    data.loc[data["code"] == 0, "y"] = 0
    data.loc[[20, 150], "y"] = [1.5, 9]
    fit = mrct.fit(trials.trial(data), trials.endpoint("ordinal"), draws=200)
    assert fit.method == "importance sampling"
    assert not fit._state.average.warnings
    assert np.isnan(fit.observed().loc["R00", "estimate"])


def test_subgroups_may_lack_levels():
    data = trials.frame("ordinal")
    data["kind"] = np.where(data["y"] == 0, "a", np.where(data["y"] * data["smoker"] > 1, "b", "c"))
    found = mrct.describe(trials.trial(data), trials.endpoint("ordinal"), modifiers=["kind"])
    overall = found.tables["subpopulations"].query("region == 'Overall'")["estimate"].tolist()
    two = data.query("kind == 'b'").assign(y=lambda x: x["y"] - 2)
    assert np.isnan(overall[0])
    logistic = smf.logit("y ~ region + arm", two).fit(disp=0)
    assert np.log(overall[1]) == pytest.approx(logistic.params["arm"], abs=1e-5)


def test_the_generator_is_recovered_from_a_fit():
    shares = [0.1, 0.4, 0.3, 0.2]
    arguments = {"control_shares": shares, "shifts": [-0.5, 0.5], "ratios": [2, 1]}
    fit = mrct.fit(*OrdinalTrials(sizes=[20_000] * 2, better="higher", **arguments).draw())
    found = trials_like(fit)
    assert found.control_shares == pytest.approx(shares, abs=0.01)
    assert found.shifts == pytest.approx([-0.5, 0.5], abs=0.05)
    assert found.true_effects == pytest.approx(np.log([2, 1]), abs=0.08)
    with pytest.raises(mrct.InputError, match="add up to 1"):
        OrdinalTrials(sizes=[9, 9], control_shares=[0.5, 0.4, 0.3], better="higher")


def test_the_stroke_trial_s_four_states_by_a_plan(tmp_path):
    data = real_trials.DEATH_BY_REGION.partition("[endpoint]")[0]
    data = data.replace('missing = "drop"', "where = { OCCODE = [1, 2, 3, 4] }")
    fit = real_trials.stroke_plan(data + references.STROKE_STATES, tmp_path).fit()
    # R's MASS::polr, with the six regions, age and consciousness.
    overall = fit.observed(scale="model").iloc[0]
    assert [overall["estimate"], overall["se"]] == pytest.approx([0.070446, 0.026896], abs=1e-5)
    assert fit.checks().loc["proportional_odds", "passed"]
