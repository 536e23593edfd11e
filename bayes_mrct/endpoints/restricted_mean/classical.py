"""The data of a restricted mean, and their classical fit."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from bayes_mrct.arrays import Array
from bayes_mrct.endpoints.restricted_mean.estimator import RestrictedMeans
from bayes_mrct.endpoints.restricted_mean.losses import Losses
from bayes_mrct.estimators import fixed
from bayes_mrct.estimators.fixed import FixedEffects
from bayes_mrct.estimators.joint_normal import JointNormal
from bayes_mrct.estimators.kaplan_meier import known_until
from bayes_mrct.model.classical import PatientFit, Terms
from bayes_mrct.model.patients import EventTimes, PatientData


@dataclass(frozen=True, kw_only=True)
class RestrictedMeanData(PatientData):
    """Each patient's time. ``sources`` names the column that each covariate comes from."""

    time: Array
    event: Array
    horizon: float
    sources: tuple[str, ...]

    @cached_property
    def losses(self) -> Losses:
        """The times, with the strata within the regions."""
        return Losses(self.design, self.time, self.event, self.horizon, self.strata.inner)

    @cached_property
    def means(self) -> RestrictedMeans:
        """Each region and arm's mean."""
        return RestrictedMeans.of(self.losses)

    @cached_property
    def protocol_means(self) -> RestrictedMeans:
        """Each arm's mean in the protocol's analysis."""
        design = self.strata.protocol_design(self.design)
        return RestrictedMeans.of(replace(self.losses, design=design, factors=self.strata.factors))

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
        return self._described(f"Restricted means in each region, {self.data.means.method}")

    def _solve(self, terms: Terms) -> FixedEffects:
        data = self.data
        if terms.is_plain and terms.by_region:
            return fixed.generalised(*data.estimates.regional)
        time = data.time[terms.rows]
        event = data.event[terms.rows]
        differences = self._means(terms).differences
        reach = np.array([known_until(time[x], event[x]) for x in terms.design.rows_by_cell()])
        is_known = reach.reshape(-1, 2).min(axis=1) >= data.horizon
        is_known &= np.diag(differences.regional[1]) > 0
        estimate = differences.estimate.copy()
        estimate[np.flatnonzero(~is_known)] = np.nan
        return fixed.of_joint(replace(differences, estimate=estimate), terms.n_slopes)

    def _means(self, terms: Terms) -> RestrictedMeans:
        data = self.data
        if terms.is_plain:
            return data.means if terms.by_region else data.protocol_means
        rows = terms.rows
        factors = data.strata.inner if terms.by_region else data.strata.factors
        factors = tuple(replace(factor, codes=factor.codes[rows]) for factor in factors)
        return RestrictedMeans.of(
            Losses(terms.design, data.time[rows], data.event[rows], data.horizon, factors)
        )

    @property
    def _protocol_model(self) -> str:
        return f"Restricted means up to {self.data.horizon:g}, {self.data.protocol_means.method}"

    @property
    def _events(self) -> Array:
        return self.data.counted_events
