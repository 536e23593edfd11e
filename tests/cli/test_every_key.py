"""Every key of a plan runs through the command line. A new argument needs a place in some plan."""

import json

import numpy as np
import pandas as pd
import pytest
import tomli_w

import bayes_mrct as mrct
from tests import trials
from tests.endpoints.contract_cases import imputed_copies
from tools.plan_keys import plan_keys

ARMS = {"region": "region", "arm": "arm", "control": 0, "id": "id"}
NORMAL, GAMMA = {"mean": 0, "sd": 2}, {"shape": 0.5, "rate": 0.5}
ADJUSTED = {"covariates": ["age", "stage"], "categorical": ["stage"], "center": False}
ADJUSTED |= {"strata": ["smoker"], "better": "lower"}
RATIOS = ADJUSTED | {"noninferiority": 1.3, "equivalence": 1.5}
DIFFERENCES = ADJUSTED | {"noninferiority": 0.1, "equivalence": 0.2}
BY_EVENT = {"time": "time", "event": "status", "event_values": ["dead"]}
BY_CENSORING = {"time": "time", "censored": "censored"}
MARKER = {"time": "when", "value": "level"}
BUILDER = """import bayes_mrct as mrct
build = mrct.Estimates("hazard_ratio", "log_hr", se="se", log_scale=True).pymc_model
"""


def plan(kind, endpoint, data=None, **tables):
    data = {"file": f"{kind}.csv", **ARMS} if data is None else data
    return {"data": data, "endpoint": endpoint, "inference": {"draws": 100}, **tables}


def two_regions(kind):
    return {"file": f"{kind}.csv", **ARMS, "pooling": {"Both": ["R00", "R01"]}}


