"""The check of the model-averaged overall effect against the estimate under one common effect."""

import math
from contextlib import suppress

import numpy as np
from scipy import special

from bayes_mrct.arrays import Array
from bayes_mrct.errors import ConvergenceError, InputError, listing
from bayes_mrct.fitting.state import State
from bayes_mrct.model.records import Check
from bayes_mrct.tables import decimals, interval_text

_SHIFT, _WIDENING = 0.5, 1.1
#: Two results on either side of the null still agree if they differ by less than so many standard
#: errors: for the limits of their intervals, and for their estimates.
_SAME_LIMIT, _SAME_ESTIMATE = 0.1, 0.25
_Z = float(special.ndtri(0.975))
#: A region's weight is named as a cause if it is this many times its share of the information.
_OVERWEIGHT = 1.25
#: Weights that multiply the overall variance by this much have lost half of the information.
_COSTLY = 2.0
_TO_THE_RATIO = (
    "Report the protocol's own estimate beside it, which is the method 'primary' of `compare`. To "
    'compare the regions, set measure = "risk_ratio", since a ratio depends less on the risk.'
)


def overall_check(state: State) -> list[Check]:
    """Whether the overall effect is close to the estimate under one common effect."""
    pooled, se = float(state.observed.estimate[0]), float(state.observed.se[0])
    if math.isnan(pooled):
        return []
    scale, mean = state.description.scale, float(state.marginals.mean()[0])
    ours, theirs = state.limits[:, 0], pooled + np.array([-_Z, _Z]) * se
    shift, widening = (mean - pooled) / se, float(np.ptp(ours) / np.ptp(theirs))
    boundaries = np.array(scale.claim.boundaries)[:, None]
    crossed = (ours - boundaries) * (theirs - boundaries) < 0
    crossed &= abs(ours - theirs) > _SAME_LIMIT * se
    reversed_ = ((mean - boundaries) * (pooled - boundaries) < 0).any()
    boundary = scale.claim.words.boundary
    most_shift, most_widening = _allowances(state)
    faults = {
        f"it is shifted by {abs(shift):.1f} standard errors": abs(shift) > most_shift,
        f"its interval is {widening - 1:.0%} wider": widening > most_widening,
        f"only one of the two intervals includes {boundary}": (crossed.sum(axis=1) == 1).any(),
        f"they lie on opposite sides of {boundary}": reversed_ and abs(shift) > _SAME_ESTIMATE,
    }
    both = scale.report(np.array([[mean, *ours], [pooled, *theirs]]))
    places = max(decimals(both[1, 2] - both[1, 1]), scale.least_places)
    averaged, common = (interval_text(value, low, high, places) for value, low, high in both)
    finding = (
        f"The model-averaged overall {scale.label} is {averaged}, and the pooled estimate under "
        f"one common effect is {common}"
    )
    found = [text for text, is_fault in faults.items() if is_fault]
    cause, remedy = _cause(state) if found else ("", "")
    finding += f": {', and '.join(found)}. {cause}" if found else "."
    return [Check("overall_effect", shift, math.nan, not found, finding, remedy)]


def _information(state: State) -> Array:
    """Each region's share of the precision."""
    precision = state.observed.se[1:] ** -2.0
    if np.isnan(precision).any():  # A region with no estimate may still have information.
        precision = state.model.averager.information()
    return precision / max(precision.sum(), 1e-300)


def _cost(state: State) -> float:
    """The variance of the regions' weighted mean, as a multiple of that under the best weights."""
    information = _information(state)
    informed = information > 0
    return float((state.shares[informed] ** 2 / information[informed]).sum())


def _allowances(state: State) -> tuple[float, float]:
    """The largest shift and widening that pass.

    Where event rates differ between regions, weights by patients shift and widen a valid estimate
    by chance alone. That is allowed for, unless the weights are costly.
    """
    cost = _cost(state)
    by_patients = state.settings.weights == "patients"
    if not by_patients or state.description.pools_by_patients or not 1 < cost < _COSTLY:
        return _SHIFT, _WIDENING
    return max(_SHIFT, _Z * math.sqrt(cost - 1)), _WIDENING * math.sqrt(cost)


def _cause(state: State) -> tuple[str, str]:
    """Why the overall effect differs from the pooled one, and the remedy."""
    regions, shares = np.array(state.description.regions), state.shares
    estimate = state.observed.estimate[1:]
    empty = np.isnan(estimate) & (shares > 1e-9)
    if shares[empty].sum() > 0.02 and state.prior.spread is None:
        return (
            f"There is no estimate for {listing(regions[empty])} alone, as when an arm has no "
            "events, so the effect's vague prior passes into the overall effect.",
            'Set spread = "auto" in the prior, which keeps the effects near each other, or pool '
            "regions.",
        )
    description = state.description
    rule = "information"
    pooling = _information(state)
    if description.pools_by_patients:
        rule = "patients"
        pooling = description.patients[1:] / description.patients[0]
    moved = abs((shares - pooling) @ np.nan_to_num(estimate)) / state.observed.se[0]
    is_costly = rule == "information" and _cost(state) > _WIDENING
    if state.settings.weights != rule and (is_costly or moved > _SAME_LIMIT):
        order = np.argsort(pooling - shares, kind="stable")[:3]
        heavy = [i for i in order if i == order[0] or shares[i] > _OVERWEIGHT * pooling[i]]
        names = [
            f"{regions[i]} has {shares[i]:.0%} of the weight and {pooling[i]:.0%} of the {rule}"
            for i in heavy
        ]
        remedy = f'Set weights = "{rule}" to follow the pooled estimate, or report both.'
        if rule == "information" and _leaves_the_protocol(state):
            remedy = (
                "Keep these weights, because the pooled estimate favours the most precise regions "
                "and so differs from the protocol's. Report the protocol's own estimate beside it."
            )
        return f"The cause is the regions' weights: {'; '.join(names)}.", remedy
    if description.pools_by_patients and _cost(state) > _WIDENING:
        return (
            "The regions differ on the scale of the risk difference, as they must where their "
            "risks differ. Borrowing pulls towards the regions whose estimates are most precise, "
            "which are those with risks near 0 or 1.",
            _TO_THE_RATIO,
        )
    return (
        "The regions' weights do not explain it. The cause is the prior, or that the regions are "
        "small or differ greatly.",
        "Look at the sensitivity to the prior, and report both.",
    )


def _leaves_the_protocol(state: State) -> bool:
    """Whether weights by information would move the overall effect away from the protocol's."""
    model = state.model
    if model.description.scale.measure == "risk_difference":
        return True  # In a table of estimates; any protocol would weight by patients.
    if model.classical.protocol is None or model.family.classical_has_other_estimand:
        return False
    with suppress(InputError, ConvergenceError):
        primary = model.classical.primary()
        means = state.marginals.mean()
        now, then = np.abs(np.array([means[0], _information(state) @ means[1:]]) - primary.estimate)
        return bool(then > now + _SAME_LIMIT * primary.se)
    return False
