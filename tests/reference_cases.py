"""Running a reference case, and measuring how far it is from its expected results."""

import functools
import json
import warnings

import numpy as np

import bayes_mrct as mrct
from bayes_mrct.cli.plan import read_plan
from tests.support import REFERENCE

#: Tolerances that are tighter than the cases' own. Most figures are stored to seven decimals, and
#: those of `joint` to four.
TOLERANCES = {
    **dict.fromkeys(("continuous", "continuous_covariates", "leader", "plato"), 1e-6),
    **dict.fromkeys(("survival", "survival_covariates"), 1e-6),
    "survival_sparse": 0.005,
    "joint": 1e-4,
}
#: Local consistency by refitting, with its tolerance.
REFIT = {
    # Bean (2022, 4.5) reports 0.89 for Asia and 0.90 for North America.
    "leader": ([0.8891, 0.9777, 0.9002, 0.9865], 1e-4),
    # From Bean's own code, which uses Monte Carlo.
    "continuous": ([0.119, 0.291, 0.473, 0.547, 0.542], 0.005),
}


@functools.cache
def fitted(name):
    """The case's plan and its fit."""
    plan = read_plan(REFERENCE / f"{name}.toml")
    with warnings.catch_warnings():
        if name == "joint":  # R's cox.zph also rejects proportional hazards for these data.
            warnings.filterwarnings("ignore", "The hazards are not proportional")
        return plan, plan.fit()


def expected(name):
    return json.loads((REFERENCE / f"{name}.expected.json").read_text())


def tolerance(name):
    return TOLERANCES.get(name, expected(name)["tolerance"])


def differences(name):
    """Each expected figure's error by its path; that of an interval limit is divided by five."""
    plan, fit = fitted(name)
    known = {key: value for key, value in expected(name).items() if key != "tolerance"}
    ours = fit.to_dict(fit.consistency(**plan.consistency))
    if "compare" in known:
        options = plan.analyses["compare"]
        ours["compare"] = mrct.compare(plan.trial, plan.endpoint, fit=fit, **options).to_dict()
    return dict(_walk(known, ours, name))


def _key(row, place):
    return row.get("name") or (
        str(sorted(map(sorted, row["blocks"]))) if "blocks" in row else place
    )


def _walk(known, ours, path):
    if isinstance(known, dict):
        for key in known.keys() - {"name", "blocks"}:
            yield from _walk(known[key], ours[key], f"{path}.{key}")
    elif isinstance(known, list) and isinstance(known[0], dict):
        found = {_key(row, place): row for place, row in enumerate(ours)}
        assert len(found) == len(known), path
        for place, row in enumerate(known):
            yield from _walk(row, found[_key(row, place)], f"{path}[{_key(row, place)}]")
    else:
        error = np.abs(np.subtract(known, ours)).max()
        yield path, error / 5 if path.endswith((".lower", ".upper")) else error
