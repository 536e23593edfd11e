import json
import re
from dataclasses import replace
from html.parser import HTMLParser

import numpy as np
import pandas as pd
import pytest

import bayes_mrct as mrct
from bayes_mrct import plots
from bayes_mrct.analyses.catalogue import ANALYSES
from bayes_mrct.analyses.gathering import gather
from bayes_mrct.cli.plan import read_plan
from bayes_mrct.display import Facts, Figure, Items, Paragraph, Table
from bayes_mrct.errors import Unsupported
from bayes_mrct.model.results import EndpointResults, Presentation, Shown
from bayes_mrct.plots import labels
from tests import trials
from tests.plots.support import AWKWARD, estimates, patients, plato, quietly
from tests.support import REFERENCE, ROOT


class Page(HTMLParser):
    """A report's tags, addresses and figures, and the text of each section."""

    def __init__(self, path):
        super().__init__()
        self.tags, self.addresses, self.figures, self.text = set(), [], [], {"head": ""}
        self.feed(path.read_text(encoding="utf-8"))

    def handle_starttag(self, tag, attributes):
        named = dict(attributes)
        self.tags.add(tag)
        self.addresses += [named[key] for key in ("src", "href") if key in named]
        if tag == "section":
            self.text[named["id"]] = ""
        if tag == "figure":
            self.figures.append(named["id"].removeprefix("figure-"))

    def handle_data(self, data):
        self.text[next(reversed(self.text))] += f"{data} "


pytestmark = pytest.mark.usefixtures("unsaved_figures")


def write(fit, folder, **options):
    page = Page(quietly(mrct.write_report, fit, folder, **options))
    return page, json.loads((folder / "results.json").read_text())


def test_the_findings_state_the_fit_and_declare_nothing(tmp_path):
    fit = plato()
    path = mrct.write_report(fit, tmp_path / "plato.html", consistency=fit.consistency(1.3))
    assert list(tmp_path.iterdir()) == [path]
    page = Page(path)
    layers = ["findings", "overall", "regions", "countries", "comparison", "sensitivity"]
    assert list(page.text) == ["head", *layers, "model", "warnings", "provenance"]
    for phrase in (
        "overall hazard ratio is 0.84 (95% credible interval 0.77 to 0.92)",
        "weakest in region North America (hazard ratio 1.11, interval 0.79 to 1.62,",
        "Of the 4 observed estimates, 1 favours control (North America)",
        f"within the margin of 1.3 is {fit.consistency(1.3).all_pairs:.3f}",
        "sets apart North America",
        "SD of the effect's prior ranges from 0.656 to 10.5",
        "They do not establish",
    ):
        assert phrase in page.text["findings"]
    assert not re.search(r"\b(prove[nds]|demonstrate[ds]|nan|None)\b", str(page.text))
    assert fit.provenance["data_sha256"] in page.text["provenance"]
    assert "Normal(0.2624, 2.624)" in page.text["model"]
    assert all(address.startswith(("data:", "#")) for address in page.addresses)


def test_labels_stay_text_and_pooled_regions_get_a_third_layer(tmp_path):
    names = [*AWKWARD, "A", "B"]
    fit = estimates(names, pooling={"<i>Pool</i>": ["A", "B"], "@x": AWKWARD[:2]})
    page, results = write(fit, tmp_path, title="<b>T</b>", consistency=fit.consistency(2))
    assert results["left_out"] == {}
    assert not page.tags & {"script", "b", "i"} and "\x1b" not in "".join(page.text.values())
    assert "<b>T</b>" in page.text["head"] and AWKWARD[1] in page.text["countries"]
    assert "Dirichlet process" in page.text["countries"]
    alone = estimates(names, {"partitions": {"type": "dirichlet-process"}})
    assert results["countries"]["regions"] == alone.to_dict()["regions"]
    for file in (tmp_path / "tables").iterdir():
        cells = pd.read_csv(file, header=None, dtype=str).stack().dropna()
        assert not cells.str.match(r"[=+@]|-\D").any(), file.name
    effects = pd.read_csv(tmp_path / "tables" / "effects.csv")
    np.testing.assert_allclose(effects["estimate"], fit.summary()["estimate"])


def test_a_missing_font_is_one_warning_of_the_report(tmp_path, monkeypatch):
    monkeypatch.setattr(labels, "_installed", list)
    monkeypatch.setattr(labels, "_cover", labels._cover.__wrapped__)
    page, results = write(estimates(["日本", "Europe"]), tmp_path)
    assert len(results["warnings"]) == 1 and "No font was found" in page.text["warnings"]


