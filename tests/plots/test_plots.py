import io
import subprocess
import sys
import warnings
from itertools import combinations
from xml.etree import ElementTree

import matplotlib
import numpy as np
import pytest
from matplotlib.figure import Figure
from scipy import stats

import bayes_mrct as mrct
from bayes_mrct import plots
from bayes_mrct.estimators.kaplan_meier import kaplan_meier
from bayes_mrct.plots import curves, labels
from bayes_mrct.tables import text_width
from tests import trials
from tests.plots.support import AWKWARD, estimates, patients, plato, points, quietly, texts
from tests.support import OVERALL_IS_NOT_POOLED

OF_ANY_FIT = ["forest", "densities", "funnel", "partitions", "pairwise", "consistency"]


def test_the_forest_plot_shows_the_fit_on_a_log_axis():
    fit = plato()
    figure, averaged, raw = plots.forest(fit, level=0.9), fit.summary(level=0.9), fit.observed()
    assert isinstance(figure, Figure)
    assert figure.axes[1].get_xscale() == "log"
    np.testing.assert_allclose(points(figure, "averaged"), averaged["estimate"][1:])
    np.testing.assert_allclose(points(figure, "overall"), averaged["estimate"][:1])
    np.testing.assert_allclose(points(figure, "unpooled"), np.roll(raw["estimate"], -1))
    row = averaged.loc["North America"]
    assert f"{row.estimate:.2f} ({row.lower:.2f} to {row.upper:.2f})" in texts(figure)
    low, high = figure.axes[1].get_xlim()
    assert low < averaged["lower"].min() and averaged["upper"].max() < high


@pytest.mark.parametrize(("better", "left"), [("lower", "treatment"), ("higher", "control")])
def test_the_sides_and_the_margin_follow_the_direction_of_benefit(better, left):
    endpoint = trials.endpoint("continuous", better=better, noninferiority=0.5)
    figure = plots.forest(mrct.fit(patients("continuous").trial, endpoint))
    assert f"← Favours {left}" in texts(figure)
    margin = next(x for x in figure.axes[1].lines if x.get_label().startswith("Non-inferiority"))
    assert margin.get_xdata()[0] == (0.5 if better == "lower" else -0.5)
    assert figure.axes[1].get_xscale() == "linear"


def test_a_region_with_no_estimate_of_its_own_is_shown_as_such():
    data = trials.frame("binary", sizes=(60, 80, 8))
    data.loc[(data["code"] == 2) & (data["arm"] == 1), "y"] = 0
    fit = trials.quiet_fit(trials.trial(data), trials.endpoint("binary"), draws=100)
    compared = quietly(mrct.compare, fit.trial, fit.endpoint, methods=["fixed"], fit=fit)
    for figure in (plots.forest(fit), plots.predictive_check(fit), plots.comparison(compared)):
        assert {"R02", "not estimable"} <= set(texts(figure))
    assert any("not shown: R02" in text for text in texts(plots.funnel(fit)))


def test_forty_regions_have_room_for_their_labels():
    names = [f"Country number {number}" for number in range(40)]
    fit = estimates(names, {"partitions": {"type": "block-count"}})
    for plot in (plots.forest, plots.densities, plots.pairwise):
        figure = plot(fit)
        figure.draw_without_rendering()
        texts = [x for x in figure.findobj(matplotlib.text.Text) if x.get_text() in names]
        boxes = [label.get_window_extent().padded(-1) for label in texts if label.get_visible()]
        assert {label.get_text() for label in texts} == set(names)
        assert not any(first.overlaps(second) for first, second in combinations(boxes, 2))
        assert all(figure.bbox.contains(*corner) for box in boxes for corner in box.corners())
    bars = plots.partitions(fit).axes[0].patches
    assert bars[0].get_height() == pytest.approx(fit.to_dict()["common_effect"]["probability"])


@pytest.mark.parametrize("name", OF_ANY_FIT)
def test_labels_stay_text(name):
    figure, svg = getattr(plots, name)(estimates(AWKWARD)), io.BytesIO()
    figure.savefig(svg, format="svg")
    shown = "".join("".join(ElementTree.fromstring(svg.getvalue()).itertext()).split())
    for label in ("$5to$10", "<script>alert(1)</script>", r"_hidden\x1b[31m"):
        assert label in shown


def test_plots_neither_follow_nor_change_global_settings():
    with matplotlib.rc_context({"text.usetex": True, "font.size": 30}):
        before = dict(matplotlib.rcParams)
        figure = plots.forest(plato())
        image, _ = figure._repr_png_()
        assert dict(matplotlib.rcParams) == before
    assert image == plots.forest(plato())._repr_png_()[0]
    assert image.startswith(b"\x89PNG")
    assert figure.canvas.manager is None


