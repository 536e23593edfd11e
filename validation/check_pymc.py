"""The PyMC builders against the fast routes, and a custom model against a built-in one."""

import bayes_mrct as mrct
from tests.builders.cases import CASES, log_density_gap, reference, verified
from validation.harness import Check, largest_difference


def checks():
    yield Check(
        "Log density of each PyMC builder",
        "The fast route's log density, at random points",
        max(log_density_gap(case) for case in CASES),
        1e-6,
        "internal",
    )
    for case in ("continuous", "binary, sparse counts", "negative binomial", "survival, sparse"):
        result = verified(case, draws=400)
        effects, evidence = result.effects, result.evidence.iloc[0]
        yield Check(
            f"Fast posterior and marginal likelihood: {case}",
            "NUTS and bridge sampling, as a share of the difference that verify() allows",
            max(
                (effects["difference"].abs() / effects["allowed"]).max(),
                abs(evidence["difference"]) / (0.1 + 3 * evidence["mcse"]),
                float("inf") if result.verdict == "inconclusive" else 0.0,
            ),
            1.0,
            "PyMC",
        )

    trial, endpoint, prior = reference("survival")
    custom = mrct.Custom(
        lambda trial, partition: endpoint.pymc_model(trial, partition, prior),
        measure="hazard_ratio",
        better="lower",
    )
    ours, theirs = mrct.fit(trial, custom), mrct.fit(trial, endpoint, prior, method="laplace")
    yield Check(
        "Custom model, given the survival builder",
        "The survival endpoint's effects, limits and sharing probabilities",
        max(
            largest_difference(ours.summary(), theirs.summary()),
            largest_difference(ours.sharing(), theirs.sharing()),
        ),
        1e-6,
        "internal",
    )
