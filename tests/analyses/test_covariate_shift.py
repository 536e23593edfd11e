import json
import sys

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bayes_mrct as mrct
from bayes_mrct import DataWarning, InputError
from bayes_mrct.analyses.shift.interaction import interaction_test
from bayes_mrct.analyses.shift.patients import Patients, tertiles
from bayes_mrct.cli.plan import read_plan
from bayes_mrct.estimators.kaplan_meier import restricted_mean
from studies import shift_believe
from tests.analyses.explain_references import (
    MEAN,
    MODIFIERS,
    benefit_at,
    plain_restricted_mean,
    shift_gap,
    shifted_frame,
    trial_of,
)
from tests.support import public_data

RESPONSE, DEATH = mrct.Binary("response", better="higher"), mrct.Survival("time", "died")
FRAME = shifted_frame(3000)
EAST = FRAME["region"] == "East"


def assess(frame=FRAME, endpoint=MEAN, control=0, **options):
    defaults = {"region": "East", "modifiers": MODIFIERS, "bootstrap": 100}
    return mrct.covariate_shift(trial_of(frame, control), endpoint, **defaults | options)


def same_findings(first, second):
    assert (first.consistent, first.step) == (second.consistent, second.step)
    assert first.ratio == pytest.approx(second.ratio)
    assert first.interaction_p == pytest.approx(second.interaction_p)
    assert first.adjusted_ratios == pytest.approx(second.adjusted_ratios)


def test_every_figure_equals_the_plain_calculation():
    assert shift_gap() < 5e-13


@pytest.mark.parametrize("endpoint", [MEAN, RESPONSE, DEATH])
def test_the_shifted_modifier_ranks_first_and_explains_the_region(endpoint):
    result = assess(endpoint=endpoint)
    assert result.ratio < result.first
    assert next(iter(result.adjusted_ratios)) == "age"
    assert result.adjusted_ratios["age"] > result.ratio + 0.2
    assert (result.consistent, result.step) == (True, "second")
    assert "mix of age" in result.sentence()


def test_the_overall_test_is_welchs():
    welch = stats.ttest_ind(*(FRAME["y"][FRAME["arm"] == arm] for arm in (1, 0)), equal_var=False)
    overall = assess().tables["overall"].iloc[0]
    assert overall["effect"] / overall["se"] == pytest.approx(welch.statistic)


def test_each_step_can_decide():
    assert (assess(region="West").step, assess(region="West").consistent) == ("first", True)
    unexplained = assess(modifiers=["sex", "stage"])
    assert (unexplained.step, unexplained.consistent) == ("second", False)
    by_sex = EAST * FRAME["arm"] * np.where(FRAME["sex"] == "M", 1, -1)
    unlike = assess(FRAME.assign(y=FRAME["y"] + by_sex))
    assert (unlike.step, unlike.consistent) == ("interaction", False)


def test_a_failed_trial_is_never_consistent():
    result = assess(shifted_frame(600), region="West", alpha=1e-100)
    assert result.ratio > 0.9
    assert (result.consistent, result.step) == (False, "overall")
    assert not result.summary()[["one_step_rest", "one_step_overall"]].any(axis=None)
    assert "does not show a benefit" in result.sentence()


def test_a_constant_deficit_that_the_interaction_test_misses_is_named():
    frame = FRAME.assign(y=FRAME["y"] - 0.4 * (FRAME["region"] == "North") * FRAME["arm"])
    with pytest.warns(DataWarning, match="benefit is still lower in North"):
        result = assess(frame[~EAST], region="North")
    assert result.consistent
    assert result.summary().loc["North", "region_term"] == pytest.approx(-0.4, abs=0.2)


def test_each_region_in_turn_equals_each_alone():
    result = assess(region=None)
    assert result.region == "East"
    assert "3 of the 3 regions" in result.sentence()
    for name, table in assess(region="north").tables.items():
        together = result.tables[name]
        together = together if name == "overall" else together[together["region"] == "North"]
        pd.testing.assert_frame_equal(together.reset_index(drop=True), table)