def test_a_character_that_no_font_has_is_named_once(monkeypatch):
    monkeypatch.setattr(labels, "_installed", list)
    monkeypatch.setattr(labels, "_cover", labels._cover.__wrapped__)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        plots.forest(estimates(["日本", "Europe"])).savefig(io.BytesIO(), format="png")
    assert [one.category for one in caught] == [mrct.MrctWarning]
    assert "No font was found for the characters 日, 本" in str(caught[0].message)


def test_japanese_labels_get_a_font_that_has_them():
    if labels._cover(frozenset("日本中国"))[1]:
        pytest.skip("no Japanese font is installed")
    images = [plots.forest(estimates([x, "Europe"]))._repr_png_()[0] for x in ("日本", "中国")]
    assert images[0] != images[1]  # Boxes would look alike.


@pytest.mark.parametrize("most", [1, 3])
@pytest.mark.parametrize("stem", ["Central and Eastern Europe " * 6, "東アジア" * 30, "x" * 200])
def test_long_labels_are_wrapped_and_keep_their_ends(stem, most):
    lines = labels.wrap(f"{stem}(2)", 26, most).split("\n")
    assert len(lines) == most and max(map(text_width, lines)) <= 26
    assert lines[0].startswith(stem[:4]) and lines[-1].endswith("(2)")


def test_densities_are_those_of_the_posterior():
    fit = plato()
    x, y = plots.densities(fit, regions=["North America"]).axes[0].lines[0].get_data()
    mean = np.trapezoid(np.log(x) * y, np.log(x)) / np.trapezoid(y, np.log(x))
    assert mean == pytest.approx(fit.summary(scale="model").loc["North America", "mean"], abs=1e-3)


def test_the_funnel_marks_the_regions_beyond_chance():
    raw = plato().observed(scale="model")
    marked = next(x for x in plots.funnel(plato()).axes[0].lines if x.get_marker() == "D")
    row = raw.loc["North America"]
    np.testing.assert_allclose(marked.get_xydata(), [[1 / row.se, np.exp(row.estimate)]])


def test_probabilities_are_drawn_as_the_fit_gives_them():
    fit = plato()
    heights = [bar.get_height() for bar in plots.partitions(fit, top=4).axes[0].patches]
    np.testing.assert_allclose(heights, fit.partitions(4)["probability"])
    for margin, table in ((None, fit.sharing()), (1.3, fit.consistency(1.3).pairwise)):
        cells = plots.pairwise(fit, margin).axes[0].collections[0].get_array().compressed()
        np.testing.assert_allclose(cells, table.to_numpy()[np.tril_indices(4, -1)])
    x, y = plots.consistency(fit, 1 / 1.3).axes[0].lines[0].get_data()
    assert np.interp(1.3, x, y) == pytest.approx(fit.consistency(1.3).all_pairs)


def test_kaplan_meier_agrees_with_scipy():
    rng = np.random.default_rng(0)
    time, event = rng.integers(0, 30, 200).astype(float), rng.random(200) < 0.6
    x, y = kaplan_meier(time, event)
    expected = stats.ecdf(stats.CensoredData.right_censored(time, ~event)).sf.evaluate(x[1:])
    np.testing.assert_allclose(y[1:], expected, atol=1e-12)
    assert curves._steps(time, event & False)[1].tolist() == [1, 1]


def test_survival_draws_no_curve_for_an_empty_arm_and_no_band_on_too_few_events():
    data = trials.frame("survival", sizes=(200, 200, 8))
    data.loc[data["code"] == 2, ["arm", "y"]] = 1, 0
    fit = trials.quiet_fit(trials.trial(data), trials.endpoint("survival"), draws=100)
    full, _, lone = plots.survival(fit).axes
    drawn = [sum(len(line.get_xdata()) > 0 for line in axes.lines) for axes in (full, lone)]
    assert drawn == [4, 2]
    reach = [
        max(path.vertices[:, 0].max() for band in axes.collections for path in band.get_paths())
        for axes in (full, lone)
    ]
    assert reach[0] > 1 and reach[1] == 0


def test_a_marked_margin_keeps_its_room_beside_imprecise_regions():
    line = plots.consistency(estimates(["A", "B", "C"]), 0.1).axes[0].lines[0]
    assert max(line.get_xdata()) == pytest.approx(0.4)


def test_survival_counts_those_at_risk_and_needs_no_data(tmp_path):
    fit = patients("survival")
    data = fit.trial.data.query("region == 'R01' and arm == 1")
    axes = plots.survival(fit, regions=["R01"], until=1).axes[0]
    counts = {text.xy[0]: text.get_text() for text in axes.texts}  # The treated arm comes last.
    assert counts == {x: str((data["time"] >= x).sum()) for x in counts} and max(counts) == 1
    fit.save(tmp_path / "fit.nc")
    assert "Kaplan-Meier" not in texts(plots.survival(mrct.load(tmp_path / "fit.nc")))


