"""Whether the losses to follow-up before the horizon depend on a stratum or on a covariate.

A Kaplan-Meier curve, and so a pseudo-observation, needs losses that say nothing of the risk among
the patients of that curve. Adjusting the regression for a predictor of both does not mend that.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bayes_mrct.arrays import Array
from bayes_mrct.data.grouping import combined
from bayes_mrct.estimators.kaplan_meier import kaplan_meier, pseudo_observations
from bayes_mrct.estimators.score_test import Outcomes, Score, ScoreTest
from bayes_mrct.likelihoods import Design
from bayes_mrct.model.strata import Factor

#: Fewer losses than this are not tested, nor is a level that expects fewer than the second.
_LEAST_LOSSES = 10
_LEAST_EXPECTED = 2.0
#: Curves within strata are valid either way, so weak evidence is enough to prefer them.
_STRATUM_LEVEL = 0.05


@dataclass(frozen=True)
class Losses:
    """The patients' times, with the stratification factors that their losses might depend on."""

    design: Design
    time: Array
    event: Array
    horizon: float
    factors: Sequence[Factor] = ()

    @cached_property
    def deciding(self) -> list[Factor]:
        """The factors on which the losses depend, if the risk of the event does so too."""
        return [
            factor
            for factor in self.factors
            if self._strongest(self._test_within_cells, factor.indicators()).p < _STRATUM_LEVEL
            if self._is_prognostic(factor)
        ]

    def _is_prognostic(self, factor: Factor) -> bool:
        """In both arms together, or in either alone."""
        cell = self.design.cell
        treated = self.design.treated
        events = Outcomes.of_events(self.time, self.event & (self.time < self.horizon), cell)
        arms = [np.ones(len(cell), bool), treated, ~treated]
        both, *each = ScoreTest(events, cell).among(factor.indicators(), arms)
        return both.p < _STRATUM_LEVEL or min(arm.p for arm in each) < _STRATUM_LEVEL / 5

    @cached_property
    def curve(self) -> Array:
        """A code for each row's region, arm, and stratum of those factors."""
        return combined([self.design.cell, *(factor.codes for factor in self.deciding)])

    def dependence_on(self, columns: Array) -> Score:
        """The test of some covariates, among the patients of each of those curves."""
        return self._strongest(self._test_within_curves, columns / columns.std(axis=0))

    def within_strata(self) -> tuple[Array, Array]:
        """Pseudo-observations from those curves, and how much of each cell's mean is unknown.

        A curve that ends before the horizon is carried forward, which may add that much area.
        """
        values = np.empty(len(self.time))
        unknown = np.zeros(len(self.time))
        for code in range(self.curve.max() + 1):
            rows = np.flatnonzero(self.curve == code)
            time = self.time[rows]
            event = self.event[rows]
            values[rows] = pseudo_observations(time, event, self.horizon)
            unknown[rows] = kaplan_meier(time, event)[1][-1] * max(self.horizon - time.max(), 0.0)
        sizes = np.maximum(self.design.totals(), 1)
        return values, (self.design.totals(unknown) / sizes).ravel()

    @cached_property
    def _is_lost(self) -> Array:
        return ~self.event & (self.time < self.horizon)

    @cached_property
    def _test_within_cells(self) -> ScoreTest:
        return self._test(self.design.cell)

    @cached_property
    def _test_within_curves(self) -> ScoreTest:
        return self._test(self.curve)

    def _test(self, group: Array) -> ScoreTest:
        return ScoreTest(Outcomes.of_events(self.time, self._is_lost, group), group)

    def _strongest(self, test: ScoreTest, columns: Array) -> Score:
        """The clearest dependence in an arm, or in an arm of one region, with Bonferroni's rule."""
        design = self.design
        families = [[design.treated, ~design.treated]]
        if design.n_regions > 1:
            families.append([design.cell == cell for cell in range(2 * design.n_regions)])
        scores = [Score(1.0, 0.0)]
        for parts in families if columns.shape[1] else ():
            tested = [rows for rows in parts if self._is_lost[rows].sum() >= _LEAST_LOSSES]
            for score in test.among(columns, tested, _LEAST_EXPECTED):
                scores.append(Score(score.p * len(tested) * len(families), score.slope))
        return min(scores, key=lambda score: score.p)