def test_units_names_direction_and_order_do_not_matter():
    plain = assess()
    assert assess(FRAME.sample(frac=1, random_state=1)).to_dict() == plain.to_dict()
    same_findings(assess(FRAME.assign(y=1e-6 * (FRAME["y"] + 1e4), age=12 * FRAME["age"])), plain)
    renamed = FRAME.replace({"East": "Z", "I": "late"})
    same_findings(assess(renamed, region="Z"), plain)
    lower = mrct.Continuous("y", better="lower")
    same_findings(assess(FRAME.assign(y=-FRAME["y"]), lower), plain)
    same_findings(assess(endpoint=lower, control=1), plain)
    recovery = mrct.Survival("time", "died", better="higher")
    same_findings(assess(endpoint=recovery, control=1), assess(endpoint=DEATH))


def test_counts_of_events_equal_patient_rows():
    groups = FRAME.groupby(["region", "arm", "sex", "stage"], as_index=False)["response"]
    counted = mrct.Binary(events="sum", total="size", better="higher")
    options = {"modifiers": ["sex", "stage"], "region": "West"}
    ours = assess(groups.agg(["sum", "size"]), counted, **options)
    assert ours.to_dict() == assess(endpoint=RESPONSE, **options).to_dict()


def test_noninferiority_counts_benefit_from_the_margin():
    worse = FRAME.assign(y=FRAME["y"] - FRAME["arm"])
    same_findings(assess(worse, mrct.Continuous("y", better="higher", noninferiority=1)), assess())


def test_ratio_margins_become_differences_at_the_control_arm():
    control = FRAME[FRAME["arm"] == 0]
    risk = control["response"].mean()
    odds = 0.8 * risk / (1 - risk)
    result = assess(endpoint=mrct.Binary("response", better="higher", noninferiority=0.8))
    assert result.to_dict()["overall"]["null"] == pytest.approx(odds / (1 + odds) - risk)
    # Control survival is exponential with rate 1.
    result = assess(endpoint=mrct.Survival("time", "died", noninferiority=1.3), horizon=2)
    expected = (1 - np.exp(-2.6)) / 1.3 - (1 - np.exp(-2))
    assert result.to_dict()["overall"]["null"] == pytest.approx(expected, abs=0.01)


def test_survival_effects_are_differences_of_kaplan_meier_areas():
    arms = [FRAME[EAST & (FRAME["arm"] == arm)] for arm in (0, 1)]
    columns = [(arm["time"].to_numpy(), arm["died"].to_numpy(bool), 2.5) for arm in arms]
    control, treated = (plain_restricted_mean(*one) for one in columns)
    assert restricted_mean(*columns[0]) == pytest.approx(control)
    result = assess(endpoint=DEATH, horizon=2.5)
    assert result.summary().loc["East", "effect"] == pytest.approx(treated - control)


def test_unequal_allocation_brings_no_bias():
    rng, frame = np.random.default_rng(3), shifted_frame(30_000)
    frame = frame[(frame["arm"] == 1) | (rng.random(len(frame)) < 1 / 3)]
    stage = assess(frame, bootstrap=0).tables["adjusted"].set_index("modifier").loc["stage"]
    truth = benefit_at(frame.query("region == 'East'")["age"]).mean()
    assert stage["effect"] == pytest.approx(truth, abs=0.12)


def test_allocation_that_differs_by_region_is_compared_within_regions():
    frame = FRAME.assign(y=FRAME["y"] + 50 * (FRAME["region"] == "West"))
    frame = frame.drop(frame.query("region == 'West' and arm == 0").index[::2])
    with pytest.warns(DataWarning, match="arms are compared within regions"):
        result = assess(frame)
    rest = frame[frame["region"] != "East"]
    effects = rest.groupby(["region", "arm"])["y"].mean().unstack().diff(axis=1)[1]
    expected = effects @ rest["region"].value_counts(normalize=True)
    assert result.summary().loc["East", "rest_effect"] == pytest.approx(expected)
    assert result.adjusted_ratios == pytest.approx(assess().adjusted_ratios, abs=0.1)


