"""The check that counts vary no more than a Poisson model allows."""

import numpy as np

from bayes_mrct.arrays import Array
from bayes_mrct.errors import DataWarning
from bayes_mrct.likelihoods import Design


def overdispersion_warnings(design: Design, events: Array, exposure: Array) -> list[DataWarning]:
    """Warn where counts vary more than a Poisson model allows, by Dean and Lawless's score test."""
    mean = exposure.copy()
    x = design.covariates - design.covariates.mean(axis=0)
    x = x / x.std(axis=0)
    # Alternate exact updates of the cells' rates with damped Newton steps in the coefficients.
    observed = design.totals(events)
    for _ in range(25 if x.shape[1] else 1):
        before = mean
        if x.shape[1]:
            information = (x.T * mean) @ x + np.eye(x.shape[1])
            step = np.linalg.solve(information, x.T @ (events - mean * events.sum() / mean.sum()))
            mean = mean * np.exp(x @ step / max(1.0, 2 * np.abs(step).max()))
        rates = observed / np.maximum(design.totals(mean), 1e-300)
        mean = mean * rates.ravel()[design.cell]
        if np.abs(mean - before).max() <= 1e-6 * mean.mean():
            break
    excess = ((events - mean) ** 2 - events).sum()
    inflation = 1 + excess / mean.sum()
    if excess / np.sqrt(2 * mean @ mean) < 3 or inflation < 1.2:
        return []
    return [
        DataWarning(
            f"The counts vary {inflation:.1f} times as much as a Poisson model allows, so its "
            "intervals are too narrow and regions look more different than they are. "
            "Use dispersion = 'negative-binomial'."
        )
    ]
