"""Each region's own estimate against the pooled estimate of the others."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from bayes_mrct.arrays import Array
from bayes_mrct.errors import PriorWarning, listing
from bayes_mrct.estimators.fixed import Estimated
from bayes_mrct.fitting.rest import observed_rest
from bayes_mrct.fitting.state import State
from bayes_mrct.tables import p_text

#: A conflict is clear if its p-value is below the first, and below the second over the regions.
_CLEAR = 0.01
_FAMILY = 0.025
#: The prior widens a prediction, so its p-values are conservative and can have a higher level.
_FAMILY_WITH_PRIOR = 0.05
#: The prior is not asked about if every region has an estimate within so many SEs of the rest.
_SCREEN = 2.3


@dataclass(frozen=True)
class Conflict:
    """The regions' estimates, and their weights when they are pooled; 0 if there is no estimate."""

    estimate: Array
    se: Array
    weights: Array
    correlation: Array

    @classmethod
    def of(cls, state: State) -> "Conflict":
        """Where an arm has no events, the normal estimate that stands in for borrowing serves."""
        estimate = state.observed.estimate[1:]
        se = state.observed.se[1:]
        if (lacking := np.isnan(estimate)).any() and (own := state.own_estimates) is not None:
            stands_in = lacking & np.isfinite(own.se)
            estimate = np.where(stands_in, own.estimate, estimate)
            se = np.where(stands_in, own.se, se)
        description = state.description
        weights = description.patients[1:] if description.pools_by_patients else se**-2.0
        return cls(estimate, se, np.where(np.isnan(estimate), 0.0, weights), state.correlation)

    @property
    def rests(self) -> Estimated:
        """For each region, the pooled estimate of all the others."""
        return self._contrasts(self._of_rests)

    @property
    def distance(self) -> Array:
        """How far each region lies from the rest, in standard errors of that difference."""
        gaps = self._contrasts(np.eye(len(self.weights)) - self._of_rests)
        return np.where(np.isnan(self.estimate), np.nan, np.abs(gaps.estimate) / gaps.se)

    @property
    def _of_rests(self) -> Array:
        weights = self.weights * (1 - np.eye(len(self.weights)))
        total = weights.sum(axis=1, keepdims=True)
        return weights / np.where(total > 0, total, np.nan)

    def _contrasts(self, weights: Array) -> Estimated:
        scaled = weights * np.nan_to_num(self.se)
        variance = ((scaled @ self.correlation) * scaled).sum(axis=1)
        return Estimated(weights @ np.nan_to_num(self.estimate), np.sqrt(variance))

    @property
    def p(self) -> Array:
        """Two-sided, and not adjusted for the number of regions."""
        return 2 * special.ndtr(-self.distance)

    def clear(self) -> list[int]:
        """The regions in clear conflict, the furthest first.

        Each is set aside before the next is judged, lest it make the others look different too.
        """
        level = min(_CLEAR, _FAMILY / len(self.weights))
        is_clear = self.p < level
        remaining = self
        found: list[int] = []
        while (candidates := is_clear & (remaining.weights > 0) & (remaining.p < level)).any():
            distance = np.where(candidates, remaining.distance, 0.0)
            furthest = np.isclose(distance, distance.max())
            found += np.flatnonzero(furthest).tolist()
            remaining = replace(self, weights=remaining.weights * ~furthest)
        return found


def conflict_warnings(state: State) -> list[PriorWarning]:
    """Name the regions that clearly contradict the others, or the others and the prior together."""
    conflict = Conflict.of(state)
    if clear := conflict.clear():
        return _warning(state, clear, conflict.p, "the pooled estimate of the other regions")
    # This screen spares most fits the predictions, until someone asks for them.
    is_plain = (conflict.distance <= _SCREEN) & ~np.isnan(state.observed.estimate[1:])
    if is_plain.all() or state.predictions is None:
        return []
    p = state.predictions.conflict()
    clear = np.flatnonzero(p < min(_CLEAR, _FAMILY_WITH_PRIOR / len(p))).tolist()
    return _warning(state, clear, p, "what the other regions and the prior predict")


def _warning(state: State, codes: Sequence[int], p: Array, what: str) -> list[PriorWarning]:
    if not codes:
        return []
    names = (f"{state.description.regions[x]} (p = {max(p[x], 1e-16):.1g})" for x in codes)
    conflict = f"The data of {listing(names)} conflict with {what}"
    if len(codes) == len(p) == 2:
        both = " and ".join(state.description.regions)
        conflict = f"The data of {both} conflict with each other ({p_text(p.min())})"
    beside = "the observed (unpooled) effect"
    if np.isnan(state.observed.estimate[1:][list(codes)]).any():
        beside = "each arm's events"
    text = (
        f"{conflict}. A model-averaged effect may then understate a real difference. Check those "
        f"data, and report {beside} beside it."
    )
    return [PriorWarning(text)]


def conflict_finding(state: State, places: int) -> list[str]:
    """The region that lies furthest from the rest, in a sentence; none if no two have estimates."""
    conflict = Conflict.of(state)
    distance = conflict.distance
    if np.isnan(distance).all():
        return []
    # Two regions are equally far from each other, and the less precise one is named.
    code = int(np.argmax(np.where(np.isclose(distance, np.nanmax(distance)), conflict.se, 0.0)))
    scale = state.description.scale
    own = scale.report(state.observed.estimate[1 + code])
    rest = scale.report(observed_rest(state, code)[0])
    figures = "" if np.isnan(own + rest) else f": {own:z.{places}f} against {rest:z.{places}f}"
    text = (
        f"For its precision, the unpooled {scale.label} of region "
        f"{state.description.regions[code]} lies furthest from that of the other regions "
        f"together{figures} ({p_text(conflict.p[code])}"
    )
    count = np.count_nonzero(~np.isnan(distance))
    return [f"{text}, not adjusted for looking at {count} regions)." if count > 2 else f"{text})."]
