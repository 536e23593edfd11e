"""A focus, and several analyses in one report. Figures are drawn only where they are new."""

import json
import sys

import docx
import numpy as np
import pandas as pd
import pytest

import bayes_mrct as mrct
from bayes_mrct import cli
from bayes_mrct.analyses.focus.result import Layer
from bayes_mrct.analyses.gathering import gather
from bayes_mrct.analyses.overview.absolute import absolute
from bayes_mrct.analyses.overview.result import Overview
from bayes_mrct.cli.plan import read_plan
from bayes_mrct.estimators.kaplan_meier import risk_by
from bayes_mrct.report.composer import Composer
from bayes_mrct.report.folder import folder_names
from tests.fitting.test_extension import ENDPOINT, patients, trials
from tests.plots.support import plato, quietly
from tests.report.test_report import Page

PLATO = mrct.datasets.plan("plato").read_text(encoding="utf-8")


@pytest.fixture(autouse=True)
def only_new_figures(monkeypatch):
    draw, new = Composer._draw, ("focus_", "analyses_", "safety")
    monkeypatch.setattr(
        Composer, "_draw", lambda self, x, of: x.kind.startswith(new) and draw(self, x, of)
    )


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    """Run the command line, after writing some plans; gives the exit code and both streams."""
    monkeypatch.chdir(tmp_path)

    def run(*arguments, **plans):
        for name, text in plans.items():
            (tmp_path / f"{name}.toml").write_text(text, encoding="utf-8")
        monkeypatch.setattr(sys, "argv", ["bayes-mrct", *arguments, *(f"{x}.toml" for x in plans)])
        with pytest.raises(SystemExit) as stop:
            cli.main()
        return stop.value.code, *capsys.readouterr()

    return run


def focused(fit, focus=None):
    return gather("", fit, fit.consistency(), {}, for_report=False, focus=focus)


def test_the_demo_is_a_whole_dossier(run, tmp_path):
    assert run("demo", "dossier", "--out", "out")[0] == 0
    folder = tmp_path / "out"
    page, results = Page(folder / "report.html"), json.loads((folder / "results.json").read_text())
    own = ["analysis1-focus", "analysis2-focus", "analysis1-safety"]
    assert list(page.text) == ["head", "summary", "effects", "regions", *own, "warnings", "reports"]
    assert [one["left_out"] for one in results["analyses"].values()] == [{}, {}]
    assert {"analyses_1", "analysis1_focus_survival", "analysis1_safety"} < set(page.figures)
    assert "No probabilities are combined" in page.text["summary"]
    links = [address for address in page.addresses if not address.startswith(("data:", "#"))]
    related = docx.Document(folder / "report.docx").part.rels.values()
    links += [link.target_ref for link in related if link.is_external]
    assert len(links) == 4 and all((folder / link).is_file() for link in links)

    data, events = map(mrct.datasets.load, ["extension_simulated", "extension_simulated_events"])
    treated = data[data["arm"] == "Active"].assign(any=lambda x: x["id"].isin(events["id"]))
    china, main = treated.query("region == 'China'"), treated.query("cohort == 'main'")
    for group in (china, main):
        assert f"{group['any'].sum()}/{len(group)} " in page.text["summary"]
        assert f"{group['change'].mean():.2f}" in page.text["effects"]
    weights = data.query("region == 'China'")["weight"]
    assert f"{weights.mean():.1f} ({weights.std():.1f})" in page.text["analysis1-focus"]
    assert list(Page(folder / "symptom_score" / "report.html").text)[1:3] == ["focus", "findings"]


def test_the_focus_stands_beside_the_rest_and_the_main_cohort():
    focus = focused(mrct.fit(trials(patients())[0], ENDPOINT), "china").focus
    assert focus.effects["n"].to_dict() == {
        "China": 210,
        "All except China": 720,
        "Whole trial": 800,
    }
    assert focus.effects["raw_estimate"].tolist() == pytest.approx([0.45, 1, 0.945])
    criteria = focus.to_dict()["criteria"][0]
    assert criteria["retained"] == pytest.approx(0.476, abs=5e-4)
    assert (criteria["method_1"], criteria["method_2"]) == (False, True)


