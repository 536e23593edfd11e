import pytest

import bayes_mrct as mrct
from bayes_mrct.cli.plan import read_plan

PLATO = mrct.datasets.plan("plato").read_text(encoding="utf-8")


def plan(folder, text):
    (folder / "plan.toml").write_text(text, encoding="utf-8")
    return folder / "plan.toml"


def test_the_tables_of_analyses_are_kept_by_name(tmp_path):
    more = '[robust]\n[compare]\nmethods = ["fixed"]\n[compare.hierarchical]\ndata = "estimates"'
    read = read_plan(plan(tmp_path, f"{PLATO}\n{more}"))
    compare = {"methods": ["fixed"], "hierarchical": {"data": "estimates"}}
    assert read.analyses == {"compare": compare, "robust": {}}
    assert "Mahaffey" in read.about


def test_other_data_take_the_place_and_not_the_credit_of_the_plans_own(tmp_path):
    mrct.datasets.load("plato").head(2).to_csv(tmp_path / "two.csv", index=False)
    read = read_plan(plan(tmp_path, PLATO), tmp_path / "two.csv")
    assert len(read.trial.regions) == 2 and read.about == ""


def test_a_file_is_found_beside_the_plan(tmp_path):
    mrct.datasets.load("plato").to_csv(tmp_path / "own.csv", index=False)
    read = read_plan(plan(tmp_path, PLATO.replace('dataset = "plato"', 'file = "own.csv"')))
    assert read.trial.source == "own.csv"


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (f"{PLATO}\n[comapre]", "Did you mean 'compare'"),
        (f"{PLATO}\n[sensitivity]\neffect_sds = [1]", r"\[sensitivity\].*Did you mean 'effect_sd'"),
        (f"{PLATO}\n[covariate_shift]\nmodifier = []", "Did you mean 'modifiers'"),
        (f"{PLATO}\n[describe]\nfit = 1", r"\[describe\] has no key 'fit'"),
        (f"{PLATO}\n[robust]\nprior = 1", r"\[robust\] has no key 'prior'"),
        (f"robust = true\n{PLATO}", r"\[robust\] must be a table"),
        (f"{PLATO}\n[inference]\nmethod = 'nut'", "Did you mean 'nuts'"),
        ("format_version = 2", "Upgrade"),
        (f"{PLATO}\n[data", "not valid TOML"),
        (PLATO.replace('dataset = "plato"', ""), "either file or dataset"),
        (PLATO.replace('"estimates"', '"estimate"'), "Did you mean 'estimates'"),
    ],
    ids=lambda value: "" if "\n" in value else value,
)
def test_a_bad_plan_is_refused_as_it_is_read(tmp_path, text, message):
    with pytest.raises(mrct.InputError, match=message):
        read_plan(plan(tmp_path, text))
