"""A user's own builder, held to the built-in endpoints and to quadrature."""

import numpy as np
import pandas as pd
import pymc as pm
import pytest
from scipy import integrate, stats

import bayes_mrct as mrct
from bayes_mrct.cli.plan import read_plan
from tests.builders.cases import patients, table, uncompiled  # noqa: F401
from tests.support import ROOT

ESTIMATES = [0.0, 0.1, 0.5]


def labels_of(trial, partition):
    return np.array([[r in block for block in partition].index(True) for r in trial.regions])


def normal(trial, partition, *, sd=1.0, name="effect", more=None):
    with pm.Model(coords={"region": trial.regions}) as model:
        blocks = pm.Normal("blocks", 0, sd, shape=len(partition))
        effect = pm.Deterministic(name, blocks[labels_of(trial, partition)], dims="region")
        pm.Normal("y", effect, 0.1, observed=trial.data["y"].to_numpy())
        if more:
            more()
    return model


def fit_table(builder, estimates=ESTIMATES, prior=None, **options):
    endpoint = mrct.Custom(builder, measure="difference", better="lower", size="n")
    return mrct.fit(table(estimates)[0], endpoint, prior, **options)


def same(first, second, tolerance):
    pd.testing.assert_frame_equal(first, second, atol=tolerance, rtol=0)


@pytest.fixture(scope="module")
def survival():
    trial = patients(2000)
    endpoint = mrct.Survival("time", "event", intervals=3, covariates=["age"])
    custom = mrct.Custom(endpoint.pymc_model, measure="hazard_ratio", better="lower")
    return mrct.fit(trial, custom), mrct.fit(trial, endpoint, method="laplace")


def test_the_built_in_builder_gives_the_built_in_result(survival):
    custom, built_in = survival
    assert "one model served for all" in custom.to_dict()["inference"]["account"]
    same(custom.summary(), built_in.summary(), 1e-6)
    same(custom.covariate_effects(), built_in.covariate_effects(), 1e-5)
    same(custom.sharing(), built_in.sharing(), 1e-6)
    # Laplace also integrates the hazards here, which costs every partition the same constant.
    gap = custom.partitions()["log_evidence"] - built_in.partitions()["log_evidence"]
    assert np.ptp(gap) < 1e-4 and abs(gap[0]) < 0.02
    assert custom.consistency(1.3).all_pairs == pytest.approx(built_in.consistency(1.3).all_pairs)


def test_draws_and_saving_work_but_no_refit(survival, tmp_path):
    custom, built_in = survival
    ours, theirs = (fit.to_datatree()["posterior"]["baseline_hazard"] for fit in survival)
    assert ours.coords.equals(theirs.coords)
    assert ours.values.mean(axis=(0, 1)) == pytest.approx(theirs.values.mean(axis=(0, 1)), rel=0.02)
    same(custom.observed(), built_in.observed(), 0.02)
    custom.save(tmp_path / "fit.nc", include_data=True)
    loaded = mrct.load(tmp_path / "fit.nc")
    assert loaded.summary().equals(custom.summary()) and loaded.endpoint is None
    with pytest.raises(mrct.InputError, match="joint"):
        custom.consistency(1.3, local="refit")


@pytest.mark.parametrize("unit", [1e-6, 1e6])
def test_evidence_is_exact_for_a_normal_model_in_any_units(unit):
    def builder(trial, partition):
        with pm.Model() as model:
            # A log-normal variable is normal once transformed, if the Jacobian is right.
            ratios = pm.LogNormal("ratios", 0, 1, shape=len(partition))
            shift = pm.Normal("shift", 0, unit)
            effect = pm.Deterministic("effect", pm.math.log(ratios)[labels_of(trial, partition)])
            pm.Normal("y", effect + shift / unit, 0.1, observed=ESTIMATES)
        return model

    for row in fit_table(builder).partitions().itertuples():
        labels = labels_of(table(ESTIMATES)[0], row.blocks)
        covariance = (labels[:, None] == labels) + 1 + 0.01 * np.eye(3)
        exact = stats.multivariate_normal(cov=covariance).logpdf(ESTIMATES)
        assert row.log_evidence == pytest.approx(exact, abs=1e-6)


def widening(trial, partition):
    return normal(trial, partition, sd=float(len(partition)))


def test_a_prior_that_depends_on_the_partition_is_noticed():
    fit = fit_table(widening)
    assert "each had its own model" in fit.to_dict()["inference"]["account"]
    for row in fit.partitions().itertuples():
        labels = labels_of(fit.trial, row.blocks)
        covariance = row.n_blocks**2 * (labels[:, None] == labels) + 0.01 * np.eye(3)
        exact = stats.multivariate_normal(cov=covariance).logpdf(ESTIMATES)
        assert row.log_evidence == pytest.approx(exact, abs=1e-6)


