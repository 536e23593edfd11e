"""An analysis's observed effect in absolute terms, for the effects table of benefits and harms."""

from dataclasses import dataclass

import numpy as np

from bayes_mrct.analyses.adverse_events.result import points
from bayes_mrct.estimators.kaplan_meier import known_until, risk_by
from bayes_mrct.estimators.miettinen_nurminen import difference_limits
from bayes_mrct.fitting import Fit, wording
from bayes_mrct.model.contract import if_supported
from bayes_mrct.report.focus import Layer
from bayes_mrct.tables import MISSING, intervals, numbers, percentages

#: Risks are given at a time when this share of each arm is still at risk.
_AT_RISK = 0.1


@dataclass(frozen=True)
class Absolute:
    """What is summarised, its value in each arm, and treatment minus control."""

    what: str = ""
    control: str = MISSING
    treated: str = MISSING
    difference: str = MISSING


def absolute(whole: Fit, focus: Layer | None, *, in_focus: bool) -> Absolute:
    """The figures of the focus, or of the whole trial. Both give a risk at the same time."""
    fit, region = (focus.fit, focus.name) if focus and in_focus else (whole, None)
    state, place = fit._state, 0 if region is None else 1 + fit.regions.index(region)
    difference = MISSING
    if not state.description.scale.is_ratio:
        difference = intervals(fit.observed().iloc[[place]], wording.places(whole._state))[0]
    if state.make_model is None:
        return Absolute(difference=difference)
    model = state.model if region is not None or state.main is None else state.main.model
    arms = {key: x[2 * place : 2 * place + 2] for key, x in model.arm_summary().items()}
    if "risk" in arms:
        analysed = model.analysis_set()
        sizes = analysed.by_arm(analysed.patients)[2 * place : 2 * place + 2]
        return _risks("risk", arms["risk"], sizes)
    if not state.description.scale.is_ratio:
        means = numbers(arms.get("mean", np.full(2, np.nan)), wording.places(whole._state))
        return Absolute("mean" * ("mean" in arms), means[0], means[1], difference)
    if (times := if_supported(model.event_times)) is not None:
        horizon = _horizon(whole, focus)
        here = (
            np.ones(len(times.time), bool) if region is None else times.design.region == place - 1
        )
        masks = [here & (times.design.treated == arm) for arm in (0, 1)]
        risks, sizes = np.array([risk_by(times.time[x], times.event[x], horizon) for x in masks]).T
        return _risks(f"Kaplan-Meier risk by time {horizon:g}", risks, sizes)
    if "rate" in arms:
        control, treated, gap = numbers([*arms["rate"], arms["rate"][1] - arms["rate"][0]])
        return Absolute("events per unit of time", control, treated, gap)
    return Absolute()


def _risks(what: str, risks: np.ndarray, sizes: np.ndarray) -> Absolute:
    known = np.nan_to_num(sizes) * ~np.isnan(risks)
    lower, upper = difference_limits((np.nan_to_num(risks) * known)[None], known[None])[:, 0]
    control, treated = percentages(risks, 1)
    return Absolute(what, control, treated, points(risks[1] - risks[0], lower, upper))


def _horizon(whole: Fit, focus: Layer | None) -> float:
    """The time, rounded down to two figures. The focus may have a shorter follow-up."""
    times = (whole._state.main or whole._state).model.event_times()
    arms = [times.time[times.design.treated == arm] for arm in (0, 1)]
    if focus is not None:
        times = focus.fit._state.model.event_times()
        for here in (times.design.cell == 2 * focus.code + arm for arm in (0, 1)):
            if here.any() and np.isfinite(known_until(times.time[here], times.event[here])):
                arms.append(times.time[here])
    latest = min(float(np.quantile(arm, 1 - _AT_RISK)) for arm in arms)
    step = 10.0 ** (np.floor(np.log10(latest)) - 1) if latest > 0 else 1.0
    return float(f"{np.floor(latest / step + 1e-9) * step:.2g}")
