"""Each remedy that a model's warning names is followed, and gives a better answer.

The trials are large, so that the error that a remedy removes is well above chance. The remedies of
a joint model and of stated intervals are in `test_check_warnings.py` and `survival/test_grid.py`.
"""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import bayes_mrct as mrct
from studies import check_scenarios as first
from studies import protocol_scenarios as second
from studies.check_scenarios import layout
from tests import trials
from tests.options.support import QUIET

pytestmark = QUIET


@pytest.fixture
def rng():
    return np.random.default_rng(1)


def advised(fit, check, *words):
    """The fit, which must have failed the check and named these remedies."""
    row = fit.checks().loc[check]
    assert not row["passed"] and all(word in row["remedy"] for word in words), row["remedy"]
    return fit


def mean(fit, row="Overall"):
    return fit.summary(scale="model").loc[row, "mean"]


def se(fit, row="Overall"):
    return fit.observed(scale="model").loc[row, "se"]


def primary(fit):
    compared = mrct.compare(fit.trial, fit.endpoint, methods=["primary"], fit=fit)
    return compared.to_dict()["primary"]["overall"]["mean"]


def test_a_prior_of_the_baseline_hazard_that_moves_the_hazard_ratio():
    trial, endpoint = (
        trials.trial(trials.frame("survival", effects=[-0.5] * 3)),
        trials.endpoint("survival"),
    )
    fit = mrct.fit(trial, endpoint, {"baseline_hazard": mrct.Gamma(200, 100)})
    advised(fit, "baseline_hazard", "Leave out any such prior", 'baseline = "cox"')
    for better in (endpoint, replace(endpoint, baseline="cox")):
        assert abs(mean(mrct.fit(trial, better)) + 0.5) < abs(mean(fit) + 0.5) / 2


def test_hazards_that_are_not_proportional(rng):
    case = first.delayed_effect(rng)
    fit = advised(case.fit(), "proportional_hazards", "restricted mean", "by period")
    assert case.fit(**case.after).borrowing()["versus_rest_p"]["D"] > 0.05
    periods = mrct.describe(case.trial, case.endpoint, periods=[6]).tables["periods"]
    assert periods.query("region == 'Overall'")["estimate"].tolist() == pytest.approx(
        [1, 0.5], abs=0.15
    )
    assert 0.6 < fit.summary()["estimate"].iloc[0] < 0.85


def test_too_few_events_for_a_restricted_mean():
    data = trials.frame("survival", (60, 60, 60, 60, 600), [0] * 5)
    endpoint = mrct.RestrictedMean("time", "y", horizon=0.2)
    fit = mrct.fit(trials.trial(data), endpoint)
    advised(fit, "enough_events", "Pool regions", "later horizon")
    pooled = mrct.fit(trials.trial(data, pooling={"Small": ["R00", "R01", "R02", "R03"]}), endpoint)
    later = mrct.fit(fit.trial, replace(endpoint, horizon=1))
    assert all(x.checks()["passed"]["enough_events"] for x in (pooled, later))
    assert se(pooled, "Small") < se(fit, "R00")


def test_odds_that_are_not_proportional(rng):
    data = layout([1500] * 2)
    latent = rng.logistic(size=3000)
    data["y"] = 1 * (latent + data["arm"] > -1) + (latent > 1)
    fit = advised(
        mrct.fit(trials.trial(data), trials.endpoint("ordinal")), "proportional_odds", "inary"
    )
    for level, truth in ((0, 1.0), (1, 0.0)):
        cut = mrct.fit(trials.trial(data.assign(y=data["y"] > level)), trials.endpoint("binary"))
        assert abs(mean(cut) - truth) < abs(mean(fit) - truth) / 2


