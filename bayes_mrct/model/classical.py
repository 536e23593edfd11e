"""The analysis that borrows nothing and has no prior.

:meth:`Classical.fit` takes any columns of effects and any rows. The fixed effects, the protocol's
own analysis, a subgroup and treatment interactions are all calls of it, so an endpoint has only to
solve its own model for the :class:`Terms` that it is handed.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from bayes_mrct.arrays import Array
from bayes_mrct.errors import ConvergenceError, InputError, Unsupported
from bayes_mrct.estimators import fixed
from bayes_mrct.estimators.fixed import Estimated, FixedEffects
from bayes_mrct.estimators.primary import Primary
from bayes_mrct.least_squares import independent_columns, most_varying_columns
from bayes_mrct.likelihoods import Design
from bayes_mrct.model.patients import PatientData


@dataclass(frozen=True)
class EffectColumns:
    """The treatment effects that a classical fit estimates.

    Attributes
    ----------
    by_region
        Whether each region has an effect and a baseline of its own. If not, this is the protocol's
        model, which has one effect and knows the regions only if they are strata.
    modifiers
        ``(row, column)``, for all of the model's rows. The effect has a slope in each column, which
        also enters as a main effect. The effects are then those at the modifiers' means over the
        fitted patients, and the fit's ``joint`` holds them with the slopes.
    """

    by_region: bool = True
    modifiers: Array | None = None


NO_PATIENTS = (
    "This needs an endpoint with patients' rows. For a table of estimates or a custom model, only "
    "the regions' sizes are known."
)
BY_REGION = EffectColumns()
PROTOCOL = EffectColumns(by_region=False)


@dataclass(frozen=True)
class Subgroup:
    """Some of the rows: their patients and any events, as ``(region, arm)``, and their effects.

    ``effects`` is None if the model could not be fitted to them.
    """

    patients: Array
    events: Array | None
    effects: Estimated | None


class Classical(ABC):
    """An endpoint's classical analysis, on the model's scale."""

    @abstractmethod
    def fit(self, effects: EffectColumns = BY_REGION, keep: Array | None = None) -> FixedEffects:
        """Estimate the effects with their covariance, from all rows or from those marked ``keep``.

        A region that has none of the rows is NaN. Only a model with an analysis set takes ``keep``
        or modifiers.
        """

    @property
    @abstractmethod
    def method(self) -> str:
        """What :attr:`fixed_effects` fits, in a sentence or two."""

    @property
    @abstractmethod
    def protocol(self) -> str | None:
        """The same for :meth:`primary`; None if the endpoint has no such analysis."""

    @property
    def patient_sd(self) -> float | None:
        """The SD of one patient's outcome, where the effect is a difference and the SD is known."""
        return None

    @cached_property
    def fixed_effects(self) -> FixedEffects:
        """One common effect, each region's own, and the test between those two models."""
        return self.fit()

    @classmethod
    def batch(cls, trials: Sequence[Self]) -> FixedEffects:
        """The fixed effects of many simulated trials. An endpoint may have a faster way."""
        return fixed.stacked([trial.fixed_effects for trial in trials])

    def primary(self) -> Primary:
        """The protocol's own analysis."""
        assert self.protocol is not None
        return Primary.of(self.protocol, self.fit(PROTOCOL))

    def subgroup(self, keep: Array) -> Subgroup:
        """The fixed effects among the marked rows of the analysis set."""
        raise Unsupported(NO_PATIENTS)


@dataclass(frozen=True)
class Terms:
    """What an endpoint is asked to fit.

    Attributes
    ----------
    rows
        Which of the model's rows take part. All else here is for these rows alone.
    design
        It has an effect for each of its regions. Its covariates are of full rank, and the last of
        them are the products of the arm and the ``modifiers``.
    stratum
        Each row's stratum, which lies within a region, for a model that stratifies.
    """

    rows: Array | slice
    design: Design
    stratum: Array
    modifiers: Array
    by_region: bool

    @property
    def n_slopes(self) -> int:
        """The number of treatment interactions."""
        return self.modifiers.shape[1]

    @property
    def is_plain(self) -> bool:
        """Whether these are all the rows, with no modifiers."""
        return isinstance(self.rows, slice) and not self.n_slopes


