"""Finding the generator that can imitate a fitted trial."""

from dataclasses import fields
from typing import Any

from bayes_mrct.errors import InputError, MrctWarning, Unsupported, announce, listing
from bayes_mrct.fitting import Fit
from bayes_mrct.model.records import Description
from bayes_mrct.priors import Prior
from bayes_mrct.simulation.generators.base import GENERATORS, Fitted, Imitated, Trials

_NO_EXTENSION = (
    "A generator has no extension cohort, so these trials imitate the main cohort alone. Their "
    "overall effect is the fit's, but a region with an extension has fewer patients here."
)
_NO_WEIGHTS = (
    "`simulate` will use the fit's weights, but a single trial from `draw` cannot hold them. Pass "
    "the same `weights` when you fit such a trial."
)


def trials_like(fit: Fit, **changes: Any) -> Trials:
    """Make a generator of trials that resemble a fitted one.

    It has the fit's regions, sizes and allocation, and its posterior mean effects. Given those,
    control rates are set so that each region expects the outcomes that it had. Accrual and dropout
    are fitted to the times of follow-up. Covariates are left out; a continuous outcome keeps its
    adjusted residual SD. The fit's margins carry over, and so do its weights, which `simulate`
    then uses by default. Of a trial with an extension cohort, only the main cohort is imitated.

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
    state = fit._state.of_overall
    model, description = state.model, state.description
    analysis = (type(fit.endpoint), model.family, description.scale.measure)
    by_analysis = {
        (one._analysis[0], family, one._measure): one
        for one in GENERATORS.values()
        for family in one._analysis[1]
    }
    remedy = "State the sizes and rates in a generator, such as SurvivalTrials(sizes=..., ...)."
    if analysis not in by_analysis:
        reason = f"No generator simulates trials for {_model_in_words(fit, description)}. {remedy}"
        raise description.refusal("A generator of like trials", reason)
    if description.sizes is None:
        raise Unsupported(f"This fit has totals, and no patients to imitate. {remedy}")
    fitted = Fitted(state.endpoint, description, state.marginals.mean()[1:], state.details.draws)
    trials = by_analysis[analysis]._from_fit(fitted, model)
    doubts = [] if state is fit._state else [MrctWarning(_NO_EXTENSION)]
    imitated = Imitated(
        state.settings.weights, fit.prior != Prior(), announce(doubts), description.regions
    )
    trials._set("_imitated", imitated)
    if imitated.weights != "patients":
        announce([MrctWarning(_NO_WEIGHTS)])
    return trials._changed("the changes to the fitted trial", changes)


def _model_in_words(fit: Fit, description: Description) -> str:
    """The endpoint or, if others of its kind have a generator, the options that set it apart."""
    endpoint: Any = fit.endpoint
    kind = f"this fit, whose endpoint is {type(endpoint).__name__}"
    if not any(type(endpoint) is one._analysis[0] for one in GENERATORS.values()):
        return f"{kind} and whose effect measure is the {description.scale.label}"
    options = [
        f"{part.name} = {getattr(endpoint, part.name)!r}"
        for part in fields(endpoint)
        if isinstance(part.default, str) and getattr(endpoint, part.name) != part.default
    ]
    return f"{kind} with {listing(options)}"
