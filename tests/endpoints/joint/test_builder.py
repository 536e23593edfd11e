"""The PyMC model is the one that the fast route computes, and can be simulated from."""

from dataclasses import replace

import numpy as np
import pymc as pm
import pytest

import bayes_mrct as mrct
from bayes_mrct.inference.pymc_models.density import Graph
from bayes_mrct.model.endpoint import make_model
from tests import reference_cases
from tests.builders.cases import uncompiled  # noqa: F401
from tests.endpoints.joint import cases

STATED = {
    "baseline_hazard": mrct.Gamma(2, 10),
    "marker": {
        "intercept": mrct.Normal(8, 3),
        "coefficient": mrct.Normal(0.1, 2, "sigma"),
        "precision": mrct.Gamma(2, 1),
        "random_precision": mrct.Wishart(4, 0.5),
    },
}


@pytest.mark.parametrize(("slope", "prior"), [(False, None), (True, STATED)])
def test_log_density_is_the_fast_routes(slope, prior):
    assert cases.gap_from_builder(slope, prior) < 1e-3


def test_after_sampling_the_tables_come_from_the_builders_draws():
    fit = cases.plain_fit()
    model, average = fit._state.model, fit._state.average
    candidate = model.averager.candidates(average)[1]
    graph = Graph(model.pymc_model(candidate.labels, **candidate.options))
    points = graph.start + 0.1 * np.random.default_rng(0).standard_normal((50, len(graph.start)))
    draws, fast = (
        model.averager.reported(candidate, graph.variables(points)),
        fit._state.details.draws,
    )
    assert fast.keys() - draws.keys() == {"overall_effect", "overall_marker_effect"}
    assert all(values.shape[1:] == fast[name].shape[1:] for name, values in draws.items())
    tables = model.results(replace(average, method="nuts"), draws).tables
    assert tables["association"]["mean"].to_numpy() == pytest.approx(draws["association"].mean(0))
    regional = tables["marker_effects"].query("region != 'Overall'")["mean"].to_numpy()
    assert regional == pytest.approx(draws["marker_effect"].mean(axis=0).ravel())


def test_integrating_the_latent_model_gives_the_default_one():
    model = make_model(*cases.adjusted(False, (15, 15, 20)), STATED)
    whole, latent = (
        Graph(model.build(cases.PAIR[0], random_effects=form)) for form in ("integrated", "latent")
    )
    # Near the data, so that every patient's random effect lies within the grid below.
    shared = whole.start + 0.01 * np.random.default_rng(0).standard_normal(len(whole.start))
    shared[whole.places["association"]] = 0.7
    shared[whole.places["marker_covariate_effect"]] = 0.02, -0.2
    point = dict(latent._point)
    for name, value in zip(whole.places, whole._inputs, strict=True):
        point[value.name] = shared[whole.places[name]]
    built = latent.model
    terms = built.compile_logp([built[n] for n in ("random_scores", "marker", "time")], sum=False)
    others = built.compile_logp([built[name] for name in whole.places])(point)
    integral = np.zeros(50)
    for score in np.linspace(-7, 7, 141):
        prior, marker, time = terms(point | {"random_scores": np.full((50, 1), score)})
        integral += 0.1 * np.exp(
            prior[:, 0] + np.bincount(model.data.visits.patient, marker, 50) + time
        )
    found = others + np.log(integral).sum()
    assert found == pytest.approx(whole.log_density(shared[None])[0], abs=1e-4)


def test_simulated_patients_follow_the_model():
    trial, endpoint = cases.arguments(*cases.tables())
    tight = {
        "effect": mrct.Normal(0, 1e-3),
        "association": mrct.Normal(1, 1e-3),
        "baseline_hazard": mrct.Gamma(1e5, 1e6),
        "marker": {
            "intercept": mrct.Normal(8, 1e-3),
            "coefficient": mrct.Normal(0, 1e-4),
            "precision": mrct.Gamma(4e5, 1e5),
            "random_precision": mrct.Wishart(1e5, 1e-5),
        },
    }
    model = make_model(trial, endpoint, tight)
    with endpoint.pymc_model(trial, cases.PAIR[0], tight, marker_partition=cases.PAIR[1]):
        simulated = pm.sample_prior_predictive(40, random_seed=1)
    effect = simulated["prior"]["marker_effect"]
    assert effect.dims[2:] == ("region", "term")
    assert (effect.sel(region="A") == effect.sel(region="B")).all()
    marker, time = (simulated["prior_predictive"][name].values[0] for name in ("marker", "time"))
    baseline = marker[:, model.data.visits.time == 0]
    assert (baseline.mean(), baseline.var()) == pytest.approx((8, 1.25), abs=0.03)

    # The same patients, drawn from the model's definition.
    rng, end = np.random.default_rng(0), simulated["constant_data"]["follow_up"].values
    random = rng.standard_normal((400, len(end)))
    event = rng.exponential(10 * np.exp(-random)) < end
    assert (time < end).mean() == pytest.approx(event.mean(), abs=0.01)
    assert baseline[time < end].mean() == pytest.approx(8 + random[event].mean(), abs=0.03)


def test_a_candidate_is_a_pair():
    fit = cases.plain_fit()
    model, pairs = fit._state.model, fit.tables["partition_pairs"]
    candidates = model.averager.candidates(fit._state.average)
    assert [one.options["marker_partition"] for one in candidates] == list(pairs["marker_blocks"])
    assert [one.log_evidence for one in candidates] == list(pairs["log_evidence"])
    with pytest.raises(mrct.InputError, match="each region exactly once"):
        fit.pymc_model(marker_partition=[["A"]])
    with pytest.raises(mrct.InputError, match="Did you mean 'latent'"):
        fit.pymc_model(random_effects="latnt")


def test_the_default_model_has_the_markers_own_leading_partition():
    fit = reference_cases.fitted("joint")[1]
    assert len(fit.partitions()["blocks"][0]) == 1
    assert len(fit.pymc_model().coords["marker_set"]) == 2
