import json
import re
import tomllib
import warnings

import pandas as pd
import pytest
from typer.testing import CliRunner

import bayes_mrct as mrct
from bayes_mrct.cli import app
from bayes_mrct.cli.plan import read_plan
from bayes_mrct.data import Trial
from bayes_mrct.errors import InputError
from tests.data.support import FILES, patients, write
from tests.support import REFERENCE


def init(data, out, *flags, decided=(), refusal=None):
    """Draft a plan and run it, with the keys that were left to the user filled in."""
    arguments = ["init", str(data), "--out", str(out), *flags]
    result = CliRunner().invoke(app, arguments, catch_exceptions=False)
    text = out.read_text(encoding="utf-8")
    open_keys = re.search(r"Fill in (.*), check the rest", result.output)
    completed = text
    for key in open_keys[1].split(", ") if open_keys else ():
        value = {"better": '"lower"', **dict(decided)}[key]
        completed, count = re.subn(rf"(?m)^# {key} =.*$", f"{key} = {value}", completed, count=1)
        assert count == 1
    (path := out.with_name("completed.toml")).write_text(completed, encoding="utf-8")
    with warnings.catch_warnings(action="ignore", category=mrct.MrctWarning):
        ran = CliRunner().invoke(app, ["analyze", str(path), "--json"])
    if refusal is None:
        assert ran.exit_code == 0, ran.exception
    else:
        assert isinstance(ran.exception, InputError) and refusal in str(ran.exception)
    return tomllib.loads(text), result.output


def test_an_adam_file_gets_a_plan_that_selects_its_rows(tmp_path):
    frame = patients()
    adtte = pd.concat([frame.assign(PARAMCD=code) for code in ("OS", "PFS")]).drop(columns="REGION")
    adtte.to_csv(tmp_path / "adtte.csv", index=False)
    adsl = frame[["USUBJID"]].assign(REGION1=frame.REGION, ITTFL=["N"] + ["Y"] * 23)
    adsl.to_csv(tmp_path / "adsl.csv", index=False)
    (folder := tmp_path / "plans").mkdir()
    plan, output = init(tmp_path / "adtte.csv", folder / "plan.toml")
    assert plan["endpoint"] == {"type": "survival", "time": "AVAL", "censored": "CNSR"}
    assert plan["format_version"] == 1
    options = plan["data"]
    assert options["where"] == {"PARAMCD": "OS", "ITTFL": "Y"}
    options["subjects"] = folder / options["subjects"]
    assert len(Trial(folder / options.pop("file"), **options).select(["AVAL"])) == 23
    assert "Regions in REGION1: Asia (8), Europe (8), NA (7)." in output
    assert "Arms in TRTP: Active (12), Placebo (11)." in output


@pytest.mark.parametrize("name", ["leader", "plato", "survival", "ist_countries"])
def test_the_reference_plans_are_found_again(tmp_path, name):
    plan, _ = init(REFERENCE / f"{name}.csv", tmp_path / "plan.toml")
    expected = tomllib.loads((REFERENCE / f"{name}.toml").read_text())["endpoint"]
    choices = ("intervals", "better", "covariates", "center")
    assert plan["endpoint"] == {key: expected[key] for key in expected if key not in choices}


def test_decisions_are_left_to_the_user(tmp_path):
    frame = patients().drop(columns="CNSR").assign(TRTP=["A", "B", "C"] * 8)
    frame["USUBJID"] = frame.index // 2
    frame.insert(0, "AVISIT", ["Week 8", "Week 12"] * 12)
    frame.insert(0, "AVISITN", [8, 12] * 12)
    data, arms = (
        write(tmp_path, frame.to_csv(index=False)),
        {"control": '"A"', "treated": '["B", "C"]'},
    )
    # In this small file the arms follow the regions, so the completed plan is rightly refused.
    plan, output = init(data, tmp_path / "plan.toml", decided=arms, refusal="No region of")
    assert plan["endpoint"] == {"type": "continuous", "outcome": "CHG"}
    assert plan["data"]["where"] == {"AVISIT": "Week 12"}
    assert "Fill in control, treated, better" in output


