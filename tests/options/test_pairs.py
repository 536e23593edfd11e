"""Every pair of options, held to relations that need no reference value.

CI takes each relation through a few of the cases. `make pairs` takes it through all of them.
"""

import json
import re
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import tomli_w

import bayes_mrct as mrct
from tests.options import pairs
from tests.options.support import QUIET, assert_same_results, html_lines, results_of, word_lines

pytestmark = QUIET
#: What is counted over evenly spread points, which follow the regions' order, is good to 0.004.
POINTS = 0.008
#: The cases that CI gives to each relation. A joint model would take a minute.
QUICK = {"swapped": 6, "names": 6, "overall": 5, "loaded": 4, "plan": 3, "joint": 12}


def pytest_generate_tests(metafunc):
    if "case" not in metafunc.fixturenames:
        return
    cases = pairs.covering_cases()
    relation = metafunc.function.__name__.split("_")[1]
    if relation == "overall":
        cases = [case for case in cases if case.extension]
    if not metafunc.config.getoption("--all-pairs"):
        cases = [case for case in cases if case.endpoint != "joint"]
        step = len(cases) // QUICK[relation]
        cases = cases[list(QUICK).index(relation) % step :: step][: QUICK[relation]]
    metafunc.parametrize("case", cases, ids=str)


def test_the_cases_hold_every_possible_pair():
    options = [
        {name: getattr(case, name) for name in pairs.OPTIONS} for case in pairs.covering_cases()
    ]
    assert set().union(*map(pairs.pairs_of, options)) == set(pairs.possible_pairs())
    assert len(pairs.possible_pairs()) > 650


def figures(case):
    """Tables by region, in the first case's names and units, of the route that draws nothing."""
    fit = case.fit(method="laplace")
    methods = ["fixed", "hierarchical", "crem", "quan", "mhlw"]
    compared = mrct.compare(fit.trial, fit.endpoint, methods=methods, fit=fit)
    varied = mrct.sensitivity(fit.trial, fit.endpoint, max_blocks=[2], fit=fit)
    tables = {
        "summary": fit.summary(scale="model"),
        "observed": fit.observed(scale="model"),
        "consistency": fit.consistency(case.consistency_margin).table(),
        "borrowing": fit.borrowing()[["false_positive", "conflict_p", "borrowed"]],
        "mhlw": compared.tables["mhlw"].set_index("region").astype(float),
        "sensitivity": varied.dataset[["mean", "sd"]].isel(max_blocks=0, drop=True).to_dataframe(),
        **{
            method: rows.set_index("region")[["mean", "sd", "lower", "upper"]]
            for method, rows in compared.summary(scale="model").groupby("method")
        },
    }
    names = {case.name(x): x for x in ("Japan", "Korea", "Peru", "Chile", "Asia")}
    in_units = ["mean", "sd", "lower", "upper", "estimate", "se"]
    for table in tables.values():
        table[table.columns.intersection(in_units)] /= case.unit
    return {name: table.rename(index=names).sort_index() for name, table in tables.items()}


def assert_same_figures(ours, theirs, exact=1e-4):
    for name, table in theirs.items():
        for column in table:
            tolerance = POINTS if column.startswith("retention") else exact
            expected = pytest.approx(table[column].to_numpy(), 1e-4, tolerance, nan_ok=True)
            assert ours[name][column].to_numpy() == expected, (name, column)


def test_swapped_arms_mirror_every_effect(case):
    ours, theirs = figures(replace(case, swapped=True)), figures(case)
    for name, table in ours.items():
        mirrored = {"lower": "upper", "upper": "lower", "mean": "mean", "estimate": "estimate"}
        ours[name] = table.assign(**{x: -table[y] for x, y in mirrored.items() if x in table})
        # One minus a ratio is not the mirror image of one minus its inverse.
        theirs[name] = theirs[name].drop(columns=table.filter(like="risk_reduction").columns)
    # In a joint model the marker has one shape under control, so the swapped model is another one.
    assert_same_figures(ours, theirs, 0.005 if case.endpoint == "joint" else 1e-4)


def test_names_units_and_row_order_do_not_matter(case):
    assert_same_figures(figures(replace(case, disguised=True)), figures(case))


def overall_parts(value, path=""):
    """Each figure of a result that is called overall, by its place."""
    if isinstance(value, list):
        rows = [x for x in value if isinstance(x, dict)]
        named = [x for x in rows if {"Overall", "Whole trial"} & {x.get("region"), x.get("name")}]
        # A tipping point of all the regions together also has "Overall" as its region.
        named = [x for x in named if x.get("figure") not in ("prob_common", "all_pairs")]
        yield from ((f"{path}/{place}", row) for place, row in enumerate(named))
    elif isinstance(value, dict):
        for key, item in value.items():
            if key in ("overall", "mantel_haenszel", "cumulative_odds") and "mhlw" not in path:
                yield f"{path}/{key}", item
            else:
                yield from overall_parts(item, f"{path}/{key}")


