"""An extension cohort with each other option. The right value is mostly the main cohort's own."""

import numpy as np
import pandas as pd
import pytest

import bayes_mrct as mrct
from bayes_mrct.posterior import Mixture, TrialEffects
from tests.builders.cases import uncompiled  # noqa: F401
from tests.options.support import QUIET, report_text

pytestmark = [QUIET, pytest.mark.usefixtures("no_figures")]
ENDPOINT = mrct.Continuous("y", better="higher")


def cohorts(sizes=(150, 150, 100, 150), regions="ABCC"):
    """The last group is the extension."""
    data = pd.DataFrame({"region": np.repeat(list(regions), sizes)})
    cohort = np.where(data.index < sum(sizes[:-1]), "main", "late")
    return data.assign(cohort=cohort, arm=data.index % 2, id=data.index)


def continuous(seed, main, late, late_sd=1.0, **layout):
    data = cohorts(**layout)
    is_late = data["cohort"] == "late"
    noise = np.random.default_rng(seed).normal(size=len(data)) * np.where(is_late, late_sd, 1)
    return data.assign(y=data["arm"] * np.where(is_late, late, main) + noise)


def extended(data, **options):
    return mrct.Trial(data, "region", "arm", 0, extension={"cohort": "late"}, **options)


def main_alone(data, **options):
    return mrct.Trial(data, "region", "arm", 0, where={"cohort": "main"}, **options)


@pytest.mark.parametrize(("seed", "late", "is_shown"), [(7, -0.45, True), (2, 0.9, False)])
def test_the_main_cohort_decides_whether_retention_has_a_meaning(tmp_path, seed, late, is_shown):
    data = continuous(seed, 0.25, late)
    benefit = mrct.fit(main_alone(data), ENDPOINT).summary()["prob_benefit"].iloc[0]
    pooled = mrct.fit(mrct.Trial(data, "region", "arm", 0), ENDPOINT).summary()["prob_benefit"]
    assert (benefit > 0.9) == is_shown != (pooled.iloc[0] > 0.9)
    findings = report_text(mrct.fit(extended(data), ENDPOINT), tmp_path).partition("Overall result")
    assert f"with a probability of benefit of {benefit:.3f}" in findings[2]
    assert ("The probability of keeping 50%" in findings[2]) == is_shown
    assert (f"overall: its probability is {benefit:.3f}" in findings[2]) != is_shown


def test_benefit_with_retention_is_no_more_probable_than_benefit():
    data = cohorts((80, 240, 240, 240, 130), "JBCDJ")
    noise = pd.Series(np.random.default_rng(1).normal(size=len(data)))
    cells = noise.groupby([data["region"], data["cohort"], data["arm"]])
    exact = 4 * (noise - cells.transform("mean")) / cells.transform("std")
    data["y"] = data["arm"] * np.where(data["cohort"] == "late", 1.6, 0.3) + exact
    fit = mrct.fit(extended(data), ENDPOINT, draws=10_000)
    assert fit.summary()["prob_benefit"].iloc[0] == pytest.approx(0.856, abs=5e-4)
    draws = fit.to_datatree().posterior
    both = (draws["overall_effect"] > 0) & (draws["effect"] > 0.5 * draws["overall_effect"])
    measures = fit.consistency()
    assert measures.retention_with_benefit.max() < 0.856
    expected = both.mean(["chain", "draw"]).values
    assert measures.retention_with_benefit.to_numpy() == pytest.approx(expected, abs=0.008)
    assert measures.all_retain == pytest.approx(float(both.all("region").mean()), abs=0.008)


