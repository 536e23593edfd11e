"""The manual's examples run, its links lead somewhere, and its generated parts are current."""

import doctest
import pkgutil
import re
import warnings
from importlib import import_module
from pathlib import Path

import pytest

import bayes_mrct as mrct
from bayes_mrct.cli.plan import read_plan
from tests.support import ROOT
from tools import plan_keys

PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted((ROOT / "docs").glob("*.md"))]


def examples(page):
    return re.findall(r"^```python\n(.*?)^```", page.read_text(encoding="utf-8"), re.M | re.S)


@pytest.mark.parametrize("page", [x for x in PAGES if examples(x)], ids=lambda page: page.name)
def test_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {"__name__": "__main__"}
    with warnings.catch_warnings():
        # Some examples are there to show a warning.
        warnings.simplefilter("ignore", mrct.MrctWarning)
        for example in examples(page):
            exec(compile(example, page.name, "exec"), names)


def test_docstring_examples_hold(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    # The example of `fit` makes this fit, and the examples of its methods and plots go on from it.
    trial = mrct.Trial(mrct.datasets.load("plato"), region="region")
    endpoint = mrct.Estimates("hazard_ratio", "hr", lower="lower", upper="upper", size="n")
    fit = mrct.fit(trial, endpoint)
    results = [
        doctest.testmod(import_module(module.name), extraglobs={"mrct": mrct, "fit": fit})
        for module in pkgutil.walk_packages(mrct.__path__, "bayes_mrct.")
        if ">>> " in Path(module.module_finder.find_spec(module.name).origin).read_text("utf-8")
    ]
    assert sum(result.attempted for result in results) > 30
    assert sum(result.failed for result in results) == 0


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\((?!https?:|#)([^)#\s]+)", page.read_text(encoding="utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []


def test_the_page_of_plan_keys_is_current_and_complete(tmp_path):
    text = (ROOT / "docs" / plan_keys.PAGE).read_text(encoding="utf-8")
    assert text == "\n\n".join(plan_keys.page()) + "\n", "Run: make plan-keys"
    assert [row[:2] for row in plan_keys.plan_keys() if not row[3]] == []
    (tmp_path / "plan.toml").write_text(re.search(r"```toml\n(.*?)```", text, re.S)[1])
    assert len(read_plan(tmp_path / "plan.toml").fit().regions) == 4


@pytest.mark.parametrize("name", mrct.datasets.names())
def test_each_built_in_plan_stands_in_models(name):
    assert (ROOT / "models" / f"{name}.toml").read_bytes() == mrct.datasets.plan(name).read_bytes()