@dataclass(frozen=True)
class PatientFit(Classical):
    """The classical analysis of patients' rows."""

    data: PatientData

    @abstractmethod
    def _solve(self, terms: Terms) -> FixedEffects:
        """Fit the endpoint's own model."""

    @property
    @abstractmethod
    def _protocol_model(self) -> str:
        """The model as a protocol would name it."""

    @property
    def _stratifies(self) -> bool:
        """Whether the protocol's model stratifies by the strata, instead of adjusting for them."""
        return False

    @property
    def _patients(self) -> Array:
        """The number of patients for whom each row stands."""
        return np.broadcast_to(1.0, self.data.design.region.shape)

    @property
    def _events(self) -> Array | None:
        """Each row's events, if the outcome has any."""
        return None

    @property
    def protocol(self) -> str:
        strata = self.data.strata
        return strata.protocol_account(self._protocol_model, as_covariates=not self._stratifies)

    def fit(self, effects: EffectColumns = BY_REGION, keep: Array | None = None) -> FixedEffects:
        terms = self._regional_terms() if effects.by_region else self._protocol_terms()
        if effects.modifiers is not None:
            terms = replace(terms, modifiers=effects.modifiers)
        if keep is None:
            return self._solve(_with_interactions(terms, self._patients))
        n_regions = terms.design.n_regions
        present, terms = _among(terms, keep)
        if not terms.design.totals().all(axis=1).any():
            return fixed.unknown(n_regions)
        return fixed.among_regions(
            self._solve(_with_interactions(terms, self._patients)), present, n_regions
        )

    def subgroup(self, keep: Array) -> Subgroup:
        try:
            effects = self.fit(keep=keep).effects
        except (ConvergenceError, np.linalg.LinAlgError):
            effects = None
        design = self.data.design
        patients = design.totals(self._patients * keep)
        events = None if self._events is None else design.totals(self._events * keep)
        return Subgroup(patients, events, effects)

    def _described(self, model: str) -> str:
        """The sentence of :attr:`method`, given the model's name."""
        if self.data.design.covariates.shape[1]:
            model += ", adjusted for the covariates"
        return f"{model}; overall, one common effect."

    def _regional_terms(self) -> Terms:
        design = self.data.design
        strata = self.data.strata
        stratum = strata.within_regions(design) if strata.stratifies else design.region
        return Terms(slice(None), design, stratum, design.covariates[:, :0], by_region=True)

    def _protocol_terms(self) -> Terms:
        strata = self.data.strata
        design = strata.protocol_design(self.data.design, as_covariates=not self._stratifies)
        stratum = strata.of_protocol(design) if self._stratifies else design.region
        return Terms(slice(None), design, stratum, design.covariates[:, :0], by_region=False)


def _among(terms: Terms, keep: Array) -> tuple[Array, Terms]:
    """The regions that have some of the marked rows, and the terms of those rows.

    A covariate is left out if it no longer varies apart from the others, the region and the arm.
    """
    whole = terms.design
    present, region = np.unique(whole.region[keep], return_inverse=True)
    design = Design(len(present), region, whole.treated[keep], whole.covariates[keep])
    if keep.any():
        varying = most_varying_columns(design.covariates, design.cell)
        design = replace(design, covariates=design.covariates[:, varying])
    return present, Terms(keep, design, terms.stratum[keep], terms.modifiers[keep], terms.by_region)


def _with_interactions(terms: Terms, patients: Array) -> Terms:
    """Centre the modifiers, and add their main effects and their products with the arm."""
    if not terms.n_slopes:
        return terms
    design = terms.design
    modifiers = terms.modifiers - np.average(terms.modifiers, axis=0, weights=patients[terms.rows])
    columns = np.column_stack([design.covariates, modifiers, design.treated[:, None] * modifiers])
    covariates = of_full_rank(columns, design.cell, terms.n_slopes)
    return replace(terms, design=replace(design, covariates=covariates), modifiers=modifiers)


def of_full_rank(columns: Array, cell: Array, n_slopes: int) -> Array:
    """The columns without the redundant ones. The last are interactions, and must all stay."""
    varying = independent_columns(columns, cell)
    first_slope = columns.shape[1] - n_slopes
    if lost := np.setdiff1d(np.arange(first_slope, columns.shape[1]), varying).tolist():
        raise InputError(
            f"The treatment's slope in modifier {lost[0] - first_slope + 1} is determined "
            "by the regions, the covariates and the other modifiers. Leave that modifier out."
        )
    return columns[:, varying]


def refuse_rows(effects: EffectColumns, keep: Array | None) -> None:
    """For a model without patients' rows, refuse a fit that needs them."""
    if keep is not None or effects.modifiers is not None:
        raise Unsupported(NO_PATIENTS)