def test_a_samplers_checks_are_tabulated(tmp_path, monkeypatch):
    models = [{"name": "{A, B}", "r_hat": 1.0312, "ess": 223.9}]
    checks = {"nuts": {"divergences": 7, "models": models}, "regions": {"mcse": [0.0021, 0.003]}}
    monkeypatch.setattr(mrct.Fit, "diagnostics", property(lambda _: dict(checks)))
    text = " ".join(write(estimates(["A", "B"]), tmp_path)[0].text["model"].split())
    for phrase in ("NUTS: Divergences 7", "{A, B} 1.031 224", "Monte Carlo error A 0.00210"):
        assert phrase in text


def test_too_many_countries_are_reported_as_left_out():
    names = [f"C{number}" for number in range(101)]
    fit = estimates(names, pooling={"East": names[:50], "West": names[50:]})
    found = gather("", fit, fit.consistency(), {}, for_report=True)
    assert found.countries is None and "compare" in found.analyses
    assert "Single countries: left out. There are 101 countries" in found.warnings[-1]


def test_patient_data_get_every_section_and_no_row(tmp_path):
    data = trials.frame("continuous", sizes=(120, 160), effects=(-0.8, -0.4))
    data["id"] = [f"PATIENT-{row}" for row in data.index]
    fit = mrct.fit(trials.trial(data, id="id"), trials.endpoint("continuous"), draws=100)
    page, results = write(
        fit,
        tmp_path,
        sensitivity={"partition_alpha": [-1, 0]},
        describe={"modifiers": ["smoker"]},
        covariate_shift={"modifiers": ["age"], "bootstrap": 100},
        robust=mrct.robust(fit.trial, fit.endpoint),
    )
    assert results["left_out"] == {}
    wanted = {"prior_width_effect_sd", "sensitivity_partition_alpha", "subpopulations1"}
    wanted |= {"outcome_check", "covariate_shift", "robust_effects", "error_density"}
    assert wanted <= set(page.figures)
    assert {"compare", "prior_width", "describe", "covariate_shift", "robust"} <= set(results)
    values = "|".join(re.escape(f"{y:.9f}"[:-1]) for y in data["y"])
    for file in [tmp_path / "report.html", tmp_path / "results.json", *tmp_path.glob("*/*.csv")]:
        assert not re.search(f"PATIENT-|{values}", file.read_text(encoding="utf-8")), file.name


def test_a_joint_model_shows_its_marker(tmp_path):
    fit = quietly(read_plan(REFERENCE / "joint.toml").fit)
    page, results = write(fit, tmp_path, sensitivity={"effect_sd": [2, 3]})
    assert results["left_out"] == {}
    assert {"marker", "survival", "periods"} <= set(page.figures)
    assert "difference in mean marker" in page.text["findings"]
    assert "joint_visits.csv" in page.text["provenance"]
    table = fit.tables["marker_trajectories"].query("region == @fit.regions[0] and arm == '0'")
    shown = plots.marker(fit).axes[0].lines[0].get_ydata()
    np.testing.assert_allclose(shown, table["fitted"])


def test_a_failure_is_reported_and_loses_nothing_else(tmp_path, monkeypatch):
    def broken(*arguments, **options):
        raise RuntimeError("no luck")

    monkeypatch.setitem(ANALYSES, "compare", replace(ANALYSES["compare"], function=broken))
    monkeypatch.setattr(plots, "funnel", broken)
    with pytest.warns(mrct.MrctWarning, match="left out.*no luck"):
        page = Page(mrct.write_report(patients("binary"), tmp_path))
    results = json.loads((tmp_path / "results.json").read_text())
    assert list(results["left_out"]) == ["Comparison of methods", "The figure funnel"]
    assert all("no luck" in page.text[name] for name in ("regions", "comparison", "warnings"))
    assert "Read the section Warnings" in page.text["findings"]
    assert {"forest", "sensitivity_effect_sd"} <= set(page.figures) and "describe" in results


def test_a_fit_saved_without_data_says_what_it_cannot_show(tmp_path):
    patients("survival").save(tmp_path / "saved.nc")
    page, results = write(mrct.load(tmp_path / "saved.nc"), tmp_path)
    assert {"forest", "survival"} <= set(page.figures)
    assert len(results["left_out"]) == 5
    assert all("saved without them" in reason for reason in results["left_out"].values())