@pytest.mark.parametrize("size", [9, 60])
@pytest.mark.parametrize(
    "endpoint",
    [
        MEAN,
        mrct.Binary("response", better="higher", noninferiority=0.8),
        mrct.Survival("time", "died", noninferiority=1.3),
    ],
)
def test_a_region_with_one_arm_changes_no_figure(endpoint, size):
    lone = FRAME[FRAME["arm"] == 0].head(size)
    lone = lone.assign(region="Zone", y=50, response=1, time=0.1, died=0, age=99)
    with pytest.warns(DataWarning):
        result = assess(pd.concat([FRAME, lone]), endpoint, region=None)
    assert "Covariate shift leaves out Zone, with one arm only." in result.warnings
    assert result.summary().loc["Zone", "n"] == size
    plain = assess(endpoint=endpoint)
    for name in ("overall", "adjusted"):
        expected = plain.tables[name]
        pd.testing.assert_frame_equal(result.tables[name].head(len(expected)), expected)


def test_two_regions_must_have_both_arms():
    with pytest.raises(InputError, match="two regions that have both arms"):
        assess(FRAME[EAST | (FRAME["arm"] == 1)])


def test_a_pooled_effect_that_allocation_distorts_is_named():
    # Two to one in a hundred patients is too little for the test of allocation to notice.
    extra = pd.concat([FRAME[FRAME["arm"] == arm].head(n) for arm, n in ((0, 36), (1, 66))])
    frame = pd.concat([FRAME, extra.assign(region="South", y=extra["y"] - 20)])
    with pytest.warns(DataWarning, match=r"other than East \(0.575 pooled, 1.1 within regions"):
        assess(frame)


def test_a_common_level_that_the_region_lacks_is_named_and_not_adjusted_for():
    frame = FRAME[~(EAST & (FRAME["stage"] == "III"))]
    with pytest.warns(DataWarning, match=r"no adjustment.*East \(no patient with stage III, 3"):
        result = assess(frame)
    assert list(result.to_dict()["adjusted_ratios"].items())[-1] == ("stage", None)
    with pytest.warns(DataWarning, match="no adjustment"):
        alone = assess(frame, modifiers="stage")
    assert not alone.consistent
    assert "lacks levels of every modifier" in repr(alone).replace("\n", " ")


def test_a_rare_level_that_the_region_lacks_is_named_and_left_out():
    frame = FRAME.copy()
    frame.loc[frame.index[~EAST][:40], "stage"] = "IV"
    with pytest.warns(DataWarning, match="rare level.*stage IV"):
        levels = assess(frame).tables["levels"].query("modifier == 'stage'")
    assert (levels["share"] * levels["weight"]).sum() == pytest.approx(1)


def test_a_modifier_that_is_the_region_in_disguise_closes_the_second_step():
    with pytest.warns(DataWarning) as heard:
        result = assess(FRAME.assign(diet=np.where(EAST, "rice", "bread")), modifiers=["diet"])
    assert any("cannot be made for East" in str(one.message) for one in heard)
    assert (result.consistent, result.step) == (False, "interaction")
    assert "nan" not in repr(result)


def test_a_noisier_region_is_not_rejected_for_its_noise():
    # An ordinary F test rejects this region at 5%.
    noise = np.random.default_rng(0).normal(0, 6, len(FRAME))
    frame = FRAME.assign(y=FRAME["y"] + EAST * noise).drop(FRAME.index[EAST][150:])
    assert assess(frame, first=1.9).interaction_p > 0.05


