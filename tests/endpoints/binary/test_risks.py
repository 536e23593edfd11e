"""Risk differences and risk ratios."""

import numpy as np
import pytest
from scipy import stats
from statsmodels.stats.contingency_tables import StratifiedTable

import bayes_mrct as mrct
from bayes_mrct.cli.plan import read_plan
from bayes_mrct.endpoints.binary.risk_estimators import mantel_haenszel
from bayes_mrct.estimators.miettinen_nurminen import MiettinenNurminen
from bayes_mrct.likelihoods import Point
from bayes_mrct.model.endpoint import make_model
from bayes_mrct.simulation import RiskDifferenceTrials, RiskRatioTrials, trials_like
from tests import reference_cases, trials
from tests.endpoints import categorical_references as references
from tests.endpoints.categorical_references import SPARSE, counted
from tests.support import public_data

pytestmark = pytest.mark.filterwarnings("ignore::bayes_mrct.errors.MrctWarning")
each_measure = pytest.mark.parametrize("measure", trials.RISKS)
TABLE = [[(30, 200), (20, 210)], [(90, 300), (70, 280)], [(50, 100), (45, 110)]]


def test_the_reference_case():
    errors = reference_cases.differences("risk_difference")
    assert len(errors) == 16
    assert max(errors.values()) <= reference_cases.tolerance("risk_difference")


@pytest.mark.parametrize("name", references.PUBLISHED)
def test_published_results(name):
    ours, printed, tolerance = references.PUBLISHED[name]()
    assert ours == pytest.approx(printed, abs=tolerance)


@each_measure
def test_derivatives_are_those_of_the_value(measure):
    likelihood = make_model(*counted(TABLE, measure), None).likelihood
    x = np.array([[-0.07, 0.02, -0.15], [-1.8, -1.0, 0.1]])

    def expand(x):
        return likelihood.expand(Point(x[0], np.zeros(0), x[1]))

    for axis, step in enumerate(1e-6 * np.eye(2)[..., None]):
        up, down = expand(x + step), expand(x - step)
        assert (up.value - down.value) / 2e-6 == pytest.approx(expand(x).gradient[:, axis])
        assert (down.gradient - up.gradient) / 2e-6 == pytest.approx(expand(x).curvature[:, axis])


@each_measure
@pytest.mark.parametrize("name", SPARSE)
def test_empty_cells_need_no_correction(name, measure):
    probability, moments = references.against_grids(name, measure)
    assert probability < 0.003
    assert moments < 0.02


@each_measure
def test_the_table_of_risks_has_the_effect_itself(measure):
    table = [*SPARSE["common"], [(0, 0), (50, 200)]]
    fit = mrct.fit(*counted(table, measure), draws=200)
    draws = fit._state.details.draws
    effect = fit._state.description.scale.report(draws["effect"])
    assert draws[measure][:, :3] == pytest.approx(effect[:, :3], rel=1e-6, abs=1e-9)
    risks = fit.tables["standardised"].set_index(["measure", "region"])["median"]
    assert risks["treated_risk", "R3"] == pytest.approx(0.25, abs=0.01)
    assert measure == "risk_ratio" or np.abs(effect).max() <= 1


@each_measure
@pytest.mark.parametrize("options", [{}, {"covariates": ["age"]}, {"strata": ["smoker"]}])
def test_a_region_with_one_arm_changes_nothing(measure, options):
    data, prior = trials.frame(measure), {"effect": mrct.Normal(0, 0.2)}
    endpoint = trials.endpoint(measure, **options)
    fit = mrct.fit(trials.trial(data.query("code > 0 or arm == 1")), endpoint, prior)
    assert np.isnan(fit.observed().loc["R00", "estimate"])
    evidence = fit.partitions().set_index(fit.partitions()["blocks"].map(str))["log_evidence"]
    together = evidence[["[['R00', 'R01', 'R02']]", "[['R00'], ['R01', 'R02']]"]]
    assert np.ptp(together) < 1e-3


def test_counting_the_other_outcome_changes_only_a_difference_s_sign():
    flipped = [[(n - x, n) for x, n in region] for region in TABLE]
    swapped = [region[::-1] for region in TABLE]
    first, *others = (
        mrct.fit(*counted(table, "risk_difference"), method="laplace").summary(scale="model")
        for table in (TABLE, flipped, swapped)
    )
    for other in others:
        assert first[["mean", "lower"]].values == pytest.approx(-other[["mean", "upper"]].values)