PLANS = {
    "reading": plan(
        "binary",
        {"type": "binary", "outcome": "status", "measure": "odds_ratio", **RATIOS}
        | {"event_values": ["dead"], "nonevent_values": ["alive"]},
        {"file": "outcomes.txt", **ARMS, "encoding": "cp1252", "decimal": ",", "treated": 1}
        | {"subjects": "subjects.txt", "missing": "drop", "absent": "no-event"}
        | {"where": {"stage": [1, 2]}, "extension": {"cohort": "late"}},
        prior={"intercept": NORMAL, "covariate": {"age": NORMAL}},
        safety={"file": "events.csv", "where": {"term": ["Rash", "Cough"]}, "by": ["term"]}
        | {"categories": {"Skin": {"term": "Rash"}}, "arm": "received"}
        | {"exposure": "time", "exposure_unit": "years"},
    ),
    "counts of a binary outcome": plan(
        "binary",
        {"type": "binary", "events": "events", "total": "n", "better": "lower"},
        {"file": "book.xlsx", "sheet": "counts", "region": "region", "arm": "arm", "control": 0},
        prior={"spread": 0.2, "partitions": {"type": "dirichlet-process", "concentration": 2}},
    ),
    "continuous": plan(
        "continuous",
        {"type": "continuous", "outcome": "y", "variance": "common", **DIFFERENCES},
        prior={"expected": {"effect": -0.5, "control": -0.5}, "precision": GAMMA}
        | {"partitions": {"type": "power", "alpha": 1, "max_blocks": 2}},
        inference={"method": "laplace", "draws": 100, "seed": 1, "weights": "information"},
        consistency={"margin": 0.3, "threshold": 0.6, "retention": 0.4, "local": "refit"},
        compare={"methods": ["hierarchical", "mhlw"], "hierarchical": {"data": "estimates"}}
        | {"margin": 0.2, "retention": 0.3, "weights": "information"},
        robust={"seed": 2},
    ),
    "imputed": plan(
        "imputed",
        {"type": "continuous", "outcome": "y", "better": "lower"},
        {"file": "imputed.csv", **ARMS, "imputation": "copy"},
        prior={"effect": NORMAL},
    ),
    "ordinal": plan(
        "ordinal",
        {"type": "ordinal", "outcome": "y", "levels": [0, 1, 2, 3], **RATIOS},
        prior={"gap": NORMAL},
    ),
    "count": plan(
        "negative-binomial",
        {"type": "count", "events": "y", "exposure": "time", **RATIOS}
        | {"dispersion": "negative-binomial"},
        two_regions("negative-binomial"),
        prior={"dispersion": NORMAL},
    ),
    "survival": plan(
        "survival",
        {"type": "survival", **BY_EVENT, "intervals": 2, "ties": "breslow", **RATIOS},
        two_regions("survival"),
        prior={"baseline_hazard": GAMMA},
        sensitivity={"effect_sd": 1, "effect_mean": 0.1, "partition_alpha": 1, "max_blocks": 2}
        | {"intervals": 3, "margin": 1.3, "spread": 0.3, "alternatives": {"wide": {"effect_sd": 2}}}
        | {"leave_one_out": False, "benefit": 0.9, "threshold": 0.6, "retention": 0.4}
        | {"reweight": False, "weights": "patients"},
        describe={"baseline": ["age"], "modifiers": ["stage"], "categorical": ["stage"]}
        | {"periods": 2},
        covariate_shift={"region": "R02", "modifiers": ["stage"], "categorical": ["stage"]}
        | {"first": 0.8, "second": 0.4, "alpha": 0.05, "interaction_alpha": 0.1, "folds": 5}
        | {"learner": "least-squares", "horizon": 0.8, "bootstrap": 0, "seed": 3},
    ),
    "survival with cuts": plan(
        "survival", {"type": "survival", **BY_CENSORING, "baseline": "piecewise", "cuts": [0.5]}
    ),
    "restricted mean": plan(
        "survival", {"type": "restricted-mean", **BY_EVENT, "horizon": 0.9, **DIFFERENCES}
    ),
    "restricted mean by censoring": plan(
        "survival", {"type": "restricted-mean", **BY_CENSORING, "horizon": 0.9}
    ),
    "joint": plan(
        "survival",
        {"type": "joint", **BY_EVENT, "intervals": 2, **RATIOS}
        | {
            "marker": {**MARKER, "file": "visits.txt", "encoding": "cp1252", "decimal": ","}
            | {"where": {"test": "A"}, "knots": [0.2], "random": "intercept", "visits": [0.4]}
            | {"covariates": ["stage"], "categorical": ["stage"], "margin": 0.3}
        },
        two_regions("survival"),
        prior={
            "association": NORMAL,
            "marker": {"intercept": NORMAL, "coefficient": NORMAL, "precision": GAMMA}
            | {"random_precision": {"df": 2, "scale": 1}, "partitions": {"max_blocks": 1}},
        },
    ),
    "joint from a sheet": plan(
        "survival",
        {"type": "joint", **BY_CENSORING, "cuts": [0.5]}
        | {"marker": {**MARKER, "file": "book.xlsx", "sheet": "visits"}},
        two_regions("survival"),
    ),
    "joint from built-in tables": plan(
        "joint",
        {"type": "joint", "time": "months", "event": "event", "intervals": 2}
        | {"marker": {"time": "month", "value": "hba1c", "dataset": "joint_simulated_visits"}},
        {"dataset": "joint_simulated", **ARMS, "control": "placebo"}
        | {"where": {"region": ["Asia", "North America"]}},
    ),
    "repeated": plan(
        "repeated",
        {"type": "repeated", "outcome": "y", "visit": "week", "at": 8, "visits": [4, 8]}
        | {"by_visit": ["age"], "covariance": "ar1", "variance": "separate", **DIFFERENCES},
    ),
    "estimates with limits": plan(
        "plato",
        {"type": "estimates", "measure": "hazard_ratio", "estimate": "hr", "size": "n"}
        | {"lower": "lower", "upper": "upper", "level": 0.95, "better": "lower"}
        | {"noninferiority": 1.3, "equivalence": 1.5},
        {"dataset": "plato", "region": "region"},
    ),
    "estimates with errors": plan(
        "leader",
        {"type": "estimates", "measure": "hazard_ratio", "estimate": "log_hr", "se": "se"}
        | {"log_scale": True},
        {"dataset": "leader", "region": "region"},
    ),
    "estimates with a covariance": plan(
        "covariance",
        {
            "type": "estimates",
            "measure": "hazard_ratio",
            "estimate": "hr",
            "covariance": ["A", "B"],
        },
        {"file": "covariance.csv", "region": "region"},
    ),
    "custom": plan(
        "leader",
        {"type": "custom", "builder": "builder.py:build", "measure": "hazard_ratio", "size": "n"}
        | {"better": "lower", "columns": ["log_hr"], "noninferiority": 1.3, "equivalence": 1.5},
        {"dataset": "leader", "region": "region", "where": {"region": ["Asia", "Europe"]}},
    ),
    "built-in events": plan(
        "extension",
        {"type": "continuous", "outcome": "change", "better": "lower"},
        {"dataset": "extension_simulated", **ARMS, "control": "Placebo", "missing": "drop"},
        safety={"dataset": "extension_simulated_events"},
    ),
}


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder, rng = tmp_path_factory.mktemp("plans"), np.random.default_rng(0)
    european = {"sep": ";", "decimal": ",", "encoding": "cp1252", "index": False}
    data = {}
    for kind in ("continuous", "binary", "ordinal", "negative-binomial", "survival"):
        frame = trials.frame(kind, (100, 100, 200), intercept=0.0).reset_index(names="id")
        frame["stage"] = rng.integers(1, 4, len(frame))
        frame["cohort"] = np.where(frame["id"] < 340, "main", "late")
        frame["status"] = np.where(frame["y"] > 0, "dead", "alive")
        data[kind] = frame.assign(censored=1 - frame["y"], received=frame["arm"])
    continuous, binary = data["continuous"], data["binary"]
    data["imputed"] = imputed_copies(continuous, 2)
    data["repeated"] = pd.concat(
        continuous.assign(week=week, y=continuous["y"] + rng.normal(size=400)) for week in (4, 8)
    )
    data["events"] = pd.DataFrame({"id": range(60), "term": ["Rash", "Cough", "Pain"] * 20})
    data["covariance"] = pd.DataFrame(
        {"region": ["A", "B"], "hr": [0.8, 0.9], "A": [0.04, 0.01], "B": [0.01, 0.09]}
    )
    for name, frame in data.items():
        frame.to_csv(folder / f"{name}.csv", index=False)
    binary[["id", "status"]][5:].to_csv(folder / "outcomes.txt", **european)
    binary.drop(columns="status").assign(site="Zürich").to_csv(folder / "subjects.txt", **european)
    own = data["survival"][["id", "time"]].assign(level=rng.normal(size=400))
    visits = own.merge(pd.Series([0, 0.2, 0.4], name="when"), how="cross").query("when < time")
    visits = visits.assign(level=visits["level"] + rng.normal(0, 0.5, len(visits)), test="A")
    visits.assign(unit="µg").to_csv(folder / "visits.txt", **european)
    counts = binary.groupby(["region", "arm"])["y"].agg(events="sum", n="size").reset_index()
    with pd.ExcelWriter(folder / "book.xlsx") as book:
        counts.to_excel(book, sheet_name="counts", index=False)
        visits.to_excel(book, sheet_name="visits", index=False)
    (folder / "builder.py").write_text(BUILDER)
    return folder


def keys_of(table, name=""):
    """Each key with its table, as the manual's page names them."""
    for key, value in table.items():
        yield (
            (f'[{name}] with type = "{table["type"]}"' if name == "endpoint" else f"[{name}]"),
            key,
        )
        if isinstance(value, dict):
            yield from keys_of(value, f"{name}.{key}".lstrip("."))


def test_the_plans_hold_every_key():
    used = {key for each in PLANS.values() for key in keys_of(each)}
    assert sorted({(table, key) for table, key, *_ in plan_keys()} - used) == []


@pytest.mark.parametrize("name", PLANS)
def test_a_plan_runs(run, folder, name):
    content = {"title": name, "format_version": 1, **PLANS[name]}
    (folder / "plan.toml").write_text(tomli_w.dumps(content), encoding="utf-8")
    code, out, errors = run("analyze", folder / "plan.toml", "--json")
    assert code == 0, errors
    results = json.loads(out)
    assert (results["title"], results["left_out"]) == (name, {})
    asked = content.keys() & set(mrct.__all__) - {"consistency"}
    assert asked <= results.keys() and np.isfinite(results["overall"]["mean"])
