"""Every endpoint goes through every analysis, plot, the report, saving and simulation.

Each step works on the endpoint's own scale if `SUPPORTED` lists it, and is otherwise refused.
"""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pytest
from matplotlib.figure import Figure

import bayes_mrct as mrct
from bayes_mrct import plots
from bayes_mrct.arrays import Array
from bayes_mrct.endpoints import ENDPOINTS
from bayes_mrct.endpoints.estimates.model import TableData
from bayes_mrct.errors import Unsupported
from bayes_mrct.estimators.kaplan_meier import pseudo_observations
from bayes_mrct.fitting.datatree import GROUPS
from bayes_mrct.model.endpoint import Endpoint
from tests import trials
from tests.builders.cases import uncompiled  # noqa: F401
from tests.endpoints.contract_cases import CASES, SUPPORTED, patients
from tests.test_promises import leaves

pytestmark = pytest.mark.filterwarnings("ignore::bayes_mrct.errors.MrctWarning")


@dataclass(frozen=True)
class OutsiderData(TableData):
    """It has the attributes of survival data, but its effect is a difference in time."""

    design: object
    time: Array
    event: Array


@dataclass(frozen=True)
class Outsider(Endpoint):
    """An endpoint of which nothing in the package knows."""

    def _model(self, trial, prior):
        data = trial.data
        time, event = data["time"].to_numpy(), data["y"].to_numpy(bool)
        cells = data.assign(area=pseudo_observations(time, event, 0.9)).groupby(["region", "arm"])
        table = cells["area"].mean().unstack().diff(axis=1)[[1]].set_axis(["y"], axis=1)
        table["se"] = (cells["area"].sem() ** 2).unstack().sum(axis=1) ** 0.5
        table["n"] = data.groupby("region").size()
        endpoint = mrct.Estimates("difference", "y", se="se", size="n", better="higher")
        model = endpoint._model(mrct.Trial(table.reset_index(), region="region"), prior)
        return replace(model, data=OutsiderData(model.data.estimates, None, time, event))


EVERY = CASES | {"outsider": lambda: patients("survival", Outsider())}


@pytest.fixture(scope="module", params=EVERY)
def case(request):
    return request.param


@pytest.fixture(scope="module")
def fit(case):
    return trials.quiet_fit(*EVERY[case](), draws=100)


@pytest.fixture
def supported(case):
    return SUPPORTED["estimates" if case == "outsider" else case]


@pytest.fixture
def ask(supported):
    """The answer of a step that the case must support; None once any other has been refused."""

    def answer(step, question):
        if step in supported:
            return question()
        with pytest.raises(Unsupported, match=r"\.$"):
            question()
        return None

    return answer


def test_every_registered_endpoint_has_a_case():
    assert {name.split()[0] for name in CASES} == set(ENDPOINTS)
    assert set(SUPPORTED) == set(CASES)
    assert all(type(make()[1]) is ENDPOINTS[name.split()[0]] for name, make in CASES.items())


def margin_of(fit):
    return 1.3 if fit._state.description.scale.is_ratio else 0.3


def on_model_scale(fit, values):
    return np.log(values) if fit._state.description.scale.is_ratio else np.asarray(values)


def test_the_fixed_effects_are_the_observed_ones_in_sign_and_scale(fit):
    observed = fit.observed(scale="model")
    comparison = mrct.compare(fit.trial, fit.endpoint, fit=fit)
    found = comparison.to_dict()
    assert not comparison.failures
    fixed = [found["fixed"]["overall"], *found["fixed"]["regions"]]
    estimate, se = (np.array([row[key] for row in fixed]) for key in ("mean", "sd"))
    assert (np.sign(estimate) == np.sign(observed["estimate"])).all()
    # Cox's hazard ratio compares whole arms, so it lies nearer 1 than the joint model's.
    allowed = 0.2 * abs(estimate) if isinstance(fit.endpoint, mrct.Joint) else 0.25 * se
    assert (abs(estimate - observed["estimate"]) < allowed).all()
    assert se == pytest.approx(observed["se"].to_numpy(), rel=0.1)
    assert found["mhlw"]["overall"]["method_2"] is True
    assert fit.summary()["prob_benefit"].iloc[0] > 0.99
    assert isinstance(plots.comparison(comparison), Figure)


