"""The groups of a fit's tree, against each endpoint's PyMC builder."""

import numpy as np
import pymc as pm
import pytest
from scipy import stats

import bayes_mrct as mrct
from bayes_mrct.errors import Unsupported
from bayes_mrct.fitting import datatree
from bayes_mrct.inference.pymc_models.density import without_compiler
from bayes_mrct.model.endpoint import make_model
from bayes_mrct.partitions import distinct_partitions, list_partitions
from bayes_mrct.partitions.draws import draw_partitions
from tests import trials
from tests.endpoints.contract_cases import CASES, patients
from tests.endpoints.joint import cases as joint

pytestmark = pytest.mark.filterwarnings("ignore::bayes_mrct.errors.MrctWarning")


def counts():
    data = trials.frame("binary").groupby(["region", "arm"], as_index=False)["y"]
    table = data.agg(events="sum", n="size")
    return trials.trial(table), mrct.Binary(events="events", total="n", better="lower")


def random_slope():
    return joint.arguments(*joint.tables((60, 70)), marker={"random": "slope"})


NAMES = ["continuous", "binary", "binary risk difference", "ordinal", "count"]
NAMES += ["count negative-binomial", "survival", "joint", "estimates"]
BUILT = {name: CASES[name] for name in NAMES} | {"counts": counts, "random slope": random_slope}
BUILT["separate variances"] = lambda: patients("continuous", variance="separate")


def named_draws(built, size, seed=1):
    """Draws of every variable from a builder's prior, by PyMC alone."""
    variables = [*built.free_RVs, *built.deterministics]
    with without_compiler():
        values = pm.draw(variables, size, random_seed=seed, mode="FAST_COMPILE")
    return {x.name: np.asarray(value) for x, value in zip(variables, values, strict=True)}


def densities(built, variables, points):
    """PyMC's log density of each element of some variables, at each of some draws."""
    plain = pm.model.transform.conditioning.remove_value_transforms(built)
    with without_compiler():
        terms = plain.logp([plain[x.name] for x in variables], sum=False)
        function = plain.compile_fn(terms, inputs=plain.value_vars, on_unused_input="ignore")
        found = [function({x.name: point[x.name] for x in plain.value_vars}) for point in points]
    return {x.name: np.array([one[i] for one in found]) for i, x in enumerate(variables)}


def near_the_data(built, size=3):
    """Points about the builder's starting values, and the model's variables at them."""
    rng = np.random.default_rng(0)
    with without_compiler():
        start = built.initial_point()
        variables = [*built.free_RVs, *built.deterministics]
        values = built.replace_rvs_by_values(variables)
        function = built.compile_fn(values, inputs=built.value_vars, on_unused_input="ignore")
        moved = ({k: rng.normal(x, 0.2) for k, x in start.items()} for _ in range(size))
        names = [x.name for x in variables]
        return [dict(zip(names, function(point), strict=True)) for point in moved]


@pytest.mark.parametrize("name", [*BUILT, "repeated"])
def test_the_log_likelihood_and_log_prior_equal_those_of_pymc(name):
    model = make_model(*(BUILT | CASES)[name](), None)
    labels = np.array([0, 1, 0])[: len(model.description.regions)]
    built = model.pymc_model(labels)
    points = near_the_data(built)
    draws = {key: np.array([x[key] for x in points]) for key in model.dims if key in points[0]}
    draws["block"] = draws["marker_block"] = np.tile(labels, (len(points), 1))
    theirs = densities(built, [*built.observed_RVs, *built.free_RVs], points)

    ((variable, ours),) = model.predictive.observations().log_likelihood(draws).items()
    if variable == "patient":  # PyMC has one term for all the markers.
        assert ours.sum(axis=1) == pytest.approx(theirs["marker"] + theirs["time"].sum(axis=1))
    else:
        assert ours == pytest.approx(theirs[variable], rel=1e-9, abs=1e-9)
    terms = model.predictive.log_prior(draws)
    for free in ["block_effect"] if name == "repeated" else [x.name for x in built.free_RVs]:
        expected = theirs[free].reshape(len(points), -1)
        expected = expected.sum(axis=1) if free.startswith("block") else expected
        # PyTensor takes the logarithm of a round SD in single precision.
        assert terms[free].ravel() == pytest.approx(expected.ravel(), rel=1e-7), free


@pytest.mark.parametrize(
    "name", ["continuous", "ordinal", "count negative-binomial", "random slope", "estimates"]
)
def test_the_prior_draws_are_distributed_as_those_of_pymc(name):
    model = make_model(*BUILT[name](), None)
    labels = np.array([0, 1, 0])[: len(model.description.regions)]
    theirs = named_draws(model.pymc_model(labels), 400)
    ours = model.predictive.draw_prior(np.tile(labels, (4000, 1)), np.random.default_rng(0))
    assert set(ours) - {"marker_block"} == set(theirs) & set(model.dims)
    for key in set(ours) - {"marker_block"}:
        # A vague gamma prior underflows in both, but to different values.
        floor = 1e-200 if key == "baseline_hazard" else -np.inf
        one, other = (
            np.maximum(x[key].reshape(len(x[key]), -1)[:, -1], floor) for x in (ours, theirs)
        )
        assert stats.ks_2samp(one, other).pvalue > 1e-4, key


@pytest.mark.parametrize(
    "prior",
    [
        {},
        {"type": "dirichlet-process", "concentration": 2},
        {"type": "block-count", "max_blocks": 3},
    ],
)
def test_partitions_are_drawn_with_their_prior_probabilities(prior):
    prior = mrct.PartitionPrior(**prior)
    labels, place = distinct_partitions(draw_partitions(prior, 5, 40_000, np.random.default_rng(0)))
    assert len(labels) == len(list_partitions(5, prior.max_blocks))
    expected = 40_000 * np.exp(prior._log_probability(labels))
    assert stats.chisquare(np.bincount(place), expected).pvalue > 0.001