def test_the_coupling_of_normal_posteriors_is_the_linear_one():
    """The overall effect is then a line in the weighted mean, so retention has a closed form."""
    mean, shares = np.array([0.2, 0.6]), np.array([0.3, 0.7])
    covariance = np.array([[0.09, 0.02], [0.02, 0.04]])
    regions = Mixture(np.ones(1), np.array([[0, 1]]), mean[None], covariance[None])
    overall = Mixture(np.ones(1), np.zeros((1, 1), int), np.array([[0.3]]), np.array([[[0.0625]]]))
    slope = 0.25 / np.sqrt(shares @ covariance @ shares)
    linear = np.vstack([np.eye(2), slope * shares])
    exact = Mixture(
        np.ones(1),
        np.arange(3)[None],
        np.r_[mean, 0.3][None],
        (linear @ covariance @ linear.T)[None],
    )
    expected = exact.same_sign(np.eye(3)[:2] - 0.5 * np.eye(3)[2], np.eye(3)[2:], 0.0)
    coupled = TrialEffects(regions, shares, overall.project(np.eye(1)))
    assert coupled.retention(0.5, 0.0) == pytest.approx(expected, abs=0.004)


def test_each_cohorts_analysis_has_its_own_default_priors():
    data = continuous(1, 0.5, 0.5, late_sd=2.5)
    fit, main = mrct.fit(extended(data), ENDPOINT), mrct.fit(main_alone(data), ENDPOINT)
    priors = fit.to_dict()["priors"]
    assert priors["intercept, in the main cohort"] == main.to_dict()["priors"]["intercept"]
    compared, alone = (mrct.compare(x.trial, ENDPOINT, fit=x) for x in (fit, main))
    row = compared.summary().query("method == 'hierarchical'").iloc[0]
    assert row[["lower", "upper"]].tolist() == pytest.approx([0.241, 0.960], abs=5e-4)
    for method in ("bma", "hierarchical"):
        sds = [
            float(x.to_datatree(method, groups="prior").prior["overall_effect"].std())
            for x in (compared, alone)
        ]
        assert sds[0] == pytest.approx(sds[1], rel=0.12)  # The pooled one is half as large again.
    options = {"alternatives": {"narrow": {"effect_sd": 1}}, "leave_one_out": True}
    ours, theirs = (mrct.sensitivity(x.trial, ENDPOINT, fit=x, **options) for x in (fit, main))
    pd.testing.assert_frame_equal(ours.tables["leave_one_out"], theirs.tables["leave_one_out"])
    assert ours.dataset["mean"][:, 0].values == pytest.approx(theirs.dataset["mean"][:, 0].values)
    planned = ours.dataset["retention"].values[0, 1:]
    assert planned == pytest.approx(fit.consistency().retention.to_numpy())


def test_the_mantel_haenszel_analysis_is_the_main_cohorts_in_print_and_in_files():
    rng, data = np.random.default_rng(1), cohorts()
    data["sex"] = rng.choice(["F", "M"], len(data))
    effect = np.where(data["cohort"] == "late", -0.15, 0.2)
    data["y"] = (rng.random(len(data)) < 0.4 + data["arm"] * effect) * 1
    endpoint = mrct.Binary("y", measure="risk_difference", strata=["sex"], better="higher")
    fit = mrct.fit(extended(data), endpoint, draws=100)
    assert fit.to_dict()["mantel_haenszel"]["estimate"] == pytest.approx(0.204, abs=5e-4)
    assert fit.tables["mantel_haenszel"]["estimate"][0] == pytest.approx(0.204, abs=5e-4)
    assert "0.204 (0.108 to 0.299)" in str(fit)


def test_the_overall_effect_on_a_marker_is_the_main_cohorts():
    rng, data = np.random.default_rng(1), cohorts((150, 150, 150), "ABB")
    level = rng.normal(size=len(data))
    time = rng.exponential(20 / np.exp(0.4 * level))
    data = data.assign(t=np.minimum(time, 30), y=(time < 30) * 1)
    slope = 0.2 * data["arm"] * (data["cohort"] == "main")
    visits = pd.concat(
        data[["id"]].assign(month=m, v=level + m * slope + rng.normal(0, 0.3, 450))[data["t"] > m]
        for m in (0, 2, 6)
    )
    marker = {"time": "month", "value": "v", "file": visits, "covariates": ["cohort"]}
    fit = mrct.fit(extended(data, id="id"), mrct.Joint("t", "y", intervals=2, marker=marker))
    table = fit.tables["marker_effects"].query("region == 'Overall'")["mean"]
    drawn = fit.to_datatree().posterior["overall_marker_effect"].mean(["chain", "draw"]).values
    assert [table.iloc[1], drawn[1]] == pytest.approx([0.191, 0.191], abs=0.001)
    last = fit.tables["marker_difference"].query("region == 'Overall'")["mean"].iloc[-1]
    (finding,) = fit._state.details.presentation.findings
    assert f"the overall difference in mean v is {last:.2f} " in finding


