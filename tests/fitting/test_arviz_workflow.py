"""ArviZ as a user calls it. CI runs this file on both stacks, so it needs no PyMC."""

import arviz as az
import matplotlib.pyplot as plt
import numpy as np
import pytest
from scipy import special, stats

import bayes_mrct as mrct
from bayes_mrct.errors import Unsupported
from tests import trials

pytestmark = pytest.mark.filterwarnings("ignore::bayes_mrct.errors.MrctWarning")
NEW = int(az.__version__.partition(".")[0]) >= 1
METHODS = ("bma", "hierarchical", "fixed")


@pytest.fixture(autouse=True)
def no_figures_left():
    yield
    plt.close("all")


def fitted(kind, effects=(-0.6, -0.6, -0.6), draws=250, prior=None, **options):
    trial = trials.trial(trials.frame(kind, (80, 100, 120), effects))
    endpoint = trials.endpoint(kind, **{"covariates": ["age"]} | options)
    return trials.quiet_fit(trial, endpoint, prior, draws=draws)


def compared(fit):
    return mrct.compare(fit.trial, fit.endpoint, fit=fit, methods=METHODS)


@pytest.fixture(scope="module")
def survival():
    """With more intervals some would hold a single event, which LOO cannot leave out."""
    return fitted("survival", intervals=2)


@pytest.fixture(scope="module")
def continuous():
    return fitted("continuous")


def labels():
    """The tick labels and texts of the open figure, which must have drawn something."""
    axes = plt.gcf().axes
    assert any(one.lines or one.collections or one.patches for one in axes)
    texts = [x for one in axes for x in (one.title, *one.texts, *one.get_yticklabels())]
    return " ".join(text.get_text() for text in texts)


def elpd(result):
    return result.elpd if NEW else result.elpd_loo


def test_the_summary_forest_and_trace_show_hazard_ratios(survival):
    ratios, names = survival.to_arviz(scale="reported"), ["overall_effect", "effect"]
    table = az.summary(ratios, var_names=names, round_to=4)
    assert list(table.index) == ["overall_effect", *(f"effect[{x}]" for x in survival.regions)]
    exact = survival.summary(scale="model")
    expected = np.exp(exact["mean"] + exact["sd"] ** 2 / 2)  # The mean of a log-normal ratio.
    assert table["mean"].to_numpy(float) == pytest.approx(expected, rel=0.04)
    az.plot_forest(ratios, var_names=names, combined=True)
    assert "R02" in labels()
    az.plot_trace(ratios, var_names=["overall_effect"])
    assert "overall_effect" in labels() + plt.gcf().axes[0].get_ylabel()


def test_the_predictive_plots_and_prior_against_posterior(continuous):
    data = continuous.to_arviz("all")
    for group in ("prior", "posterior"):
        if NEW:
            az.plot_ppc_dist(data, group=f"{group}_predictive", num_samples=5)
        else:
            az.plot_ppc(data, group=group, num_pp_samples=5)
        labels()
    (az.plot_prior_posterior if NEW else az.plot_dist_comparison)(
        data, var_names=["overall_effect"]
    )
    labels()
    pit = az.loo_pit(data)["outcome"] if NEW else az.loo_pit(data, y="outcome")
    assert stats.kstest(np.ravel(pit), "uniform").pvalue > 0.01


@pytest.mark.skipif(not NEW, reason="ArviZ 0.23 has no plot of censored times")
def test_the_plot_of_censored_times_follows_the_kaplan_meier_curve(survival):
    az.plot_ppc_censored(
        survival.to_arviz("all"), var_names="event_time", extrapolation_factor=None, num_samples=20
    )
    lines = [line.get_xydata() for line in plt.gcf().axes[0].lines]
    at_one = np.array([np.interp(1.0, *line[~np.isnan(line[:, 0])].T) for line in lines])
    assert len(at_one) == 21 and np.ptp(at_one) < 0.25 and 0.5 < at_one.mean() < 0.7


@pytest.mark.skipif(not NEW, reason="ArviZ 0.23 has no psense_summary")
def test_power_scaling_finds_a_prior_in_conflict(continuous):
    strict = fitted("continuous", prior={"effect": mrct.Normal(0.5, 0.15)})
    weak, strong = (
        az.psense_summary(fit.to_arviz("all"), var_names=["overall_effect"])["prior"].iloc[0]
        for fit in (continuous, strict)
    )
    assert weak < 0.05 < strong


