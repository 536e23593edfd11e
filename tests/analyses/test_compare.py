"""``compare``, as a user meets it."""

import json
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import bayes_mrct as mrct
from bayes_mrct.analyses.comparators import summary
from bayes_mrct.analyses.comparators.quadrature import hierarchical_estimates
from tests import trials
from tests.analyses import comparator_references as references
from tests.analyses.comparator_references import FDA, TABLE_B4, plan, quietly, rows_of
from tests.support import expects


@pytest.fixture(scope="module")
def leader():
    case = plan("leader")
    return case.trial, case.endpoint


@pytest.mark.parametrize("covariates", [(), ("age", "smoker")])
@pytest.mark.parametrize("kind", trials.KINDS)
def test_fixed_effects_agree_with_statsmodels(kind, covariates):
    # The negative binomial's dispersion keeps a very weak prior, since its estimate may be zero.
    tolerance = 2e-4 if kind == "negative-binomial" else 1e-6
    assert_allclose(*references.fixed_and_statsmodels(kind, covariates), atol=tolerance)


@pytest.mark.parametrize("covariates", [[], ["age"]])
def test_the_exponential_model_is_poisson_regression(covariates):
    data = trials.frame("survival")
    endpoint = trials.endpoint("survival", covariates=covariates)
    rows = rows_of(mrct.compare(trials.trial(data), endpoint, methods="exponential"), "exponential")
    by_region = references.by_statsmodels("poisson", data, covariates)
    as_one = references.by_statsmodels("poisson", data.assign(region="all"), covariates)
    for place, column in enumerate(("mean", "sd")):
        assert_allclose(rows[column], [as_one[place][0], *by_region[place][1:]], atol=1e-6)


def test_leader_by_quadrature_gives_the_published_figures(leader):
    found = mrct.compare(*leader, hierarchical=FDA).to_dict()["hierarchical"]
    assert {key: found["overall"][key] for key in TABLE_B4} == pytest.approx(TABLE_B4, abs=5e-4)
    assert found["mean_precision"] == pytest.approx(259.8, abs=0.5)


def test_the_builder_on_estimates_has_the_published_density(leader):
    from bayes_mrct.inference.pymc_models.density import without_compiler

    found = mrct.compare(*leader, hierarchical=FDA)
    built, own = found.pymc_model(), rows_of(found, "fixed")[1:]
    with without_compiler():
        ours, _, effect, sd, mean, log_slope = _density_at_a_random_point(built)
    expected = stats.norm.logpdf(own["mean"], effect, own["sd"]).sum() + log_slope
    expected += stats.norm.logpdf(effect, mean, sd).sum() + stats.norm.logpdf(mean, 0, 4)
    assert ours == pytest.approx(expected + stats.gamma.logpdf(sd**-2, 0.001, scale=1000))


def test_draws_are_read_as_the_quadrature_is(leader, monkeypatch):
    """Exact draws stand in for NUTS, which is slow to compile; the validation page runs it."""
    import xarray as xr

    from bayes_mrct.inference.pymc_models import nuts

    exact = mrct.compare(*leader, methods=["fixed", "hierarchical"], hierarchical=FDA, margin=1.3)
    y, se = rows_of(exact, "fixed")[["mean", "sd"]].to_numpy()[1:].T
    nodes = hierarchical_estimates(y, se, mrct.Normal(0, 4), mrct.Gamma(0.001, 0.001), 160)
    rng = np.random.default_rng(0)
    node = rng.choice(160, (4, 5000), p=nodes.weights)
    sd = nodes.between_sd[node]
    mean = rng.normal(nodes.marginals.location[0, node], nodes.marginals.scale[0, node])
    variance = 1 / (sd[..., None] ** -2 + se**-2)
    effect = rng.normal(variance * ((mean / sd**2)[..., None] + y / se**2), np.sqrt(variance))
    dims = ("chain", "draw")
    posterior = {"overall_effect": (dims, mean), "between_sd": (dims, sd)}
    tree = {
        "posterior": xr.Dataset(posterior | {"effect": ((*dims, "region"), effect)}),
        "sample_stats": xr.Dataset({"diverging": (dims, sd == sd.max())}),
    }
    monkeypatch.setattr(nuts, "sample_nuts", lambda *_, **__: tree)
    with pytest.warns(mrct.ApproximationWarning, match="divergence"):
        sampled = mrct.compare(*leader, hierarchical=FDA | {"method": "nuts"}, margin=1.3)

    ours, theirs = (each.to_dict()["hierarchical"] for each in (sampled, exact))
    assert_allclose(*(rows_of(x, "hierarchical")["mean"] for x in (sampled, exact)), atol=0.004)
    for name in ("all_pairs", "pairwise", "local", "retention"):
        assert_allclose(ours["consistency"][name], theirs["consistency"][name], atol=0.015)
    for name in ("new_region", "between_sd"):
        assert ours[name] == pytest.approx(theirs[name], rel=0.1)


