"""Generators that take their sizes and rates from a fitted trial."""

from typing import Any

import numpy as np
from scipy import special

from bayes_mrct.arrays import Array
from bayes_mrct.endpoints.binary import BinaryModel
from bayes_mrct.endpoints.continuous import ContinuousModel
from bayes_mrct.endpoints.count import CountModel
from bayes_mrct.endpoints.joint.model import JointModel
from bayes_mrct.endpoints.regression import RegressionModel
from bayes_mrct.endpoints.survival import SurvivalModel, TimeToEvent
from bayes_mrct.errors import InputError
from bayes_mrct.fitting import Fit
from bayes_mrct.likelihoods.hazards import FollowUp
from bayes_mrct.likelihoods.joint_patients import spline_basis
from bayes_mrct.numerics import increasing_root
from bayes_mrct.simulation.generators import (
    BinaryTrials,
    ContinuousTrials,
    CountTrials,
    SurvivalTrials,
)
from bayes_mrct.simulation.marker_trials import JointTrials
from bayes_mrct.simulation.trials import Trials

_MOST_VISITS = 30


def trials_like(fit: Fit, **changes: Any) -> Trials:
    """A generator of trials that resemble a fitted one.

    It has the fit's regions, sizes and allocation, and its posterior mean effects. Given those,
    control rates are set so that each region expects the outcomes that it had. Accrual and dropout
    are fitted to the times of follow-up. Covariates are left out; a continuous outcome keeps its
    adjusted residual SD. Print the generator to see what was taken.

    Parameters
    ----------
    fit
        Of a continuous, binary, count, survival or joint endpoint, with its data.
    changes
        Any of the generator's arguments, in place of what the fit gives.
    """
    if not isinstance(fit, Fit):
        raise InputError(f"trials_like needs the result of fit or load, not {type(fit).__name__}.")
    model, description = fit._state.model, fit._state.description
    if not isinstance(model, RegressionModel | JointModel) or description.sizes is None:
        raise InputError(
            "This fit has no patients from whom to take sizes and rates. State them in a generator "
            "instead, such as SurvivalTrials(sizes=..., hazard=...)."
        )
    effects = fit._state.marginals.mean()[1:]
    sizes = model.design.totals(model.total if isinstance(model, BinaryModel) else None)
    kind: Any
    if isinstance(model, ContinuousModel):
        means = (model.design.totals(model.outcome).sum(1) - sizes[:, 1] * effects) / sizes.sum(1)
        kind, own = ContinuousTrials, {"control_mean": means, "sd": model.products.residual_sd()}
    elif isinstance(model, BinaryModel):
        events = model.design.totals(model.events).sum(axis=1)
        kind, own = BinaryTrials, {"control_risk": _control_risk(events, sizes, effects)}
    elif isinstance(model, CountModel):
        kind, own = CountTrials, _counts(model, effects, fit._state.details.draws)
    elif isinstance(model, JointModel):
        kind, own = JointTrials, _joint(model, fit._state.details.draws)
    else:
        assert isinstance(model, SurvivalModel)
        exposure = np.exp(
            model.follow_up.exposure.log_totals(np.zeros(len(description.covariates)))
        )
        at_risk = exposure[:, 0] + exposure[:, 1] * np.exp(effects)[:, None]
        kind, own = SurvivalTrials, _hazards(model, model.follow_up.events.sum(axis=1), at_risk)
    if isinstance(fit.endpoint, TimeToEvent):
        own |= {"intervals": fit.endpoint.intervals, "cuts": fit.endpoint.cuts}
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


def _joint(model: JointModel, draws: dict[str, Array]) -> dict[str, Any]:
    mean = {name: values.mean(axis=0) for name, values in draws.items()}
    visits = np.unique(model.visits.time)
    if len(visits) > _MOST_VISITS:  # They kept no schedule, so one as full as the fullest is made.
        fullest = int(np.bincount(model.visits.patient).max())
        visits = np.linspace(visits[0], visits[-1], max(2, fullest))
    basis = spline_basis(visits, model.visits.knots)
    control = mean["marker_intercept"][:, None] + basis[:, 1:] @ mean["marker_time_effect"]
    events = FollowUp.of(model.design, model.time, model.event, model.cuts).events.sum(axis=1)
    # A hazard's posterior mean is its shape over the time at risk, weighted by the random effects.
    prior = model.likelihood.priors.hazard.baseline_hazard
    assert prior is not None
    return _hazards(model, events, (events + prior.shape) / mean["baseline_hazard"]) | {
        "visits": visits,
        "control_marker": control,
        "treated_marker": control + mean["marker_effect"] @ basis.T,
        "marker_sd": mean["residual_sd"],
        "random_sd": mean["random_sd"],
        "association": mean["association"],
        "correlation": mean.get("random_correlation", 0.0),
        "knots": model.marker.knots,
    }


def _hazards(model: SurvivalModel | JointModel, events: Array, at_risk: Array) -> dict[str, Any]:
    """A hazard for each interval and a factor for each region, by proportional fitting."""
    relative = np.ones(len(events))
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
