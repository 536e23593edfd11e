"""Finding the generator that can imitate a fitted trial."""

from typing import Any

from bayes_mrct.errors import InputError, Unsupported
from bayes_mrct.fitting import Fit
from bayes_mrct.simulation.generators.base import GENERATORS, Fitted, Trials


def trials_like(fit: Fit, **changes: Any) -> Trials:
    """Make a generator of trials that resemble a fitted one.

    It has the fit's regions, sizes and allocation, and its posterior mean effects. Given those,
    control rates are set so that each region expects the outcomes that it had. Accrual and dropout
    are fitted to the times of follow-up. Covariates are left out; a continuous outcome keeps its
    adjusted residual SD.

    Parameters
    ----------
    fit
        A fit that has its patients' data.
    changes
        Any of the generator's arguments, in place of what the fit gives.

    Returns
    -------
    Trials
        The generator for the fit's endpoint. Print it to see what was taken from the fit.

    Examples
    --------
    >>> import bayes_mrct as mrct
    >>> trials = mrct.simulation.BinaryTrials(sizes=[900, 600], control_risk=0.3, better="lower")
    >>> null = trials_like(mrct.fit(*trials.draw(seed=1)), ratios=1)
    >>> [round(risk, 1) for risk in null.control_risk], null.true_effects
    ([0.3, 0.3], (0.0, 0.0))
    """
    if not isinstance(fit, Fit):
        raise InputError(f"trials_like needs the result of fit or load, not {type(fit).__name__}.")
    state = fit._state
    model, description = state.model, state.description
    analysis = (type(fit.endpoint), model.family, description.scale.measure)
    by_analysis = {
        (one._analysis[0], family, one._measure): one
        for one in GENERATORS.values()
        for family in one._analysis[1]
    }
    remedy = "State the sizes and rates in a generator, such as SurvivalTrials(sizes=..., ...)."
    if analysis not in by_analysis:
        raise Unsupported(
            f"No generator simulates trials for this fit, whose endpoint is {analysis[0].__name__} "
            f"and whose effect measure is the {description.scale.label}. {remedy}"
        )
    if description.sizes is None:
        raise Unsupported(f"This fit has totals, and no patients to imitate. {remedy}")
    fitted = Fitted(fit.endpoint, description, state.marginals.mean()[1:], state.details.draws)
    trials = by_analysis[analysis]._from_fit(fitted, model)
    return trials._changed("the changes to the fitted trial", changes)