def test_overall_results_are_those_of_the_main_cohort(case):
    fit = case.fit()
    keys = case.inference_keys
    if case.odd == "late" and case.weights == "stated":
        del keys["weights"]["Chile"]
    trial = fit.trial.replace(extension=None, where={"cohort": "main"})
    main = mrct.fit(trial, fit.endpoint, case.prior_keys, **keys)
    ours, theirs = (results_of(each, focus=case.focus) for each in (fit, main))
    assert len(dict(overall_parts(theirs))) > 10
    assert_same_results(dict(overall_parts(ours)), dict(overall_parts(theirs)))
    assert ours["checks"][-1] == theirs["checks"][-1]
    for point, expected in zip(*(x["sensitivity"]["points"] for x in (ours, theirs)), strict=True):
        assert point["mean"] == pytest.approx(expected["mean"], abs=1e-9)
    for name, table in main.tables.items():
        rows = [x[x["region"] == "Overall"] for x in (fit.tables[name], table) if "region" in x]
        if rows:
            pd.testing.assert_frame_equal(
                *(x.reset_index(drop=True) for x in rows), check_dtype=False
            )
    draws, expected = (each.to_datatree().posterior for each in (fit, main))
    for name in (x for x in expected.data_vars if x.startswith("overall_")):
        flat = (each[name].values.reshape(1000, -1) for each in (draws, expected))
        np.testing.assert_array_equal(*(np.sort(x, axis=0) for x in flat))


def test_loaded_fits_say_what_the_fit_says(case, tmp_path):
    fit = case.fit()
    margin, region = case.consistency_margin, fit.regions[0]
    expected = results_of(fit, margin, region)
    assert expected["left_out"] == {}
    fit.save(tmp_path / "with.nc", include_data=True)
    fit.save(tmp_path / "without.nc")
    with_data, without = (mrct.load(tmp_path / name) for name in ("with.nc", "without.nc"))
    assert str(with_data) == str(without) == str(fit)
    # The countries' rows are counted afresh, from those that the file kept.
    assert_same_results(results_of(with_data, margin, region), expected, ("/countries/provenance",))
    ours = results_of(without, margin, region)
    of_data = ("/compare", "/sensitivity", "/describe", "/countries", "/other_prior")
    assert_same_results(ours, expected, (*of_data, "/left_out", "/warnings"))


def is_shown(lines, name, values):
    """Whether a row of that name has the values one after another, to its own decimal places."""
    for line in lines:
        if line.strip().startswith(f"{name} "):
            texts = re.findall(r"-?\d+\.\d+|-?\d+", line.replace(",", ""))
            for start in range(len(texts) - len(values) + 1):
                shown = texts[start : start + len(values)]
                steps = [10.0 ** -len(x.partition(".")[2]) for x in shown]
                # A probability near 0 or 1 is shown as <0.001 or >0.999.
                errors = np.abs(np.array(shown, float) - values) / steps
                limits = [1.001 if x in ("0.001", "0.999") else 0.501 for x in shown]
                if max(steps) < 1 and (errors <= limits).all():
                    return True
    return False


def test_plan_and_python_agree_in_every_medium(case, run, tmp_path, no_figures):
    code, terminal, errors = run(
        "analyze", "plan.toml", "--out", "out", plan=tomli_w.dumps(case.plan(tmp_path))
    )
    assert code == 0, errors
    results = json.loads((tmp_path / "out" / "results.json").read_text())
    assert results["left_out"] == {}
    expected = results_of(case.fit(), case.consistency_margin, case.focus)
    of_files = (
        "/provenance",
        "/countries/provenance",
        "/title",
        "/warnings",
        "/countries/warnings",
    )
    of_files += ("/model", "/countries/model", "/marker/source", "/marker/data_sha256")
    of_files += ("/countries/marker/source", "/countries/marker/data_sha256")
    assert_same_results(results, expected, of_files)

    media = [
        terminal.splitlines(),
        html_lines(tmp_path / "out" / "report.html"),
        word_lines(tmp_path / "out" / "report.docx"),
    ]
    effects, consistency, borrowing = (
        pd.read_csv(tmp_path / "out" / "tables" / f"{name}.csv", index_col="region")
        for name in ("effects", "consistency", "borrowing")
    )
    claim = {"noninferiority": "prob_noninferior", "equivalence": "prob_equivalent"}
    claim = claim.get(case.margin, "prob_benefit")
    for place, row in enumerate([{"name": "Overall", **results["overall"]}, *results["regions"]]):
        name, interval = row["name"], np.array([row["mean"], row["lower"], row["upper"]])
        interval = np.exp(interval) if case.is_ratio else interval
        quantities = [
            (interval, effects.loc[name, ["estimate", "lower", "upper"]]),
            ([row[claim]], effects.loc[name, [claim]]),
        ]
        if place:
            local = results["consistency"]["local"][place - 1]
            rate = results["borrowing"][place - 1]["false_positive"]
            quantities.append(([local], consistency.loc[name, ["local"]]))
            quantities.append(([rate], borrowing.loc[name, ["false_positive"]]))
        for values, in_csv in quantities:
            np.testing.assert_allclose(in_csv.to_numpy(float), values, rtol=1e-9, atol=1e-12)
            assert [is_shown(lines, name, values) for lines in media] == [True] * 3, (name, values)


def test_joint_probabilities_are_those_of_one_posterior(case):
    fit = case.fit(draws=1000)
    measures, scale = fit.consistency(case.consistency_margin), fit._state.description.scale
    overall = fit.summary().loc["Overall"]
    gain = overall.get("prob_noninferior", overall["prob_benefit"])
    both = measures.retention_with_benefit
    assert (both <= measures.retention + 1e-12).all() and (both <= gain + 1e-12).all()
    assert measures.all_retain <= both.min() + 1e-12
    assert measures.all_pairs <= measures.pairwise.min().min() + 1e-12
    assert fit.to_dict()["common_effect"]["probability"] <= fit.sharing().min().min() + 1e-12
    draws = fit.to_datatree().posterior.to_dataset()[["effect", "overall_effect"]] - scale.null
    kept = (draws["effect"] / draws["overall_effect"] > 0.5).mean(["chain", "draw"])
    assert kept.values == pytest.approx(measures.retention.to_numpy(), abs=0.035)
