"""What was released keeps working: the public names, and the files that users stored."""

import json
import shutil

import pytest

import bayes_mrct as mrct
from bayes_mrct.analyses.gathering import gather
from bayes_mrct.cli.plan import read_plan
from bayes_mrct.cli.study import read_study
from bayes_mrct.simulation import run
from tests import public_surface, trials
from tests.endpoints.contract_cases import CASES
from tests.support import ROOT, expects

FORMAT_1 = ROOT / "tests" / "formats" / "1"
STORED = sorted(path.stem for path in FORMAT_1.glob("*.nc"))
WORDS = ("/sentence", "/model", "/priors", "/inference/account", "/provenance/versions")
#: What release 0.1.0 had wrong, and a fit now works out afresh from the posterior that it stored.
CORRECTED = {
    "extension": (
        *(f"/consistency/retention{x}/" for x in ("", "_risk_reduction", "_with_benefit")),
        "/consistency/all_retain",
    ),
    "estimates-covariance": tuple(f"/borrowing/{row}/false_positive" for row in range(3)),
}


def test_no_released_name_or_signature_is_gone():
    released = set(public_surface.RECORD.read_text().splitlines())
    assert sorted(released - public_surface.surface()) == []


def test_each_public_name_was_added_on_purpose():
    released = set(public_surface.RECORD.read_text().splitlines())
    added = sorted(public_surface.surface() - released)
    assert added == [], "Record these with: python -m tests.public_surface"


def leaves(value, path=""):
    if isinstance(value, dict | list):
        for key, item in value.items() if isinstance(value, dict) else enumerate(value):
            yield from leaves(item, f"{path}/{key}")
    else:
        yield path, value


def with_named_checks(results):
    """A later release may add checks among the others."""
    return results | {"checks": {check["name"]: check for check in results.get("checks", ())}}


def assert_holds(results, name, tolerance, skipped, folder=FORMAT_1):
    """Every stored figure is among the results, which may have more."""
    ours = dict(leaves(with_named_checks(results)))
    stored = dict(leaves(with_named_checks(json.loads((folder / f"{name}.json").read_text()))))
    assert stored["/format_version"] == 1
    for path, value in stored.items():
        if not path.startswith((*skipped, *CORRECTED.get(name, ()))):
            expected = pytest.approx(value, abs=tolerance) if isinstance(value, float) else value
            assert ours[path] == expected, path


@expects("The hazards are not proportional")
@pytest.mark.parametrize("name", STORED)
def test_a_fit_of_format_1_opens_whole(name):
    fit = mrct.load(FORMAT_1 / f"{name}.nc")
    consistency = fit.consistency(**read_plan(FORMAT_1 / f"{name}.toml").consistency)
    assert_holds(fit.to_dict(consistency), name, 1e-9, skipped=("/sentence",))
    assert fit.to_datatree().posterior["effect"].shape == (4, 100, len(fit.regions))
    assert fit.regions[0] in str(fit)
    if fit.trial is not None:
        again = mrct.fit(fit.trial, fit.endpoint, fit.prior, method="laplace", draws=100)
        assert again.summary().to_numpy() == pytest.approx(fit.summary().to_numpy(), abs=1e-5)


def test_a_fit_of_format_2_opens_whole():
    """It was saved from the same plan as its namesake of format 1, so it has the same figures."""
    fit = mrct.load(FORMAT_1.with_name("2") / "joint.nc")
    consistency = fit.consistency(**read_plan(FORMAT_1 / "joint.toml").consistency)
    assert_holds(fit.to_dict(consistency), "joint", 1e-6, WORDS)
    assert "Association of marker with the hazard" in str(fit)


def test_a_fit_of_format_2_keeps_its_checks_borrowing_weights_cohorts_and_data():
    folder = FORMAT_1.with_name("2")
    fit = mrct.load(folder / "extension.nc")
    assert_holds(fit.to_dict(), "extension", 1e-9, ("/sentence", "/extension/account"), folder)
    options = read_plan(folder / "extension.toml").inference
    again = mrct.fit(fit.trial, fit.endpoint, fit.prior, **options)
    assert again.summary().to_numpy() == pytest.approx(fit.summary().to_numpy(), abs=1e-5)


@pytest.mark.parametrize("case", [name for name in CASES if name != "joint"])
def test_each_endpoints_fit_of_format_2_opens_whole_and_is_fitted_alike_today(case):
    folder, name = FORMAT_1.with_name("2") / "endpoints", case.replace(" ", "-")
    stored = mrct.load(folder / f"{name}.nc")
    assert_holds(stored.to_dict(), name, 1e-9, ("/sentence",), folder)
    assert stored.to_datatree().posterior["effect"].shape == (4, 100, 3)
    inputs = (stored.trial, stored.endpoint) if stored.endpoint else CASES[case]()
    today = trials.quiet_fit(*inputs, draws=100)
    assert_holds(today.to_dict(), name, 1e-6, (*WORDS, "/provenance"), folder)


def test_a_fit_of_format_3_keeps_its_focus_without_its_data():
    folder = FORMAT_1.with_name("3")
    fit = mrct.load(folder / "focus.nc")
    contents = gather("focus", fit, fit.consistency(), {}, for_report=False, focus="China")
    assert fit.trial is None
    assert_holds(contents.to_dict(), "focus", 1e-9, ("/sentence", "/extension/account"), folder)


def test_a_plan_of_format_1_gives_its_results():
    plan = read_plan(FORMAT_1 / "survival.toml")
    fit = plan.fit()
    assert_holds(fit.to_dict(fit.consistency(**plan.consistency)), "survival", 1e-6, WORDS)


def test_a_study_of_format_1_opens_and_its_checkpoints_resume(tmp_path, monkeypatch):
    stored = mrct.simulation.OperatingCharacteristics.load(FORMAT_1 / "study" / "results.nc")
    assert_holds(stored.to_dict(), "study/results", 1e-12, skipped=("/title",))

    folder = shutil.copytree(FORMAT_1 / "study" / "checkpoints", tmp_path / "checkpoints")
    monkeypatch.setattr(run, "run_chunk", lambda *_: pytest.fail("finished work was run again"))
    monkeypatch.setattr("bayes_mrct.simulation.checkpoints._MADE_BY", "a later release")
    study = read_study(FORMAT_1 / "study.toml")
    with pytest.warns(mrct.MrctWarning, match="resumed with a later release"):
        resumed = mrct.simulate(
            study.trials, study.scenarios, **study.options, workers=1, checkpoints=folder
        )
    assert resumed["mse"].values == pytest.approx(stored["mse"].values)