def test_a_custom_model_gives_what_the_endpoint_that_it_wraps_gives():
    trial, endpoint = trials.trial(trials.frame("binary", (60, 80))), trials.endpoint("binary")
    custom = mrct.Custom(endpoint.pymc_model, measure="odds_ratio", better="lower")
    fit = trials.quiet_fit(trial, custom, draws=100)
    tree = fit.to_datatree("all", draws=10)
    draws = {name: values[::10] for name, values in fit._state.details.draws.items()}
    model = make_model(trial, endpoint, None)
    expected = model.predictive.observations().log_likelihood(draws)["events"]
    assert tree.log_likelihood["events"].values.reshape(40, -1) == pytest.approx(expected)
    for name, values in tree.log_prior.items():
        assert values.values.ravel() == pytest.approx(
            model.predictive.log_prior(draws)[name].ravel()
        )
    assert list(tree.observed_data["region"].values) == list(trial.data["region"])
    assert tree.posterior_predictive["events"].std(["chain", "draw"]).min() > 0
    (check,) = fit._state.model.predictive.arm_check(draws, np.random.default_rng(0))
    assert check.observed.ravel() == pytest.approx(
        trial.data.groupby(["region", "arm"])["y"].mean()
    )


def test_correlated_estimates_are_each_conditional_on_the_others():
    fit = trials.quiet_fit(*CASES["estimates covariance"](), draws=100)
    tree, (estimate, covariance) = fit.to_datatree("all"), fit._state.model.data.estimates.regional
    residual = estimate - tree.posterior["effect"].values[0]
    whole = stats.multivariate_normal(cov=covariance).logpdf(residual)
    rest = stats.multivariate_normal(cov=covariance[1:, 1:]).logpdf(residual[:, 1:])
    assert tree.log_likelihood["estimate"].values[0, :, 0] == pytest.approx(whole - rest)


@pytest.mark.parametrize("name", ["survival", "survival cox", "joint"])
def test_replicated_times_are_censored_as_the_trial_was(name):
    fit = trials.quiet_fit(*CASES[name](), draws=100)
    tree = fit.to_datatree(["posterior_predictive", "observed_data", "constant_data"])
    again, seen, end = (
        tree.posterior_predictive,
        tree.observed_data,
        tree.constant_data["follow_up"],
    )
    assert (again["time"] <= end).all() and ((again["time"] == end) | (again["event"] == 1)).all()
    for variable in ("event", "time"):
        means = again[variable].groupby("arm").mean()
        error = means.mean(["chain", "draw"]) - seen[variable].groupby("arm").mean()
        assert (abs(error) < means.std(["chain", "draw"])).all()


@pytest.fixture(scope="module")
def survival():
    return trials.quiet_fit(*CASES["survival"](), draws=100)


def test_the_default_has_no_patients_data_and_a_group_does_not_depend_on_the_others(survival):
    assert set(survival.to_datatree().children) == {"posterior", "sample_stats"}
    whole, one = survival.to_datatree("all"), survival.to_datatree("posterior_predictive")
    assert set(whole.children) == set(datatree.GROUPS)
    assert one.posterior_predictive.equals(whole.posterior_predictive)
    whole.observed_data["time"].values[:] = 0
    assert survival.to_datatree("observed_data").observed_data["time"].all()


def test_ratios_and_thinning_apply_to_the_same_draws(survival):
    logs, ratios = survival.to_datatree(), survival.to_datatree(scale="reported", draws=25)
    for name in ("overall_effect", "effect", "covariate_effect"):
        assert ratios.posterior[name].values == pytest.approx(np.exp(logs.posterior[name][:, ::4]))
    assert ratios.posterior.attrs["effect_scale"] == "identity"


def test_too_large_a_tree_is_refused_with_the_draws_that_fit(survival, monkeypatch):
    monkeypatch.setattr(datatree, "MOST_BYTES", 3_000_000)
    with pytest.raises(mrct.InputError, match="Pass draws=35 "):
        survival.to_datatree("all")
    tree = survival.to_datatree("all", draws=35)
    assert sum(x.nbytes for name in datatree._POINTWISE for x in tree[name].values()) <= 3_000_000


def test_bad_arguments_and_missing_data_are_refused(survival, tmp_path):
    with pytest.raises(mrct.InputError, match="Did you mean 'log_likelihood'"):
        survival.to_datatree(["log_lik"])
    with pytest.raises(mrct.InputError, match="draws"):
        survival.to_datatree(draws=101)
    survival.save(tmp_path / "fit.nc")
    with pytest.raises(mrct.InputError, match="include_data"):
        mrct.load(tmp_path / "fit.nc").to_datatree("all")
    survival.save(tmp_path / "fit.nc", include_data=True)
    again = mrct.load(tmp_path / "fit.nc").to_datatree("log_likelihood").log_likelihood
    assert again.equals(survival.to_datatree("log_likelihood").log_likelihood)


def test_a_group_without_meaning_is_refused_by_name_and_warned_of_among_all():
    fit = trials.quiet_fit(*CASES["survival cox"](), draws=100)
    with pytest.raises(Unsupported, match=r"partial likelihood.*piecewise"):
        fit.to_datatree("log_likelihood")
    with pytest.warns(mrct.MrctWarning, match="The tree has no"):
        tree = fit.to_datatree("all")
    assert "log_likelihood" not in tree and "partial" in tree.posterior.attrs["left_out"]