def _density_at_a_random_point(built):
    """The log density, the point, its effects, SD and mean, and the deviations' log Jacobian."""
    rng = np.random.default_rng(0)
    point = {name: x + rng.normal(0, 0.3, x.shape) for name, x in built.initial_point().items()}
    outputs = built.replace_rvs_by_values([built["effect"], built["between_sd"]])
    values = built.compile_fn(outputs, inputs=built.value_vars, on_unused_input="ignore")
    effect, sd = values(point)
    slope = values(point | {"deviation": point["deviation"] + 1})[0] - effect
    density = built.compile_logp(jacobian=False)(point)
    return density, point, effect, sd, point["overall_effect"], np.log(slope).sum()


@pytest.mark.parametrize(
    ("kind", "spread", "density"),
    [
        ("binary", {"type": "half-cauchy", "scale": 2}, stats.halfcauchy(scale=2)),
        ("survival", {"type": "uniform", "scale": 3}, stats.uniform(0, 3)),
        ("continuous", {"type": "half-normal", "scale": 0.7}, stats.halfnorm(scale=0.7)),
        ("negative-binomial", {"type": "half-normal", "scale": 1}, stats.halfnorm()),
    ],
)
def test_the_patient_level_builder_changes_only_the_effects_prior(kind, spread, density):
    from bayes_mrct.analyses.comparators.hierarchical import Options, Specification
    from bayes_mrct.inference.pymc_models.density import without_compiler
    from bayes_mrct.model.endpoint import make_model

    model = make_model(trials.trial(trials.frame(kind, (30, 40, 50))), trials.endpoint(kind), None)
    options = Options(mean={"mean": 0.1, "sd": 1.5}, sd=spread, data="patients")
    built, separate = (
        Specification.of(model, options).pymc_model(None),
        model.pymc_model(np.arange(3)),
    )
    with without_compiler():
        ours, point, effect, sd, mean, log_slope = _density_at_a_random_point(built)
        rest = [x for x in separate.basic_RVs if x.name != "block_effect"]
        same = {x.name: point.get(x.name, effect) for x in separate.value_vars}
        expected = separate.compile_logp(rest, jacobian=False)(same)
    expected += stats.norm.logpdf(effect, mean, sd).sum() + log_slope
    assert ours == pytest.approx(expected + stats.norm.logpdf(mean, 0.1, 1.5) + density.logpdf(sd))


def test_the_default_imports_no_sampler():
    script = (
        "import sys, bayes_mrct as m\nfrom tests.analyses.comparator_references import plan\n"
        "c = plan('continuous')\n"
        "m.compare(c.trial, c.endpoint); m.sensitivity(c.trial, c.endpoint)\n"
        "sys.exit(any(name in sys.modules for name in ('pymc', 'pytensor', 'statsmodels')))"
    )
    root = references.REFERENCE.parent.parent
    assert subprocess.run([sys.executable, "-c", script], cwd=root, check=False).returncode == 0


