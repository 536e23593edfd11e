"""``method="nuts"``, held to the closed form."""

import json

import numpy as np
import pytest

import bayes_mrct as mrct
from bayes_mrct.fitting import nuts
from bayes_mrct.inference.pymc_models.nuts import Mixing
from tests.builders.cases import table, uncompiled  # noqa: F401

CASE = [0.0, 0.02, 0.6]


@pytest.fixture(scope="module")
def fits():
    return mrct.fit(*table(CASE)), mrct.fit(*table(CASE), method="nuts", draws=300)


def test_summaries_are_the_closed_forms_within_their_stated_error(fits):
    exact, sampled = (fit.summary(scale="model").iloc[1:] for fit in fits)
    assert (np.abs(sampled["mean"] - exact["mean"]) < 4 * sampled["mcse"]).all()
    assert (sampled["mcse"] < 0.06 * exact["sd"]).all()
    assert sampled["sd"].to_numpy() == pytest.approx(exact["sd"].to_numpy(), rel=0.1)
    assert fits[1].partitions().equals(fits[0].partitions())
    exact, sampled = (fit.consistency(0.3).all_pairs for fit in fits)
    assert sampled == pytest.approx(exact, abs=0.02)


def test_it_says_what_was_sampled_and_how_well(fits):
    fit = fits[1]
    report, leading = fit.diagnostics["nuts"], fit.partitions(2)["probability"]
    assert fit.method == "nuts" and leading[0] < 0.95 < leading.sum()
    assert [model["probability"] for model in report["models"]] == pytest.approx(list(leading))
    assert report["r_hat"] < 1.02 and report["ess"] > 400 and report["divergences"] == 0
    assert "largest R-hat" in " ".join(repr(fit).split())
    json.dumps(fit.to_dict(), allow_nan=False)


def test_draws_mix_the_partitions_and_repeat_none(fits):
    tree = fits[1].to_datatree()
    effect, block = tree["posterior"]["effect"].values, tree["sample_stats"]["block"].values
    assert effect.shape == (4, 300, 3) and not tree["sample_stats"]["diverging"].any()
    shared = block[..., 0] == block[..., 1]
    assert np.array_equal(shared, effect[..., 0] == effect[..., 1])
    assert shared.mean() == pytest.approx(fits[0].sharing().iloc[0, 1], abs=0.005)
    assert len(np.unique(effect[..., 0])) > 0.85 * effect[..., 0].size


def test_each_chain_keeps_its_own_draws_in_order():
    model = mrct.fit(*table(CASE))._state
    candidate = model.model.averager.candidates(model.average)[0]
    draws = {
        "block": np.tile(candidate.labels, (400, 1)),
        "effect": np.repeat(np.arange(400.0)[:, None], 3, axis=1),
        "diverging": np.zeros(400, dtype=bool),
    }
    part = nuts.Sampled(candidate, draws, Mixing(1.0, 400, 0))
    mixed = nuts._sample(model.average, [part], 400, np.random.default_rng(1))
    own = part.matches(mixed).reshape(4, 100)
    for chain, values in enumerate(mixed["effect"][:, 0].reshape(4, 100)):
        assert np.array_equal(values[own[chain]], 100 * chain + np.arange(own[chain].sum()))


def test_it_is_saved_and_loaded(fits, tmp_path):
    fits[1].save(tmp_path / "fit.nc")
    loaded = mrct.load(tmp_path / "fit.nc")
    assert loaded.summary(scale="model").equals(fits[1].summary(scale="model"))
    assert loaded.diagnostics == fits[1].diagnostics


def test_unsampled_partitions_stay_in_the_average_with_a_warning(monkeypatch):
    monkeypatch.setattr(nuts, "_MOST_MODELS", 1)
    case = table([0.0, 0.2, 0.4])
    with pytest.warns(mrct.ApproximationWarning) as caught:
        fit = mrct.fit(*case, method="nuts", draws=100)
    texts = " ".join(str(warning.message) for warning in caught)
    assert "spread over many partitions" in texts and "mixed poorly" in texts
    exact, sampled = (one.summary(scale="model").iloc[1:] for one in (mrct.fit(*case), fit))
    assert (np.abs(sampled["mean"] - exact["mean"]) < 4 * sampled["mcse"]).all()


@pytest.mark.parametrize(
    ("shift", "scale", "divergences", "poor"),
    [(0, 1, 0, False), (1, 1, 0, True), (0, 0, 0, True), (0, 1, 1, True)],
    ids=["sound", "one chain elsewhere", "stuck", "divergent"],
)
def test_poor_mixing_is_noticed(shift, scale, divergences, poor):
    values = scale * np.random.default_rng(1).standard_normal((2000, 2))
    values[:500, 1] += shift
    mixing = Mixing.of({"x": values, "diverging": np.arange(2000) < divergences}, ["x"])
    assert mixing.is_poor == poor == bool(mixing.warnings("the model"))