@each_measure
def test_standardisation_is_that_of_statsmodels(measure):
    data = trials.frame(measure)
    endpoint = trials.endpoint(measure, covariates=["age", "smoker"])
    ours = make_model(trials.trial(data), endpoint, None).data.estimates
    estimate, covariance = references.standardised_by_statsmodels(data, measure == "risk_ratio")
    assert ours.estimate == pytest.approx(estimate, abs=1e-7)
    assert ours.covariance == pytest.approx(covariance, abs=1e-8)


@each_measure
@pytest.mark.parametrize("option", ["covariates", "strata"])
def test_counts_give_the_same_as_patients(measure, option):
    data, options = trials.frame(measure), {option: ["smoker"], "measure": measure}
    table = data.groupby(["region", "arm", "smoker"])["y"].agg(["sum", "size"]).reset_index()
    endpoint = mrct.Binary(events="sum", total="size", better="lower", **options)
    rows = mrct.fit(trials.trial(data), mrct.Binary("y", better="lower", **options))
    assert mrct.fit(trials.trial(table), endpoint).summary().values == pytest.approx(
        rows.summary().values
    )


def test_strata_weight_each_region_s_estimate():
    data = trials.frame("risk_ratio")
    fit = mrct.fit(trials.trial(data), trials.endpoint("risk_ratio", strata=["smoker"]))
    for name, rows in data.groupby("region"):
        cells = rows.groupby(["smoker", "arm", "y"]).size().to_numpy().reshape(2, 2, 2)
        theirs = StratifiedTable(list(cells[:, ::-1, ::-1])).riskratio_pooled
        assert fit.observed().loc[name, "estimate"] == pytest.approx(theirs)
    cells = data.groupby(["smoker", "arm", "y"]).size().to_numpy().reshape(2, 2, 2)
    table, ours = StratifiedTable(list(cells[:, ::-1, ::-1])), fit.tables["mantel_haenszel"].iloc[0]
    assert ours["estimate"] == pytest.approx(table.riskratio_pooled)
    assert ours["p"] == pytest.approx(table.test_null_odds().pvalue)
    assert "Mantel-Haenszel analysis, stratified by smoker" in str(fit)


@pytest.mark.parametrize("ratio", [False, True])
def test_mantel_haenszel_errors_hold_in_tiny_strata(ratio):
    rng, total = np.random.default_rng(0), np.tile([[1, 2], [2, 2], [3, 1]], (100, 1))
    control = rng.uniform(0.2, 0.6, len(total))
    risks = np.column_stack([control, 1.4 * control if ratio else control + 0.2])
    found = [mantel_haenszel(rng.binomial(total, risks), total, ratio) for _ in range(2000)]
    spread = np.std([one.estimate for one in found])
    assert np.mean([one.se for one in found]) == pytest.approx(spread, rel=0.05)


@pytest.mark.parametrize("ratio", [False, True])
@pytest.mark.parametrize("table", [TABLE, *SPARSE.values()])
def test_score_limits_are_where_the_statistic_reaches_its_quantile(table, ratio):
    events, total = np.moveaxis(np.array(table, float), -1, 0)
    found = MiettinenNurminen.of_tables("", events, total, ratio)
    scores = [references.score_by_search(events, total, x, ratio) for x in found.interval(0.9)]
    assert scores == pytest.approx(stats.norm.ppf([0.95, 0.05]), abs=1e-5)
    at_zero = references.score_by_search(events, total, 0.0, ratio)
    assert found.p_value() == pytest.approx(2 * stats.norm.sf(abs(at_zero)), abs=1e-5)


def test_a_ratio_with_no_treated_event_has_an_upper_limit():
    found = MiettinenNurminen.of_tables("", np.array([[6.0, 0]]), np.array([[50.0, 50]]), True)
    lower, upper = np.exp(found.interval())
    assert lower == 0
    assert 0.5 < upper < 1
    assert found.p_value() < 0.05


