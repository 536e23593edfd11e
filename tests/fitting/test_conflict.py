"""Each region against the pooled rest: its figure, and wherever people see it."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bayes_mrct as mrct
from tests import trials
from tests.options.support import QUIET, html_lines

pytestmark = QUIET


def fitted(ratios, se):
    table = {"region": list("ABCDE")[: len(se)], "y": np.log(ratios), "se": se, "n": 1000}
    endpoint = mrct.Estimates("hazard_ratio", "y", se="se", log_scale=True, size="n")
    return mrct.fit(mrct.Trial(pd.DataFrame(table), "region"), endpoint)


def test_plato_shows_the_conflict_that_the_prediction_cannot(tmp_path, no_figures):
    endpoint = mrct.Estimates("hazard_ratio", "hr", lower="lower", upper="upper", size="n")
    fit = mrct.fit(mrct.Trial(mrct.datasets.load("plato"), "region"), endpoint)
    row = fit.borrowing().loc["North America"]
    assert row[["versus_rest_p", "conflict_p"]].tolist() == pytest.approx([0.005, 0.423], abs=5e-4)
    assert row["versus_rest_p"] in [x["versus_rest_p"] for x in fit.to_dict()["borrowing"]]
    assert ["North", "America", "-830", "0.224", "0.005"] in map(str.split, str(fit).splitlines())
    assert "0.005" in [
        x.get_text() for x in mrct.plots.borrowing(fit).findobj(lambda x: hasattr(x, "get_text"))
    ]
    text = " ".join(
        html_lines(mrct.write_report(fit, tmp_path / "report.html", focus="North America"))
    )
    assert "other regions together: 1.25 against 0.81 (p = 0.005, not adjusted" in text
    assert "Observed hazard ratio of the rest (95% CI)" in text and "mean (SD)" not in text
    assert text.index("borrows most from the others") < text.index("false positive rate is highest")


def test_it_is_the_wald_test_against_the_precision_weighted_rest():
    fit = mrct.fit(trials.trial(trials.frame("binary")), trials.endpoint("binary"))
    observed = fit.observed(scale="model")[1:]
    for name, (_, estimate, se, *_) in observed.iterrows():
        rest = observed.drop(name)
        precision = rest["se"] ** -2
        gap = estimate - np.average(rest["estimate"], weights=precision)
        expected = 2 * stats.norm.sf(abs(gap) / np.sqrt(se**2 + 1 / precision.sum()))
        assert fit.borrowing()["versus_rest_p"][name] == pytest.approx(expected)


def test_one_far_region_does_not_make_the_others_conflict():
    fit = fitted([10, 0.75, 0.75, 0.75], [0.15, 0.08, 0.08, 0.08])
    assert (fit.borrowing()["versus_rest_p"] < 0.001).all()
    assert next(x for x in fit.warnings if "conflict" in x).startswith(
        "The data of A (p = 1e-16) conflict"
    )


def test_a_region_with_an_empty_cell_can_conflict():
    table = {"region": [*"ABC"] * 2, "arm": np.repeat([0, 1], 3), "n": 300}
    data = pd.DataFrame(table).assign(events=[40, 40, 40, 0, 40, 40])
    fit = mrct.fit(trials.trial(data), mrct.Binary(events="events", total="n", better="lower"))
    assert fit.borrowing()["versus_rest_p"]["A"] < 1e-4
    assert any(text.startswith("The data of A (p") for text in fit.warnings)


def test_a_stated_covariance_counts_also_after_saving(tmp_path):
    covariance = 0.01 * (0.2 * np.eye(3) + 0.8)
    data = pd.DataFrame(covariance, columns=[*"ABC"]).assign(region=[*"ABC"], y=[0.25, 0, 0], n=99)
    endpoint = mrct.Estimates("difference", "y", covariance=[*"ABC"], size="n", better="higher")
    mrct.fit(mrct.Trial(data, "region"), endpoint).save(tmp_path / "fit.nc")
    found = mrct.load(tmp_path / "fit.nc").borrowing()["versus_rest_p"]["A"]
    assert found == pytest.approx(2 * stats.norm.sf(0.25 / np.sqrt(0.003)))


def test_an_arm_without_events_counts_in_an_adjusted_risk_ratio():
    data = trials.frame("binary", (200, 200, 200), [0, 0, 0], slopes=(0, 0))
    data.loc[(data["code"] == 0) & (data["arm"] == 1), "y"] = 0
    plain, adjusted = (
        mrct.fit(trials.trial(data), trials.endpoint("risk_ratio", covariates=x))
        for x in ([], ["age"])
    )
    assert adjusted.observed().iloc[0].tolist() == pytest.approx(
        plain.observed().iloc[0].tolist(), abs=0.02
    )
    assert adjusted.borrowing()["versus_rest_p"]["R00"] < 0.01
