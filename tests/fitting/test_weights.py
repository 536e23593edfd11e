import numpy as np
import pytest
import statsmodels.formula.api as smf

import bayes_mrct as mrct
from bayes_mrct.cli.plan import read_plan
from studies import check_scenarios as scenarios
from tests import trials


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
