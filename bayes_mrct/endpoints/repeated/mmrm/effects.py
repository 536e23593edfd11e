"""Treatment effects and least-squares means. A series' cells are its regions' two arms in turn."""

from dataclasses import dataclass, replace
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
from bayes_mrct.model.equal_variances import separate_variances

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

    def with_separate_variances(self) -> "Mmrm":
        """The model in which each cell's covariance matrix is its own multiple of a common one.

        The common matrix is fitted again under the first scales, and then held for the second.
        Fitting it a third time would undo the widening by which the scales allow for their error.
        """
        refitted = Mmrm.of(self._rescaled(), self.at, self.reml.structure.name)
        series = refitted._rescaled()
        return Mmrm(series, self.at, KenwardRoger.of(refitted.reml.of_other(Condensed.of(series))))

    def _rescaled(self) -> Series:
        squares, df = self.sums_of_squares
        variances = np.where(df > 0, separate_variances(squares, df), squares.sum() / df.sum())
        return replace(self.series, scale=np.sqrt(variances))

    @cached_property
    def sums_of_squares(self) -> tuple[Array, Array]:
        """Each cell's squared residuals in units of the common variance, and their df.

        The residual is the patient's influence on the cell's mean at the visit of interest, so the
        effect gets the right variance even if the cell's correlations differ too. With dropout, the
        degrees of freedom are Satterthwaite's.
        """
        series = self.series
        influence, expected = self.influences
        total, of_squares, squares = (
            np.bincount(series.cell, x, series.n_cells)
            for x in (expected, expected**2, influence**2)
        )
        patients = total**2 / np.maximum(of_squares, 1e-300)
        df = np.where(patients > 1 + 1e-9, patients - 1, 0.0)
        df *= max(1 - len(series.by_visit) / max(df.sum(), 1), 0.01)
        return (df > 0) * patients * squares / np.maximum(total, 1e-300), df

    @cached_property
    def residuals(self) -> Array:
        """``(patient, visit)``, with zeros at the visits that were missed."""
        series = self.series
        gls = self.reml.gls
        fitted = gls.means[series.cell] + series.adjustment(gls.coefficients)
        return np.where(series.seen, series.outcome - fitted, 0.0)

    @cached_property
    def influences(self) -> tuple[Array, Array]:
        """Each patient's influence on the cell's mean, and its variance at a scale of 1."""
        series = self.series
        gls = self.reml.gls
        sizes = np.bincount(series.cell, minlength=series.n_cells) / series.cell_scale**2
        reach = sizes[:, None] * (gls.cell_root @ gls.cell_root.mT @ self.at)
        weights = np.tensordot(reach, gls.precision, (1, 1))[series.cell, series.patterns[1]]
        variance = ((weights @ self.reml.covariance) * weights).sum(axis=1)
        return (weights * self.residuals).sum(axis=1), variance

    @property
    def n_parameters(self) -> int:
        """Those of the covariance matrix, and any scales."""
        n_scales = 0 if self.series.scale is None else self.series.counts.any(axis=1).sum() - 1
        return self.reml.structure.size + int(n_scales)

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

    def arm_means(self) -> Array:
        """Each cell's least-squares mean at the visit of interest; NaN if it has none."""
        weights = np.eye(self.series.n_cells)[..., None] * self.at
        return self.inference.contrasts(weights).estimated.estimate

    def pseudo_observations(self, covariates: Array) -> Array:
        """One value for each patient, whose mean in a region's arm is the model's estimate there.

        It is the fitted value, at the patient's baseline ``covariates``, plus the patient's
        influence on the arm's mean. Without dropout, it is the outcome itself.
        """
        series = self.series
        gls = self.reml.gls
        covariate, applies = series.terms
        adjustment = covariates[:, covariate] @ (self.at @ applies * gls.coefficients)
        return gls.means[series.cell] @ self.at + adjustment + self.influences[0]


def _failure(structure: Structure, reason: str) -> str:
    sizes = {name: Structure(name, structure.visits).size for name in STRUCTURES}
    simpler = [f'"{name}"' for name, size in sizes.items() if size < structure.size]
    remedy = f"Set `covariance` to a simpler structure ({listing(simpler)}), or leave"
    return (
        f"The {STRUCTURES[structure.name]} covariance matrix of the {structure.visits} visits did "
        f"not converge: {reason}. No other structure was tried. {remedy if simpler else 'Leave'} "
        "out visits with few patients by `where`, or join small regions by `pooling`."
    )