def test_the_primary_analysis_is_near_the_pooled_estimate_or_refused(fit, ask):
    arguments = {"methods": ["fixed", "primary"], "fit": fit}
    comparison = ask("primary", lambda: mrct.compare(fit.trial, fit.endpoint, **arguments))
    if comparison is None:
        return
    primary, pooled = (comparison.to_dict()[name]["overall"] for name in ("primary", "fixed"))
    assert abs(primary["mean"] - pooled["mean"]) < 0.5 * pooled["sd"]
    assert primary["lower"] < primary["mean"] < primary["upper"] and primary["p"] < 0.01
    assert isinstance(plots.comparison(comparison), Figure)


def test_subgroups_and_periods_are_on_the_same_scale_or_refused(fit, ask):
    observed = fit.observed(scale="model").iloc[0]
    assert mrct.describe(fit.trial, fit.endpoint, fit=fit).tables["patients"]["n"].iloc[0] > 0
    for step, name, options in [
        ("subgroups", "subpopulations", {"modifiers": ["age"]}),
        ("periods", "periods", {"periods": 2}),
    ]:
        found = ask(step, partial(mrct.describe, fit.trial, fit.endpoint, fit=fit, **options))
        if found is None:
            continue
        parts = on_model_scale(fit, found.tables[name].query("region == 'Overall'")["estimate"])
        assert abs(parts.mean() - observed["estimate"]) < observed["se"]
        assert isinstance(getattr(plots, name)(found), Figure)


def test_the_explanatory_analyses_find_the_benefit_or_are_refused(fit, ask):
    arguments = fit.trial, fit.endpoint
    shift = ask("shift", lambda: mrct.covariate_shift(*arguments, modifiers=["age"], bootstrap=0))
    if shift is not None:
        assert shift.step != "overall"
        assert isinstance(plots.covariate_shift(shift), Figure)
    if (robust := ask("robust", lambda: mrct.robust(*arguments))) is not None:
        observed = fit.observed()
        assert (abs(robust.summary()["estimate"] - observed["estimate"]) < 0.1).all()
        assert isinstance(plots.robust_effects(robust), Figure)
        assert isinstance(plots.error_density(robust), Figure)


def test_the_sensitivity_analysis_passes_through_the_fit(fit):
    found = mrct.sensitivity(fit.trial, fit.endpoint, fit=fit, leave_one_out=True)
    planned = found.dataset["estimate"].values[2]
    assert planned == pytest.approx(fit.summary()["estimate"].to_numpy(), rel=1e-6)
    assert isinstance(plots.sensitivity(found), Figure)
    assert isinstance(plots.leave_one_out(found), Figure)


def test_the_plots_of_a_fit_are_drawn_or_refused(fit, ask):
    """The report draws those that every endpoint has."""
    for step, draw in {
        "survival plot": plots.survival,
        "marker plot": plots.marker,
        "outcome plot": partial(plots.predictive_check, kind="outcome"),
    }.items():
        ask(step, lambda draw=draw: draw(fit).axes[0])


def test_every_arviz_group_is_there_or_refused(fit, supported):
    tree = fit.to_datatree("all", draws=25)
    absent = set(GROUPS) - set(tree.children) - {"constant_data"}
    for group in absent:
        with pytest.raises(Unsupported, match=group):
            fit.to_datatree(group)
    assert absent == {"prior_predictive", "log_likelihood"} - supported
    for group in {"prior", "log_prior", "log_likelihood"} - absent:
        assert all(np.isfinite(values).all() for values in tree[group].values())
    for name, seen in tree["observed_data"].items():
        assert any(coord.endswith("region") for coord in seen.coords)
        means = tree["posterior_predictive"][name].mean(seen.dims)
        assert name == "event_time" or abs(means.mean() - seen.mean()) < 2 * means.std()
    comparison = mrct.compare(fit.trial, fit.endpoint, fit=fit, methods=["fixed", "hierarchical"])
    for method in ("fixed", "hierarchical"):
        other = comparison.to_datatree(method, groups="all", draws=25)
        if "log_likelihood" not in other.children:
            assert "log_likelihood" in other["posterior"].attrs["left_out"]
            continue
        for name, terms in other["log_likelihood"].items():
            difference = (terms - tree["log_likelihood"][name]).mean(["chain", "draw"]).sum()
            assert abs(difference) < 3


def test_the_arms_of_a_true_model_are_near_their_replicates(fit, ask):
    state, rng = fit._state, np.random.default_rng(0)
    for one in (
        ask("arm check", lambda: state.model.predictive.arm_check(state.details.draws, rng)) or ()
    ):
        assert (
            abs(one.observed - one.replicates.mean(axis=0)) < 3.5 * one.replicates.std(axis=0)
        ).all()


