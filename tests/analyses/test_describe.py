"""``describe``, against pandas and statsmodels."""

import json

import numpy as np
import pytest
from numpy.testing import assert_allclose

import bayes_mrct as mrct
from tests import trials
from tests.analyses.comparator_references import by_statsmodels, plan, quietly


def test_patients_events_and_follow_up():
    data = trials.frame("survival")
    table = mrct.describe(trials.trial(data), trials.endpoint("survival")).tables["patients"]
    sums = {"n": ("y", "size"), "events": ("y", "sum"), "follow_up": ("time", "sum")}
    sums["median_follow_up"] = ("time", "median")
    expected = np.vstack([data.groupby(keys).agg(**sums) for keys in ("arm", ["region", "arm"])])
    assert_allclose(table[list(sums)], expected)
    assert list(table["region"][:3]) == ["Overall", "Overall", "R00"]


def test_balance_uses_the_analysed_rows_and_counts_what_is_missing():
    data = trials.frame("continuous").assign(weight=lambda x: 1e7 + x["age"] + x["code"])
    data.loc[::7, "y"], data.loc[::5, "weight"] = np.nan, np.nan
    trial, endpoint = trials.trial(data, missing="drop"), trials.endpoint("continuous")
    found = quietly(mrct.describe, trial, endpoint, baseline=["WEIGHT", "smoker"])
    table = found.tables["balance"].set_index(["variable", "level", "region"])
    used = data.dropna(subset="y")
    own, rest = used[used["code"] == 0], used[used["code"] > 0]

    def smd(first, second, ddof=1):
        return (first.mean() - second.mean()) / np.sqrt(
            (first.var(ddof=ddof) + second.var(ddof=ddof)) / 2
        )

    row, arms = table.loc["weight", "", "R00"], [own["weight"][own["arm"] == arm] for arm in (1, 0)]
    assert (row["n"], row["missing"]) == (own["weight"].count(), own["weight"].isna().sum())
    assert_allclose(
        [row["smd"], row["arm_smd"]], [smd(own["weight"], rest["weight"]), smd(*arms)], 1e-5
    )
    assert_allclose(table.loc["smoker", "1", "R00"]["smd"], smd(own["smoker"], rest["smoker"], 0))
    json.dumps(found.to_dict(), allow_nan=False)


def test_counts_describe_as_their_patients_do():
    data = trials.frame("binary").assign(age=lambda x: x["age"].round())
    counts = data.groupby(["region", "arm", "age"])["y"].agg(["sum", "size"]).reset_index()
    grouped = mrct.Binary(events="sum", total="size", better="lower")
    first = mrct.describe(trials.trial(data), trials.endpoint("binary"), modifiers="age").tables
    second = mrct.describe(trials.trial(counts), grouped, modifiers="age").tables
    for name in ("patients", "balance", "subpopulations"):
        assert_allclose(*(x[name].select_dtypes("number") for x in (first, second)), atol=1e-6)


def test_a_period_is_a_cox_model_of_those_who_reach_it():
    data = trials.frame("survival", sizes=(150, 200))
    found = mrct.describe(trials.trial(data), trials.endpoint("survival"), periods=[0.3, 0.7])
    table = found.tables["periods"].query("period == '(0.3, 0.7]'")
    part = data[data["time"] > 0.3]
    part = part.assign(y=part["y"] * (part["time"] <= 0.7), time=np.minimum(part["time"], 0.7))
    assert_allclose(np.log(table["estimate"]), by_statsmodels("survival", part)[0], atol=1e-6)
    overall = table.iloc[0]
    assert overall["n"] == len(part)
    assert overall["events_control"] + overall["events_treated"] == part["y"].sum()


@pytest.mark.parametrize("kind", ["continuous", "binary", "poisson", "survival"])
def test_a_level_is_the_fixed_model_of_its_patients(kind):
    data = trials.frame(kind, sizes=(150, 200, 250)).query("code > 0 or smoker == 0")
    endpoint = trials.endpoint(kind, covariates=["age", "smoker"])
    found = quietly(
        mrct.describe, trials.trial(data), endpoint, modifiers={"smoker": [], "age": [0]}
    )
    table = found.tables["subpopulations"]
    assert list(table["level"].unique()) == ["0", "1", "<= 0", "> 0"]
    smokers = table.query("modifier == 'smoker' and level == '1'").set_index("region")
    assert (smokers.loc["R00", "n"], smokers.loc["R00", "note"]) == (0, "no estimate of its own")
    expected = by_statsmodels(kind, data[data["smoker"] == 1], ["age"])[0]
    ours = smokers["estimate"].dropna()
    assert_allclose(ours if kind == "continuous" else np.log(ours), expected, atol=1e-6)
    assert "not estimable" in repr(found)


@pytest.mark.parametrize("kind", trials.KINDS)
def test_tiny_and_missing_levels_are_shown(kind):
    data = trials.frame(kind, sizes=(60, 80)).assign(site="large")
    data.loc[:1, "site"], data.loc[2:2, "site"], data.loc[70:75, "site"] = "pair", "one", None
    endpoint = trials.endpoint(kind, covariates=["age"])
    table = quietly(mrct.describe, trials.trial(data), endpoint, modifiers="site").tables[
        "subpopulations"
    ]
    overall = table[table["region"] == "Overall"].set_index("level")
    assert overall["n"].to_dict() == {"large": 131, "one": 1, "pair": 2, "(missing)": 6}
    assert overall["estimate"].notna()[["large", "one"]].tolist() == [True, False]


def test_a_joint_trial_is_described_by_its_patients():
    case = plan("joint")
    joint = mrct.describe(case.trial, case.endpoint).tables
    survival = mrct.describe(case.trial, mrct.Survival("months", "event")).tables
    assert all(joint[name].equals(survival[name]) for name in ("patients", "periods"))


@pytest.mark.parametrize(
    ("kind", "options", "message"),
    [
        ("binary", {"periods": 2}, "times to an event"),
        ("survival", {"periods": [0.5, 99]}, "must increase, and lie between"),
        ("survival", {"periods": 0.5}, "whole number"),
        ("survival", {"baseline": ["agee"]}, "Did you mean 'age'"),
        ("survival", {"modifiers": {"smoker": [0.5]}}, "has categories"),
        ("survival", {"modifiers": {"age": ["old"]}}, "must be a finite number"),
        ("survival", {"modifiers": [3]}, "name of a column"),
    ],
)
def test_bad_options_are_refused(kind, options, message):
    with pytest.raises(mrct.InputError, match=message):
        mrct.describe(trials.trial(trials.frame(kind)), trials.endpoint(kind), **options)