@pytest.mark.parametrize("kind", ["continuous", "binary", "survival"])
def test_units_row_order_and_swapped_arms_do_not_matter(kind):
    data, factor = trials.frame(kind), 1000.0 if kind == "continuous" else 1
    other = data.assign(y=data["y"] * factor, time=data["time"] * 365, age=data["age"] * 12 + 700)
    first = mrct.compare(trials.trial(data), trials.endpoint(kind, covariates=["age"]))
    second = mrct.compare(
        trials.trial(other.sample(frac=1, random_state=1), control=1),
        trials.endpoint(kind, covariates=["age"], better="higher"),
    )
    a, b = (each.summary(scale="model") for each in (first, second))
    assert_allclose(b[["mean", "sd"]] / [-factor, factor], a[["mean", "sd"]], atol=1e-6)
    assert_allclose(b[["prob_benefit", "p_value"]], a[["prob_benefit", "p_value"]], atol=1e-6)
    assert_allclose(second.tables["mhlw"]["retained"], first.tables["mhlw"]["retained"], atol=1e-5)


@pytest.mark.parametrize("name", ["survival_sparse", "binary_sparse"])
def test_a_region_without_an_estimate_is_shown_as_such(name):
    case = plan(name)
    with pytest.warns(mrct.DataWarning, match="There is no estimate for"):
        found = mrct.compare(case.trial, case.endpoint, case.prior)
    fixed, hierarchy = rows_of(found, "fixed"), rows_of(found, "hierarchical")
    unseen = fixed["mean"].isna()
    assert unseen.any() and len(found.summary()) == 6 * len(fixed)
    assert set(hierarchy["note"][unseen]) == {"no estimate of its own"}
    content = json.loads(json.dumps(found.to_dict(), allow_nan=False))
    assert_allclose(
        hierarchy["upper"][unseen], content["hierarchical"]["new_region"]["upper"], 1e-5
    )
    assert content["fixed"]["cochran_q"]["df"] == len(fixed) - 2 - unseen.sum()
    assert "not estimable" in repr(found)


@pytest.mark.parametrize("kind", ["continuous", "binary", "survival"])
def test_a_region_with_one_arm_adds_no_degree_of_freedom(kind):
    data = trials.frame(kind).query("code > 0 or arm == 1")
    found = quietly(mrct.compare, trials.trial(data), trials.endpoint(kind))
    assert rows_of(found, "fixed")["mean"].isna().tolist() == [False, True, False, False]
    assert found.to_dict()["fixed"]["interaction"]["df"] == 1 and not found.failures


def test_mhlw_counts_from_the_noninferiority_margin():
    table = pd.DataFrame({"region": ["A", "B"], "hr": [1.2, 0.8], "se": 0.1, "n": 1000})

    def criteria(**options):
        endpoint = mrct.Estimates("hazard_ratio", "hr", se="se", size="n", **options)
        return mrct.compare(mrct.Trial(table, "region"), endpoint, methods="mhlw").to_dict()["mhlw"]

    assert criteria()["overall"] == {"method_2": False}
    shifted, overall = criteria(noninferiority=1.3), np.sqrt(1.2 * 0.8)
    first = shifted["regions"][0]
    assert shifted["overall"] == {"method_2": True} and first["method_1"] is False
    assert first["retained"] == pytest.approx(np.log(1.2 / 1.3) / np.log(overall / 1.3))
    assert first["retained_risk_reduction"] == pytest.approx((1.3 - 1.2) / (1.3 - overall))
    assert criteria(better="higher")["regions"][0]["method_1"] is None