@pytest.mark.usefixtures("unsaved_figures")
def test_the_report_has_no_failed_part(fit, supported, tmp_path):
    options = {"consistency": fit.consistency(margin_of(fit)), "focus": fit.regions[0]}
    mrct.write_report(fit, tmp_path / "report.html", **options)
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert "left out." not in page
    assert ("Posterior predictive check by region and arm" in page) == ("arm check" in supported)
    assert ("own analysis puts the" in page) == ("subgroups" in supported)
    assert page.count("<figure") >= 9


def test_borrowing_describes_the_posterior_and_the_others(fit):
    found, observed = fit.borrowing(margin_of(fit)), fit.observed(scale="model")[1:]
    assert np.isfinite(found.to_numpy(float)).all()
    own = found["borrowed"] + 1
    sd = fit.summary(scale="model")["sd"][1:]
    assert own.to_numpy() == pytest.approx((observed["se"] / sd).to_numpy() ** 2, rel=0.05)
    # The regions agree on a clear benefit, so each is predicted to share it.
    assert (np.sign(found["prior_mean"]) == np.sign(observed["estimate"])).all()
    assert (found["conflict_p"] > 0.05).all()
    assert found["false_positive"].between(0.005, 0.6).all()
    assert isinstance(plots.borrowing(fit), Figure)


def test_a_spread_gives_the_fit_of_the_observed_estimates_and_reaches_the_builder(fit):
    if isinstance(fit.endpoint, mrct.Custom):
        with pytest.raises(mrct.InputError, match=r"prior\.spread has no part"):
            mrct.fit(fit.trial, fit.endpoint, {"spread": "auto"})
        return
    centred = mrct.fit(fit.trial, fit.endpoint, {"spread": "auto"}, draws=100)
    assert {"effect_mean", "effect_spread"} <= set(centred.pymc_model().named_vars)
    table = fit.observed(scale="model")[1:].reset_index()
    scale = fit._state.description.scale
    claim = {"better": scale.better, "equivalence": scale.equivalence}
    endpoint = mrct.Estimates("difference", "estimate", se="se", size="n", **claim)
    prior = {"effect": mrct.Normal(0, fit._state.model.unit_information_sd), "spread": "auto"}
    normal = mrct.fit(mrct.Trial(table, "region"), endpoint, prior)
    ours, theirs = (one.summary(scale="model")[1:] for one in (centred, normal))
    assert (abs(ours["mean"] - theirs["mean"]) < 0.25 * theirs["sd"]).all()
    assert ours["sd"].to_numpy() == pytest.approx(theirs["sd"].to_numpy(), rel=0.1)
    # The joint model's observed effects do not average over the marker's partitions, as it does.
    if not isinstance(fit.endpoint, mrct.Joint):
        assert centred.bayes_factor == pytest.approx(normal.bayes_factor, rel=0.25)
    draws = centred.to_datatree().posterior["effect"].mean(["chain", "draw"]).to_numpy()
    assert (abs(draws - ours["mean"]) < 0.25 * ours["sd"]).all()
    rates = [one.borrowing()["false_positive"].to_numpy() for one in (centred, normal)]
    assert rates[0] == pytest.approx(rates[1], abs=0.01)


def test_a_saved_fit_is_the_same_fit(fit, tmp_path):
    fit.save(tmp_path / "fit.nc", include_data=True)
    loaded = mrct.load(tmp_path / "fit.nc")
    restored = dict(leaves(loaded.to_dict()))
    for path, value in leaves(fit.to_dict()):
        expected = pytest.approx(value, rel=1e-12) if isinstance(value, float) else value
        assert restored.pop(path) == expected, path
    assert not restored
    assert str(loaded) == str(fit)
    if loaded.endpoint is not None:
        again = mrct.fit(loaded.trial, loaded.endpoint, loaded.prior, draws=100)
        assert again.summary().to_numpy() == pytest.approx(fit.summary().to_numpy(), abs=1e-8)


def test_trials_like_the_fit_are_simulated_or_refused(fit, ask):
    if (generator := ask("simulation", lambda: mrct.simulation.trials_like(fit))) is None:
        return
    found = mrct.simulate(generator, methods=["bma", "fixed"], replicates=4, workers=1)
    error = found["overall_bias"].values
    assert (abs(error) < 2 * fit.observed(scale="model")["se"].iloc[0]).all()