OWN_PARTS = {
    "binary": {"overall": "standardised to all the patients", "regions": "Risk difference"},
    "survival": {"regions": "Kaplan-Meier estimates and fitted survival curves"},
    "joint": {
        "findings": "overall difference in mean marker is -0.60 (-0.76 to -0.45)",
        "overall": "Association of marker with the hazard",
        "regions": "Observed and fitted mean marker",
        "provenance": "joint_visits.csv",
    },
}


@pytest.mark.parametrize("stored", ["1/binary", "1/survival", "1/joint", "2/joint"])
def test_a_stored_fit_without_data_shows_its_endpoints_own_tables(tmp_path, stored):
    fit = mrct.load(ROOT / "tests" / "formats" / f"{stored}.nc")
    bare = mrct.Fit(replace(fit._state, trial=None, endpoint=None, make_model=None))
    page, results = write(bare, tmp_path)
    assert not [title for title in results["left_out"] if title.startswith("The figure")]
    for section, phrase in OWN_PARTS[stored[2:]].items():
        assert phrase in page.text[section]
    assert {path.stem for path in (tmp_path / "tables").iterdir()} > set(fit.tables)
    assert str(mrct.load(tmp_path / "fit.nc")) == str(bare)


def test_a_new_endpoints_tables_show_everywhere_and_are_saved(tmp_path, monkeypatch):
    known = patients("survival")
    shown = Presentation(
        overall=[Table("Days gained", {"Horizon": ["1 year"], "Days": ["12.5"]}, "By area.")],
        regions=[Paragraph("Only in reports.", detail=True), Items(["One item."])],
        checks=[Facts({"Ties": "none"}), Figure("survival", "Own curves", table="curves")],
        findings=["Patients gain days."],
        provenance={"Life table": "2020"},
    )
    results = EndpointResults(
        tables={"curves": known.tables["survival_curves"]}, show=lambda _: Shown(shown)
    )
    monkeypatch.setattr(type(known._state.model), "results", lambda *_: results)
    quietly(mrct.fit, known.trial, known.endpoint, draws=100).save(tmp_path / "saved.nc")
    monkeypatch.delattr(type(known._state.model), "results")

    fit = mrct.load(tmp_path / "saved.nc")
    assert fit._state.details.presentation == shown
    assert "Days gained\n  Horizon  Days\n  1 year   12.5\n  By area." in str(fit)
    assert "Only in reports" not in str(fit)
    page, _ = write(fit, tmp_path)
    assert "survival" in page.figures and (tmp_path / "tables" / "curves.csv").exists()
    for section, phrase in (
        ("findings", "Patients gain days."),
        ("overall", "1 year 12.5"),
        ("regions", "Only in reports."),
        ("regions", "Own curves"),
        ("provenance", "Life table 2020"),
    ):
        assert phrase in page.text[section]


def test_what_a_model_cannot_do_is_no_warning_unless_it_was_asked_for(tmp_path, monkeypatch):
    def refuse(*arguments, **options):
        raise Unsupported("This endpoint has no comparator.")

    monkeypatch.setattr("bayes_mrct.analyses.gathering.run_analysis", refuse)
    page, results = write(plato(), tmp_path)
    assert "left out. This endpoint has no comparator." in page.text["comparison"]
    assert results["warnings"] == list(plato().warnings) and results["left_out"] == {}
    with pytest.raises(mrct.InputError, match=r"In \[compare\]: This endpoint has no"):
        mrct.write_report(plato(), tmp_path, compare={})


def test_the_estimand_is_stated(tmp_path):
    fit = patients("binary")
    text = write(fit, tmp_path)[0].text["overall"]
    for phrase in (
        f"Population The {fit.summary()['n'].iloc[0]:,} patients",
        "Treatments Arm 1 (treatment) against arm 0 (control)",
        "Population-level summary The odds ratio within each region, conditional on",
        "Intercurrent events They are handled as in the data",
    ):
        assert phrase in text


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"consistency": 1.3}, "consistency\\(margin\\)"),
        ({"compare": "fixed"}, "result of compare"),
        ({"compare": {"method": ["fixed"]}}, "Did you mean 'methods'"),
        ({"compare": {"methods": ["fxed"]}}, "In \\[compare\\].*Did you mean 'fixed'"),
    ],
)
def test_bad_arguments_are_refused_and_nothing_is_written(tmp_path, options, message):
    with pytest.raises(mrct.InputError, match=message):
        mrct.write_report(plato(), tmp_path / "out", **options)
    assert list(tmp_path.iterdir()) == []


