"""Model averaging"""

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
    "ist_countries": "Partition sampler, IST's 36 countries",
}


def checks():
    for name, method in REFERENCES.items():
        errors, tolerance = cases.differences(name), cases.tolerance(name)
        reference = f"Reference case `{name}`: {len(errors)} figures"
        yield Check(method, reference, max(errors.values()), tolerance)
    for name, (figures, tolerance) in cases.REFIT.items():
        plan, fit = cases.fitted(name)
        local = fit.consistency(**plan.consistency, local="refit").local
        difference = largest_difference(local, figures)
        yield Check(
            "Local consistency by refitting", f"Reference case `{name}`", difference, tolerance
        )
    for kind in trials.KINDS[1:]:
        marginal, moments, _ = brute_force.differences(kind)
        method = f"Importance sampling, {kind}: 20 patients with separation"
        yield Check(method, "Brute-force grids: log marginal likelihood", marginal, 0.04)
        yield Check(method, "Brute-force grids: means and SDs, in posterior SDs", moments, 0.03)
    for prior in sampled.PRIORS:
        worst = max(max(sampled.errors(kind, prior)) for kind in ("continuous", "binary"))
        reference = "Listing all partitions of nine regions, in stated Monte Carlo errors"
        yield Check(f"Partition sampler, {prior} prior", reference, worst, 4, "internal")

    marginal, means = by_block_count()
    ours = cases.fitted("ist_countries")[1].summary(scale="model")["mean"][1:]
    yield Check(
        REFERENCES["ist_countries"],
        "Numerical integration over up to three distinct effects",
        largest_difference(ours, marginal @ means / marginal.sum()),
        0.003,
    )
