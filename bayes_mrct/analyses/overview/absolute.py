"""An analysis's observed effect in absolute terms, for the effects table of benefits and harms."""

from dataclasses import dataclass

import numpy as np

from bayes_mrct.analyses.adverse_events.result import points
from bayes_mrct.analyses.focus.result import Layer
from bayes_mrct.estimators.kaplan_meier import known_until, risk_by
from bayes_mrct.estimators.miettinen_nurminen import difference_limits
from bayes_mrct.fitting import Fit, wording
from bayes_mrct.model.patients import EventTimes
from bayes_mrct.tables import MISSING, intervals, numbers, percentages

#: Risks are given at a time when this share of each arm is still at risk.
_AT_RISK = 0.1
#: The first of these that an endpoint has is shown. After dropout, the observed mean is biased.
_MEANS = {
    "least_squares_mean": "least-squares mean",
    "mean": "mean",
    "restricted_mean": "restricted mean",
}


@dataclass(frozen=True)
class Absolute:
    """What is summarised, its value in each arm, and treatment minus control."""

    what: str = ""
    control: str = MISSING
    treated: str = MISSING
    difference: str = MISSING


def absolute(whole: Fit, focus: Layer | None, *, in_focus: bool) -> Absolute:
    """The figures of the focus, or of the whole trial. Both give a risk at the same time."""
    fit = focus.fit if focus and in_focus else whole
    # The whole trial has the first place, and each region the one after its code.
    place = 1 + focus.code if focus and in_focus else 0
    state = fit._state
    is_ratio = state.description.scale.is_ratio
    decimals = wording.places(whole._state)
    difference = MISSING if is_ratio else intervals(fit.observed().iloc[[place]], decimals)[0]
    if state.make_model is None:
        return Absolute(difference=difference)
    analysed = (state if place else state.of_overall).model.analysis_set
    if analysed is None:
        return Absolute(difference=difference)
    both_arms = slice(2 * place, 2 * place + 2)
    arms = {key: values[both_arms] for key, values in analysed.arm_summary().items()}
    if "risk" in arms:
        return _risks("risk", arms["risk"], analysed.by_arm(analysed.patients)[both_arms])
    if not is_ratio:
        column = next((name for name in _MEANS if name in arms), "")
        control, treated = numbers(arms.get(column, np.full(2, np.nan)), decimals)
        return Absolute(_MEANS.get(column, ""), control, treated, difference)
    if analysed.times is not None:
        return _kaplan_meier(analysed.times, place, _horizon(whole, focus))
    if "rate" in arms:
        control, treated, gap = numbers([*arms["rate"], arms["rate"][1] - arms["rate"][0]])
        return Absolute("events per unit of time", control, treated, gap)
    return Absolute()


def _kaplan_meier(times: EventTimes, place: int, horizon: float) -> Absolute:
    included = times.design.region == place - 1 if place else np.ones(len(times.time), bool)
    arms = [included & (times.design.treated == arm) for arm in (0, 1)]
    risks, sizes = np.array([risk_by(times.time[x], times.event[x], horizon) for x in arms]).T
    return _risks(f"Kaplan-Meier risk by time {horizon:g}", risks, sizes)


def _risks(what: str, risks: np.ndarray, sizes: np.ndarray) -> Absolute:
    known = np.nan_to_num(sizes) * ~np.isnan(risks)
    lower, upper = difference_limits((np.nan_to_num(risks) * known)[None], known[None])[:, 0]
    control, treated = percentages(risks, 1)
    return Absolute(what, control, treated, points(risks[1] - risks[0], lower, upper))


def _horizon(whole: Fit, focus: Layer | None) -> float:
    """The time, rounded down to two figures. The focus may have a shorter follow-up."""
    times = whole._state.of_overall.model.event_times
    assert times is not None
    arms = [times.time[times.design.treated == arm] for arm in (0, 1)]
    if focus is not None:
        times = focus.fit._state.model.event_times
        assert times is not None
        for here in (times.design.cell == 2 * focus.code + arm for arm in (0, 1)):
            if here.any() and np.isfinite(known_until(times.time[here], times.event[here])):
                arms.append(times.time[here])
    latest = min(float(np.quantile(arm, 1 - _AT_RISK)) for arm in arms)
    step = 10.0 ** (np.floor(np.log10(latest)) - 1) if latest > 0 else 1.0
    return float(f"{np.floor(latest / step + 1e-9) * step:.2g}")
