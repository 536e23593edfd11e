"""The data of a restricted mean, and their classical fit."""

from dataclasses import dataclass, replace

import numpy as np

from bayes_mrct.arrays import Array
from bayes_mrct.endpoints.restricted_mean.estimator import RestrictedMeans, estimator_name
from bayes_mrct.estimators import fixed
from bayes_mrct.estimators.fixed import FixedEffects
from bayes_mrct.estimators.joint_normal import JointNormal
from bayes_mrct.estimators.kaplan_meier import known_until
from bayes_mrct.model.classical import PatientFit, Terms
from bayes_mrct.model.patients import EventTimes, PatientData


@dataclass(frozen=True, kw_only=True)
class RestrictedMeanData(PatientData):
    """Each patient's time, and each region and arm's mean up to the horizon."""

    time: Array
    event: Array
    horizon: float
    means: RestrictedMeans

    @property
    def estimates(self) -> JointNormal:
        """The regions' differences in restricted means, and the covariates' coefficients."""
        return self.means.differences

    @property
    def event_times(self) -> EventTimes:
        """The times as the analyses and the plots take them."""
        return EventTimes(self.design, self.time, self.event)

    @property
    def counted_events(self) -> Array:
        """The events that bear on the means."""
        return self.event & (self.time < self.horizon)


class RestrictedMeanFit(PatientFit):
    """A region whose rows end before the horizon has no estimate."""

    data: RestrictedMeanData

    @property
    def method(self) -> str:
        how = estimator_name(self.data.design)
        return self._described(f"Restricted means in each region, {how}")

    def _solve(self, terms: Terms) -> FixedEffects:
        data = self.data
        if terms.is_plain and terms.by_region:
            return fixed.generalised(*data.estimates.regional)
        time = data.time[terms.rows]
        event = data.event[terms.rows]
        differences = RestrictedMeans.of(terms.design, time, event, data.horizon).differences
        reach = np.array([known_until(time[x], event[x]) for x in terms.design.rows_by_cell()])
        is_known = reach.reshape(-1, 2).min(axis=1) >= data.horizon
        is_known &= np.diag(differences.regional[1]) > 0
        estimate = differences.estimate.copy()
        estimate[np.flatnonzero(~is_known)] = np.nan
        return fixed.of_joint(replace(differences, estimate=estimate), terms.n_slopes)

    @property
    def _protocol_model(self) -> str:
        how = estimator_name(self._protocol_terms().design)
        return f"Restricted means up to {self.data.horizon:g}, {how}"

    @property
    def _events(self) -> Array:
        return self.data.counted_events