def test_where_laplace_fails_it_warns_and_nuts_mends_it():
    observed = [0.0, 3.0]

    def builder(trial, partition):
        with pm.Model() as model:
            blocks = pm.Normal("blocks", 0, 8, shape=len(partition))
            effect = pm.Deterministic("effect", blocks[labels_of(trial, partition)])
            pm.Logistic("y", effect, 1, observed=observed)
        return model

    grid = np.linspace(-40, 40, 4001)
    first, second = (stats.logistic.pdf(y, grid) for y in observed)

    def integral(values):
        return integrate.trapezoid(values * stats.norm.pdf(grid, 0, 8), grid)

    def moment(power):
        own = grid**power * first
        return integral(own * second) + integral(own) * integral(second)

    share, mean = integral(first * second) / moment(0), moment(1) / moment(0)
    with pytest.warns(mrct.ApproximationWarning, match="doubtful for A, B"):
        rough = fit_table(builder, observed)
    assert abs(rough.sharing().iloc[0, 1] - share) > 0.04
    mended = fit_table(builder, observed, method="nuts", draws=500)
    row = mended.summary(scale="model").loc["A"]
    assert abs(row["mean"] - mean) < 4 * row["mcse"] < 0.3
    assert mended.sharing().iloc[0, 1] == pytest.approx(share, abs=0.01)
    assert mended.warnings == ()


def test_rows_with_missing_values_never_reach_the_builder():
    data = table([*ESTIMATES, np.nan])[0].data
    endpoint = mrct.Custom(normal, measure="difference", better="lower", size="n", columns=["y"])
    with pytest.raises(mrct.InputError, match="missing values"):
        mrct.fit(mrct.Trial(data, region="region"), endpoint)
    with pytest.warns(mrct.DataWarning):
        fit = mrct.fit(mrct.Trial(data, region="region", missing="drop"), endpoint)
    same(fit.summary(), mrct.fit(*table(ESTIMATES)).summary(), 1e-6)


def flat_effects(trial, partition):
    with pm.Model() as model:
        pm.Normal("y", pm.Flat("effect", shape=3), observed=ESTIMATES)
    return model


def reversed_regions(trial, partition):
    with pm.Model(coords={"region": trial.regions[::-1]}) as model:
        pm.Normal("y", pm.Normal("effect", dims="region"), observed=ESTIMATES)
    return model


@pytest.mark.parametrize(
    ("builder", "message"),
    [
        (lambda trial, partition: None, "must return a pymc.Model"),
        (lambda trial, partition: normal(trial, partition, name="theta"), "no variable 'effect'"),
        (lambda trial, _: normal(trial, [[r] for r in trial.regions]), "one free value for each"),
        (lambda trial, _: normal(trial, [trial.regions]), "one free value for each"),
        (lambda *given: normal(*given, more=lambda: pm.Bernoulli("z", 0.5)), "discrete"),
        (reversed_regions, "in their order"),
        (flat_effects, "flat prior for effect"),
    ],
)
def test_a_bad_builder_is_refused(builder, message):
    with pytest.raises(mrct.InputError, match=message):
        fit_table(builder)


def test_a_model_without_a_peak_does_not_converge():
    with pytest.raises(mrct.ConvergenceError, match=r"\{A\} \{B\} \{C\} did not converge"):
        fit_table(lambda *given: normal(*given, more=lambda: pm.Flat("loose")))


def test_limits_and_misplaced_arguments_are_refused():
    with pytest.raises(mrct.InputError, match="4,140 partitions"):
        fit_table(normal, np.zeros(8))
    with pytest.raises(mrct.InputError, match="203 partitions needs its own"):
        fit_table(widening, np.zeros(6))
    with pytest.raises(mrct.InputError, match=r"prior\.effect has no part"):
        fit_table(normal, prior=mrct.Prior(effect=mrct.Normal(0, 1)))
    with pytest.raises(mrct.InputError, match="`size`"):
        mrct.fit(table(ESTIMATES)[0], mrct.Custom(normal, measure="difference", better="lower"))
    with pytest.raises(mrct.InputError, match="must be a function"):
        mrct.Custom("model.py:build", measure="difference", better="lower")


def test_the_example_finds_what_was_simulated():
    fit = read_plan(ROOT / "models" / "student_t.toml").fit()
    assert fit.partitions(1)["blocks"][0][0] == ["Asia"]
    summary, truth = fit.summary().iloc[1:], np.array([-1, -6, -6, -6])
    assert ((summary["lower"] < truth) & (truth < summary["upper"])).all()


@pytest.mark.parametrize(
    ("builder", "source", "message"),
    [
        ("os:getcwd", "", "must name a Python file"),
        ("model.py:print(1)", "", "must name a Python file"),
        ("other.py:build", "", "no builder file"),
        ("model.py:biuld", "def build(trial, partition): pass", "Did you mean 'build'"),
        ("model.py:build", "def build(:", "model.py: SyntaxError"),
        ("model.py:build", "def build(trial, partition):\n  1 / 0", "line 2: ZeroDivisionError"),
    ],
)
def test_a_plans_builder_is_checked(tmp_path, builder, source, message):
    example = (ROOT / "models" / "student_t.toml").read_text()
    (tmp_path / "plan.toml").write_text(example.replace("student_t.py:build", builder))
    (tmp_path / "model.py").write_text(source)
    with pytest.raises(mrct.InputError, match=message):
        read_plan(tmp_path / "plan.toml", ROOT / "models" / "student_t.csv").fit()
