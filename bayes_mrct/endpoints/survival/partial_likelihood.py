"""Cox's partial likelihood, stratified by region and by any strata within the regions."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bayes_mrct.arrays import Array
from bayes_mrct.endpoints.survival.risk_table import RiskTable
from bayes_mrct.estimators.fixed import FLAT, FixedEffects, maximum_likelihood
from bayes_mrct.likelihoods.base import Expansion, Likelihood, Point
from bayes_mrct.numerics import chunks


@dataclass(frozen=True, kw_only=True)
class PartialLikelihood(Likelihood):
    """The partial likelihood of a :class:`RiskTable`.

    Attributes
    ----------
    held
        The coefficients, if they are held fixed instead of being shared parameters.
    """

    table: RiskTable
    held: Array | None = None

    @property
    def n_regions(self) -> int:
        return self.table.n_regions

    @property
    def cost(self) -> int:
        rows = len(self.table.patient) if self.n_shared else 0
        return 1 + 2 * len(self.table.events) + rows

    def fix_shared(self, shared: Array) -> "PartialLikelihood":
        return self._without_shared(held=shared) if self.n_shared else self

    def log_likelihood(self, point: Point) -> Array:
        effect, shared = self._flat(point)
        value = np.empty(effect.shape)
        for part in chunks(len(effect), self.cost):
            slopes = shared if len(shared) == 1 else shared[part]
            with np.errstate(over="ignore", invalid="ignore"):
                sums = self.table.at_risk(self.table.risk(slopes)) if self.n_shared else self._sums
                value[part] = self._value(effect[part], slopes, sums)[0]
        return value.reshape(point.effect.shape)

    def expand(self, point: Point) -> Expansion:
        effect, shared = self._flat(point)
        shape = point.effect.shape
        m = 1 + self.n_shared
        with np.errstate(over="ignore", invalid="ignore"):
            pieces = [
                self._expand(effect[part], shared if len(shared) == 1 else shared[part])
                for part in chunks(len(effect), 4 * m * self.cost)
            ]
        value, gradient, curvature = map(np.concatenate, zip(*pieces, strict=True))
        return Expansion(
            value.reshape(shape), gradient.reshape(*shape, m), curvature.reshape(*shape, m, m)
        )

    @cached_property
    def _held(self) -> Array:
        return np.zeros((1, 0)) if self.held is None else self.held.reshape(1, -1)

    @cached_property
    def _sums(self) -> Array:
        if self.held is None:
            return self.table.numbers_at_risk()[None]
        return self.table.at_risk(self.table.risk(self._held))

    def _flat(self, point: Point) -> tuple[Array, Array]:
        """The effects with one leading axis, and the coefficients for each row or for all."""
        effect = point.effect.reshape(-1, self.n_regions)
        return effect, point.shared.reshape(-1, self.n_shared) if self.n_shared else self._held

    def _value(self, effect: Array, shared: Array, sums: Array) -> tuple[Array, Array, Array]:
        """Each region's log likelihood, and each term's factors for its arms and its total.

        The larger of the two factors is 1, so that no effect can overflow.
        """
        table = self.table
        factors = np.ones((len(effect), 2, self.n_regions + 1))
        factors[..., :-1] = np.exp(np.minimum(effect[:, None] * [[-1.0], [1.0]], 0.0))
        factors = factors.take(self._effect_index, axis=-1)
        total = factors[:, 0] * sums[:, 0] + factors[:, 1] * sums[:, 1]
        # A wild trial step may underflow to a sum of zero, which must not pass for a gain.
        logs = np.log(np.where(total > 0, total, np.inf))
        value = table.score[:, 0] * effect - self._compared_events * np.maximum(effect, 0.0)
        return value + shared @ table.score[:, 1:].T - table.by_region(logs), factors, total

    @cached_property
    def _effect_index(self) -> Array:
        return np.where(self.table.compared, self.table.region, self.n_regions)

    @cached_property
    def _compared_events(self) -> Array:
        return self.table.by_region(self.table.compared)

    def _expand(self, effect: Array, shared: Array) -> tuple[Array, Array, Array]:
        table = self.table
        x = self.table.covariates
        m = 1 + self.n_shared
        risk = table.risk(shared) if self.n_shared else np.zeros(0)
        sums = table.at_risk(risk) if self.n_shared else self._sums
        value, hazard, total = self._value(effect, shared, sums)
        hazard /= total[:, None]
        control, treated = (hazard[:, arm] * sums[:, arm] for arm in (0, 1))
        gradient = np.empty((*effect.shape, m))
        curvature = np.zeros((*effect.shape, m, m))
        gradient[..., 0] = table.score[:, 0] - table.by_region(treated * table.compared)
        curvature[..., 0, 0] = table.by_region(control * treated)
        if not self.n_shared:
            return value, gradient, curvature

        # Each arm's part of the covariates' mean in each risk set: (point, p, arm, term).
        parts = table.at_risk(risk[:, None] * x) * hazard[:, None]
        mean = parts[:, :, 0] + parts[:, :, 1]
        cross = parts[:, :, 1] * control[:, None] - parts[:, :, 0] * treated[:, None]
        gradient[..., 1:] = table.score[:, 1:] - table.by_region(mean).mT
        curvature[..., 0, 1:] = curvature[..., 1:, 0] = table.by_region(cross).mT
        expected = risk * table.cumulative(hazard * table.events)
        for region, terms, rows in table.regions:
            second = (expected[:, None, rows] * x[:, rows]) @ x[:, rows].T
            regional_mean = mean[..., terms]
            curvature[:, region, 1:, 1:] = (
                second - (regional_mean * table.events[terms]) @ regional_mean.mT
            )
        return value, gradient, curvature


def maximum_partial_likelihood(table: RiskTable, n_slopes: int = 0) -> FixedEffects:
    """The Cox model with one hazard ratio, and with one for each region.

    The last ``n_slopes`` covariates are treatment interactions.
    """
    sds = table.design.covariates.std(axis=0)
    likelihood = PartialLikelihood(
        table=table,
        effect_mean=0.0,
        effect_sd=FLAT,
        shared_mean=np.zeros(len(sds)),
        shared_sd=FLAT / sds,
    )
    return maximum_likelihood(likelihood, np.arange(len(sds) - n_slopes, len(sds)))
