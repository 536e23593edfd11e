"""Generators that take their sizes and rates from a fitted trial."""

from typing import Any

import numpy as np
from scipy import special

from bayes_mrct.arrays import Array
from bayes_mrct.endpoints.binary import BinaryModel
from bayes_mrct.endpoints.continuous import ContinuousModel
from bayes_mrct.endpoints.count import CountModel
from bayes_mrct.endpoints.survival import SurvivalModel
from bayes_mrct.errors import InputError
from bayes_mrct.fitting import Fit
from bayes_mrct.numerics import increasing_root
from bayes_mrct.simulation.generators import (
    BinaryTrials,
    ContinuousTrials,
    CountTrials,
    SurvivalTrials,
)
from bayes_mrct.simulation.trials import Trials


def trials_like(fit: Fit, **changes: Any) -> Trials:
    """A generator of trials that resemble a fitted one.

    It has the fit's regions, sizes and allocation, and its posterior mean effects. Given those,
    control rates are set so that each region expects the outcomes that it had. Accrual and dropout
    are fitted to the times of follow-up. Covariates are left out; a continuous outcome keeps its
    adjusted residual SD. Print the generator to see what was taken.

    Parameters
    ----------
    fit
        Of a continuous, binary, count or survival endpoint, with its data.
    changes
        Any of the generator's arguments, in place of what the fit gives.
    """
    if not isinstance(fit, Fit):
        raise InputError(f"trials_like needs the result of fit or load, not {type(fit).__name__}.")
    model, description = fit._state.model, fit._state.description
    known = isinstance(model, ContinuousModel | BinaryModel | CountModel | SurvivalModel)
    if not known or description.sizes is None:
        raise InputError(
            "Sizes and rates come from a continuous, binary, count or survival fit that counts its "
            "patients. State them in a generator instead, such as SurvivalTrials(sizes=...)."
        )
    effects, kind = fit._state.marginals.mean()[1:], Trials
    sizes = model.design.totals(model.total if isinstance(model, BinaryModel) else None)  # type: ignore[attr-defined]
    if isinstance(model, ContinuousModel):
        means = (model.design.totals(model.outcome).sum(1) - sizes[:, 1] * effects) / sizes.sum(1)
        kind, own = ContinuousTrials, {"control_mean": means, "sd": model.products.residual_sd()}
    elif isinstance(model, BinaryModel):
        events = model.design.totals(model.events).sum(axis=1)
        kind, own = BinaryTrials, {"control_risk": _control_risk(events, sizes, effects)}
    elif isinstance(model, CountModel):
        kind, own = CountTrials, _counts(model, effects, fit._state.details.draws)
    elif isinstance(model, SurvivalModel):
        kind, own = SurvivalTrials, _hazards(model, effects)
        own |= {name: getattr(fit.endpoint, name) for name in ("intervals", "cuts")}
    arms = np.maximum(sizes, 0.5)
    taken = kind(
        sizes=description.sizes,
        regions=description.regions,
        allocation=arms[:, 1] / arms[:, 0],
        effects=effects,
        better=description.scale.better,
        noninferiority=description.scale.noninferiority,
        **own,
    )
    return taken._changed("the changes to the fitted trial", changes)


def _control_risk(events: Array, sizes: Array, effects: Array) -> Array:
    """The control risks at which the regions expect their events, kept half an event off 0 or 1."""
    wanted = np.clip(events, 0.5, sizes.sum(axis=1) - 0.5)

    def excess(log_odds: Array) -> tuple[Array, Array]:
        risk = special.expit(log_odds[:, None] + effects[:, None] * [0, 1])
        return (sizes * risk).sum(axis=1) - wanted, (sizes * risk * (1 - risk)).sum(axis=1)

    zeros = np.zeros(len(events))
    return special.expit(increasing_root(excess, zeros, zeros - 40, zeros + 40, 1e-10))


def _counts(model: CountModel, effects: Array, draws: dict[str, Array]) -> dict[str, Any]:
    design = model.design
    at_risk = design.totals(model.exposure * np.exp(effects[design.region] * design.treated))
    rate = np.maximum(design.totals(model.events).sum(axis=1), 0.5) / at_risk.sum(axis=1)
    overdispersion = float(np.median(draws.get("dispersion", 0.0)))
    follow_up = _follow_up(model.exposure, np.ones(len(model.exposure), bool))
    return {"control_rate": rate, "overdispersion": overdispersion, **follow_up}


def _hazards(model: SurvivalModel, effects: Array) -> dict[str, Any]:
    """A hazard for each interval and a factor for each region, by proportional fitting."""
    events = model.follow_up.events.sum(axis=1)
    exposure = np.exp(model.follow_up.exposure.log_totals(np.zeros(len(model.priors.covariates))))
    at_risk = exposure[:, 0] + exposure[:, 1] * np.exp(effects)[:, None]
    relative = np.ones(len(effects))
    for _ in range(50):
        hazard = np.maximum(events.sum(axis=0), 0.5) / (relative @ at_risk)
        relative = np.maximum(events.sum(axis=1), 0.5) / (at_risk @ hazard)
    own = {"hazard": hazard, "hazard_cuts": model.cuts, "relative_hazard": relative}
    return own | _follow_up(model.time, ~model.event)


def _follow_up(time: Array, censored: Array) -> dict[str, float]:
    """The accrual and dropout whose curve of remaining in follow-up is nearest the trial's own.

    That is the reverse Kaplan-Meier curve, which is matched by least squares.
    """
    from scipy.optimize import least_squares

    order, duration = np.argsort(time), float(time.max())
    staying = np.cumprod(1 - censored[order] / np.arange(len(time), 0, -1))
    grid = (np.arange(200) + 0.5) / 200
    observed = np.r_[1.0, staying][np.searchsorted(time[order], grid * duration, side="right")]
    if observed[-1] == 1:
        return {"duration": duration}

    def misfit(guess: Array) -> Array:
        return np.minimum((1 - grid) / guess[0], 1.0) * np.exp(-guess[1] * grid) - observed

    fits = [least_squares(misfit, [start, 0.1], bounds=(0, [1, np.inf])) for start in (0.1, 0.7)]
    accrual, dropout = min(fits, key=lambda found: found.cost).x
    return {"duration": duration, "accrual": accrual * duration, "dropout": dropout / duration}
