import dataclasses
import json
import pickle
import subprocess
import sys

import numpy as np
import pytest

import bayes_mrct as mrct
from tests import reference_cases as cases
from tests import trials


@pytest.fixture
def leader():
    return cases.fitted("leader")[1]


def test_fitting_imports_neither_pymc_nor_the_plotting_libraries():
    script = (
        "import sys, bayes_mrct as m; assert 'numpy' not in sys.modules\n"
        "from bayes_mrct.cli.plan import read_plan\n"
        "fit = read_plan(m.datasets.plan('leader')).fit(); str(fit); fit.consistency(1.3)\n"
        "print([x for x in ('pymc', 'pytensor', 'arviz', 'matplotlib') if x in sys.modules])"
    )
    assert subprocess.check_output([sys.executable, "-c", script], text=True).strip() == "[]"


def test_the_reported_scale_is_the_exponential_of_the_models(leader):
    reported, model = leader.summary(), leader.summary(scale="model")
    assert list(reported.index) == ["Overall", *leader.regions]
    expected = np.exp(model[["mean", "lower", "upper"]].to_numpy())
    assert reported[["estimate", "lower", "upper"]].to_numpy() == pytest.approx(expected)
    assert (leader.summary(level=0.5)["upper"] < reported["upper"]).all()


def test_bayes_factor_and_sharing_follow_from_the_partitions():
    plan, _ = cases.fitted("plato")
    fit = mrct.fit(plan.trial, plan.endpoint, {"partitions": {"type": "block-count"}})
    table = fit.partitions()
    assert table["probability"].is_monotonic_decreasing
    common = table[table["n_blocks"] == 1].iloc[0]
    assert common["prior"] == pytest.approx(0.25)
    assert fit.bayes_factor == pytest.approx(
        3 * common["probability"] / (1 - common["probability"])
    )
    pair = {"Asia/Australia", "North America"}
    together = table["blocks"].map(lambda blocks: any(pair <= set(block) for block in blocks))
    assert fit.sharing().loc[tuple(pair)] == pytest.approx(table["probability"][together].sum())


def test_a_margin_and_its_inverse_mean_the_same(leader):
    first, second = leader.consistency(1.3), leader.consistency(1 / 1.3)
    assert first.pairwise.to_numpy() == pytest.approx(second.pairwise.to_numpy())
    assert first["global"] == first.global_ == second.global_


def test_the_curve_holds_the_single_margins(leader):
    curve = leader.consistency_curve([1.05, 1.3], local="refit").query("margin == 1.3")
    one = leader.consistency(1.3, local="refit")
    assert curve.query("measure == 'local'")["probability"].tolist() == one.local.tolist()
    pair = curve.query("region == 'Europe' and other == 'North America'")["probability"].item()
    assert pair == one.pairwise.loc["North America", "Europe"]
    rising = leader.consistency_curve().query("measure == 'all_pairs'")["probability"]
    assert rising.is_monotonic_increasing
    assert leader.consistency(1 + 1e-9).all_pairs == pytest.approx(0.4972976, abs=1e-4)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda fit: fit.consistency(1), "no difference at all"),
        (lambda fit: fit.consistency(-1.3), "above 0"),
        (lambda fit: fit.consistency([1.1, 1.3]), "consistency_curve"),
        (lambda fit: fit.consistency(1.3, threshold=50), "below 1"),
        (lambda fit: fit.consistency(1.3, retention=50), "below 1"),
        (lambda fit: fit.consistency(1.3, local="refitt"), "Did you mean 'refit'"),
        (lambda fit: fit.summary(level=95), "below 1"),
        (lambda fit: fit.to_dict(1.3), "not the margin"),
        (lambda fit: mrct.fit(fit.trial, fit.endpoint, method="mcmc"), "'nuts'"),
        (lambda fit: mrct.fit(fit.trial.data, fit.endpoint), "must be a Trial"),
    ],
)
def test_bad_arguments(leader, call, message):
    with pytest.raises(mrct.InputError, match=message):
        call(leader)


def test_a_fit_cannot_be_changed():
    fit = cases.fitted("survival")[1]
    before = json.dumps(fit.to_dict()), fit.tables["survival_curves"]["survival"].sum()
    for table in (fit.summary(scale="model"), fit.observed(scale="model"), fit.sharing()):
        table.iloc[:, :] = 0
    curves = fit.tables["survival_curves"]
    curves["survival"] = 0.0
    fit.to_datatree().posterior["effect"].values[:] = 0
    fit.provenance["seed"] = None
    with pytest.raises(dataclasses.FrozenInstanceError):
        fit.regions = ()
    assert (json.dumps(fit.to_dict()), fit.tables["survival_curves"]["survival"].sum()) == before
    assert fit.to_datatree().posterior["effect"].values.any()


def test_a_seed_fixes_the_result_and_a_fit_can_be_pickled():
    plan, fit = cases.fitted("survival_sparse")
    assert plan.fit().to_dict() == fit.to_dict() == pickle.loads(pickle.dumps(fit)).to_dict()
    assert (
        not mrct.fit(plan.trial, plan.endpoint, plan.prior, seed=2).summary().equals(fit.summary())
    )


def test_printed_labels_cannot_steer_a_terminal():
    data = trials.frame("continuous").replace({"R00": "Ja\x1b[2Jpan"})
    text = str(mrct.fit(trials.trial(data), trials.endpoint("continuous")))
    assert "\x1b" not in text
    assert r"Ja\x1b[2Jpan" in text


@pytest.mark.parametrize("name", ["continuous_covariates", "survival_covariates", "binary_sparse"])
def test_draws_follow_the_summary(name):
    fit = cases.fitted(name)[1]
    tree, summary = fit.to_datatree(), fit.summary(scale="model")
    names = ["overall_effect", "effect", *["covariate_effect"] * name.endswith("covariates")]
    draws = np.column_stack([tree.posterior[x].values.reshape(4000, -1) for x in names])
    expected = np.vstack(
        [summary[["mean", "sd"]], fit.covariate_effects(scale="model")[["mean", "sd"]]]
    )
    assert np.abs((draws.mean(axis=0) - expected[:, 0]) / expected[:, 1]).max() < 4 / 4000**0.5
    assert draws.std(axis=0) == pytest.approx(expected[:, 1], rel=0.06)
    block, effect = tree.sample_stats["block"].values, tree.posterior["effect"].values
    assert np.array_equal(block[..., 0] == block[..., 1], effect[..., 0] == effect[..., 1])


def test_arviz_reads_the_draws(leader):
    import arviz_plots
    import arviz_stats
    import matplotlib.pyplot as plt

    tree = leader.to_datatree()
    table = arviz_stats.summary(tree, ci_prob=0.95, ci_kind="eti", round_to=6)
    assert float(table.loc["effect[Asia]", "mean"]) == pytest.approx(-0.2032, abs=0.01)
    assert table["r_hat"].astype(float).max() < 1.01
    for plot in (arviz_plots.plot_forest, arviz_plots.plot_dist, arviz_plots.plot_trace):
        figure = plot(tree, backend="matplotlib").viz["figure"].item()
        assert sum(len(axes.lines) + len(axes.collections) for axes in figure.axes) >= 5
        plt.close(figure)