def test_the_interaction_test_keeps_its_level_under_a_strong_shift():
    rng, inside, rejected = np.random.default_rng(1), np.arange(400) < 60, 0
    for _ in range(300):
        x, treated = rng.normal(1.5 * ~inside, 1.3), rng.random(400) < 0.5
        patients = Patients(
            outcome=5 * x + 10 * treated * x**2 + rng.normal(size=400),
            region=(~inside).astype(int),
            treated=treated,
            levels=tertiles(x)[0][:, None],
            measurements=(x,),
            n_regions=2,
        )
        rejected += interaction_test(patients, inside).p < 0.05
    assert rejected / 300 <= 0.09


def test_the_interaction_test_does_not_depend_on_the_learner_or_the_units():
    pytest.importorskip("sklearn")
    frame = FRAME.assign(age=1e6 + 365 * FRAME["age"])
    assert assess(frame, learner="forest").interaction_p == pytest.approx(assess().interaction_p)


def test_extreme_weights_are_named():
    frame = FRAME.drop(FRAME.index[EAST & (FRAME["sex"] == "F")][8:])
    with pytest.warns(DataWarning, match=r"weights are extreme.*East \(sex: up to 2\d"):
        assess(frame)


def test_no_ratio_is_given_to_an_effect_near_zero():
    frame = FRAME.assign(y=FRAME["y"] + FRAME["arm"] * np.where(EAST, 2, -benefit_at(FRAME["age"])))
    with pytest.warns(DataWarning, match="other regions is near zero.*East"):
        result = assess(frame)
    found = json.loads(json.dumps(result.to_dict(), allow_nan=False))
    assert found["ratio"] is None
    assert set(found["adjusted_ratios"].values()) == {None}
    assert result.tables["adjusted"]["effect_lower"].notna().all()
    assert "too near zero for a ratio" in result.sentence()
    assert "nan" not in repr(result)


def test_a_horizon_past_follow_up_is_named():
    with pytest.raises(InputError, match="horizon, 9, is past the follow-up in 'time'"):
        assess(endpoint=DEATH, horizon=9)
    late = FRAME.assign(died=FRAME["died"] * ~(EAST & (FRAME["time"] > 1.5)))
    late.loc[EAST, "time"] = late["time"].clip(upper=1.5)
    assert assess(late, DEATH).horizon == 1.5
    with pytest.warns(DataWarning, match=r"past the follow-up in East \(0, to 1.5\)"):
        assess(late, DEATH, horizon=3, region="West")


def test_one_last_death_does_not_stand_for_complete_follow_up():
    late, end = FRAME.copy(), np.random.default_rng(0).uniform(0.5, 1, len(FRAME))
    late.loc[EAST, "died"] = late["died"] * (late["time"] <= end)
    late.loc[EAST, "time"] = np.minimum(late["time"], end)
    last = late[EAST].groupby("arm")["time"].idxmax()
    late.loc[last, "died"] = 1
    assert assess(late, DEATH).horizon == late.loc[last, "time"].min()
    with pytest.warns(DataWarning) as heard:
        assess(late, DEATH, horizon=3)
    assert "past the follow-up in East (0, to" in str(heard[0].message)
    assert assess(late.assign(died=1), DEATH, region="West").horizon == late["time"].max()


def test_a_tiny_region_is_listed_but_not_assessed():
    frame = pd.concat([FRAME, FRAME.groupby("arm").head(1).assign(region="Isle")])
    with pytest.warns(DataWarning, match="Not assessed.*Isle"):
        result = assess(frame, region=None)
    isle = result.to_dict()["regions"][1]
    assert (isle["name"], isle["consistent"], isle["step"]) == ("Isle", None, "not assessed")
    with pytest.raises(InputError, match="Isle cannot be compared"):
        assess(frame, region="Isle")


