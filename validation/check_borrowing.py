"""Borrowing and the centred prior"""

import numpy as np

import bayes_mrct as mrct
from tests import reference_cases as cases
from tests import trials
from validation.harness import Check

REFERENCES = {
    "leader_borrowing": "Borrowing, LEADER",
    "leader_spread": "A fixed spread, closed form",
    "leader_auto": 'spread = "auto", closed form',
    "rare_spread": "A fixed spread with empty cells, quadrature",
}


def simulated_rate(replicates=400):
    """The stated rate's distance from a plain simulation of North America, in its errors."""
    plan, fit = cases.fitted("leader_borrowing")
    data, rng, passed = plan.trial.data.copy(), np.random.default_rng(0), 0
    for _ in range(replicates):
        data.loc[2, "log_hr"] = rng.normal(0, data.loc[2, "se"])
        again = trials.quiet_fit(mrct.Trial(data, "region"), plan.endpoint)
        passed += again.summary().loc["North America", "prob_benefit"] > 0.975
    rate = fit.borrowing().loc["North America", "false_positive"]
    return abs(passed / replicates - rate) / np.sqrt(rate * (1 - rate) / replicates)


def checks():
    for name, method in REFERENCES.items():
        errors, tolerance = cases.differences(name), cases.tolerance(name)
        reference = f"Reference case `{name}`: {len(errors)} figures"
        yield Check(method, reference, max(errors.values()), tolerance)
    reference = "400 fits with a simulated estimate, in Monte Carlo errors"
    yield Check("False positive rate", reference, simulated_rate(), 3, "internal")
    plan = cases.fitted("rare_spread")[0]
    found = trials.quiet_fit(plan.trial, plan.endpoint, {"spread": "auto"}).verify(1, draws=500)
    worst = (found.effects["difference"].abs() / found.effects["allowed"]).max()
    method = 'spread = "auto" with empty cells'
    yield Check(method, "NUTS: effects, as a share of what `verify` allows", worst, 1, "PyMC")
    gap = abs(found.evidence["difference"].iloc[0])
    yield Check(method, "Bridge sampling: log marginal likelihood", gap, 0.1, "PyMC")