def test_power_scaling_the_effects_prior_is_changing_its_width():
    trial = mrct.Trial(mrct.datasets.load("plato"), region="region")
    endpoint = mrct.Estimates("hazard_ratio", "hr", lower="lower", upper="upper", size="n")
    fit, narrower = (
        mrct.fit(trial, endpoint, {"effect": mrct.Normal(0, 2 / power**0.5)}, draws=10_000)
        for power in (1, 1.2)
    )
    tree = fit.to_datatree("log_prior")
    weights = np.exp(0.2 * (tree.log_prior["block_effect"] + tree.log_prior["block_entropy"]))
    blocks = tree.sample_stats["n_blocks"]
    before, after = (
        (x := one.partitions())["n_blocks"] @ x["probability"] for one in (fit, narrower)
    )
    change = float(blocks.weighted(weights).mean() - blocks.mean())
    assert change == pytest.approx(after - before, rel=0.2)


@pytest.mark.parametrize("kind", ["continuous", "binary"])
def test_loo_agrees_with_exact_refits(kind):
    data, normal = trials.frame(kind, (16, 16), (-1.0, 0.5)), mrct.Normal(0, 1.5)
    prior = {"effect": normal, "intercept": normal}
    if kind == "continuous":  # Every prior is stated, so that a refit has the same ones.
        normal = mrct.Normal(0, 1.5, "sigma")
        prior = {"effect": normal, "intercept": normal, "precision": mrct.Gamma(2, 2)}

    def fit(rows, draws=100):
        return trials.quiet_fit(trials.trial(rows), trials.endpoint(kind), prior, draws=draws)

    def log_evidence(rows):
        table = fit(rows).partitions()
        return special.logsumexp(table["log_evidence"], b=table["prior"])

    # Patients with the same data have the same refit.
    alike = (
        data.index.to_series().groupby([data["region"], data["arm"], data["y"]]).transform("min")
    )
    refits = {row: log_evidence(data.drop(row)) for row in set(alike)}
    exact = log_evidence(data) - alike.map(refits).to_numpy()
    found = az.loo(fit(data, 2000).to_arviz("log_likelihood"), pointwise=True)
    assert (found.elpd_i if NEW else found.loo_i).values == pytest.approx(exact, abs=0.05)
    assert elpd(found) == pytest.approx(exact.sum(), abs=0.25)


@pytest.mark.parametrize("kind", ["survival", "continuous"])
def test_the_comparators_are_ranked_and_drawn_with_the_average(kind, request):
    comparison = compared(request.getfixturevalue(kind))
    models = {name: comparison.to_arviz(name, groups="log_likelihood") for name in METHODS}
    assert set(az.compare(models).index) == set(METHODS)
    # The fixed effects borrow nothing, so they have the most parameters.
    size = {name: getattr(az.loo(data), "p" if NEW else "p_loo") for name, data in models.items()}
    assert 0.5 < size["fixed"] - size["bma"] < 4 and size["hierarchical"] < size["fixed"]
    if NEW:
        az.plot_forest(models, var_names=["effect"], combined=True)
    else:
        az.plot_forest(
            [*models.values()], model_names=[*models], var_names=["effect"], combined=True
        )
    assert "R02" in labels()


@pytest.mark.parametrize("kind", ["binary", "continuous"])
def test_a_comparators_draws_have_the_intervals_of_its_table(kind):
    comparison = compared(
        fitted(kind, effects=(-1.0, -0.6, 0.4), draws=5000, covariates=["smoker"])
    )
    for name, table in comparison.summary(scale="model").groupby("method"):
        posterior = comparison.to_datatree(name).posterior
        values = np.dstack([posterior["overall_effect"], posterior["effect"]])
        limits = np.quantile(values, [0.025, 0.975], axis=(0, 1)).T
        assert (abs(limits - table[["lower", "upper"]].values) < 0.15 * table[["sd"]].values).all()


@pytest.mark.parametrize("kind", ["continuous", "negative-binomial", "ordinal", "survival"])
def test_the_other_parameters_given_the_effects_are_the_fits_own(kind):
    """A comparator that drew the average's effects must give the average's joint posterior."""
    state = fitted(kind, effects=(-1.0, -0.6, 0.4), draws=1000, covariates=["smoker"])._state
    own = state.details.draws
    for name, values in state.model.averager.draws_given(
        own["effect"], np.random.default_rng(0)
    ).items():
        assert (
            abs(values.mean(axis=0) - own[name].mean(axis=0)) < 0.3 * own[name].std(axis=0)
        ).all()
        assert values.std(axis=0) == pytest.approx(own[name].std(axis=0), rel=0.2), name


def test_a_comparator_refuses_what_it_lacks(continuous):
    comparison = compared(continuous)
    with pytest.raises(Unsupported, match="no prior"):
        comparison.to_arviz("fixed", groups="prior")
    assert "between_sd" in comparison.to_arviz("hierarchical", groups="all").prior
    alone = mrct.compare(continuous.trial, continuous.endpoint, fit=continuous, methods=["crem"])
    with pytest.raises(mrct.InputError, match="Add it to `methods`"):
        alone.to_arviz("fixed")
