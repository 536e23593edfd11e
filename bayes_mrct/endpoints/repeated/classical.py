"""The data of repeated measures, and the mixed model as their classical fit."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from bayes_mrct.arrays import Array
from bayes_mrct.endpoints.repeated.dropout import count_dropouts
from bayes_mrct.endpoints.repeated.mmrm.effects import Mmrm
from bayes_mrct.endpoints.repeated.series import Series
from bayes_mrct.endpoints.repeated.structures import STRUCTURES
from bayes_mrct.endpoints.repeated.visits import Visits
from bayes_mrct.errors import ConvergenceError
from bayes_mrct.estimators.fixed import FixedEffects
from bayes_mrct.estimators.joint_normal import JointNormal
from bayes_mrct.likelihoods import Design
from bayes_mrct.model.classical import PatientFit, Terms
from bayes_mrct.model.patients import PatientData


@dataclass(frozen=True, kw_only=True)
class RepeatedData(PatientData):
    """``rows`` and ``design`` are the patients'; ``visit_design`` and ``strata`` are the visits'.

    Attributes
    ----------
    name, by_visit_account
        The outcome's column, and a sentence on any covariates with a coefficient at each visit.
    mmrm
        The fitted model with a mean for each region, arm and visit.
    """

    name: str
    by_visit_account: str
    visits: Visits
    visit_design: Design
    mmrm: Mmrm

    @cached_property
    def estimates(self) -> JointNormal:
        """The regions' effects and the covariates' coefficients."""
        return self.mmrm.joint_normal()

    @property
    def last_visit(self) -> int:
        """The last visit of interest."""
        return int(np.flatnonzero(self.mmrm.at)[-1])

    @property
    def dropout(self) -> tuple[Array, Array]:
        """The dropouts and all the patients, each as ``(region, arm)``."""
        return count_dropouts(self.mmrm.series, self.mmrm.at, self.visits.unobserved)

    @cached_property
    def protocol_series(self) -> Series:
        """The data of the usual MMRM, which knows the regions only if they are strata."""
        series = self.mmrm.series
        covariates = self.strata.protocol_design(self.visit_design).covariates
        by_visit = np.zeros(covariates.shape[1], bool)
        by_visit[np.flatnonzero(series.by_visit)] = True
        return Series(2, series.cell % 2, series.outcome, self.visits.wide(covariates), by_visit)

    @cached_property
    def protocol_mmrm(self) -> Mmrm:
        """The fit to those data."""
        return self.refitted(self.protocol_series)

    def refitted(self, series: Series) -> Mmrm:
        """The same kind of model of other data, with the same visits of interest."""
        mmrm = Mmrm.of(replace(series, scale=None), self.mmrm.at, self.mmrm.reml.structure.name)
        return mmrm.with_separate_variances() if self.has_separate_variances else mmrm

    @property
    def has_separate_variances(self) -> bool:
        """Whether each region and arm has its own multiple of the covariance matrix."""
        return self.mmrm.series.scale is not None

    @cached_property
    def fitted_protocol(self) -> Mmrm | None:
        """:attr:`protocol_mmrm`, or None if it does not converge."""
        try:
            return self.protocol_mmrm
        except ConvergenceError:
            return None


class MmrmFit(PatientFit):
    """REML with Kenward-Roger errors. A modifier has its slopes at each visit."""

    data: RepeatedData
    method = (
        "The same mixed model, with Kenward-Roger intervals; overall, the regions' mean "
        "weighted by precision."
    )

    @property
    def protocol(self) -> str:
        data = self.data
        when = data.visits.when(data.mmrm.at)
        return f"{super().protocol} That is the difference {when}.{data.by_visit_account}"

    @property
    def patient_sd(self) -> float:
        return self.data.mmrm.residual_sd

    def _solve(self, terms: Terms) -> FixedEffects:
        data = self.data
        if terms.is_plain:
            return (data.mmrm if terms.by_region else data.protocol_mmrm).fixed_effects()
        design = terms.design
        series = (data.mmrm.series if terms.by_region else data.protocol_series).take(terms.rows)
        series = replace(series, n_cells=2 * design.n_regions, cell=design.cell)
        if not terms.n_slopes:
            return data.refitted(series).fixed_effects()
        products = design.treated[:, None] * terms.modifiers
        mmrm = data.refitted(series.with_covariates(np.column_stack([terms.modifiers, products])))
        return replace(mmrm.fixed_effects(), joint=mmrm.with_slopes(terms.n_slopes))

    def _protocol_terms(self) -> Terms:
        """The covariates are in the series, since they may change from visit to visit."""
        design = self.data.design
        one_region = Design(1, 0 * design.region, design.treated, design.covariates[:, :0])
        no_modifiers = one_region.covariates
        return Terms(slice(None), one_region, one_region.region, no_modifiers, by_region=False)

    @property
    def _protocol_model(self) -> str:
        scaled = " with a scale for each arm" if self.data.has_separate_variances else ""
        return (
            "Mixed model for repeated measures with a mean for each arm and visit, "
            f"{STRUCTURES[self.data.mmrm.reml.structure.name]} covariance{scaled}, and "
            "Kenward-Roger errors and degrees of freedom"
        )