def test_levels_follow_the_kind_of_column():
    frame = FRAME.assign(code=np.arange(3000) % 5, flag=np.arange(3000) % 2)
    frame["mostly"] = np.minimum(frame["age"], 50)
    options = {"modifiers": ["code", "flag", "mostly"], "region": "West"}
    for categorical, count in (((), 3), ("code", 5)):
        levels = assess(frame, categorical=categorical, **options).tables["levels"]
        assert levels["modifier"].value_counts().to_dict() == {
            "code": count,
            "flag": 2,
            "mostly": 2,
        }
    adjusted = mrct.Continuous("y", better="higher", covariates=MODIFIERS)
    same_findings(assess(endpoint=adjusted, modifiers=None), assess())


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"region": "Eastt"}, "Did you mean 'East'"),
        ({"region": ["East"]}, "one name"),
        ({"modifiers": None}, "Name the baseline columns"),
        ({"modifiers": ["agee"]}, "Did you mean 'age'"),
        ({"modifiers": ["y"]}, "endpoint itself"),
        ({"modifiers": ["age", "AGE"]}, "named twice"),
        ({"modifiers": ["arm"]}, "region or the arm"),
        ({"categorical": ["time"]}, "not a modifier"),
        ({"first": 90}, "first must be"),
        ({"learner": "forrest"}, "Did you mean 'forest'"),
        ({"learner": 3}, "scikit-learn"),
        ({"horizon": 2}, "survival endpoint only"),
        ({"bootstrap": 5}, "unless 0"),
        ({"endpoint": DEATH, "horizon": 1e-9}, "no event before"),
        ({"endpoint": mrct.Count("died", "time")}, "cannot use Count"),
        ({"frame": FRAME.assign(y=1.5)}, "same outcome"),
        ({"frame": FRAME.assign(age=FRAME["age"].shift())}, "missing values"),
    ],
)
def test_bad_input_is_refused(options, message):
    with pytest.raises(InputError, match=message):
        assess(**options)


def test_the_forest_says_how_to_install_what_it_needs(monkeypatch):
    monkeypatch.setitem(sys.modules, "sklearn.base", None)
    with pytest.raises(InputError, match=r"bayes-mrct\[forest\]"):
        assess(learner="forest")


def test_the_result_cannot_be_changed():
    result = assess()
    before = result.to_dict()
    table = result.tables["regions"]
    table.loc[0, "ratio"] = 9
    with pytest.raises(AttributeError):
        result.first = 0.1
    assert result.to_dict() == before


def test_the_built_in_example_is_its_generators_and_shows_the_shift():
    name = "believe_simulated"
    pd.testing.assert_frame_equal(mrct.datasets.load(name), shift_believe.generate())
    assert mrct.datasets.describe(name).startswith("SIMULATED")
    plan = read_plan(mrct.datasets.plan(name))
    result = mrct.covariate_shift(plan.trial, plan.endpoint, **plan.analyses["covariate_shift"])
    assert result.ratio == pytest.approx((12 / 81 - 2 / 36) / (36 / 143 - 3 / 76))
    assert result.consistent
    assert [ratio > 0.5 for ratio in result.adjusted_ratios.values()] == [True, False, False]


def test_the_stroke_trial_is_not_significant_and_its_troubles_are_named():
    trial = mrct.Trial(
        public_data("ist.csv"), "COUNTRY", "RXASP", "N", where={"OCCODE": [1, 2, 3, 4]}
    )
    endpoint = mrct.Binary("OCCODE", event_values=[1, 2], better="lower")
    with pytest.warns(DataWarning):
        result = mrct.covariate_shift(trial, endpoint, modifiers=["AGE", "RCONSC"], bootstrap=100)
    assert result.step == "overall"
    assert len(json.loads(json.dumps(result.to_dict(), allow_nan=False))["regions"]) == 36
    table = result.summary().dropna(subset="effect")
    assert (table["ratio"].isna() == (-table["rest_effect"] < 1.96 * table["rest_se"])).all()
    for phrase in ("Not assessed", "near zero", "lacks a modifier's level", "weights are extreme"):
        assert any(phrase in text for text in result.warnings)
