"""Model averaging"""

import numpy as np

from tests import reference_cases as cases
from tests import trials
from tests.inference import brute_force, sampled
from tests.inference.exact_countries import by_block_count
from validation.harness import Check, largest_difference

REFERENCES = {
    "continuous": "Continuous, closed form",
    "continuous_covariates": "Continuous with covariates",
    "leader": "Estimates, LEADER",
    "plato": "Estimates, PLATO",
    "survival": "Survival, Laplace",
    "survival_covariates": "Survival with covariates, Laplace",
    "survival_sparse": "Survival with an empty arm, quadrature",
    "binary_sparse": "Binary with tiny regions, quadrature",
}


def checks():
    for name, method in REFERENCES.items():
        errors, tolerance = cases.differences(name), cases.expected(name)["tolerance"]
        held_to = f"Reference case `{name}`: {len(errors)} figures, limits counting a fifth"
        yield Check(method, held_to, max(errors.values()), tolerance)
    for name, (figures, tolerance) in cases.REFIT.items():
        plan, fit = cases.fitted(name)
        local = fit.consistency(**plan.consistency, local="refit").local
        difference = largest_difference(local, figures)
        yield Check(
            "Local consistency by refitting", f"Reference case `{name}`", difference, tolerance
        )
    for kind in trials.KINDS[1:]:
        evidence, moments, _ = brute_force.differences(kind)
        method = f"Importance sampling, {kind}: 20 patients with separation"
        yield Check(method, "Brute-force grids: log evidence", evidence, 0.04)
        yield Check(method, "Brute-force grids: means and SDs, in posterior SDs", moments, 0.03)
    for prior in sampled.PRIORS:
        worst = max(max(sampled.errors(kind, prior)) for kind in ("continuous", "binary"))
        held_to = "Listing all partitions of nine regions, in stated Monte Carlo errors"
        yield Check(f"Partition sampler, {prior} prior", held_to, worst, 4)

    evidence, means = by_block_count()
    fit, known = cases.fitted("ist_countries")[1], cases.expected("ist_countries")
    ours, method = fit.summary(scale="model")["mean"][1:], "Partition sampler, IST's 36 countries"
    held_to = "Integration over up to three effects, with no chain"
    yield Check(method, held_to, largest_difference(ours, evidence @ means / evidence.sum()), 0.003)
    draws = fit._state.average.effects
    split = draws.values[draws.labels.max(axis=1) > 0].mean(axis=0)
    reference = np.array([region["mean"] for region in known["regions"]])
    held_to = (
        "Reference case `ist_countries`, [whose chains](inference.md) missed the common effect"
    )
    difference = largest_difference(split, reference)
    yield Check(f"{method}, given two or more blocks", held_to, difference, known["tolerance"])