def test_a_country_is_shown_in_all_three_layers(tmp_path):
    trial = trials(patients())[2].replace(pooling={"West": ["Europe", "USA"]})
    fit = mrct.fit(trial, ENDPOINT)
    page = Page(
        quietly(mrct.write_report, fit, tmp_path, focus="USA", describe={"baseline": ["sex"]})
    )
    table = pd.read_csv(tmp_path / "tables" / "focus_effects.csv", index_col="region")
    assert table["n"].to_dict() == {
        "USA": 320,
        "West": 720,
        "All except USA": 610,
        "Whole trial": 930,
    }
    assert table["raw_estimate"].iloc[2] == pytest.approx((210 * 0.45 + 400) / 610)
    assert "West (pooled region)" in page.text["focus"] and "left out" not in page.text["focus"]
    with pytest.raises(
        mrct.InputError, match=r"focus 'Eurpe' is not a region.*Did you mean 'Europe'"
    ):
        mrct.write_report(fit, tmp_path / "never.html", focus="Eurpe")


def test_a_list_of_fits_gives_one_word_file_with_the_full_reports(tmp_path):
    path = quietly(
        mrct.write_report, [plato(), plato()], tmp_path / "r.docx", focus="North America"
    )
    document = docx.Document(path)
    text, body = "\n".join(p.text for p in document.paragraphs), document.element.body
    assert list(tmp_path.iterdir()) == [path] and text.startswith("Dossier for North America")
    assert "These regions deviate on more than one analysis: North America (2)." in text
    assert "Analysis 2 (hazard ratio): Provenance" in text
    assert set(body.xpath(".//w:hyperlink/@w:anchor")) <= set(
        body.xpath(".//w:bookmarkStart/@w:name")
    )


def test_a_region_deviates_if_it_keeps_too_little_of_a_benefit():
    extended, _, pooled = (focused(mrct.fit(trial, ENDPOINT)) for trial in trials(patients()))
    overview = Overview({"a": extended, "b": pooled}, {})
    assert overview.deviations == {"China": [" (a)"]}


def test_a_plan_that_fails_loses_none_of_the_others(run, tmp_path):
    code, _, err = run("analyze", "--out", "out", bad=PLATO.replace('"hr"', '"hx"'), good=PLATO)
    assert code == 2 and "error: bad was not analysed. There is no column 'hx'" in err
    assert "bad failed, and is left out" in Page(tmp_path / "out" / "report.html").text["summary"]
    assert (tmp_path / "out" / "good" / "report.docx").is_file()


def test_plans_that_disagree_are_refused_before_any_fit(run, tmp_path):
    believe = mrct.datasets.plan("believe_simulated").read_text(encoding="utf-8")
    for first, second, message in (
        (PLATO, believe, "The regions of a and b disagree: only a has"),
        (believe, believe.replace('"Placebo"', '"Active"'), "The arms of a and b disagree"),
        (f'focus = "Asia"\n{believe}', f'focus = "Elsewhere"\n{believe}', "different regions"),
    ):
        code, out, err = run("analyze", "--out", "out", a=first, b=second)
        assert (code, out) == (2, "") and message in err and not (tmp_path / "out").exists()


def test_subfolders_are_distinct_and_stay_inside():
    assert folder_names(["os", "OS", "tables", "../x", ".."]) == [
        "os",
        "OS-2",
        "tables-2",
        "x",
        "analysis",
    ]


def test_absolute_risks():
    from statsmodels.duration.survfunc import SurvfuncRight

    fit = quietly(read_plan(mrct.datasets.plan("extension_simulated")).fit)
    found = absolute(fit, Layer("China", fit, fit.consistency()), in_focus=True)
    horizon = float(found.what.split()[-1])
    arm = fit.trial.data.query("region == 'China' and arm == 'Active'")
    time, event = arm["days"].to_numpy(float), arm["event"].to_numpy(bool)
    curve = SurvfuncRight(time, event)
    last = np.searchsorted(curve.surv_times, horizon, side="right") - 1
    risk, size = risk_by(time, event, horizon)
    assert found.treated == f"{1 - curve.surv_prob[last]:.1%}"
    assert np.sqrt(risk * (1 - risk) / size) == pytest.approx(curve.surv_prob_se[last])
    assert np.isnan(risk_by(time, event, 1e6)).all()