@each_measure
@pytest.mark.parametrize("options", [{"covariates": ["age"]}, {"strata": ["smoker"]}])
def test_an_adjusted_region_without_events_is_named_and_does_not_take_over(measure, options):
    data = trials.frame(measure, (30, 400, 500), effects=[-0.8] * 3)
    data.loc[data["code"] == 0, "y"] = 0
    fit = mrct.fit(trials.trial(data), trials.endpoint(measure, **options))
    assert any(text.startswith("In R00, an arm has fewer than 5") for text in fit.warnings)
    assert np.isnan(fit.observed().loc["R00", "estimate"])
    assert fit.summary()["prob_benefit"].iloc[0] > 0.99


def test_a_margin_is_in_risk():
    fit = mrct.fit(*counted(TABLE, "risk_difference", noninferiority=0.01))
    overall = fit.summary(scale="model").iloc[0]
    expected = stats.norm.cdf(0.01, overall["mean"], overall["sd"])
    assert overall["prob_noninferior"] == pytest.approx(expected, abs=0.002)
    assert fit.measure == "risk_difference"
    assert not fit.warnings
    assert "percentage points" in fit.consistency(1.3).warnings[0]


@pytest.mark.parametrize(
    ("options", "prior", "message"),
    [
        ({"noninferiority": 10}, None, "between -1 and 1"),
        ({"equivalence": 1.25}, None, "between -1 and 1"),
        ({"measure": "difference"}, None, "risk_difference"),
        ({}, {"effect": mrct.Normal(5, 10)}, "between -1 and 1"),
        ({}, {"covariate": mrct.Normal(0, 1)}, "prior.covariate has no part"),
        ({}, {"expected": {"effect": 0.1, "control": 0.3}}, "expected.control has no part"),
    ],
)
def test_bad_input(options, prior, message):
    with pytest.raises(mrct.InputError, match=message):
        mrct.fit(*counted(TABLE, **{"measure": "risk_difference"} | options), prior)


@pytest.mark.parametrize(("measure", "margin"), [("risk_difference", 0.8), ("risk_ratio", 4)])
def test_a_margin_that_no_treatment_can_reach_is_questioned(measure, margin):
    fit = mrct.fit(*counted(TABLE, measure, noninferiority=margin))
    assert any("which no treatment can have" in text for text in fit.warnings)


def test_generators_keep_the_stated_risks_whatever_the_covariates():
    age = {"name": "age", "mean": [0, 2], "effect": 1.5, "modifier": -1}
    smoker = {"name": "smoker", "type": "binary", "mean": 0.3, "effect": 2}
    common = {"sizes": [100_000] * 2, "control_risk": [0.1, 0.4], "better": "lower"}
    for generator, treated in (
        (RiskDifferenceTrials(effects=0.1, covariates=[age, smoker], **common), [0.2, 0.5]),
        (RiskRatioTrials(ratios=0.5, covariates=[age], **common), [0.05, 0.2]),
    ):
        risks = generator.draw()[0].data.groupby(["arm", "region"], observed=True)["outcome"].mean()
        assert risks.to_numpy() == pytest.approx([0.1, 0.4, *treated], abs=0.008)
    with pytest.raises(mrct.InputError, match=r"would be -0\.1 in Region 1"):
        RiskDifferenceTrials(effects=-0.2, **common)


@each_measure
@pytest.mark.parametrize("covariates", [[], ["age"]])
def test_trials_like_a_fit_have_its_risks(measure, covariates):
    data = trials.frame(measure)
    fit = mrct.fit(trials.trial(data), trials.endpoint(measure, covariates=covariates))
    generator = trials_like(fit)
    assert generator.draw()[1].measure == measure
    assert generator._risks.mean(axis=1) == pytest.approx(data.groupby("region")["y"].mean())


def test_gusto_by_a_plan(tmp_path):
    (tmp_path / "plan.toml").write_text(references.GUSTO)
    fit = read_plan(tmp_path / "plan.toml", public_data("trials/gusto.csv")).fit()
    deaths = fit.trial.data.groupby("tx", observed=True)["day30"].mean()
    assert len(fit.regions) == 16
    assert fit.summary()["estimate"].iloc[0] == pytest.approx(
        deaths["tPA"] - deaths["SK"], abs=0.001
    )
    assert fit.summary()["upper"].iloc[0] < 0
    assert not fit.warnings