def test_a_result_of_another_endpoint_or_prior_is_refused(tmp_path):
    fit, other = patients("binary"), patients("poisson")
    for name in ("compare", "describe"):
        result = getattr(mrct, name)(other.trial, other.endpoint, fit=other)
        with pytest.raises(mrct.InputError, match="another endpoint"):
            mrct.write_report(fit, tmp_path, **{name: result})
    with pytest.raises(mrct.InputError, match="this fit's consistency"):
        mrct.write_report(fit, tmp_path, consistency=other.consistency(1.3))
    narrow = mrct.sensitivity(plato().trial, plato().endpoint, {"effect": {"mean": 0, "sd": 1}})
    with pytest.raises(mrct.InputError, match="another prior"):
        mrct.write_report(plato(), tmp_path, sensitivity=narrow)


def test_noninferiority_and_a_region_with_one_arm_are_spelled_out(tmp_path):
    data = trials.frame("survival", sizes=(200, 200, 8))
    data.loc[data["code"] == 2, "arm"] = 1
    endpoint = trials.endpoint("survival", noninferiority=1.5)
    fit = trials.quiet_fit(trials.trial(data), endpoint, draws=100)
    # A saved fit takes what was made before it was saved.
    given = {"consistency": fit.consistency(1.3), "sensitivity": {"effect_sd": [2, 3]}}
    given["compare"] = quietly(mrct.compare, fit.trial, endpoint, margin=1.3, fit=fit)
    fit.save(tmp_path / "saved.nc", include_data=True)
    page, results = write(mrct.load(tmp_path / "saved.nc"), tmp_path, **given)
    assert results["left_out"] == {}
    every = results["compare"]["hierarchical"]["consistency"]["all_pairs"]
    for section, phrase in (
        ("findings", "probability of non-inferiority (margin 1.5) of"),
        ("findings", "overall effect, counted from the non-inferiority margin, is lowest"),
        ("overall", "no weight for R02, which has one arm only"),
        ("regions", "Effects count from the non-inferiority margin"),
        ("regions", "A band is left out"),
        ("comparison", "P(non-inferior)"),
        ("comparison", "at a margin of 1.3, in the hierarchical model"),
        ("comparison", f"within the margin) {every:.3f}"),
    ):
        assert phrase in page.text[section]
    assert "Shows a benefit" not in page.text["comparison"]


@pytest.mark.parametrize(
    ("partitions", "options", "figure"),
    [
        ("uniform", {"sensitivity": {}}, "sensitivity_partition_alpha"),
        ("block-count", {}, "sensitivity_alternative"),
    ],
)
def test_a_custom_model_is_not_said_to_vary_its_effect_prior(tmp_path, partitions, options, figure):
    from bayes_mrct.inference.pymc_models.density import without_compiler

    plain = estimates(["A", "B", "C"])
    custom = mrct.Custom(
        lambda trial, blocks: plain.endpoint.pymc_model(trial, blocks),
        measure="difference",
        better="lower",
        size="n",
    )
    with without_compiler():
        fit = mrct.fit(plain.trial, custom, {"partitions": {"type": partitions}}, draws=100)
        page, results = write(fit, tmp_path, **options)
    assert results["left_out"] == {} and "prior_width" not in results and figure in page.figures
    assert "That width was not varied" in page.text["sensitivity"]
    assert "as the sensitivity analysis shows" not in page.text["regions"]


def test_wide_priors_and_a_single_partition_read_plainly(tmp_path):
    prior = {"effect": {"mean": 0, "sd": 1000}, "partitions": {"max_blocks": 1}}
    page, results = write(estimates(["A", "B"], prior), tmp_path)
    assert results["left_out"] == {} and "from 250 to 4,000" in page.text["findings"]
    assert "there is no Bayes factor" in page.text["regions"]


def test_a_result_from_another_trial_is_refused(tmp_path):
    other = estimates(["A", "B"])
    with pytest.raises(mrct.InputError, match="another trial"):
        mrct.write_report(plato(), tmp_path, compare=mrct.compare(other.trial, other.endpoint))
