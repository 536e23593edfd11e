"""A table's estimates, with known standard errors or a known covariance."""

from dataclasses import dataclass

from bayes_mrct.arrays import Array
from bayes_mrct.estimators import fixed
from bayes_mrct.estimators.fixed import FixedEffects
from bayes_mrct.estimators.joint_normal import JointNormal
from bayes_mrct.model.classical import BY_REGION, Classical, EffectColumns, refuse_rows
from bayes_mrct.model.normal import normal_family


@dataclass(frozen=True)
class TableData:
    """One estimate for each region."""

    estimates: JointNormal


@dataclass(frozen=True)
class TableFit(Classical):
    """The estimates as they stand, and their mean by generalised least squares."""

    data: TableData

    method = "The regions' estimates as given; overall, their mean weighted by precision."
    protocol = (
        "The table's estimates, pooled by their precision. Without the patients' rows, this "
        "can only approximate the protocol's model, as if stratified by region."
    )

    def fit(self, effects: EffectColumns = BY_REGION, keep: Array | None = None) -> FixedEffects:
        refuse_rows(effects, keep)
        return fixed.generalised(*self.data.estimates.regional)


def _covariance(data: TableData) -> Array:
    return data.estimates.regional[1]


TABLE = normal_family(classical=TableFit, covariance=_covariance)
