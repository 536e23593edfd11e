"""What models that hold their patients' rows have in common."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np
from scipy import linalg

from bayes_mrct.arrays import Array
from bayes_mrct.data import Rows
from bayes_mrct.errors import ConvergenceError
from bayes_mrct.estimators.fixed import Estimated, FixedEffects
from bayes_mrct.likelihoods import Design
from bayes_mrct.model.contract import Model
from bayes_mrct.model.records import AnalysisSet, Subgroup
from bayes_mrct.model.strata import Strata

Fitter = Callable[[Design, Array], FixedEffects]


@dataclass(frozen=True, kw_only=True)
class PatientModel(Model):
    """A model with a row for each patient, or for each group of like patients."""

    rows: Rows
    design: Design
    strata: Strata = field(default_factory=Strata)

    reports_primary = True

    def analysis_set(self) -> AnalysisSet:
        return AnalysisSet(self.rows, self.design, np.ones(len(self.rows)))

    def _subgroup(self, keep: Array, fit: Fitter, events: Array | None = None) -> Subgroup:
        """Apply ``fit(design, keep)`` to the marked rows, and count their patients and events."""
        try:
            effects = _effects_within(self.design, keep, fit)
        except (ConvergenceError, np.linalg.LinAlgError):
            effects = None
        patients = self.design.totals(self.analysis_set().patients * keep)
        counted = None if events is None else self.design.totals(events * keep)
        return Subgroup(patients, counted, effects)

    def _rate_summary(self, events: Array, time: Array) -> dict[str, Array]:
        """The columns of :meth:`arm_summary` for events over time at risk."""
        by_arm = self.analysis_set().by_arm
        columns = {"events": by_arm(events).astype(int), "follow_up": by_arm(time)}
        if self.description.sizes is not None:
            columns["median_follow_up"] = by_arm(time, "median")
        return columns | {"rate": per(columns["events"], columns["follow_up"])}

    def _account_of(self, model: str) -> str:
        """The sentence of :attr:`fixed_effects_account`, given the model's name."""
        adjusted = ", adjusted for the covariates" * bool(self.design.covariates.shape[1])
        return f"{model}{adjusted}; overall, one common effect."


def per(events: Array, size: Array) -> Array:
    """A risk or a rate; NaN where there is no denominator."""
    return events / np.where(size > 0, size, np.nan)


def _effects_within(design: Design, keep: Array, fit: Fitter) -> Estimated:
    """NaN for a region with none of the rows. Constant or collinear covariates are left out."""
    estimate, se, df = np.full((3, 1 + design.n_regions), np.nan)
    present, region = np.unique(design.region[keep], return_inverse=True)
    part = Design(len(present), region, design.treated[keep], design.covariates[keep])
    if keep.any() and part.totals().all(axis=1).any():
        part = replace(part, covariates=part.covariates[:, _independent_columns(part)])
        effects = fit(part, keep).effects
        place = np.r_[0, present + 1]
        estimate[place], se[place], df[place] = effects.estimate, effects.se, effects.df
    return Estimated(np.where(se > 0, estimate, np.nan), np.where(se > 0, se, np.nan), df)


def _independent_columns(design: Design) -> Array:
    """The covariates that still vary apart from each other within regions and arms."""
    x = design.covariates
    if x.shape[1] == 0:
        return np.zeros(0, dtype=int)
    sizes = np.maximum(design.totals().ravel(), 1)
    means = np.column_stack([design.totals(column).ravel() / sizes for column in x.T])
    within = (x - means[design.cell]) / np.maximum(np.linalg.norm(x, axis=0), 1e-300)
    triangle, order = linalg.qr(within, mode="r", pivoting=True)
    return np.sort(order[: np.count_nonzero(np.abs(np.diag(triangle)) > 1e-9)])
