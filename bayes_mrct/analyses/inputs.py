"""What the analyses read from a fit or a model that already exists."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from bayes_mrct.arguments import from_table
from bayes_mrct.data import Trial
from bayes_mrct.errors import DataWarning, InputError
from bayes_mrct.fitting import Fit
from bayes_mrct.fitting import fit as run_fit
from bayes_mrct.fitting.state import State
from bayes_mrct.model.endpoint import Endpoint
from bayes_mrct.priors import Prior


def state_of(
    trial: Trial, endpoint: Endpoint, prior: Prior | Mapping[str, Any] | None, fit: Fit | None
) -> State:
    """The model average: the given one, if it belongs to these arguments, or else a new one."""
    if fit is None:
        return run_fit(trial, endpoint, prior)._state
    if not isinstance(fit, Fit):
        raise InputError(f"fit must be the result of fit(), not a {type(fit).__name__}.")
    if fit.trial is None:
        raise InputError("This fit was saved without its data. Leave out `fit`.")
    agrees = {
        "trial": _same_trial(trial, fit.trial),
        "endpoint": _same_endpoint(endpoint, fit.endpoint),
        "prior": prior is None or from_table("prior", Prior, prior) == fit.prior,
    }
    for name, same in agrees.items():
        if not same:
            raise InputError(
                f"The fit was made with another {name}. Pass fit.{name}, or leave out `fit`."
            )
    return fit._state


def pooled_cohorts(trial: Trial) -> list[DataWarning]:
    """The warning of a method that cannot keep an extension cohort out of its overall effect."""
    text = (
        "This method counts the extension cohort in its overall effect too, unlike the fit and the "
        "comparators. To leave those patients out altogether, use `where` instead of `extension`."
    )
    return [DataWarning(text)] if trial._analysis_set.extension.any() else []


def _same_trial(first: Trial, second: Trial) -> bool:
    return first is second or (
        isinstance(first, Trial)
        and (first.data_sha256, first.options) == (second.data_sha256, second.options)
        and first.subjects_sha256 == second.subjects_sha256
        and np.array_equal(first._analysis_set.positions, second._analysis_set.positions)
    )


def _same_endpoint(first: Endpoint, second: Endpoint | None) -> bool:
    """Equal endpoints may still differ in a table of their own, such as a marker's visits."""
    if first is second or first != second:
        return first is second
    assert second is not None
    ours, theirs = ((each._stored() or ({}, {}))[1] for each in (first, second))
    return ours.keys() == theirs.keys() and all(ours[name].equals(theirs[name]) for name in ours)


def inputs_of(fit: Fit) -> tuple[Trial, Endpoint]:
    """The trial and the endpoint of a fit, for whatever fits again."""
    if fit.trial is None or fit.endpoint is None:
        raise InputError("It needs the trial's rows, and the fit was saved without them.")
    return fit.trial, fit.endpoint
