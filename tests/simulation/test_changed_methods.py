"""Checkpoints are resumed only while a custom method, and all that it reads, are unchanged."""

import json
import os
import subprocess
import sys
from types import ModuleType

import pytest

import bayes_mrct as mrct
from bayes_mrct.simulation import run
from tests.simulation.support import CONTINUOUS, simulate
from tests.support import ROOT

IMPORTS = """
import dataclasses, functools, types
import numpy as np, pandas as pd
from scipy import stats
"""
METHOD = "\ndef method(trial, endpoint): return {'x': %s}"
#: Scripts that define ``method``. VALUE stands for the number that changes.
SCRIPTS = {
    "dict": "D = {'a': {'b': VALUE}}" + METHOD % "D['a']['b']",
    "list in a comprehension": "L = [VALUE]" + METHOD % "sum(L[0] for _ in range(3))",
    "set": "S = {'a', 'b', 'c', 'VALUE'}" + METHOD % "'1' in S",
    "long array": "A = np.zeros(5000); A[2500] = VALUE" + METHOD % "A.sum()",
    "long table": "T = pd.DataFrame({'a': np.zeros(500)}); T.loc[250] = VALUE"
    + METHOD % "T.a.sum()",
    "object": "C = types.SimpleNamespace(a=VALUE)" + METHOD % "C.a",
    "distribution": "N = stats.norm(VALUE)" + METHOD % "N.mean()",
    "prior": "import bayes_mrct; P = bayes_mrct.Normal(VALUE, 1)" + METHOD % "P.mean",
    "helper": "def f(n): return f(n - 1) if n else VALUE" + METHOD % "f(2)",
    "cached helper": "@functools.cache\ndef f(): return VALUE" + METHOD % "f()",
    "helper's default": "def f(*, a=[VALUE]): return a[0]" + METHOD % "f()",
    "helper's closure": "f = (lambda a: lambda: a)(VALUE)" + METHOD % "f()",
    "module": "m = types.ModuleType('m'); m.f = lambda: VALUE" + METHOD % "m.f()",
    "class": "class C:\n @staticmethod\n def f(): return VALUE" + METHOD % "C.f()",
    "object in a default": """
class C:
    def __init__(self): self.a = VALUE
def method(trial, endpoint, c=C()): return {'x': c.a}""",
    "callable dataclass": """
@dataclasses.dataclass(frozen=True)
class Method:
    @property
    def x(self): return VALUE
    def __call__(self, trial, endpoint): return {'x': self.x}
method = Method()""",
    "deeply nested list": "L = [VALUE]\nfor _ in range(999): L = [VALUE, L]" + METHOD % "L[0]",
    "partial": "L = [VALUE]\nmethod = functools.partial(lambda a, *_: {'x': L[a]}, 0)",
}


def method_of(script, value=1):
    module = sys.modules["users_script"] = ModuleType("users_script")
    try:
        exec(IMPORTS + script.replace("VALUE", str(value)), vars(module))
    finally:
        del sys.modules["users_script"]
    return module.method


def study(folder, *methods):
    custom = {f"own {place}": method for place, method in enumerate(methods)}
    return simulate(CONTINUOUS, replicates=1, methods=[], custom=custom, checkpoints=folder)


@pytest.mark.parametrize("kind", SCRIPTS)
def test_a_method_resumes_until_something_that_it_reads_changes(kind, tmp_path, monkeypatch):
    first = study(tmp_path, method_of(SCRIPTS[kind]))
    monkeypatch.setattr(run, "run_chunk", lambda *_: pytest.fail("finished work was run again"))
    assert study(tmp_path, method_of(SCRIPTS[kind])).to_dict() == first.to_dict()
    with pytest.raises(mrct.InputError, match="another study"):
        study(tmp_path, method_of(SCRIPTS[kind], 2))


def test_a_variable_that_is_not_read_may_change(tmp_path):
    script = "data = [VALUE]" + METHOD % "len(trial.data)"
    study(tmp_path, method_of(script))
    assert study(tmp_path, method_of(script, 2))["x"].item() == sum(CONTINUOUS.sizes)


def run_all(folder):
    study(folder, *map(method_of, SCRIPTS.values()))


def test_every_kind_of_method_resumes_in_another_process(tmp_path):
    run_all(tmp_path)
    script = f"from tests.simulation.test_changed_methods import *; run_all({str(tmp_path)!r})"
    environment = os.environ | {"PYTHONHASHSEED": "random"}
    subprocess.run([sys.executable, "-c", script], cwd=ROOT, env=environment, check=True)


def test_a_changed_subclass_of_a_generator_is_not_resumed(tmp_path):
    def generator(factor):
        class Steeper(type(CONTINUOUS)):
            def _modification(self, values):
                return factor * super()._modification(values)

        return Steeper(sizes=[20, 20], sd=1, better="higher")

    for _ in ("fresh", "resumed"):
        simulate(generator(1), replicates=1, checkpoints=tmp_path)
    with pytest.raises(mrct.InputError, match="generator has changed"):
        simulate(generator(2), replicates=1, checkpoints=tmp_path)


def test_checkpoints_that_lack_the_checksum_resume_with_a_warning(tmp_path):
    study(tmp_path, method_of(SCRIPTS["dict"]))
    stamp = json.loads((tmp_path / "study.json").read_text())
    del stamp["code"]
    (tmp_path / "study.json").write_text(json.dumps(stamp))
    for _ in range(2):
        with pytest.warns(mrct.MrctWarning, match="did not record the variables"):
            assert study(tmp_path, method_of(SCRIPTS["dict"]))["x"].item() == 1
    with pytest.raises(mrct.InputError, match="has changed"):
        study(tmp_path, method_of(SCRIPTS["dict"], 2))