@pytest.mark.parametrize("kind", ["continuous", "repeated"])
def test_unequal_variances(kind, rng):
    """The right standard error is the one that the noisy region's patients give alone."""
    case = first.noisy_region(rng) if kind == "continuous" else second.noisy_visits(rng, sd_in_a=2)
    fit = advised(case.fit(), "equal_variances", 'variance = "separate"')
    own = case.trial.data.query("region == 'A'")
    halves = np.where(own.get("id", own.index) // 2 % 2, "a", "b")
    alone = case.fit(trial=trials.trial(own.assign(region=halves), id=case.trial.options["id"]))
    assert se(case.fit(**case.after), "A") == pytest.approx(se(alone), rel=0.08)
    assert se(fit, "A") < 0.7 * se(alone)


def test_outliers_behind_unequal_variances(rng):
    data = layout([300] * 3)
    data["y"] = rng.normal(0, np.where((data["region"] == "A") & (rng.random(900) < 0.15), 10, 1))
    fit = advised(
        mrct.fit(trials.trial(data), trials.endpoint("continuous")), "equal_variances", "`robust`"
    )
    found = mrct.robust(fit.trial, fit.endpoint).summary().loc["B"]
    assert found["upper"] - found["lower"] < 0.7 * 3.92 * se(fit, "B")


def test_dropout_that_a_baseline_covariate_predicts(rng):
    trial = second.visits(rng, (2000, 400, 400), leaves=lambda error, arm: 0 * error)
    data = trial.data.query("not (region == 'A' and arm == 1 and base > 0 and week > 4)")
    data = data.assign(y=data["y"] - data["week"] * data["base"] / 2)
    fit = mrct.fit(trials.trial(data, id="id"), replace(second.REPEATED, by_visit=()))
    advised(fit, "equal_dropout", "`by_visit`")
    assert abs(mean(mrct.fit(fit.trial, second.REPEATED), "A") + 3) < abs(mean(fit, "A") + 3) / 3


def test_too_few_copies(rng):
    data = second.with_missing(rng, sizes=(100, 100, 100), share=0.6)
    few, many = (mrct.fit(second.imputed(rng, data, copies=n), second.CONTINUOUS) for n in (2, 40))
    advised(few, "imputations", "Make at least")
    right = mrct.fit(trials.trial(data.dropna()), second.CONTINUOUS).summary()[
        ["estimate", "lower", "upper"]
    ]
    errors = [np.abs(x.summary()[right.columns] - right).to_numpy().mean() for x in (few, many)]
    assert errors[1] < errors[0] / 2


def test_copies_that_barely_differ(rng):
    data = second.with_missing(rng, sizes=(150, 150, 150), share=0.4)
    fit = mrct.fit(second.imputed(rng, data, noise=0.0, copies=2), second.CONTINUOUS)
    advised(fit, "imputed_variation", "Draw each", "`Estimates`", "without `imputation`")
    complete = mrct.fit(trials.trial(data.dropna()), second.CONTINUOUS)
    drawn = mrct.fit(second.imputed(rng, data), second.CONTINUOUS)
    # Here the conditional means give the complete cases' estimates, and resampling their errors.
    table = fit.observed(scale="model")[1:].assign(se=complete.observed(scale="model")["se"])
    typed = mrct.Estimates("difference", "estimate", se="se", size="n", better="higher")
    of_table = mrct.fit(mrct.Trial(table.reset_index(), "region"), typed)
    assert [se(drawn), se(of_table)] == pytest.approx([se(complete)] * 2, rel=0.15)
    assert se(fit) < 0.7 * se(complete)


def test_empty_cells_that_shift_the_overall_effect():
    """Both arms have a risk of exactly 3%."""
    table = {
        "region": list("ABCDEF") * 2,
        "arm": np.repeat([0, 1], 6),
        "n": np.repeat([66, 132], 6),
    }
    trial = trials.trial(pd.DataFrame(table).assign(events=[0, 3, 0, 3, 3, 3, 6, 3, 6, 3, 3, 3]))
    endpoint = mrct.Binary(events="events", total="n", better="lower")
    fit = advised(mrct.fit(trial, endpoint), "overall_effect", 'spread = "auto"', "pool")
    pooled = mrct.fit(trial.replace(pooling={"AB": [*"AB"], "CD": [*"CD"]}), endpoint)
    for better in (mrct.fit(trial, endpoint, {"spread": "auto"}), pooled):
        assert abs(mean(better)) < abs(mean(fit)) * 0.75


def test_weights_that_lose_most_of_the_information(rng):
    case = first.unequal_event_rates(rng, events=(400, 400, 400, 12))
    fit = advised(case.fit(), "overall_effect", 'weights = "information"')
    assert case.fit(**case.after).to_dict()["overall"]["sd"] < 0.8 * fit.to_dict()["overall"]["sd"]


def unequal_risks(rng, **options):
    """Control risks of 40, 5, 10 and 20%, a risk ratio of 0.6, and so a difference of -0.075."""
    data = layout([1000] * 4).assign(x=rng.integers(2, size=4000))
    risk = np.repeat([0.4, 0.05, 0.1, 0.2], 1000) * np.where(data["arm"], 0.6, 1)
    # Each cell has exactly its risk, so that only the method can be wrong.
    data["y"] = data.groupby(["region", "arm"]).cumcount() < 500 * risk
    return trials.trial(data), trials.endpoint("risk_difference", **options)


@pytest.mark.parametrize("options", [{}, {"covariates": ["x"]}, {"strata": ["x", "region"]}])
def test_the_observed_risk_difference_is_the_protocols_and_its_weights_are_advised(options, rng):
    fit = mrct.fit(*unequal_risks(rng, **options), weights="information")
    assert [fit.observed()["estimate"].iloc[0], primary(fit)] == pytest.approx(
        [-0.075] * 2, abs=0.001
    )
    advised(fit, "overall_effect", 'weights = "patients"')
    assert abs(mean(mrct.fit(fit.trial, fit.endpoint)) + 0.075) < abs(mean(fit) + 0.075) / 2


def test_risk_differences_that_differ_because_the_risks_do(rng):
    fit = mrct.fit(*unequal_risks(rng, covariates=["x"]), {"partitions": {"max_blocks": 1}})
    advised(fit, "overall_effect", "'primary'", 'measure = "risk_ratio"')
    ratio = mrct.fit(fit.trial, replace(fit.endpoint, measure="risk_ratio"), fit.prior)
    assert mean(fit) > -0.05 and primary(fit) == pytest.approx(-0.075, abs=0.001)
    assert ratio.summary()["estimate"].iloc[0] == pytest.approx(0.6, abs=0.01)


def test_information_is_not_advised_where_it_leaves_the_protocol(rng):
    data = layout([2000] * 2)
    onset = rng.exponential(np.where(data["region"] == "A", 1, 20) / np.where(data["arm"], 0.5, 1))
    trial = trials.trial(data.assign(time=np.minimum(onset, 3), y=onset < 3))
    fit = mrct.fit(trial, mrct.RestrictedMean("time", "y", horizon=2))
    advised(fit, "overall_effect", "Keep these weights")
    other = mrct.fit(trial, fit.endpoint, weights="information")
    assert abs(mean(fit) - primary(fit)) < abs(mean(other) - primary(fit)) / 5


def test_losses_that_depend_on_a_covariate(rng):
    case = second.losses_by_covariate(rng, size=30_000)
    fit = advised(case.fit(), "independent_losses", "to `strata`")
    assert abs(mean(case.fit(**case.after))) < mean(fit) / 3


def test_strata_that_are_not_followed_to_the_horizon(rng):
    data = layout([4000] * 2).assign(x=rng.integers(2, size=8000))
    onset = rng.exponential(4.0 ** (1 - data["x"]))
    leaving = np.where(data["x"] * data["arm"], rng.uniform(0, 1, 8000), 3)
    trial = trials.trial(data.assign(time=np.minimum(onset, leaving), y=onset < leaving))
    fit = mrct.fit(trial, mrct.RestrictedMean("time", "y", horizon=2, strata=["x"]))
    advised(fit, "independent_losses", "earlier horizon")
    earlier = mrct.fit(trial, replace(fit.endpoint, horizon=0.9))
    assert mean(fit) > 4 * se(fit) and abs(mean(earlier)) < 2 * se(earlier)


def test_an_extension_with_another_allocation_and_prognosis(rng):
    case = second.other_extension(rng, treated_in=5, prognosis=3.0)
    fit = advised(case.fit(), "like_cohorts", "`strata`")
    better = case.fit(**case.after)
    assert "share on treatment is 80%, against 50%" in fit.checks()["finding"]["like_cohorts"]
    assert (
        case.wrong(fit) and not case.wrong(better) and "like_cohorts" not in better.checks().index
    )


def test_an_extension_with_short_follow_up(rng):
    case = second.short_extension(rng, scale=10)
    fit = advised(case.fit(), "like_cohorts", "main cohort alone", "restricted mean")
    main = case.trial.replace(extension=None, where={"late": 0})
    assert case.wrong(fit) and not case.wrong(case.fit(**case.after))
    assert not case.wrong(case.fit(trial=main))


@pytest.mark.parametrize("kind", [*trials.KINDS, "ordinal", "risk_difference"])
def test_an_extension_with_another_prognosis_is_found_for_every_endpoint(kind):
    sound, worse = (
        trials.frame(kind, (200, 200), [0, 0], seed, intercept=level)
        for seed, level in ((1, -0.5), (2, 0.7))
    )
    for late, passed in ((trials.frame(kind, (200, 200), [0, 0], 2), True), (worse, False)):
        data = pd.concat([sound.assign(late=0), late.query("code == 0").assign(late=1)])
        fit = mrct.fit(
            trials.trial(data, extension={"late": 1}), trials.endpoint(kind), method="laplace"
        )
        assert fit.checks()["passed"]["like_cohorts"] == passed


def test_extensions_in_two_regions_each_need_their_own_stratum(rng):
    data = pd.concat([layout([200] * 3).assign(late=0), layout([300] * 2, 5).assign(late=1)])
    data["cohort"] = np.where(data["late"], data["region"], "main")
    data["y"] = rng.normal(data["cohort"].map({"A": 3, "B": -3, "main": 0}))
    trial = trials.trial(data, extension={"late": 1})
    fit, better = (
        mrct.fit(trial, trials.endpoint("continuous", strata=[x])) for x in ("late", "cohort")
    )
    advised(fit, "like_cohorts", "another for the extension of each region")
    assert (
        abs(mean(better, "A")) < mean(fit, "A") / 3 and "like_cohorts" not in better.checks().index
    )


def test_times_whose_rounding_is_too_coarse_to_be_tied(rng):
    """It distorts only those trials whose intervals are refined, and each of those is followed."""
    endpoint, followed = mrct.Survival("time", "event"), 0
    for data in (second.visit_times(rng) for _ in range(8)):
        start = rng.integers(700, size=len(data)) / 365.25
        years = data.assign(time=(start + data["time"]).round(4) - start.round(4))
        fit, exact = (mrct.fit(trials.trial(x), endpoint) for x in (years, data))
        error = abs(mean(fit) - mean(exact))
        if fit.checks()["passed"]["baseline_hazard"]:
            assert error < 0.5 * se(exact)
            continue
        advised(fit, "baseline_hazard", "Round the times", "cox")
        days = mrct.fit(trials.trial(years.assign(time=(365.25 * years["time"]).round())), endpoint)
        for better in (days, mrct.fit(fit.trial, replace(endpoint, baseline="cox"))):
            assert abs(mean(better) - mean(exact)) < error / 2
        followed += 1
    assert followed
