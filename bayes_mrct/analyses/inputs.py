"""The fit from which an analysis starts."""

from collections.abc import Mapping
from typing import Any

from bayes_mrct.data import Trial
from bayes_mrct.errors import InputError
from bayes_mrct.fitting import Fit
from bayes_mrct.fitting.analysis import Analysis
from bayes_mrct.fitting.run import fit_analysis
from bayes_mrct.fitting.state import State
from bayes_mrct.model.endpoint import Endpoint
from bayes_mrct.priors import Prior


def state_of(
    trial: Trial,
    endpoint: Endpoint,
    prior: Prior | Mapping[str, Any] | None,
    weights: str | Mapping[str, float] | None,
    fit: Fit | None,
) -> State:
    """The model average: the given one, if it belongs to these arguments, or else a new one."""
    if fit is None:
        settings = {} if weights is None else {"weights": weights}
        return fit_analysis(Analysis.of(trial, endpoint, prior, **settings))._state
    if not isinstance(fit, Fit):
        raise InputError(f"fit must be the result of fit(), not a {type(fit).__name__}.")
    if fit.trial is None:
        raise InputError("This fit was saved without its data. Leave out `fit`.")
    if fit.endpoint is None:
        raise InputError("A saved fit does not hold a custom model. Leave out `fit`.")
    fitted = fit._state.analysis
    stated = Analysis.of(
        trial,
        endpoint,
        fitted.prior if prior is None else prior,
        weights=fitted.settings.weights if weights is None else weights,
    )
    different = stated.difference(fitted)
    if different == "weights":
        raise InputError(
            "The fit was made with other weights. Leave out `weights` here, so that the fit's own "
            "apply. A plan states them once, in [inference]."
        )
    if different is not None:
        raise InputError(
            f"The fit was made with another {different}. Pass fit.{different}, or leave out `fit`."
        )
    return fit._state
