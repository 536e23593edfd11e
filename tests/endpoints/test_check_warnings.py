"""Trials that break an assumption are warned of, the remedies work, and sound trials pass."""

import numpy as np
import pandas as pd
import pytest

import bayes_mrct as mrct
from studies import check_scenarios as scenarios
from studies import model_checks
from tests import trials


def late_region(rng):
    return scenarios.unequal_event_rates(rng, events=(400, 400, 400, 12))


def first(scenario):
    return next(model_checks.cases(scenario, 1))


@pytest.mark.parametrize(
    ("scenario", "name", "text"),
    [
        (scenarios.delayed_effect, "proportional_hazards", "much shorter in D "),
        (scenarios.noisy_region, "equal_variances", r'in A \(arm .*variance = "separate"'),
        (scenarios.noisy_arm, "equal_variances", r"\(arm 0\)"),
        (scenarios.varying_slopes, "marker_slopes", 'random = "slope"'),
        (scenarios.waning_effect, "marker_mean", "Add 3 to the marker's `knots`"),
        (late_region, "overall_effect", "D has 25% of the weight and 1% of the information"),
    ],
)
def test_a_failed_check_warns_and_stays_with_the_result(scenario, name, text, tmp_path):
    case = first(scenario)
    with pytest.warns(mrct.ModelWarning, match=text) as caught:
        fit = mrct.fit(case.trial, case.endpoint, draws=100)
    assert not fit.checks()["passed"][name]
    assert fit.checks()["remedy"][name] in " ".join(str(one.message) for one in caught)
    assert "FAILED" in str(fit)
    assert {row["name"]: row["passed"] for row in fit.to_dict()["checks"]}[name] is False
    fit.save(tmp_path / "fit.nc")
    loaded = mrct.load(tmp_path / "fit.nc")
    assert loaded.checks().equals(fit.checks()) and loaded.warnings == fit.warnings
    if scenario is not scenarios.delayed_effect:
        assert case.fit(**case.after).checks()["passed"].all()


def test_empty_cells_are_named_as_the_cause_of_a_shifted_overall_effect():
    """Both arms have a risk of exactly 3%."""
    table = {
        "region": list("ABCDEF") * 2,
        "arm": np.repeat([0, 1], 6),
        "n": np.repeat([66, 132], 6),
    }
    data = pd.DataFrame(table).assign(events=[0, 3, 0, 3, 3, 3, 6, 3, 6, 3, 3, 3])
    fit = trials.quiet_fit(
        trials.trial(data), mrct.Binary(events="events", total="n", better="lower")
    )
    finding = fit.checks()["finding"]["overall_effect"]
    assert "one common effect is 1.00" in finding and "no estimate for A, C alone" in finding


@pytest.mark.parametrize(
    "scenario", [scenarios.early_events, scenarios.unequal_event_rates, scenarios.noisy_region]
)
def test_few_trials_are_wrong_in_silence(scenario):
    _, _, silent, remedied = model_checks.rates(scenario, 40)
    assert silent <= 0.05 and remedied <= 0.15


def test_sound_trials_seldom_fail_a_check():
    slow = ("Joint", "Count", "Imputed")
    quick = [x for name, x in model_checks.SOUND.items() if not name.startswith(slow)]
    assert np.mean([model_checks.false_alarms(one, 25)[0] for one in quick]) <= 0.05


def test_the_report_shows_the_checks(tmp_path):
    fit = first(scenarios.noisy_region).fit()
    page = mrct.write_report(fit, tmp_path / "report.html").read_text(encoding="utf-8")
    assert "The model fails these checks against the data: equal variances." in page
    assert "Checks of the model against the data" in page
