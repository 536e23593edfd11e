"""Treatment effects and least-squares means. A series' cells are its regions' two arms in turn."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bayes_mrct.arrays import Array
from bayes_mrct.endpoints.repeated.mmrm.kenward_roger import Contrasts, KenwardRoger
from bayes_mrct.endpoints.repeated.mmrm.reml import Reml, reml
from bayes_mrct.endpoints.repeated.series import Condensed, Series
from bayes_mrct.endpoints.repeated.structures import STRUCTURES, Structure
from bayes_mrct.errors import ConvergenceError, listing
from bayes_mrct.estimators.fixed import Estimated, FixedEffects
from bayes_mrct.estimators.joint_normal import JointNormal

#: Treatment minus control.
ARMS = np.array([-1.0, 1.0])
#: A t distribution with fewer degrees of freedom has so large a variance that it says nothing.
_LEAST_DF = 2.5


@dataclass(frozen=True)
class Mmrm:
    """A fitted model. ``at`` holds each visit's weight in the treatment effect."""

    series: Series
    at: Array
    inference: KenwardRoger

    @classmethod
    def of(cls, series: Series, at: Array, covariance: str) -> "Mmrm":
        """Fit the model with this structure, and never another in its place."""
        try:
            return cls(series, at, KenwardRoger.of(reml(Condensed.of(series), covariance)))
        except (ConvergenceError, np.linalg.LinAlgError) as error:
            reason = error if isinstance(error, ConvergenceError) else "it is singular"
            raise ConvergenceError(_failure(Structure(covariance, len(at)), str(reason))) from None

    @property
    def reml(self) -> Reml:
        """The covariance matrix, and the coefficients that go with it."""
        return self.inference.fit

    @property
    def n_regions(self) -> int:
        """The number of regions."""
        return self.series.n_cells // 2

    @property
    def residual_sd(self) -> float:
        """The SD of a patient's outcome at the visit, or of its mean over the visits."""
        return float(np.sqrt(self.at @ self.reml.covariance @ self.at))

    @cached_property
    def contrasts(self) -> Contrasts:
        """Each region's effect, and then the covariates' coefficients."""
        regions = self.n_regions
        terms = len(self.series.terms[0])
        weights = np.kron(np.eye(regions + terms, regions), ARMS)[..., None] * self.at
        return self.inference.contrasts(weights, np.eye(regions + terms, terms, -regions))

    def joint_normal(self) -> JointNormal:
        """The same, each with the variance of its t distribution."""
        estimated = self.contrasts.estimated
        df = np.fmax(estimated.df, _LEAST_DF)
        widening = np.sqrt(df / (df - 2))
        covariance = self.contrasts.covariance * np.outer(widening, widening)
        return JointNormal(estimated.estimate, covariance, len(df) - self.n_regions)

    def with_slopes(self, n_slopes: int) -> JointNormal:
        """The regions' effects, and the last covariates' slopes over the visits of interest."""
        n_regions = self.n_regions
        weights = np.zeros((n_regions + n_slopes, len(self.contrasts.estimate)))
        weights[:n_regions, :n_regions] = np.eye(n_regions)
        weights[n_regions:, -n_slopes * len(self.at) :] = np.kron(np.eye(n_slopes), self.at)
        contrasts = self.contrasts.combined(weights)
        return JointNormal(contrasts.estimated.estimate, contrasts.covariance, n_slopes)

    def fixed_effects(self) -> FixedEffects:
        """The regions' effects, their generalised least-squares mean, and the F test between."""
        regional = self.contrasts.combined(np.eye(self.n_regions, len(self.contrasts.estimate)))
        seen = np.eye(self.n_regions)[regional.exists]
        if not len(seen):
            raise ConvergenceError("No region has both arms at the visit of interest.")
        weights = np.linalg.solve(regional.combined(seen).plain, np.ones(len(seen))) @ seen
        effects = regional.combined(np.vstack([weights / weights.sum(), np.eye(self.n_regions)]))
        statistic = df = p = np.nan
        if len(seen) > 1:
            df = len(seen) - 1.0
            statistic, _, p = regional.combined(seen[1:] - seen[0]).f_test()
        return FixedEffects(
            effects=effects.estimated,
            covariance=regional.covariance,
            test="Kenward-Roger F",
            statistic=np.asarray(statistic),
            df=np.asarray(df),
            p_value=np.asarray(p),
        )

    def least_squares_means(self, region: int) -> Estimated:
        """The control arm, the treated arm and their difference, each at every visit in turn."""
        visits = len(self.at)
        weights = np.zeros((3, visits, self.series.n_cells, visits))
        arms = np.vstack([np.eye(2), ARMS])
        weights[:, :, 2 * region : 2 * region + 2] = np.einsum("ka,st->ksat", arms, np.eye(visits))
        return self.inference.contrasts(weights.reshape(3 * visits, -1, visits)).estimated

    def pseudo_observations(self, covariates: Array) -> Array:
        """One value for each patient, whose mean in a region's arm is the model's estimate there.

        It is the fitted value, at the patient's baseline ``covariates``, plus the patient's
        influence on the arm's mean. Without dropout, it is the outcome itself.
        """
        series = self.series
        gls = self.reml.gls
        covariate, applies = series.terms
        fitted = gls.means[series.cell] + series.adjustment(gls.coefficients)
        residuals = np.where(series.seen, series.outcome - fitted, 0.0)
        patterns = series.patterns[1]
        sizes = np.bincount(series.cell, minlength=series.n_cells)
        reach = sizes[:, None] * (gls.cell_root @ gls.cell_root.mT @ self.at)
        weights = np.tensordot(reach, gls.precision, (1, 1))[series.cell, patterns]
        adjustment = covariates[:, covariate] @ (self.at @ applies * gls.coefficients)
        return gls.means[series.cell] @ self.at + adjustment + (weights * residuals).sum(axis=1)


def _failure(structure: Structure, reason: str) -> str:
    sizes = {name: Structure(name, structure.visits).size for name in STRUCTURES}
    simpler = [f'"{name}"' for name, size in sizes.items() if size < structure.size]
    remedy = f"Set `covariance` to a simpler structure ({listing(simpler)}), or leave"
    return (
        f"The {STRUCTURES[structure.name]} covariance matrix of the {structure.visits} visits did "
        f"not converge: {reason}. No other structure was tried. {remedy if simpler else 'Leave'} "
        "out visits with few patients by `where`, or join small regions by `pooling`."
    )
