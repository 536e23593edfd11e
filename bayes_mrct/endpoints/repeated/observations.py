"""Every patient's visits, as replicates and as one term of the likelihood each."""

from collections.abc import Callable

import numpy as np

from bayes_mrct.arrays import Array
from bayes_mrct.endpoints.repeated.series import Series
from bayes_mrct.inference import Variables
from bayes_mrct.model.observations import Observations, row_labels
from bayes_mrct.model.records import Description
from bayes_mrct.numerics import LOG_2PI

_FLAT = (
    "The means and the covariance of repeated measures have flat priors. To simulate from the "
    "builder's proper ones, pass fit.pymc_model() to PyMC's sample_prior_predictive."
)


def of_visits(
    series: Series, description: Description, means: Callable[[Variables, Array], Array]
) -> Observations:
    """A missed visit is NaN, in the data and in every replicate."""
    patients, (patterns, pattern) = np.arange(len(series.cell)), series.patterns

    def simulate(draws: Variables, rng: np.random.Generator) -> Variables:
        mean, root = means(draws, patients), np.linalg.cholesky(draws["visit_covariance"])
        values = mean + rng.standard_normal(mean.shape) @ root.mT
        return {"outcome": np.where(series.seen, values, np.nan)}

    def log_likelihood(draws: Variables) -> Variables:
        residual = series.outcome - means(draws, patients)
        found = np.empty(residual.shape[:2])
        for code, seen in enumerate(patterns):
            root = np.linalg.cholesky(draws["visit_covariance"][:, seen][..., seen])
            scores = residual[:, pattern == code][..., seen] @ np.linalg.inv(root).mT
            volume = np.log(np.diagonal(root, axis1=1, axis2=2)).sum(axis=1, keepdims=True)
            found[:, pattern == code] = -0.5 * (scores**2 + LOG_2PI).sum(axis=2) - volume
        return {"outcome": found}

    return Observations(
        observed={"outcome": series.outcome},
        constants={"observed": series.seen.astype("i1")},
        dims=dict.fromkeys(("outcome", "observed"), ("patient", "visit")),
        coords=row_labels(description, *np.divmod(series.cell, 2), "patient"),
        simulate=simulate,
        log_likelihood=log_likelihood,
        refusals={"prior_predictive": _FLAT},
    )
