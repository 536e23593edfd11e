"""The mixed model's regional estimates, averaged over partitions, and what else it answers."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from bayes_mrct.arrays import Array
from bayes_mrct.endpoints.repeated.dropout import count_dropouts, equal_dropout
from bayes_mrct.endpoints.repeated.mmrm.effects import ARMS, Mmrm
from bayes_mrct.endpoints.repeated.mmrm.gls import inverse_root
from bayes_mrct.endpoints.repeated.observations import of_visits
from bayes_mrct.endpoints.repeated.series import Series
from bayes_mrct.endpoints.repeated.structures import STRUCTURES
from bayes_mrct.endpoints.repeated.tables import visit_extras
from bayes_mrct.endpoints.repeated.visits import Visits
from bayes_mrct.errors import ConvergenceError
from bayes_mrct.estimators.fixed import FixedEffects
from bayes_mrct.estimators.primary import Primary
from bayes_mrct.inference import Average, Variables
from bayes_mrct.likelihoods import Design
from bayes_mrct.model.classical import PatientModel
from bayes_mrct.model.normal import NormalModel
from bayes_mrct.model.observations import Observations
from bayes_mrct.model.records import Candidate, Check, OutcomeDistribution, Subgroup
from bayes_mrct.model.results import Extras
from bayes_mrct.priors import Normal
from bayes_mrct.priors.rules import UNIT_INFORMATION_SD

if TYPE_CHECKING:
    import pymc as pm

#: A prior SD of this many outcome SDs stands for a flat prior.
_FLAT = 100.0


@dataclass(frozen=True, kw_only=True)
class RepeatedModel(PatientModel, NormalModel):
    """``rows`` and ``design`` are the patients'; ``row_design`` and ``strata`` are the visits'."""

    name: str
    by_visit_account: str
    visits: Visits
    row_design: Design
    mmrm: Mmrm

    def candidates(self, average: Average) -> list[Candidate]:
        """The fast route leaves out the integral over the other visits and the covariance."""
        return [replace(one, is_relative=True) for one in super().candidates(average)]

    def pymc_model(self, labels: Array) -> "pm.Model":
        from bayes_mrct.endpoints.repeated.builder import build

        mmrm = self.mmrm
        fitted = mmrm.series, mmrm.at, mmrm.reml.structure
        return build(self.coords, labels, *fitted, self.effect, self._flat, mmrm.residual_sd)

    @property
    def unit_information_sd(self) -> float:
        return UNIT_INFORMATION_SD["difference"] * self.mmrm.residual_sd

    def fixed_effects(self) -> FixedEffects:
        return self.mmrm.fixed_effects()

    @property
    def fixed_effects_account(self) -> str:
        return (
            "The same mixed model, with Kenward-Roger intervals; overall, the regions' mean "
            "weighted by precision."
        )

    def primary(self) -> Primary:
        account = self.strata.protocol_account(self._protocol_name)
        account += f" That is the difference {self.visits.when(self.mmrm.at)}."
        return Primary.of(account + self.by_visit_account, self._protocol.fixed_effects())

    def arm_summary(self) -> dict[str, Array]:
        by_arm, outcome = self.analysis_set().by_arm, self._at_outcome
        return {
            "observed": by_arm(~np.isnan(outcome)).astype(int),
            "mean": by_arm(outcome, "mean"),
            "sd": by_arm(outcome, "std"),
        }

    def subgroup(self, keep: Array) -> Subgroup:
        return self._subgroup(keep, self._within)

    def outcome_distribution(self) -> OutcomeDistribution:
        series, design = self.mmrm.series, self.design
        seen = series.seen[:, self._last]
        design = Design(
            design.n_regions, design.region[seen], design.treated[seen], design.covariates[seen]
        )
        name, observed = (
            f"{self.name} at {self.visits.titles[self._last]}",
            series.outcome[seen, self._last],
        )
        return OutcomeDistribution(name, design, observed, False, self._simulate_last)

    def observations(self) -> Observations:
        return of_visits(self.mmrm.series, self.description, self._means)

    def checks(self, average: Average) -> list[Check]:
        return equal_dropout(self.description, *self.dropout, self.visits.titles[self._last])

    def extras(self, average: Average, draws: Variables) -> Extras:
        try:
            protocol = self._protocol
        except ConvergenceError:
            protocol = None
        fits = self.mmrm, protocol
        return visit_extras(self.name, self.description, self.visits, fits, self.dropout)

    @property
    def dropout(self) -> tuple[Array, Array]:
        """The dropouts and all the patients, each as ``(region, arm)``."""
        return count_dropouts(self.mmrm.series, self.mmrm.at, self.visits.unobserved)

    @property
    def _last(self) -> int:
        """The last visit of interest."""
        return int(np.flatnonzero(self.mmrm.at)[-1])

    @property
    def _at_outcome(self) -> Array:
        """Each patient's mean over the visits of interest; NaN if any of them was missed."""
        return self.mmrm.series.outcome[:, self.mmrm.at > 0].mean(axis=1)

    @property
    def _flat(self) -> Normal:
        outcome = self.visits.outcome
        return Normal(float(outcome.mean()), _FLAT * float(outcome.std()))

    @property
    def _protocol_name(self) -> str:
        return (
            "Mixed model for repeated measures with a mean for each arm and visit, "
            f"{STRUCTURES[self.mmrm.reml.structure.name]} covariance, and Kenward-Roger errors and "
            "degrees of freedom"
        )

    @cached_property
    def _protocol(self) -> Mmrm:
        """The usual MMRM, which knows the regions only if they are strata."""
        mmrm, x = self.mmrm, self.strata.protocol_design(self.row_design).covariates
        by_visit = np.zeros(x.shape[1], bool)
        by_visit[np.flatnonzero(mmrm.series.by_visit)] = True
        series = Series(2, mmrm.series.cell % 2, mmrm.series.outcome, self.visits.wide(x), by_visit)
        return Mmrm.of(series, mmrm.at, mmrm.reml.structure.name)

    def _within(self, design: Design, keep: Array) -> FixedEffects:
        mmrm = self.mmrm
        series = replace(mmrm.series.take(keep), n_cells=2 * design.n_regions, cell=design.cell)
        return Mmrm.of(series, mmrm.at, mmrm.reml.structure.name).fixed_effects()

    def _parameters(self, raw: Variables, rng: np.random.Generator) -> Variables:
        """Given the coefficients the cells' means are independent, but for their known contrast."""
        draws, size = super()._parameters(raw, rng), len(raw["effect"])
        gls, at, flat = self.mmrm.reml.gls, self.mmrm.at, self._flat
        slopes = draws.get("covariate_effect", np.zeros((size, 0)))
        absent = ~gls.data.present
        root = gls.cell_root + flat.sd * absent[..., None] * np.eye(len(at))
        means = np.tensordot(np.c_[-slopes, np.ones(size)], gls.projection, (1, 2))
        means += flat.mean * absent + (root @ rng.standard_normal((*absent.shape, size))).transpose(
            2, 0, 1
        )
        shape, contrast = (-1, 2, len(at)), np.outer(ARMS, at)
        means = means.reshape(size, *shape)
        reach = (root @ root.mT @ at).reshape(shape) * ARMS[:, None]
        gap = (raw["effect"] - np.tensordot(means, contrast)) / np.tensordot(reach, contrast)
        covariance = self.mmrm.reml.draw_covariances(size, rng)
        return draws | {
            "visit_mean": means + gap[..., None, None] * reach,
            "visit_covariance": covariance,
        }

    def _means(self, draws: Variables, patients: Array) -> Array:
        """Some patients' means, as ``(draw, patient, visit)``."""
        series, size = self.mmrm.series, len(draws["effect"])
        means = draws["visit_mean"].reshape(size, series.n_cells, -1)[:, series.cell[patients]]
        slopes = draws.get("covariate_effect", np.zeros((size, 0)))
        return means + series.adjustment(slopes, patients)

    def _simulate_last(self, draws: Variables, rows: Array, rng: np.random.Generator) -> Array:
        """The last visit of interest given the earlier outcomes, on which dropout may depend."""
        series, last = self.mmrm.series, self._last
        patients = np.flatnonzero(series.seen[:, last])[rows]
        patterns, pattern = series.patterns[0], series.patterns[1][patients]
        earlier = patterns & (np.arange(patterns.shape[1]) <= last)
        # This column of the triangular root turns the residuals into the visit's own innovation.
        column = np.array(
            [inverse_root(x, earlier)[0][..., last] for x in draws["visit_covariance"]]
        )[:, pattern]
        residuals = np.nan_to_num(series.outcome[patients] - self._means(draws, patients))
        innovation = (column * residuals).sum(axis=-1)
        change = (rng.standard_normal(innovation.shape) - innovation) / column[..., last]
        return series.outcome[patients, last] + change
