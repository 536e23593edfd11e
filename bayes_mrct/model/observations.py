"""A model's data as ArviZ takes them: what was observed, its replicates, and its log density."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from bayes_mrct.arrays import Array
from bayes_mrct.inference import Variables
from bayes_mrct.model.records import Description, OutcomeDistribution
from bayes_mrct.numerics import normal_log_density


@dataclass(frozen=True, kw_only=True)
class Observations:
    """Everything that a builder observes, under its names.

    Attributes
    ----------
    dims, coords
        The dimensions of every variable here, and their coordinates as xarray takes them. A log
        likelihood has the leading dimensions of the variable of its name.
    simulate, log_likelihood
        Given some draws, each gives arrays whose first axis is the draw.
    refusals
        By the name of an ArviZ group, why it has no meaning here and what to do instead.
    """

    observed: Variables
    constants: Variables = field(default_factory=dict)
    dims: dict[str, tuple[str, ...]]
    coords: dict[str, Any]
    simulate: Callable[[Variables, np.random.Generator], Variables]
    log_likelihood: Callable[[Variables], Variables]
    refusals: Mapping[str, str] = field(default_factory=dict)


def row_labels(
    description: Description, region: Array, treated: Array | None, dim: str, prefix: str = ""
) -> dict[str, Any]:
    """Each observation's region and arm, as coordinates along ``dim``."""
    labels = {f"{prefix}region": (dim, np.array(description.regions)[region])}
    if description.arms is not None and treated is not None:
        labels[f"{prefix}arm"] = (dim, np.array(description.arms)[treated.astype(np.intp)])
    return labels


def row_observations(
    outcome: OutcomeDistribution, description: Description, uncensored: bool = True
) -> Observations:
    """The observations of a model that has one outcome for each row.

    A censored time comes with ``event``. If ``uncensored``, it comes again as ``event_time``, whose
    replicates are not censored. ArviZ's plot of censored data takes its status from the constants.
    """
    name = outcome.variable
    design = outcome.design
    rows = np.arange(len(outcome.observed))
    observed = {name: outcome.observed.astype(np.int64 if outcome.is_count else float)}
    constants = dict(outcome.constants)
    if (censoring := outcome.censoring) is not None:
        observed["event"] = censoring.event.astype("i1")
        constants["follow_up"] = censoring.follow_up
        if uncensored:
            observed["event_time"], constants["event_time"] = observed[name], observed["event"]

    def simulate(draws: Variables, rng: np.random.Generator) -> Variables:
        values = outcome.simulate(draws, rows, rng)
        if censoring is None:
            return {name: values}
        time, event = censoring.apply(values, rows)
        replicates = {name: time, "event": event.astype("i1"), "event_time": values}
        return {key: replicates[key] for key in observed}

    def log_likelihood(draws: Variables) -> Variables:
        assert outcome.log_density is not None
        return {name: outcome.log_density(draws, rows)}

    dims: dict[str, tuple[str, ...]] = dict.fromkeys([*observed, *constants], ("row",))
    if description.covariates:
        constants["covariates"] = design.covariates
        dims["covariates"] = ("row", "covariate")
    return Observations(
        observed=observed,
        constants=constants,
        dims=dims,
        coords=row_labels(description, design.region, design.treated, "row"),
        simulate=simulate,
        log_likelihood=log_likelihood,
    )


def estimate_observations(
    estimate: Array, covariance: Array, description: Description
) -> Observations:
    """The observations of regional estimates; one that is NaN was not observed.

    Where they are correlated, each one's log likelihood is conditional on the others, which is what
    leaving one out needs (Bürkner, Gabry and Vehtari 2021).
    """
    seen = np.flatnonzero(~np.isnan(estimate))
    dim = "region" if len(seen) == len(estimate) else "estimated_region"
    estimate = estimate[seen]
    covariance = covariance[np.ix_(seen, seen)]
    root = np.linalg.cholesky(covariance)
    precision = np.linalg.inv(covariance)

    def simulate(draws: Variables, rng: np.random.Generator) -> Variables:
        mean = draws["effect"][:, seen]
        return {"estimate": mean + rng.standard_normal(mean.shape) @ root.T}

    def log_likelihood(draws: Variables) -> Variables:
        conditional_precision = np.diag(precision)
        residual = (estimate - draws["effect"][:, seen]) @ precision / conditional_precision
        return {"estimate": normal_log_density(residual, 0.0, conditional_precision**-0.5)}

    return Observations(
        observed={"estimate": estimate},
        constants={"se": np.sqrt(np.diag(covariance))},
        dims={"estimate": (dim,), "se": (dim,)},
        coords={dim: (dim, np.array(description.regions)[seen])},
        simulate=simulate,
        log_likelihood=log_likelihood,
    )
