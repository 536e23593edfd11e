"""The data of a risk difference or ratio, and their classical analyses."""

import math
from dataclasses import dataclass
from functools import cached_property

from bayes_mrct.arrays import Array
from bayes_mrct.endpoints.binary import risk_estimators
from bayes_mrct.endpoints.binary.model import BinaryData
from bayes_mrct.estimators import fixed
from bayes_mrct.estimators.fixed import FixedEffects
from bayes_mrct.estimators.joint_normal import JointNormal
from bayes_mrct.estimators.miettinen_nurminen import MiettinenNurminen
from bayes_mrct.estimators.primary import Primary
from bayes_mrct.model.classical import PatientFit, Terms
from bayes_mrct.posterior import EffectScale


@dataclass(frozen=True, kw_only=True)
class RiskData(BinaryData):
    """Counts of events, with the scale on which their risks are compared."""

    scale: EffectScale

    @property
    def has_covariates(self) -> bool:
        """Whether the risks are standardised over covariates."""
        return bool(self.design.covariates.shape[1])

    @property
    def patient_sd(self) -> float:
        """The SD of one patient's outcome."""
        risk = self.events.sum() / self.total.sum()
        return math.sqrt(risk * (1 - risk))

    @cached_property
    def estimates(self) -> JointNormal:
        """Each region's adjusted estimate, in a form that exists even where events are few."""
        design = self.design
        ratio = self.scale.is_ratio
        if self.has_covariates:
            return risk_estimators.standardised(design, self.events, self.total, ratio, 0.5)[1]
        strata = self.strata.within_regions(design)
        return risk_estimators.stratified(design, strata, self.events, self.total, ratio)

    def standardised_risks(self) -> Array:
        """Each region's risks under both arms, for its own patients: ``(region, arm)``."""
        ratio = self.scale.is_ratio
        return risk_estimators.standardised(self.design, self.events, self.total, ratio)[0]

    def protocol_tables(self) -> tuple[Array, Array]:
        """The events and the patients, as ``(stratum, arm)``, in the protocol's strata."""
        strata = self.strata.of_protocol(self.design)
        return risk_estimators.by_stratum(strata, self.design.treated, self.events, self.total)


class RiskFit(PatientFit):
    """Standardised estimates if there are covariates, and otherwise Mantel-Haenszel's."""

    data: RiskData

    @property
    def method(self) -> str:
        if self.data.has_covariates:
            basis = "by precision" if self.data.scale.is_ratio else "as by Mantel and Haenszel"
            return f"Each region's standardised estimate; overall, their mean weighted {basis}."
        return "Mantel-Haenszel estimates, within each region and over all of them."

    @property
    def protocol(self) -> str:
        if self._stratifies and self.data.strata.factors:
            return f"{super().protocol} The strata are weighted by their patients."
        return super().protocol

    @property
    def patient_sd(self) -> float:
        return self.data.patient_sd

    def primary(self) -> Primary:
        """Without covariates it has the score interval and test, as protocols usually do."""
        if self.data.has_covariates:
            return super().primary()
        events, total = self.data.protocol_tables()
        return MiettinenNurminen.of_tables(self.protocol, events, total, self.data.scale.is_ratio)

    def _solve(self, terms: Terms) -> FixedEffects:
        events = self.data.events[terms.rows]
        total = self.data.total[terms.rows]
        ratio = self.data.scale.is_ratio
        if terms.n_slopes:
            joint = risk_estimators.regressed(
                terms.design, terms.stratum, events, total, ratio, terms.n_slopes
            )
            return fixed.of_joint(joint, terms.n_slopes)
        if self.data.has_covariates:
            return risk_estimators.standardised_effects(terms.design, events, total, ratio)
        return risk_estimators.stratified_effects(terms.design, terms.stratum, events, total, ratio)

    @property
    def _stratifies(self) -> bool:
        return not self.data.has_covariates

    @property
    def _protocol_model(self) -> str:
        label = self.data.scale.label
        if self.data.has_covariates:
            return f"The {label}, standardised over all the patients by a logistic model"
        return f"The {label} with Miettinen and Nurminen's score interval and test"

    @property
    def _patients(self) -> Array:
        return self.data.total

    @property
    def _events(self) -> Array:
        return self.data.events