def test_a_pasted_table_with_awkward_names(tmp_path):
    text = '"Área ""x""","HR\n(95% CI)"\nOverall,0.9 (0.8–1.0)\n'
    text += '"A\x01\\",0.8 (0.6–1.1)\nB,1 (0.7–1.4)\n'
    plan, output = init(write(tmp_path, text), tmp_path / "plan.toml")
    assert plan["data"]["region"] == 'Área "x"'
    assert plan["endpoint"] == {
        "type": "estimates",
        "measure": "hazard_ratio",
        "estimate": "HR (95% CI)",
        "level": 0.95,
    }
    assert "Overall" not in output


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("HR (90% CI)", {"measure": "hazard_ratio", "level": 0.9}),
        ("Risk difference", {"measure": "difference"}),
        ("Rate difference", {"measure": "difference"}),
        ("Relative risk", {"measure": "risk_ratio"}),
        ("ORR (95% CI)", {"level": 0.95}),
    ],
)
def test_the_estimates_and_their_measure_are_told_by_name(tmp_path, name, expected):
    text = f"Region,Age,{name},k\nA,61 (40-80),0.8 (0.6-1.1),90\nB,63 (45-82),0.9 (0.7-1.2),80\n"
    decided = {"measure": '"odds_ratio"', "size": '"k"'}
    plan, _ = init(write(tmp_path, text), tmp_path / "plan.toml", decided=decided)
    assert plan["endpoint"] == {"type": "estimates", "estimate": name, **expected}


def test_a_sheet_is_chosen_by_its_number(tmp_path):
    with pd.ExcelWriter(tmp_path / "trial.xlsx") as book:
        patients(12).to_excel(book, sheet_name="Interim", index=False)
        patients().to_excel(book, sheet_name="Final", index=False)
    assert "24 rows" in init(tmp_path / "trial.xlsx", tmp_path / "plan.toml", "--sheet", "2")[1]


def test_nothing_is_overwritten_unasked(tmp_path):
    data, out = write(tmp_path, patients().to_csv()), write(tmp_path, "mine", "plan.toml")
    with pytest.raises(InputError, match="--force"):
        init(data, out)
    assert out.read_text() == "mine"
    with pytest.raises(InputError, match="the data themselves"):
        init(data, data, "--force")
    assert init(data, out, "--force")[0]["data"]["file"] == "trial.csv"


def test_the_visit_is_not_chosen_where_each_subject_has_one_row(tmp_path):
    plan, output = init(FILES / "init_visit" / "adrs.csv", tmp_path / "plan.toml")
    assert plan["data"]["where"] == {"PARAMCD": "BOR"}
    assert "keeps 120 rows" in output


@pytest.mark.parametrize(
    ("columns", "expected"),
    [
        (
            {"outcome": ["0_no", "1_yes"]},
            {"type": "binary", "event_values": ["1_yes"], "nonevent_values": ["0_no"]},
        ),
        ({"AVALC": ["CR", "PD", "SD"]}, {"type": "binary", "event_values": None}),
        ({"outcome": ["1.5", "<2", "3"]}, {"type": "continuous"}),
        (
            {"eventtime": [3, 5], "status": [0, 1]},
            {"type": "survival", "time": "eventtime", "event": "status"},
        ),
        ({"time": [3, 5, 6], "status": [0, 1, 2]}, {"event": "status", "event_values": None}),
    ],
)
def test_outcomes_are_recognised(tmp_path, columns, expected):
    frame = patients()[["REGION", "TRTP"]].join(
        pd.concat([pd.DataFrame(columns)] * 12, ignore_index=True)
    )
    (*_, values) = columns.values()
    plan, output = init(
        write(tmp_path, frame.to_csv(index=False)),
        tmp_path / "plan.toml",
        decided={
            "event_values": json.dumps(values[-1:]),
            "nonevent_values": json.dumps(values[:-1]),
        },
        refusal="text where a number is needed" if "<2" in values else None,
    )
    assert {key: plan["endpoint"].get(key) for key in expected} == expected
    assert ("Fill in event_values" in output) == (None in expected.values())