@OVERALL_IS_NOT_POOLED
@pytest.mark.parametrize("kind", ["continuous", "poisson", "negative-binomial"])
def test_replicates_of_a_true_model_look_like_its_data(kind):
    data = trials.frame(kind, sizes=(2000, 2000), effects=(-1, 0.5), intercept=1)
    endpoint = trials.endpoint(kind, covariates=["age", "smoker"])
    fit = mrct.fit(trials.trial(data), endpoint, draws=100)
    outcome, rng = fit._state.model.predictive.required_outcome(), np.random.default_rng(0)
    picked = rng.choice(400, 50, replace=False)
    draws = {name: values[picked] for name, values in fit._state.details.draws.items()}
    observed, replicates = outcome.observed, outcome.simulate(draws, np.arange(len(data)), rng)
    for statistic in (np.mean, np.std, lambda y: y @ data["age"], lambda y: y @ data["arm"]):
        values = [statistic(row) for row in replicates]
        assert abs(statistic(observed) - np.mean(values)) < 3 * np.std(values)
    assert "Simulated trials" in texts(plots.predictive_check(fit, kind="outcome"))


def test_the_comparison_has_every_method_in_either_layout():
    for fit in (plato(), estimates([f"R{number}" for number in range(7)])):
        result = mrct.compare(fit.trial, fit.endpoint, fit=fit)
        table, figure = result.summary().set_index("method"), plots.comparison(result)
        np.testing.assert_allclose(points(figure, "unpooled"), table.loc["fixed", "estimate"])
        assert len(points(figure, "other")) == 4 * (1 + len(fit.regions))


def test_sensitivity_follows_one_setting_with_the_rest_as_planned():
    fit = plato()
    result = mrct.sensitivity(
        fit.trial,
        fit.endpoint,
        effect_sd=[0.5, 1, 2],
        partition_alpha=[-3, 0],
        alternatives={"few": {"max_blocks": 2}},
        leave_one_out=True,
        fit=fit,
    )
    planned = result.dataset.sel(alternative="as planned", partition_alpha=0)
    line = plots.sensitivity(result, "effect_sd").axes[-1].lines[0]
    np.testing.assert_allclose(line.get_ydata(), planned["prob_common"])
    assert "few" in texts(plots.sensitivity(result))
    expected = result.tables["leave_one_out"]["estimate"]
    np.testing.assert_allclose(points(plots.leave_one_out(result), "averaged"), expected)


def test_explorations_are_drawn_from_their_tables():
    fit = patients("survival")
    described = mrct.describe(fit.trial, fit.endpoint, modifiers=["smoker"])
    for name in ("periods", "subpopulations"):
        expected = described.tables[name].query("region != 'Overall'")["estimate"].dropna()
        np.testing.assert_allclose(points(getattr(plots, name)(described), "unpooled"), expected)
    fit = patients("continuous")
    shift = quietly(mrct.covariate_shift, fit.trial, fit.endpoint, region="R00", bootstrap=0)
    shown = points(plots.covariate_shift(shift), "averaged")
    np.testing.assert_allclose(shown, shift.tables["adjusted"]["effect"])
    robust = mrct.robust(fit.trial, fit.endpoint)
    shown = points(plots.robust_effects(robust), "averaged")
    np.testing.assert_allclose(shown, np.roll(robust.summary()["estimate"], -1))
    x, y = plots.error_density(robust).axes[0].lines[0].get_data()
    assert np.trapezoid(y, x) == pytest.approx(1, abs=0.02)


@pytest.mark.parametrize(
    ("draw", "message"),
    [
        (lambda fit: plots.forest(fit.summary()), r"result of fit\(\), not a DataFrame"),
        (lambda fit: plots.forest(fit, regions=["North Amerika"]), "Did you mean 'North America'"),
        (lambda fit: plots.forest(fit, regions=[]), "regions is empty"),
        (lambda fit: plots.predictive_check(fit, kind="outcome"), "no single patient"),
        (plots.survival, "times to an event"),
        (plots.marker, "joint model"),
        (plots.comparison, r"result of compare\(\), not a Fit"),
    ],
)
def test_the_wrong_input_is_refused(draw, message):
    with pytest.raises(mrct.InputError, match=message):
        draw(plato())


def test_plotting_does_not_import_pyplot():
    script = (
        "import sys, bayes_mrct as mrct; from bayes_mrct.cli.plan import read_plan\n"
        "mrct.plots.densities(read_plan(mrct.datasets.plan('plato')).fit())._repr_png_()\n"
        "sys.exit('matplotlib.pyplot' in sys.modules)"
    )
    subprocess.run([sys.executable, "-c", script], check=True)