def test_a_failed_check_of_the_overall_effect_has_the_main_cohorts_cause():
    data = continuous(1, 0.5, 0.5, sizes=(180, 180, 40, 140))
    options = {"prior": {"spread": 0.5}, "weights": dict.fromkeys("ABC", 1)}
    ours, theirs = (
        mrct.fit(trial, ENDPOINT, **options).checks().loc["overall_effect", "finding"]
        for trial in (extended(data), main_alone(data))
    )
    assert ours == theirs and "C has 33% of the weight and 10% of the information" in ours


def test_a_region_that_lies_wholly_in_the_extension_is_not_said_to_have_one_arm(tmp_path):
    data = continuous(1, 0.5, 0.5, sizes=(120, 120, 120), regions="ABC")
    text = report_text(mrct.fit(extended(data), ENDPOINT), tmp_path)
    assert "no weight for C, which has no patient in the main cohort" in text


def test_totals_of_counts_stay_totals():
    data = cohorts((2, 2, 2, 2)).drop(columns="id")
    data = data.assign(y=[12, 7, 11, 6, 9, 5, 8, 6], t=[75.0, 74, 76, 77, 50, 51, 49, 48])
    fit, main = (mrct.fit(x(data), mrct.Count("y", "t")) for x in (extended, main_alone))
    assert fit.summary()["n"].isna().all() and fit.borrowing()["patients_borrowed"].isna().all()
    assert fit.to_dict()["weights"] == pytest.approx(main.to_dict()["weights"])
    assert fit.to_dict()["extension"]["patients"] == dict.fromkeys("ABC")


@pytest.mark.parametrize("key", ["covariates", "strata"])
def test_the_cohorts_column_may_be_adjusted_for(key):
    data = continuous(1, 0.5, 0.5)
    data["y"] += 3 * (data["cohort"] == "late")
    endpoint = mrct.Continuous("y", better="higher", **{key: ["cohort"]})
    fit = mrct.fit(extended(data), endpoint)
    pooled = mrct.fit(mrct.Trial(data, "region", "arm", 0), endpoint)
    main = mrct.fit(main_alone(data), ENDPOINT)
    pd.testing.assert_frame_equal(fit.summary()[:1], main.summary()[:1])
    pd.testing.assert_frame_equal(fit.summary()[1:], pooled.summary()[1:])
    assert mrct.compare(fit.trial, endpoint, fit=fit).failures == {}


def test_verification_takes_the_overall_effect_from_the_main_cohort():
    data = continuous(1, 0.5, -0.5, sizes=(60, 60, 60), regions="ABB")
    # Of two imputed copies only the estimates are sampled, which is quick.
    trial = extended(pd.concat([data.assign(copy=1), data.assign(copy=2)]), imputation="copy")
    fit = mrct.fit(trial, ENDPOINT, {"partitions": {"max_blocks": 1}})
    checked = fit.verify(draws=250)
    (overall,) = checked.effects.query("region == 'Overall' and statistic == 'mean'").itertuples()
    assert overall.model.startswith("main cohort: ") and checked.verdict == "agrees"
    assert overall.fast == pytest.approx(fit.summary()["estimate"].iloc[0])
    assert "100.0% of the probability in the main cohort, and" in " ".join(str(checked).split())


def test_like_trials_imitate_the_main_cohort_and_say_so():
    fit = mrct.fit(extended(continuous(1, 1.0, 0.0)), ENDPOINT)
    with pytest.warns(mrct.MrctWarning, match="imitate the main cohort alone"):
        trials = mrct.simulation.trials_like(fit)
    result = mrct.simulate(trials, replicates=2, workers=1)
    assert result["overall_truth"].item() == pytest.approx(fit.summary()["estimate"].iloc[0])
    assert trials.sizes == (150, 150, 100) and "main cohort alone" in result.warnings[0]
