"""Rules of the package's structure that the import check cannot state."""

import ast

import pytest

from bayes_mrct.endpoints import ENDPOINTS
from tests.support import ROOT

PACKAGE = ROOT / "bayes_mrct"


def nodes(folder, kind):
    for path in folder.rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, kind):
                yield node


@pytest.mark.parametrize("name", ENDPOINTS)
def test_an_endpoint_has_a_folder_of_its_own_with_the_three_usual_files(name):
    folder = name.replace("-", "_")
    assert ENDPOINTS[name].__module__ == f"bayes_mrct.endpoints.{folder}.endpoint"
    for file in ("model.py", "builder.py"):
        assert (PACKAGE / "endpoints" / folder / file).is_file()
    assert any((ROOT / "tests" / "endpoints" / folder).glob("test_*.py"))


def test_no_class_has_two_bases_and_a_model_has_no_subclass():
    bases = {
        x.name: list(map(ast.unparse, x.bases)) for x in nodes(PACKAGE, ast.ClassDef) if x.bases
    }
    assert [name for name, listed in bases.items() if len(listed) > 1] == []
    assert [name for name, (base,) in bases.items() if base.partition("[")[0] == "Model"] == []


def test_the_report_does_not_reach_into_a_fit():
    assert "_state" not in {node.attr for node in nodes(PACKAGE / "report", ast.Attribute)}
