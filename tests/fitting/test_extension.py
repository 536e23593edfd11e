import numpy as np
import pandas as pd
import pytest

import bayes_mrct as mrct
from tests.plots.support import quietly

EXTENSION = {"cohort": "late"}
ENDPOINT = mrct.Continuous("y", better="higher")


def patients(cohorts=(("China", "main", 80), ("China", "late", 130))):
    """The effect is exactly 0.45 in China, and 1 in the 720 patients elsewhere."""
    rng, parts = np.random.default_rng(1), []
    for region, cohort, size in (*cohorts, ("Europe", "main", 400), ("USA", "main", 320)):
        for arm in (0, 1):
            noise = rng.normal(0, 2, size // 2)
            y = noise - noise.mean() + arm * (0.45 if region == "China" else 1)
            parts.append(pd.DataFrame({"region": region, "cohort": cohort, "arm": arm, "y": y}))
    data = pd.concat(parts, ignore_index=True)
    return data.assign(id=data.index, good=(data["y"] > 0.5) * 1, sex=data.index % 2)


def trials(data):
    """With the extension, the main cohort alone, and both cohorts pooled."""
    pooled = mrct.Trial(data, "region", "arm", 0, id="id")
    return pooled.replace(extension=EXTENSION), pooled.replace(where={"cohort": "main"}), pooled


def assert_joined(found, main, pooled):
    """The overall rows are the main cohort's, and the others those of both cohorts."""
    for ours, theirs in (
        (found["region"] == "Overall", main),
        (found["region"] != "Overall", pooled),
    ):
        rows = theirs[(theirs["region"] == "Overall") == (theirs is main)]
        pd.testing.assert_frame_equal(
            found[ours].reset_index(drop=True), rows.reset_index(drop=True)
        )


def test_the_blue_papers_rule_changes_the_verdict():
    extended, _, pooled = trials(patients())
    for trial, overall, met in ((extended, 756 / 800, False), (pooled, 814.5 / 930, True)):
        row = mrct.compare(trial, ENDPOINT, methods=["mhlw"]).tables["mhlw"].iloc[0]
        assert row["retained"] == pytest.approx(0.45 / overall)  # 0.476 and 0.514
        assert row["method_1"] == met


@pytest.mark.parametrize("endpoint", [ENDPOINT, mrct.Binary("good", better="higher")])
def test_overall_results_are_the_main_cohorts_and_regional_ones_are_from_both(endpoint):
    fits = [quietly(mrct.fit, trial, endpoint) for trial in trials(patients())]
    assert fits[0].to_dict()["weights"] == pytest.approx({"China": 0.1, "Europe": 0.5, "USA": 0.4})
    assert fits[0].summary()["n"].tolist() == [800, 210, 400, 320]
    assert_joined(*(fit.summary(level=0.9).reset_index() for fit in fits))
    assert_joined(*(fit.observed().reset_index() for fit in fits))
    for name in fits[0].tables:
        assert_joined(*(fit.tables[name] for fit in fits))
    draws = [np.sort(fit._state.details.draws["overall_effect"]) for fit in fits[:2]]
    np.testing.assert_array_equal(*draws)
    options = {"methods": ["primary", "fixed", "crem", "drem"]}
    assert_joined(*(mrct.compare(x.trial, endpoint, fit=x, **options).summary() for x in fits))
    found = [mrct.describe(x.trial, endpoint, modifiers=["sex"], fit=x).tables for x in fits]
    for name in ("patients", "subpopulations"):
        assert_joined(*(tables[name] for tables in found))


def test_the_sensitivity_analysis_and_the_hierarchical_model_follow_the_rule():
    found, means, drawn = [], [], []
    for trial in trials(patients()):
        result = mrct.sensitivity(trial, ENDPOINT, effect_sd=[0.5, 2], leave_one_out=True)
        found.append(result.dataset["estimate"].values)
        options = {"mean": {"mean": 0, "sd": 5}, "sd": {"type": "half-normal", "scale": 1}}
        compared = mrct.compare(trial, ENDPOINT, methods=["hierarchical"], hierarchical=options)
        means.append(compared.summary().query("method == 'hierarchical'"))
        tree = compared.to_datatree(groups="log_prior")
        drawn.append(np.sort(tree.posterior["overall_effect"], axis=None))
    assert np.array_equal(drawn[0], drawn[1])
    np.testing.assert_allclose(found[0][:, 0], found[1][:, 0], rtol=1e-9)
    np.testing.assert_allclose(found[0][:, 1:], found[2][:, 1:], rtol=1e-9)
    assert_joined(*means)


def test_a_region_may_lie_wholly_in_the_extension():
    extended, main, _ = trials(patients([("China", "late", 130)]))
    for weights in ("patients", "information", {"China": 0, "Europe": 1, "USA": 1}):
        fit = mrct.fit(extended, ENDPOINT, weights=weights)
        assert fit.to_dict()["weights"]["China"] < 1e-12
        assert fit.observed()["estimate"][:2].tolist() == pytest.approx([1, 0.45])
    assert extended.without("China")._main_cohort() is None and "China" not in main.regions
    with pytest.raises(mrct.InputError, match="China has no patient, so its weight must be 0"):
        mrct.fit(extended, ENDPOINT, weights={"China": 1, "Europe": 1, "USA": 1})


@pytest.mark.parametrize("include_data", [False, True])
def test_a_saved_fit_keeps_the_rule(tmp_path, include_data):
    fit = mrct.fit(trials(patients())[0], ENDPOINT)
    fit.save(tmp_path / "fit.nc", include_data=include_data)
    loaded = mrct.load(tmp_path / "fit.nc")
    assert loaded.to_dict() == fit.to_dict() and "130 patients in China" in " ".join(
        str(loaded).split()
    )
    if include_data:
        table = mrct.compare(loaded.trial, loaded.endpoint, methods=["mhlw"], fit=loaded).tables
        assert table["mhlw"]["retained"][0] == pytest.approx(0.45 / 0.945)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"extension": {"cohort": "lat"}}, "never holds 'lat'.*Did you mean 'late'"),
        ({"extension": {"cohort": "late", "region": "USA"}}, "extension cohort is empty"),
        ({"extension": {"cohort": ["main", "late"]}}, "no main cohort"),
        ({"extension": "late"}, "must map columns to values"),
        ({"extension": EXTENSION, "id": "sex"}, "both the main and the extension cohort"),
    ],
)
def test_bad_extensions_are_refused(options, message):
    with pytest.raises(mrct.InputError, match=message):
        mrct.Trial(patients(), "region", "arm", 0, **options)


def test_the_robust_effects_and_covariate_shift_follow_the_rule():
    results = [mrct.robust(trial, ENDPOINT) for trial in trials(patients())]
    assert_joined(*(result.tables["effects"] for result in results))
    assert_joined(*(result.summary("model_average").reset_index() for result in results))
    options = {"region": "China", "modifiers": ["sex"], "bootstrap": 0}
    ours, main, pooled = (
        mrct.covariate_shift(trial, ENDPOINT, **options).tables for trial in trials(patients())
    )
    pd.testing.assert_frame_equal(ours["overall"], main["overall"])
    assert ours["regions"]["effect"][0] == pooled["regions"]["effect"][0]
    assert ours["regions"]["overall_ratio"][0] == pytest.approx(0.45 / 0.945)
