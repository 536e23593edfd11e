"""The draws, the builder, the plot and the generator of repeated measures."""

import numpy as np
import pytest
from scipy import stats

import bayes_mrct as mrct
from bayes_mrct import plots
from bayes_mrct.endpoints.repeated.structures import Structure
from bayes_mrct.inference.pymc_models.density import Graph
from tests import reference_cases
from tests.builders.cases import uncompiled  # noqa: F401
from tests.endpoints.repeated import cases
from tests.support import OVERALL_IS_NOT_POOLED

DATA = cases.frame()


@pytest.fixture(scope="module")
def fit():
    return cases.fit(DATA, at=["Week 12", "Week 24"], covariates=["dose"])


def test_the_reference_case():
    errors = reference_cases.differences("repeated")
    assert len(errors) == 17
    assert max(errors.values()) <= reference_cases.tolerance("repeated"), errors


def test_the_draws_of_the_means_have_the_effect_as_their_contrast(fit):
    draws = fit.to_datatree()["posterior"]
    means = draws["visit_mean"].sel(visit=["Week 12", "Week 24"]).mean("visit")
    assert means.diff("arm").squeeze("arm").values == pytest.approx(draws["effect"].values)
    table = fit.tables["least_squares_means"].query("region != 'Overall' and visit == 'Week 4'")
    first = draws["visit_mean"].sel(visit="Week 4")
    assert first.std(["chain", "draw"]).values.ravel() == pytest.approx(table["se"], rel=0.08)
    assert first.mean(["chain", "draw"]).values.ravel() == pytest.approx(
        table["estimate"], abs=0.15
    )


@pytest.mark.parametrize(
    "name", ["unstructured", "heterogeneous-toeplitz", "ar1", "compound-symmetry"]
)
def test_the_builder_has_the_normal_likelihood_of_the_observed_visits(name):
    data = cases.frame((20, 24), (-2, -1), skipped=0.15)
    trial, endpoint = cases.arguments(data, covariance=name, covariates=["dose"])
    model = endpoint.pymc_model(trial, [["A"], ["B"]])
    graph = Graph(model)
    point = graph.start + 0.5 * np.random.default_rng(0).standard_normal(len(graph.start))
    values = {key: x[0] for key, x in graph.variables(point[None]).items()}
    at = {model.rvs_to_values[x].name: point[graph.places[x.name]] for x in model.free_RVs}
    ours = model.compile_logp([model["outcome"]], sum=False)(at)[0]

    visit = data["visit"].map(list(cases.WEEKS).index).to_numpy()
    slopes, covariance = values["covariate_effect"], values["visit_covariance"]
    mean = values["visit_mean"][1 * (data["region"] == "B"), 1 * (data["arm"] == "treated"), visit]
    for column, slope in (("dose", slopes[0]), ("base", slopes[1 + visit])):
        mean = mean + slope * (data[column] - data[column].mean()).to_numpy()
    residual = data["y"].to_numpy() - mean
    expected = [
        stats.multivariate_normal(cov=covariance[np.ix_(visit[rows], visit[rows])]).logpdf(
            residual[rows]
        )
        for rows in data.groupby("id").indices.values()
    ]
    assert ours == pytest.approx(expected)
    assert np.diff(values["visit_mean"][..., -1])[:, 0] == pytest.approx(values["effect"])
    if name != "unstructured":
        structure, sd = Structure(name, 4), np.sqrt(np.diag(covariance))
        correlations = (covariance[0] / sd[0] / sd)[1 : 1 + structure.size - structure.n_sds]
        parameters = np.r_[np.log(sd[: structure.n_sds]), correlations]
        assert covariance == pytest.approx(structure.matrix(parameters))


def test_the_plot_shows_the_tables(fit):
    for kind, key in (("means", "least_squares_means"), ("differences", "visit_differences")):
        axes = plots.least_squares_means(fit, kind=kind, regions=["B"]).axes[1]
        drawn = np.concatenate([x.get_ydata() for x in axes.lines if len(x.get_ydata()) == 4])
        assert drawn == pytest.approx(fit.tables[key].query("region == 'B'")["estimate"])
        observed = DATA.query("region == 'B'").groupby(["arm", "visit"]).size().unstack()
        assert [int(x.get_text()) for x in axes.texts] == list(observed[cases.WEEKS].stack())


def test_pseudo_observations_average_to_the_models_estimates():
    trial, endpoint = cases.arguments(DATA, by_visit=[])
    found = endpoint._patient_outcomes(trial, [], None)
    means = found.design.totals(found.values) / found.design.totals()
    assert np.diff(means)[:, 0] == pytest.approx(
        mrct.fit(trial, endpoint).observed()["estimate"][1:]
    )
    complete = cases.frame(dropout=0, skipped=0)
    found = endpoint._patient_outcomes(cases.arguments(complete)[0], ["age"], None)
    assert found.values == pytest.approx(complete.query("visit == 'Week 24'")["y"])


@OVERALL_IS_NOT_POOLED
def test_trials_like_a_fit_have_its_covariance_and_dropout():
    options = {"sd": [1, 2, 3], "correlation": 0.5, "dropout": [0.1, 0.4], "control_mean": [5, 7]}
    truth = mrct.simulation.RepeatedTrials(
        sizes=[4000, 4000], effects=[1, 2], visits=3, at=[2, 3], better="higher", **options
    )
    with pytest.warns(mrct.ModelWarning, match="Dropout"):
        like = mrct.simulation.trials_like(mrct.fit(*truth.draw(seed=1), draws=100))
    assert like.at == (2, 3)
    assert like.effects == pytest.approx([1, 2], abs=0.2)
    assert like.correlation[0] == pytest.approx([1, 0.5, 0.25], abs=0.04)
    for key in ("sd", "dropout", "control_mean"):
        assert getattr(like, key) == pytest.approx(options[key], rel=0.03, abs=0.02)
