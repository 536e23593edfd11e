"""The stratified score interval for a risk difference or a log risk ratio.

Miettinen and Nurminen (1985), Statistics in Medicine 4, 213-226.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy import optimize, special

from bayes_mrct.arrays import Array
from bayes_mrct.estimators.primary import Primary

#: The search for the limits of a log risk ratio ends here, and they then count as infinite.
_FURTHEST = 30.0


@dataclass(frozen=True, kw_only=True)
class MiettinenNurminen(Primary):
    """Events and patients as ``(stratum, arm)``, with the strata weighted by their patients.

    The standard error is the one that the width of the 95% interval implies.
    """

    events: Array
    total: Array
    ratio: bool

    @classmethod
    def of_tables(cls, account: str, events: Array, total: Array, ratio: bool) -> Self:
        """The estimate from the strata that have both arms."""
        events = events[total.all(axis=1)]
        total = total[total.all(axis=1)]
        control, treated = np.average(events / total, axis=0, weights=total.sum(axis=1))
        with np.errstate(divide="ignore", invalid="ignore"):
            estimate = float(np.log(treated / control) if ratio else treated - control)
        without_se = cls(account, estimate, np.nan, events=events, total=total, ratio=ratio)
        return replace(
            without_se, se=float(np.ptp(without_se.interval()) / (2 * special.ndtri(0.975)))
        )

    def interval(self, level: float = 0.95) -> Array:
        end = _FURTHEST if self.ratio else 1 - 1e-9
        reach = special.ndtri((1 + level) / 2)
        start = float(np.clip(np.nan_to_num(self.estimate), -end, end))

        def limit(side: int) -> float:
            if -side * self._score(side * end) <= reach:
                return side * (np.inf if self.ratio else 1.0)
            return float(
                optimize.brentq(lambda x: self._score(x) + side * reach, start, side * end)
            )

        return np.array([limit(-1), limit(1)])

    def p_value(self) -> float:
        return float(2 * special.ndtr(-abs(self._score(0.0))))

    def _score(self, effect: float) -> float:
        size = self.total.sum(axis=1)
        factor = np.exp(effect) if self.ratio else 1.0
        weight = size / size.sum()
        risks = _restricted_risks(self.events, self.total, effect, self.ratio)
        variance = (risks * (1 - risks) / self.total) @ [factor**2, 1.0] * size / (size - 1)
        control, treated = weight @ (self.events / self.total)
        gap = treated - factor * control - (0.0 if self.ratio else effect)
        return float(gap / np.sqrt(max(weight**2 @ variance, 1e-300)))


def difference_limits(events: Array, total: Array) -> Array:
    """The 95% limits, ``(2, table)``, of the risk difference in many unstratified tables at once.

    The tables are ``(table, arm)``, and one with an empty arm gets NaN.
    """
    limits = np.full((2, len(total)), np.nan)
    usable = total.all(axis=1)
    tables, place = np.unique(np.c_[events, total][usable], axis=0, return_inverse=True)
    events = tables[:, :2].astype(float)
    total = tables[:, 2:].astype(float)
    estimate = np.diff(events / total)[:, 0]
    size = total.sum(axis=1)
    for row, end in enumerate((-1.0, 1.0)):
        inside = estimate
        outside = np.full(len(tables), end)
        for _ in range(40):
            middle = (inside + outside) / 2
            risks = _restricted_risks(events, total, middle, False)
            variance = (risks * (1 - risks) / total).sum(axis=1) * size / (size - 1)
            covered = (estimate - middle) ** 2 <= special.ndtri(0.975) ** 2 * variance
            inside = np.where(covered, middle, inside)
            outside = np.where(covered, outside, middle)
        limits[row, usable] = outside[place.ravel()]
    return limits


def _restricted_risks(events: Array, total: Array, effect: Array | float, ratio: bool) -> Array:
    """The maximum likelihood estimates of both arms' risks, given the effect."""
    x0, x1 = events.T
    n0, n1 = total.T
    count = events.sum(axis=1)
    size = total.sum(axis=1)
    if ratio:
        factor = np.exp(effect)
        b = factor * (n1 + x0) + x1 + n0
        control = 2 * count / (b + np.sqrt(np.maximum(b * b - 4 * size * factor * count, 0.0)))
        return np.clip(np.column_stack([control, factor * control]), 0.0, 1.0)
    # The middle root of a cubic, by the trigonometric formula.
    b = ((n1 + 2 * n0) * effect - size - count) / (3 * size)
    c = ((n0 * effect - size - 2 * x0) * effect + count) / size
    q = b**3 - b * c / 2 + x0 * effect * (1 - effect) / (2 * size)
    radius = np.sqrt(np.maximum(b * b - c / 3, 1e-100))
    angle = np.arccos(np.clip(q / radius**3, -1.0, 1.0))
    control = 2 * radius * np.cos((np.pi + angle) / 3) - b
    return np.clip(np.column_stack([control, control + effect]), 0.0, 1.0)