@pytest.mark.parametrize(
    ("case", "expected", "said"),
    [
        ("unknown_outcome", {"event_values": ["Y"], "nonevent_values": ["N"]}, "<Missing> (90)"),
        ("level_in_limit_names", {"lower": "Lower 90% CL", "level": 0.9}, "Check it"),
        ("logged_exposure", {"type": "count", "events": "n", "exposure": "days"}, "Check it"),
        ("yes_or_blank_flag", {"type": "binary", "outcome": "CRIT1FL"}, "Fill in better,"),
        ("start_stop_rows", {"type": "survival", "time": "tstop"}, "Check it"),
        ("variance_as_se", {"se": None}, "vi seems to hold variances"),
        ("overlapping_rows", {"type": "estimates"}, "Fill in where"),
    ],
)
def test_files_with_pitfalls(tmp_path, case, expected, said):
    decided = {"se": '"vi"', "where": '{ Subgroup = ["Europe", "Americas", "Asia"] }'}
    # These files need more than a key, and the refusal says what.
    refusal = {
        "unknown_outcome": 'List them, or set missing = "drop"',
        "start_stop_rows": "more than one row per subject",
    }.get(case)
    data = FILES / case / "data.csv"
    plan, output = init(data, tmp_path / "plan.toml", decided=decided, refusal=refusal)
    assert {key: plan["endpoint"].get(key) for key in expected} == expected
    assert said in output


def test_a_file_of_visits_beside_the_patients_gets_a_joint_model(tmp_path):
    init(mrct.datasets.plan("joint_simulated").with_suffix(".csv"), tmp_path / "plan.toml")
    marker = read_plan(tmp_path / "plan.toml").endpoint.marker
    assert (marker.time, marker.value) == ("month", "hba1c")
    assert (marker.random, marker.knots) == ("slope", (3,))


@pytest.mark.parametrize(
    ("weeks", "expected"), [([0, 4, 12, 24], {"random": "slope", "knots": [4]}), ([0, 4], {})]
)
def test_a_table_of_visits_gets_slopes_and_a_knot_where_it_allows_them(tmp_path, weeks, expected):
    frame = patients().drop(columns="CHG").merge(pd.Series(weeks, name="week"), how="cross")
    frame = frame.assign(week=frame.week + (frame.index == 1) / 2, CD4=frame.index % 7)
    plan, _ = init(write(tmp_path, frame.to_csv(index=False)), tmp_path / "plan.toml")
    assert (plan["endpoint"]["type"], plan["endpoint"]["time"]) == ("joint", "AVAL")
    assert plan["endpoint"]["marker"] == {"time": "week", "value": "CD4", **expected}


@pytest.mark.parametrize(("regions", "spread"), [(6, None), (7, "auto")])
def test_many_regions_get_the_centred_prior(tmp_path, regions, spread):
    frame = patients(56).assign(REGION=lambda x: x.index // 2 % regions)
    init(write(tmp_path, frame.to_csv(index=False)), path := tmp_path / "plan.toml")
    assert read_plan(path).prior.spread == spread
    assert 'spread = "auto"' in path.read_text()


def test_imputed_copies_strata_and_a_covariance_are_found(tmp_path):
    frame = patients().assign(STRAT1R="low", STRAT1RN=1)
    pd.concat([frame.assign(_Imputation_=n) for n in (1, 2)]).to_csv(
        tmp_path / "mi.csv", index=False
    )
    plan, _ = init(tmp_path / "mi.csv", tmp_path / "mi.toml")
    assert plan["data"]["imputation"] == "_Imputation_" and plan["endpoint"]["type"] == "survival"
    text = (tmp_path / "mi.toml").read_text()
    assert '# strata = ["STRAT1R"]' in text and '# baseline = "cox"' in text

    (tmp_path / "table.csv").write_text("region,log_hr,A,B\nA,-0.2,0.04,0.01\nB,0.1,0.01,0.09\n")
    plan, _ = init(tmp_path / "table.csv", tmp_path / "table.toml")
    assert plan["endpoint"]["covariance"] == ["A", "B"]
    assert read_plan(tmp_path / "table.toml").fit().observed(scale="model")["se"]["B"] == 0.3