def test_a_failed_method_is_reported_and_loses_nothing_else(leader, monkeypatch):
    monkeypatch.setattr(summary, "crem", lambda *_: np.linalg.inv(np.zeros((2, 2))))
    with pytest.warns(mrct.ApproximationWarning, match="'crem' gave no result"):
        found = mrct.compare(*leader)
    assert found.failures == {"crem": "LinAlgError: Singular matrix"}
    assert list(found.methods) == ["bma", "fixed", "hierarchical", "drem", "quan", "mhlw"]
    assert "Singular" in found.to_dict()["crem"]["error"] and "Singular" in found.warnings[0]


@expects("The hazards are not proportional")
def test_a_joint_model_is_compared_on_survival_alone():
    case = plan("joint")
    joint = mrct.compare(case.trial, case.endpoint, fit=case.fit())
    survival = mrct.compare(case.trial, mrct.Survival("months", "event"))
    assert rows_of(joint, "fixed").equals(rows_of(survival, "fixed"))
    assert "survival times alone" in joint.methods["fixed"]


def test_a_custom_model_gets_what_needs_no_more_than_its_estimates():
    from bayes_mrct.inference.pymc_models.density import without_compiler

    table = pd.DataFrame({"region": list("ABC"), "d": [30, -10, 80], "se": 25.0, "n": 200})
    trial, plain = (
        mrct.Trial(table, "region"),
        mrct.Estimates("difference", "d", se="se", size="n", better="higher"),
    )
    wide = mrct.Prior(effect=mrct.Normal(0, 1e4))
    custom = mrct.Custom(
        lambda trial, blocks: plain.pymc_model(trial, blocks, wide),
        measure="difference",
        better="higher",
        size="n",
    )
    with without_compiler():
        fit = mrct.fit(trial, custom)
        found = mrct.compare(trial, custom, fit=fit)
        with pytest.warns(mrct.PriorWarning, match="in its builder"):
            varied = mrct.sensitivity(trial, custom, fit=fit)
    for method in ("fixed", "hierarchical", "quan"):
        expected = rows_of(mrct.compare(trial, plain), method)["mean"]
        assert_allclose(rows_of(found, method)["mean"], expected, atol=0.01)
    expected = mrct.sensitivity(trial, plain, wide, partition_alpha=[-4, -2, 0, 2, 4])
    assert_allclose(varied.dataset["prob_common"], expected.dataset["prob_common"], atol=1e-5)
    assert list(mrct.describe(trial, custom, fit=fit).tables) == ["patients"]
    with pytest.raises(mrct.InputError, match="effect_sd cannot be varied"):
        mrct.sensitivity(trial, custom, effect_sd=[1, 2], fit=fit)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"methods": ["fixd"]}, "Did you mean 'fixed'"),
        ({"methods": []}, "methods is empty"),
        ({"methods": "exponential"}, "times to an event"),
        ({"hierarchical": {"men": 1}}, "Did you mean 'mean'"),
        ({"hierarchical": {"sd": {"type": "cauchy", "scale": 1}}}, "'half-cauchy'"),
        ({"hierarchical": FDA | {"sd": {"type": "uniform", "scale": 1}}}, "keep one"),
        ({"hierarchical": {"data": "patients"}}, "Use data = 'estimates'"),
        ({"margin": 1}, "no difference at all"),
        ({"retention": 2}, "retention"),
        ({"fit": "fit.nc"}, "result of fit"),
    ],
)
def test_bad_options_are_refused(leader, options, message):
    with pytest.raises(mrct.InputError, match=message):
        mrct.compare(*leader, **options)


def test_a_fit_of_something_else_is_refused(leader):
    (trial, endpoint), fit = leader, mrct.fit(*leader)
    assert mrct.compare(plan("leader").trial, plan("leader").endpoint, fit=fit).methods
    for name, arguments in {
        "trial": (trial.without("Asia"), endpoint),
        "endpoint": (trial, plan("plato").endpoint),
        "prior": (trial, endpoint, {"effect": {"mean": 0, "sd": 1}}),
    }.items():
        with pytest.raises(mrct.InputError, match=f"another {name}"):
            mrct.compare(*arguments, fit=fit)
