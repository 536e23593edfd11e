"""One claim decides the null, the false positive rate, MHLW's verdicts, retention and the words."""

import re

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats

import bayes_mrct as mrct
from tests.options.support import QUIET, report_files, report_text

pytestmark = [QUIET, pytest.mark.usefixtures("no_figures")]


def fit_of(estimates, ses=(0.1, 0.1, 0.3), sizes=(270, 270, 30), prior=None, **claim):
    table = pd.DataFrame({"region": list("ABC"), "y": estimates, "se": ses, "n": sizes})
    endpoint = mrct.Estimates("difference", "y", se="se", size="n", better="higher", **claim)
    return mrct.fit(mrct.Trial(table, "region"), endpoint, prior)


@pytest.mark.parametrize("prior", [None, {"spread": "auto"}])
def test_the_false_positive_rate_of_equivalence_is_that_of_whole_fits_at_either_margin(prior):
    def fitted(estimate):
        return fit_of([0.02, -0.03, estimate], prior=prior, equivalence=0.5)

    def excess(estimate):
        return fitted(estimate).summary().loc["C", "prob_equivalent"] - 0.975

    shown = [optimize.brentq(excess, 0, end, xtol=1e-4) for end in (-1, 1)]
    rates = [np.diff(stats.norm(margin, 0.3).cdf(shown))[0] for margin in (-0.5, 0.5)]
    assert fitted(0.1).borrowing().loc["C", "false_positive"] == pytest.approx(max(rates), abs=1e-3)
    if prior:
        assert rates[1] == pytest.approx(0.153, abs=0.003)


def test_a_region_that_can_never_show_equivalence_has_no_false_positives():
    fit = fit_of([0.0, 0.0, 0.0], ses=(1, 1, 1), equivalence=0.5)
    assert (fit.borrowing()["false_positive"] == 0).all()


@pytest.mark.parametrize(("third", "is_met"), [(0.1, True), (0.7, False), (-0.7, False)])
def test_equivalence_has_verdicts_by_its_margins_and_no_shares(tmp_path, third, is_met):
    fit = fit_of([0.02, -0.03, third], equivalence=0.5)
    results, _ = report_files(fit, tmp_path / "out", focus="C")
    (criteria,) = results["focus"]["criteria"]
    assert (criteria["method_1"], criteria["retained"], criteria["method_2"]) == (
        None,
        None,
        is_met,
    )
    assert results["compare"]["mhlw"]["overall"]["method_2"] == is_met
    text = report_text(fit, tmp_path, focus="C")
    assert "wrongly showing equivalence" in text and "the claim is of equivalence" in text
    assert not re.search(r"keeps \d|showing benefit|had no effect|favours (control|treat)", text)


def test_the_forest_plot_heads_and_marks_the_claim():
    figure = mrct.plots.forest(fit_of([0.02, -0.03, 0.1], equivalence=0.5))
    texts = {text.get_text() for text in figure.findobj(lambda x: hasattr(x, "get_text"))}
    assert {"P(equivalent)", "Equivalence margins, -0.5 and 0.5"} <= texts
    assert "P(benefit)" not in texts


def test_a_share_of_an_effect_near_zero_is_not_printed(tmp_path):
    fit = fit_of([0.02, -0.03, 0.1])
    text = report_text({"One": fit, "Two": fit}, tmp_path, focus="C")
    assert "C keeps more than 50% of the overall effect" in text
    assert "a share of it has no meaning" in text and not re.search(r"\d{4}(\.\d)?%", text)


def test_a_share_under_noninferiority_is_said_to_count_from_the_margin(tmp_path):
    fit = fit_of([0.4, 0.4, -0.2], (0.2, 0.2, 0.4), (240, 240, 60), noninferiority=1.0)
    text = report_text({"One": fit, "Two": fit}, tmp_path, focus="C")
    assert "keeps 60.0% of the overall effect, counted from the non-inferiority margin" in text
    assert "met (60%, counted from the non-inferiority margin)" in text


def test_a_simulation_rejects_by_the_claim():
    """Without borrowing, two one-sided tests have their level at a margin, and known power."""
    trials = mrct.simulation.ContinuousTrials(
        sizes=[400, 400, 400], effects=[0, 0.4, -0.4], sd=1, better="higher", equivalence=0.4
    )
    methods = ["bma", "fixed", "mhlw"]
    result = mrct.simulate(
        trials, replicates=1000, methods=methods, keep_replicates=True, workers=1
    )
    assert result["is_null"].values.tolist() == [[False, True, True]]
    power = 2 * stats.norm.cdf(4 - 1.96) - 1
    rejection = result["rejection"].sel(analysis="fixed").values[0]
    assert rejection == pytest.approx([power, 0.025, 0.025], abs=0.02)
    first = result.replicates["prob_benefit"].sel(analysis="bma", replicate=0).values[0]
    assert first == pytest.approx(mrct.fit(*trials.draw()).summary()["prob_equivalent"][1:].values)
    assert "mhlw_method_1" not in result.dataset
    assert "probability of equivalence is above" in " ".join(str(result).split())


def test_covariate_shift_says_that_it_does_not_judge_equivalence():
    trial = mrct.Trial(mrct.datasets.load("believe_simulated"), "region", "arm", "Placebo")
    endpoint = mrct.Binary("response", better="higher", equivalence=2)
    result = mrct.covariate_shift(trial, endpoint, modifiers=["burden"], bootstrap=0)
    assert any("no account of the equivalence margin" in text for text in result.warnings)
