"""Verification passes a right answer and fails a wrong one."""

import json
from dataclasses import replace

import numpy as np
import pytest
from scipy import special

import bayes_mrct as mrct
from bayes_mrct.fitting import verification
from bayes_mrct.inference.pymc_models.bridge import bridge_sampling
from tests.builders.cases import table, uncompiled  # noqa: F401


@pytest.fixture(scope="module")
def fit():
    return mrct.fit(*table([0.0, 0.02, 0.6]))


@pytest.fixture(autouse=True, scope="module")
def each_model_sampled_once():
    sample, runs = verification.sample_candidate, {}

    def remembered(model, candidate, draws, *more):
        key = candidate.name, draws
        if key not in runs:
            runs[key] = sample(model, candidate, draws, *more)
        part, run = runs[key]
        return replace(part, candidate=candidate), run

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(verification, "sample_candidate", remembered)
        yield


def spoiled(fit, **changes):
    return mrct.Fit(replace(fit._state, average=replace(fit._state.average, **changes)))


def test_a_closed_form_agrees(fit):
    result = fit.verify(2, draws=300)
    assert result.verdict == "agrees" and result.warnings == ()
    assert len(result.effects) == 2 * 4 * 4 and result.effects["agrees"].all()
    evidence = result.evidence
    assert list(evidence["fast"]) == list(fit.partitions(2)["log_evidence"])
    assert (evidence["difference"].abs() < 4 * evidence["mcse"]).all()
    assert (evidence["mcse"] < 0.02).all()
    assert repr(result).startswith("Verdict: agrees") and "{A, B} {C}" in repr(result)
    assert json.loads(json.dumps(result.to_dict(), allow_nan=False))["verdict"] == "agrees"
    del result.effects["fast"]
    assert "fast" in result.tables["effects"]


def test_a_shifted_effect_disagrees(fit):
    effects = fit._state.average.effects
    wrong = spoiled(fit, effects=replace(effects, mean=effects.mean + np.array([0, 0, 0.03])))
    with pytest.warns(mrct.ApproximationWarning, match="effects of.* C"):
        result = wrong.verify(1, draws=300)
    assert result.verdict == "disagrees"
    assert result.effects.query("region == 'A'")["agrees"].all()


def test_a_wrong_evidence_disagrees_unless_it_cancels(fit):
    average = fit._state.average
    wrong = spoiled(fit, log_evidence=average.log_evidence + 0.2 * average.labels.max(axis=1))
    with pytest.warns(mrct.ApproximationWarning, match="disagree on the marginal likelihood"):
        assert wrong.verify(2, draws=300).verdict == "disagrees"
    shifted = spoiled(fit, log_evidence=average.log_evidence + 1)
    assert shifted.verify(2, draws=300).verdict == "agrees"
    with pytest.warns(mrct.ApproximationWarning, match="disagree on the marginal likelihood"):
        assert shifted.verify(1, draws=300).verdict == "disagrees"


def test_too_few_fast_draws_settle_nothing(fit):
    points = fit._state.average.effects.points
    few = replace(
        points,
        weights=np.full(64, 1 / 64),
        labels=points.labels[::256],
        values=points.values[::256],
    )
    with pytest.warns(mrct.ApproximationWarning, match="too few to compare"):
        assert spoiled(fit, effects=few).verify(1, draws=300).verdict == "inconclusive"


def test_a_saved_fit_needs_its_data(fit, tmp_path):
    fit.save(tmp_path / "with.nc", include_data=True)
    assert mrct.load(tmp_path / "with.nc").verify(1, draws=300).verdict == "agrees"
    fit.save(tmp_path / "without.nc")
    with pytest.raises(mrct.InputError, match="include_data"):
        mrct.load(tmp_path / "without.nc").verify()


@pytest.mark.parametrize("arguments", [{"top": 0}, {"top": 1.5}, {"draws": 10}, {"seed": -1}])
def test_bad_arguments_are_named(fit, arguments):
    with pytest.raises(mrct.InputError, match=next(iter(arguments))):
        fit.verify(**arguments)


def test_the_bridge_states_its_error_truly_with_many_skewed_parameters():
    rng, shape, size = np.random.default_rng(1), 3.0, 40

    def log_density(x):
        return (shape * x - np.exp(x)).sum(axis=-1)

    scores = []
    for _ in range(30):
        points = np.log(rng.gamma(shape, size=(1200, size)))
        estimate, error = bridge_sampling(log_density, points, log_density(points), rng)
        scores.append((estimate - size * special.gammaln(shape)) / error)
    assert abs(np.mean(scores)) < 0.6 and 0.6 < np.std(scores) < 1.5
