"""Risk differences, risk ratios and ordinal outcomes."""

import pytest

from bayes_mrct.model.endpoint import make_model
from tests import reference_cases, trials
from tests.endpoints import categorical_references as references
from validation.harness import Check, largest_difference

SOURCES = {
    "Miettinen-Nurminen": "Merck's metalite.ae, stratified: 0.191812 (0.063399 to 0.313960)",
    "Mantel-Haenszel": "SAS, in CAMIS: 0.0448 with a standard error of 0.0958, and CMH 0.2166",
    "standardisation": "SAS, in CAMIS: -0.068364 with a standard error of 0.060716",
}


def checks():
    errors = reference_cases.differences("risk_difference")
    yield Check(
        "Risk difference, binomial likelihood",
        f"Reference case `risk_difference`, which takes the estimates as normal: {len(errors)} "
        "figures",
        max(errors.values()),
        reference_cases.tolerance("risk_difference"),
    )
    for name, compute in references.PUBLISHED.items():
        try:
            ours, printed, tolerance = compute()
        except pytest.skip.Exception:
            continue
        difference = largest_difference(ours, printed)
        yield Check(f"Risk difference, {name}", SOURCES[name], difference, tolerance)
    for measure in trials.RISKS:
        label = measure.replace("_", " ").capitalize()
        found = [references.against_grids(name, measure) for name in references.SPARSE]
        probability, moments = map(max, zip(*found, strict=True))
        method = f"{label} with empty and full arms, quadrature"
        yield Check(method, "Brute-force grids: partition probabilities", probability, 0.003)
        yield Check(method, "Brute-force grids: means and SDs, in posterior SDs", moments, 0.02)

        data = trials.frame(measure)
        endpoint = trials.endpoint(measure, covariates=["age", "smoker"])
        ours = make_model(trials.trial(data), endpoint, None).data.estimates.regional
        theirs = references.standardised_by_statsmodels(data, measure == "risk_ratio")
        yield Check(
            f"{label}, standardised by region",
            "statsmodels and numerical derivatives: estimates and their covariance",
            max(map(largest_difference, ours, theirs)),
            1e-7,
        )
    yield Check(
        "Ordinal, observed effects",
        "statsmodels' OrderedModel: estimates and standard errors",
        largest_difference(*references.ordinal_and_statsmodels()),
        1e-4,
    )
