"""The check that an extension cohort is like the main cohort of its own region.

A region's effect pools its two cohorts. It is confounded if they differ in both allocation and
prognosis, and is an average over other times if they differ in follow-up.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bayes_mrct.arrays import Array
from bayes_mrct.data.grouping import combined
from bayes_mrct.estimators.score_test import Outcomes, ScoreTest, binomial_variance
from bayes_mrct.least_squares import independent_columns
from bayes_mrct.model.patients import SHORTER, AnalysisSet, reach
from bayes_mrct.model.records import Check

#: Shares on treatment that are closer than this do not matter, however clearly they differ.
_GAP = 0.05
#: Randomisation in blocks keeps the arms closer than chance would, so this level is seldom passed.
_ALLOCATION_LEVEL = 0.02
LIKE_COHORTS = "like_cohorts"
_AS_STRATUM = "Add the column of `extension` to the endpoint's `strata`."
_AS_STRATA = (
    "Add to the endpoint's `strata` a column that has one value for the main cohort, and another "
    "for the extension of each region."
)
_OVER_ONE_PERIOD = (
    "If the effect may change over time, compare the regions in the main cohort alone, or over a "
    "period that both cohorts cover (for times to an event, by the restricted mean)."
)


@dataclass(frozen=True)
class _Difference:
    """One comparison of a region's cohorts. ``text`` says how they differ, if ``is_clear``."""

    p: float
    is_clear: bool
    text: str
    remedy: str


def cohort_check(analysed: AnalysisSet | None) -> list[Check]:
    """Whether the cohorts differ in any way for which the model does not adjust."""
    if analysed is None or not analysed.rows.extension.any():
        return []
    cohorts = _Cohorts(analysed)
    compared = [each for code in cohorts.regions for each in cohorts.differences(code)]
    if not compared:
        return []
    finding = "The cohorts do not clearly differ in anything for which the model does not adjust."
    if clear := [each for each in compared if each.is_clear]:
        finding = (
            "The extension cohort differs from its region's main cohort, which can distort that "
            f"region's effect. {' '.join(each.text for each in clear)}"
        )
    remedy = " ".join(dict.fromkeys(each.remedy for each in clear))
    p = min(each.p for each in compared)
    return [Check(LIKE_COHORTS, float(len(clear)), p, not clear, finding, remedy)]


@dataclass(frozen=True)
class _Cohorts:
    analysed: AnalysisSet

    @cached_property
    def regions(self) -> list[int]:
        """Those that have both cohorts."""
        region = self.analysed.design.region
        is_late = self.analysed.rows.extension
        return np.intersect1d(region[is_late], region[~is_late]).tolist()

    def differences(self, code: int) -> Iterator[_Difference]:
        """The comparisons of one region's cohorts."""
        rows = self.analysed.rows
        here = self.analysed.design.region == code
        late = here & rows.extension
        name = rows.regions[code]
        if not self._is_adjusted(late):
            yield self._allocation(name, late, here & ~late)
            yield self._prognosis(name, late)
        if self.analysed.follow_up is not None:
            yield self._follow_up(name, late, here & ~late)

    @cached_property
    def _stratum(self) -> Array:
        design = self.analysed.design
        strata = self.analysed.strata
        return strata.within_regions(design) if strata.stratifies else design.region

    @cached_property
    def _arm_of_stratum(self) -> Array:
        return combined([self._stratum, self.analysed.design.treated.astype(int)])

    @property
    def _adjustment(self) -> str:
        """One covariate for the cohort would give all the regions' extensions the same shift."""
        return _AS_STRATUM if len(self.regions) == 1 else _AS_STRATA

    def _is_adjusted(self, late: Array) -> bool:
        """Whether the strata and the covariates tell one region's extension from the rest."""
        columns = np.column_stack([self.analysed.design.covariates, late])
        return columns.shape[1] - 1 not in independent_columns(columns, self._stratum)

    def _allocation(self, name: str, late: Array, early: Array) -> _Difference:
        patients = self.analysed.patients
        treated = self.analysed.design.treated
        arms = Outcomes(patients * treated, patients, binomial_variance)
        score = ScoreTest(arms, self._stratum).of(late[:, None])
        shares = [np.average(treated[x], weights=patients[x]) for x in (late, early)]
        text = f"In {name}, its share on treatment is {shares[0]:.0%}, against {shares[1]:.0%}."
        p = min(score.p * len(self.regions), 1.0)
        is_clear = p < _ALLOCATION_LEVEL and abs(shares[0] - shares[1]) > _GAP
        return _Difference(p, is_clear, text, self._adjustment)

    def _prognosis(self, name: str, late: Array) -> _Difference:
        outcomes = self.analysed.outcomes
        if (times := self.analysed.times) is not None:
            outcomes = Outcomes.of_events(times.time, times.event, self._arm_of_stratum)
        test = ScoreTest(outcomes, self._arm_of_stratum, self.analysed.design.covariates)
        score = test.of(late[:, None])
        what = "outcomes are" if outcomes.variance is None else "rate of events is"
        text = f"In {name}, its {what} {'higher' if score.slope > 0 else 'lower'} within the arms."
        p = min(score.p * len(self.regions), 1.0)
        return _Difference(p, p < Check.LEVEL, text, self._adjustment)

    def _follow_up(self, name: str, late: Array, early: Array) -> _Difference:
        follow_up = self.analysed.follow_up
        assert follow_up is not None
        region = self.analysed.design.region
        ends = Outcomes(follow_up)
        if (times := self.analysed.times) is not None:
            ends = Outcomes.of_events(times.time, ~times.event, region)
        p = min(ScoreTest(ends, region).of(late[:, None]).p * len(self.regions), 1.0)
        ours, theirs = reach(follow_up[late]), reach(follow_up[early])
        text = f"In {name}, its 90th percentile of follow-up is {ours:.3g}, against {theirs:.3g}."
        is_far = min(ours, theirs) < SHORTER * max(ours, theirs)
        return _Difference(p, p < Check.LEVEL and is_far, text, _OVER_ONE_PERIOD)
