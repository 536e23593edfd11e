"""REML and Kenward-Roger against SAS, R, the printed formulas and exact results."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bayes_mrct as mrct
from bayes_mrct.endpoints.repeated.structures import STRUCTURES
from tests import trials
from tests.endpoints.repeated import cases

pytestmark = pytest.mark.filterwarnings("ignore::bayes_mrct.errors.MrctWarning")


@pytest.mark.parametrize("name", cases.PUBLISHED)
def test_the_protocols_model_gives_the_published_figures(name, tmp_path):
    ours = cases.protocol_figures(cases.public_plan(name, tmp_path))
    for key, printed in cases.PUBLISHED[name].items():
        assert all(gap <= limit for _, gap, limit in cases.against_sas(ours[key], printed)), key


@pytest.mark.parametrize("structure", cases.SAS_STRUCTURES)
def test_each_structure_has_the_likelihood_that_sas_prints(structure):
    ours = cases.deviance_of_one_mean(structure)
    gaps = cases.against_sas(ours, cases.SAS_STRUCTURES[structure])
    assert all(gap <= limit for _, gap, limit in gaps), ours


@pytest.mark.parametrize("structure", STRUCTURES)
def test_the_regional_model_follows_the_printed_formulas(structure):
    data = cases.frame((14, 16), (-3, -1), skipped=0.1)
    fit = cases.fit(data, covariance=structure, covariates=["dose"], at=["Week 12", "Week 24"])
    cells = pd.get_dummies(data["region"] + data["arm"] + data["visit"])
    slopes = pd.get_dummies(data["visit"]).mul(data["base"] - data["base"].mean(), axis=0)
    design = np.c_[cells, slopes, data["dose"] - data["dose"].mean()].astype(float)
    reml = fit._state.model.data.mmrm.reml
    dense = cases.Dense(data, design, reml.structure.matrix)
    assert reml.gls.deviance == pytest.approx(dense.deviance(reml.parameters), abs=1e-8)
    assert np.abs(dense.gradient(reml.parameters) @ reml.spread).max() < 1e-4

    unit = dict(zip(cells, np.eye(design.shape[1]), strict=False))
    means = fit.tables["least_squares_means"].query("region != 'Overall'")
    rows = [unit[name] for name in means["region"] + means["arm"] + means["visit"]]
    for region in "AB":
        both = (unit[f"{region}treated{x}"] - unit[f"{region}control{x}"] for x in cases.WEEKS[2:])
        rows.append(sum(both) / 2)
    own = fit._state.model.classical.fixed_effects.effects
    expected = dense.inference(reml.parameters, np.array(rows))
    for key, theirs, limit in zip(
        ("estimate", "se", "df"), expected, (1e-8, 1e-4, 2e-3), strict=True
    ):
        assert np.r_[means[key], getattr(own, key)[1:]] == pytest.approx(theirs, rel=limit), key


def test_without_dropout_the_last_visit_is_the_analysis_of_covariance():
    data = cases.frame(dropout=0, skipped=0)
    last = cases.arguments(data[data["visit"] == "Week 24"])[0]
    plain = trials.quiet_fit(last, mrct.Continuous("y", covariates=["base"], better="lower"))
    ours, exact = cases.fit(data)._state.model, plain._state.model
    assert ours.classical.primary().interval() == pytest.approx(
        exact.classical.primary().interval(), rel=1e-6
    )
    ours, exact = ours.classical.fixed_effects, exact.classical.fixed_effects
    assert ours.effects.estimate == pytest.approx(exact.effects.estimate)
    assert ours.effects.interval()[:, 1:] == pytest.approx(exact.effects.interval()[:, 1:])
    assert (ours.statistic, ours.p_value) == pytest.approx((exact.statistic, exact.p_value))


@pytest.mark.parametrize("structure", ["unstructured", "heterogeneous-ar1"])
def test_units_row_order_region_names_and_swapped_arms_do_not_matter(structure):
    data, columns = cases.frame(), ["mean", "sd", "prob_benefit"]
    expected = cases.fit(data, covariance=structure).summary(scale="model")[columns]
    other = data.sample(frac=1, random_state=1).replace({"region": {"A": "Z"}})
    other = other.assign(y=1e6 + 1e3 * other["y"], base=5e3 + 1e-3 * other["base"])
    fit = cases.fit(other, {"control": "treated"}, covariance=structure, better="higher")
    found = fit.summary(scale="model").rename(index={"Z": "A"}).loc[expected.index, columns]
    assert found.to_numpy() / [-1e3, 1e3, 1] == pytest.approx(expected.to_numpy(), rel=1e-6)


def test_a_regions_means_are_those_of_its_own_sites():
    data = cases.frame(dropout=0, skipped=0)
    data = data.assign(
        site=data["region"] + (data["id"] % 2).astype(str), y=data["y"] + data["id"] % 2
    )
    table = cases.fit(data, by_visit=[], strata=["site"]).tables["least_squares_means"]
    found = table.assign(total=table["estimate"] * table["n"]).groupby("region")["total"].sum()
    assert found[list("ABC")].to_numpy() == pytest.approx(data.groupby("region")["y"].sum())


def test_dropout_at_random_biases_the_completers_but_not_the_model():
    generator = mrct.simulation.RepeatedTrials(
        sizes=[15000, 15000], effects=-2, sd=2, correlation=0.8, dropout=0.5, better="lower",
        dropout_odds_ratio=6,
    )  # fmt: skip
    trial, endpoint = generator.draw(seed=1)
    fit = mrct.fit(trial, endpoint)
    overall = fit.summary(scale="model").loc["Overall"]
    completers = trial.data.query("visit == 4").groupby("arm", observed=True)["outcome"].mean()
    assert abs(overall["mean"] + 2) < 3 * overall["sd"]
    assert abs(completers.diff().iloc[1] + 2) > 6 * overall["sd"]
    assert fit.tables["dropout"]["share"][:2].mean() == pytest.approx(0.5, abs=0.01)


def test_the_dropout_check_is_fishers_test_and_names_the_region():
    with pytest.warns(mrct.ModelWarning, match=r"regions' in B \(\d+% against \d+% elsewhere\)\."):
        fit = mrct.fit(*cases.arguments(cases.frame((90, 60, 90), dropout=[0.1, 0.55, 0.15])))
    table = fit.tables["dropout"].groupby("region")[["dropouts", "patients"]].sum()
    own, rest = table.loc["B"], table.loc["Overall"] - table.loc["B"]
    counts = [[x["dropouts"], x["patients"] - x["dropouts"]] for x in (own, rest)]
    assert fit.checks().loc["equal_dropout", "p"] == pytest.approx(
        9 * stats.fisher_exact(counts)[1]
    )
    assert cases.fit(cases.frame()).checks().loc["equal_dropout", "passed"]
